import io
import json
import math
import subprocess
import sys

import numpy as np
import openpyxl
import pytest

from cachefleet.game.errors import InputError
from cachefleet.topologies.readers import site_list
from support.inputs import (
    SITES,
    WAYS_TO_SAVE,
    as_csv,
    as_geojson,
    as_workbook,
    network,
    said,
    save,
)


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_a_list_reads_the_same_however_it_is_saved(tmp_path, way):
    read = network(save(tmp_path, WAYS_TO_SAVE[way](SITES)))
    sites = read.sites
    values = (sites.ids, sites.y, sites.x, sites.radius, sites.capacity)
    assert [list(row) for row in zip(*values, strict=True)] == SITES[1:]
    assert sites.geographic
    assert not read.warnings
    assert read.digest == network(save(tmp_path, as_csv(SITES), "clean.csv")).digest


def test_geojson_points_equal_the_table(tmp_path):
    features = [
        ("Point", [lon, lat, 520.0], {"id": name, "radius": radius, "capacity": capacity})
        for name, lat, lon, radius, capacity in SITES[1:]
    ]
    table = network(save(tmp_path, as_csv(SITES)))
    assert network(save(tmp_path, as_geojson(*features))).digest == table.digest


@pytest.mark.parametrize(
    "header",
    [
        "Latitude;Longitude",
        "Breitengrad;Längengrad",
        "Geografische Breite;Geografische Länge",
        "LATITUD;LONGITUD",
        "Szerokość geograficzna;Długość geograficzna",
        "Широта;Долгота",
        "纬度;经度",
        "Sitelat;Sitelng",
        "gpsLatitude;gpsLongitude",
        "lat_wgs84;long_wgs84",
        "Latitude (°N);Longitude (°E)",
        "Y_LAT;X_LONG",
        "Y (latitude);X (longitude)",
        "#lat;lon",
    ],
)
def test_usual_column_names_are_recognised(tmp_path, header):
    sites = network(save(tmp_path, f"{header}\n48,5;11,25\n")).sites
    assert (sites.geographic, sites.y[0], sites.x[0]) == (True, 48.5, 11.25)


def test_columns_can_be_named_or_numbered_and_the_error_says_so(tmp_path):
    path = save(tmp_path, "Masts\nwho,up,along,far\nA,48.5,11.25,300\nB,48.6,11.25,400\n")
    with pytest.raises(InputError, match=r"'who', 'up', 'along'.*--columns lat=NAME"):
        network(path)
    sites = network(path, columns="id=who,lat=UP,lon=3,radius=far").sites
    assert (sites.ids, sites.y[0], sites.x[0], sites.radius[1]) == (["A", "B"], 48.5, 11.25, 400)
    with pytest.raises(InputError, match="no column 'down'"):
        network(path, columns="lat=down,lon=along")
    with pytest.raises(InputError, match="'height' is not a role"):
        network(path, columns="height=up")


def test_a_list_without_a_header_loses_no_row(tmp_path):
    path = save(tmp_path, "A,48.5,11.25\nPine Point,48.6,11.25\n")
    with pytest.raises(InputError, match="no header"):
        network(path)
    assert network(path, columns="id=1,lat=2,lon=3").sites.ids == ["A", "Pine Point"]


@pytest.mark.parametrize("header", ["", site_list._OPENCELLID + "\n"])
def test_opencellid_exports(tmp_path, header):
    rows = "LTE,1,2,3,4,0,11.25,48.5,900,5,1,1,1,0\nGSM,1,2,3,5,0,11.26,48.5,1000,5,1,1,1,0\n"
    sites = network(save(tmp_path, header + rows), where="radio=lte").sites
    assert (sites.ids, sites.x[0], sites.y[0], sites.radius[0]) == (["1-2-3-4"], 11.25, 48.5, 900)


def test_nested_json(tmp_path):
    items = [{"id": 5, "at": {"lat": 48.5, "lng": 11.25}, "tags": {"operator": o}} for o in "AB"]
    sites = network(save(tmp_path, json.dumps({"elements": items})), where="operator=B").sites
    assert (sites.ids, sites.x[0], sites.y[0]) == (["5"], 11.25, 48.5)


def test_a_sheet_can_be_chosen_and_a_number_format_keeps_its_zeros(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(as_workbook(Old=SITES, New=[SITES[0], [7, 48, 11]])))
    book["New"]["A2"].number_format = "0000"
    book.save(tmp_path / "a.xlsx")
    assert "--sheet" in said(network(tmp_path / "a.xlsx"))
    assert network(tmp_path / "a.xlsx", sheet="new").sites.ids == ["0007"]
    with pytest.raises(InputError, match="'Old', 'New'"):
        network(tmp_path / "a.xlsx", sheet="Other")


def test_missing_and_repeated_ids_become_unique(tmp_path):
    rows = [[name, 100 * n, 5] for n, name in enumerate(["a", "a", "", "a-2", "a", '="007"'])]
    read = network(save(tmp_path, as_csv([["id", "x", "y"], *rows])))
    assert read.sites.ids == ["a", "a-3", "row-3", "a-2", "a-4", "007"]
    assert "1 missing" in said(read)
    assert "2 repeated" in said(read)


UNUSABLE = (
    'Title\nid,lat,lon\n"two\nlines",48.1,11.5\nb,,11.5\n\nc,0,0\nd,#N/A,1\ne,148,11.5\n'
    "f,48,1,11,5\ng,48.2,11.5\nTotal,96.3,23\n"
)


