import math

import pyproj
import pytest

from cachefleet.game.errors import InputError
from support.inputs import POPULARITY, SITES, as_csv, as_geojson, network, said, save
from support.literal import shares_of

TWO_DISCS = "id,x,y\na,0,0\nb,1000,0\n"
RING = [[11.57, 48.13], [11.58, 48.13], [11.58, 48.14], [11.57, 48.14], [11.57, 48.13]]


def test_weighted_users_replace_area(tmp_path):
    users = "X;Y;Population\n-100;0;1\n500;0;2,5\n1100;0;1,5\n9000;0;5\n0;0;?\n"
    read = network(save(tmp_path, TWO_DISCS), users=save(tmp_path, users, "users.csv"))
    expected = {frozenset({0}): 0.2, frozenset({0, 1}): 0.5, frozenset({1}): 0.3}
    assert shares_of(read.regions) == pytest.approx(expected)
    assert "1 of 4 users, with 50.0% of the demand, are outside" in said(read)
    assert [(row.file, row.line) for row in read.skipped] == [("users.csv", 6)]


def test_users_may_be_in_degrees_or_in_the_system_of_the_sites(tmp_path):
    x, y = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(9.5, 48.0)
    sites = save(tmp_path, f"x,y\n{x},{y}\n")
    for users in (f"x,y\n{x},{y}\n", "lat,lon\n48,9.5\n"):
        path = save(tmp_path, users, "users.csv")
        read = network(sites, crs=32632, users=path).users
        assert (read.x[0], read.y[0]) == pytest.approx((9.5, 48))
    with pytest.raises(InputError, match=r"users\.csv is in degrees.*--crs"):
        network(sites, users=path)


def test_users_in_metres_need_a_system_beside_sites_in_degrees(tmp_path):
    with pytest.raises(InputError, match=r"users\.csv, line 3.*not degrees.*--crs"):
        network(save(tmp_path, as_csv(SITES)), users=save(tmp_path, TWO_DISCS, "users.csv"))


def test_a_service_area_clips_the_coverage(tmp_path):
    half = save(tmp_path, "POLYGON ((0 -900, -900 -900,\n-900 900, 0 900, 0 -900))", "area.wkt")
    read = network(save(tmp_path, "x,y\n0,0\n"), area=half)
    assert read.regions.covered_area == pytest.approx(math.pi * 700**2 / 2, rel=1e-3)
    block = save(tmp_path, as_geojson(("Polygon", [RING], {})), "area.geojson")
    area = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*zip(*RING, strict=True))[0]
    read = network(save(tmp_path, as_csv(SITES)), area=block, radius="5km")
    assert read.regions.covered_area == pytest.approx(area, rel=1e-3)


def test_a_service_area_needs_a_polygon(tmp_path):
    sites = save(tmp_path, as_csv(SITES))
    for content in (as_csv(SITES), as_geojson(("Point", [11, 48], {})), "a,b\n1,2\n"):
        with pytest.raises(InputError, match="holds no polygon"):
            network(sites, area=save(tmp_path, content, "area"))


@pytest.mark.slow
def test_the_digest_changes_with_everything_that_matters(tmp_path):
    def digest(rows=SITES, **settings):
        for name in {"users", "area", "popularity"} & set(settings):
            settings[name] = save(tmp_path, settings[name], name)
        return network(save(tmp_path, as_csv(rows)), **settings).digest

    def with_cell(rows, column, value):
        return [rows[0], [*rows[1][:column], value, *rows[1][column + 1 :]], *rows[2:]]

    def facing(azimuth):
        return [[*SITES[0], "azimuth"], *([*row, azimuth] for row in SITES[1:])]

    digests = [
        digest(),
        digest([SITES[0], *SITES[:0:-1]]),
        *(digest(with_cell(SITES, *cell)) for cell in enumerate(["7", 48.137501, 11.57, 651, 4])),
        digest(facing(10)),
        digest(facing(11)),
        digest(facing(10), beam_width=65),
        digest(merge_within=700),
        digest(files=201),
        digest(zipf=0.9),
        digest(size_variance=0.1),
        digest(users="lat,lon,weight\n48.135,11.57,1\n48.136,11.57,1"),
        digest(users="lat,lon,weight\n48.135,11.57,1\n48.136,11.57,2"),
        digest(users="lat,lon,weight\n48.135,11.57,1\n48.137,11.57,1"),
        digest(area=as_geojson(("Polygon", [RING], {}))),
        digest(area=as_geojson(("Polygon", [RING[:3] + RING[4:]], {}))),
        digest(popularity=as_csv(POPULARITY)),
        *(
            digest(popularity=as_csv(with_cell(POPULARITY, *cell)))
            for cell in enumerate(["Amelie", 1201, 701])
        ),
    ]
    assert len(set(digests)) == len(digests)


def test_the_digest_ignores_last_bits_and_how_a_ring_is_written(tmp_path):
    def digest(nudge, ring):
        # Each of these lies exactly halfway between two steps of a plain rounding.
        rows = [[nudge(48.13500005 + n / 1e7), nudge(11.575), nudge(700.0005)] for n in range(30)]
        area = save(tmp_path, as_geojson(("Polygon", [ring], {})), "area")
        return network(save(tmp_path, as_csv([["lat", "lon", "r"], *rows])), area=area).digest

    turned = [*RING[2::-1], *RING[3:1:-1]]
    assert digest(lambda v: math.nextafter(v, 0), RING) == digest(
        lambda v: math.nextafter(v, 999), turned
    )