def test_unusable_rows_are_skipped_with_their_line_numbers(tmp_path):
    read = network(save(tmp_path, UNUSABLE))
    assert read.sites.ids == ["two lines", "g"]
    reasons = {5: "empty", 7: "0,0", 8: "#N/A", 9: "no place", 10: "more cells", 12: "totals"}
    assert [row.line for row in read.skipped] == list(reasons)
    assert all(reasons[row.line] in row.reason for row in read.skipped)
    assert "skipped 6 rows" in read.warnings[0]


def test_strict_refuses_them(tmp_path):
    with pytest.raises(InputError, match=r"input\.csv, line 5: lat is empty.*--strict"):
        network(save(tmp_path, UNUSABLE), strict=True)


def test_the_origin_of_a_plane_is_a_place_unless_the_rest_is_far_away(tmp_path):
    def count(offset):
        rows = [[0, 0], *([offset + n, offset] for n in (300, 600, 900))]
        return len(network(save(tmp_path, as_csv([["x", "y"], *rows]))).sites)

    assert (count(0), count(500_000)) == (4, 3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("id,lat,lon\n", "no rows"),
        ("id,lat,lon\na,48,1,11,5\n", "line 2: more cells"),
        ('id,lat,lon\na,48,11\n"b,48,12\nc,48,13\n', "line 3: a quote"),
        ('[{"lat": 48,\n "lon": 11,}]', "line 2.*not valid JSON"),
        ('// sites\n[{"lat": 48, "lon": 11}]', "line 1.*not valid JSON"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        ('{"type": "FeatureCollection", "features": []}', "no items"),
        ("<?xml version='1.0'?><kml/>", "KML"),
        (b"\xd0\xcf\x11\xe0\0\0", r"save it as \.xlsx"),
        (b"PK\x03\x04 cut short", "damaged"),
        ("lat,lon\n5330000,690000\n", "line 2.*--crs"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"input\.csv.*{cause}"):
        network(save(tmp_path, content))


def test_the_radius_comes_from_the_option_then_the_list_then_the_default(tmp_path):
    path = save(tmp_path, "x,y,Radius (km)\n0,0,1.5\n9,0,\n0,9,300 m\n9,9,far\n")
    read = network(path)
    assert read.sites.radius.tolist() == [1500, 700, 300, 700]
    assert "'far' is not a radius, so 700 m is assumed (line 5)" in said(read)
    assert network(path, radius="0.2km").sites.radius.tolist() == [200] * 4
    with pytest.raises(InputError, match="line 5"):
        network(path, strict=True)


def test_longer_names_are_recognised_but_not_other_quantities(tmp_path):
    header = "x,y,error radius,Antenna Radius (m),sector_azimuth_deg,Capacity (Mbps)"
    sites = network(save(tmp_path, f"{header}\n0,0,20,300,45,150\n")).sites
    assert (sites.radius[0], sites.azimuth[0], sites.capacity) == (300, 45, None)


def test_a_number_that_reads_two_ways_is_refused_until_the_mark_is_named(tmp_path):
    path = save(tmp_path, "x;y;radius\n0;0;1.500\n900;0;800\n")
    with pytest.raises(InputError, match=r"line 2: radius '1\.500'.*--decimal"):
        network(path)
    assert network(path, decimal="comma").sites.radius[0] == 1500
    assert network(path, decimal="point").sites.radius[0] == 1.5


def test_sectors(tmp_path):
    path = save(tmp_path, "x,y,azimuth,beam width\n0,0,-90,60\n5000,0,10°,\n9000,0,omni,\n")
    read = network(path)
    np.testing.assert_equal(read.sites.azimuth, [270, 10, np.nan])
    disc = math.pi * 700**2
    assert read.regions.covered_area == pytest.approx(disc * (60 + 120 + 360) / 360, rel=1e-3)
    assert network(path, beam_width=360).regions.covered_area == pytest.approx(3 * disc)


def test_polygons_keep_their_holes_and_invalid_ones_are_repaired_or_named(tmp_path):
    rows = [
        ["id", "wkt"],
        ["holed", "POLYGON ((0 0, 900 0, 900 900, 0 900, 0 0), (1 1, 101 1, 101 101, 1 101, 1 1))"],
        ["bow tie", "POLYGON ((1000 0, 1200 200, 1200 0, 1000 200, 1000 0))"],
        ["line", "LINESTRING (0 0, 5 5)"],
        ["broken", "POLYGON ((0 0, oops"],
    ]
    read = network(save(tmp_path, as_csv(rows)))
    assert read.regions.covered_area == pytest.approx(900**2 - 100**2 + 200**2 / 2)
    assert "repaired 1 invalid polygon (line 3): Self-intersection" in said(read)
    assert [row.line for row in read.skipped] == [4, 5]
    with pytest.raises(InputError, match="line 3: invalid polygon"):
        network(save(tmp_path, as_csv(rows)), strict=True)


def test_too_many_stations_are_refused_unless_a_selection_leaves_few(tmp_path, monkeypatch):
    monkeypatch.setattr(site_list, "MAX_STATIONS", 100)
    for quote in ("", '"'):
        path = save(tmp_path, "x,y\n" + "".join(f"{quote}{n}{quote},7\n" for n in range(900)))
        with pytest.raises(InputError, match=r"limit of 100 rows.*--bbox"):
            network(path)
    with pytest.raises(InputError, match="limit is 100 stations"):
        network(path, bbox="0,0,500,9")
    assert len(network(path, bbox="0,0,9,9").sites) == 10


@pytest.mark.slow
def test_an_ordinary_csv_loads_no_heavy_library(tmp_path):
    code = (
        "import sys; from cachefleet import load_scenario;"
        "load_scenario(sys.argv[1]);"
        "print({'openpyxl', 'charset_normalizer', 'shapely', 'pyproj'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, save(tmp_path, "id,x,y\nSüd,0,0\nb,500,0\n")]
    assert subprocess.check_output(command, text=True).strip() == "set()"
