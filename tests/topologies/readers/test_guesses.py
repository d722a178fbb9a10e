"""A guess that can change the answer is checked against the data."""

import math
from pathlib import Path

import numpy as np
import pytest

import cachefleet
from cachefleet.game.errors import InputError
from cachefleet.topologies.readers import influence
from support.inputs import as_csv, network, said, save

CASES = Path(__file__).parents[2] / "cases"
DISC = math.pi * 700**2


def popularity(path, **settings):
    return network(layout="grid", count=1, popularity=path, **settings)


def shares(read):
    return dict(zip(read.catalogue.names, read.catalogue.weights.tolist(), strict=True))


def warned(read):
    return "\n".join(read.warnings)


def discs(read):
    sites = read.sites
    return [True] * len(sites) if sites.azimuth is None else np.isnan(sites.azimuth).tolist()


def test_a_block_trace_names_its_files_by_block():
    path = CASES / "trace_op.csv"
    expected = {"7001": 3 / 8, "7002": 2 / 8, "7003": 1 / 8, "7004": 1 / 8, "7005": 1 / 8}
    assert shares(popularity(path)) == expected
    result = cachefleet.simulate(popularity=path, capacity=2)
    assert result.hit_probability == pytest.approx(0.701181, abs=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        "time,op,what\n1,r,7\n2,w,8\n3,r,7\n4,r,7\n",
        "time,name,obj_id\n1,vol,7\n2,vol,8\n3,vol,7\n4,vol,7\n",
        "1700000001,7\n1700000002,8\n1700000003,7\n1700000004,7\n",
    ],
)
def test_the_files_column_is_chosen_by_its_values(tmp_path, content):
    assert shares(popularity(save(tmp_path, content))) == {"7": 0.75, "8": 0.25}


@pytest.mark.parametrize(
    "content",
    ["time,kind,what\n1,r,7\n2,w,9\n3,r,8\n4,r,7\n", "1,7\n1,8\n2,7\n", "title,price\na,7\nb,8\n"],
)
def test_a_column_in_doubt_stops_with_the_first_rows_and_the_option(tmp_path, content):
    with pytest.raises(InputError, match=r"starts with \[.*'7'\].*--popularity-columns"):
        popularity(save(tmp_path, content))


def test_ratings_are_a_log_of_the_named_column():
    with pytest.raises(InputError, match=r"\['1', '10', '5', '978300001'\]"):
        popularity(CASES / "ratings.dat")
    read = popularity(CASES / "ratings.dat", popularity_columns="name=2,count=")
    assert shares(read) == {"10": 1 / 2, "20": 1 / 6, "30": 1 / 6, "40": 1 / 6}


def test_a_log_needs_no_repeats(tmp_path):
    assert shares(popularity(CASES / "log_no_repeats.log")) == {
        f"/p{n}.html": 0.2 for n in range(1, 6)
    }
    read = popularity(save(tmp_path, "time,url\n1,/a\n2,/b\n"))
    assert shares(read) == {"/a": 0.5, "/b": 0.5}
    assert "equally popular" in warned(read)


def test_running_totals_are_not_added_up():
    read = popularity(CASES / "snapshots.csv")
    views = {"Alpha": 900, "Beta": 500, "Gamma": 120, "Trailer": 60, "Trailer-2": 50}
    assert shares(read) == pytest.approx({name: n / 1630 for name, n in views.items()})
    assert "count=views adds the rows up" in warned(read)
    added = popularity(CASES / "snapshots.csv", popularity_columns="count=views")
    assert shares(added)["Beta"] == pytest.approx(1350 / 2580)
    assert "running_total=views" in warned(added)
    told = popularity(CASES / "snapshots.csv", popularity_columns="running_total=views")
    assert (told.digest, told.warnings) == (read.digest, ())


@pytest.mark.parametrize(
    "days",
    [
        ["2023-12-30", "2023-12-31", "2024-01-01", "2024-01-02"],
        ["30/12/2023", "31/12/2023", "01/01/2024", "02/01/2024"],
        ["23.30.12", "23.31.12", "24.01.01", "24.02.01"],
        ["Dec 30, 2023", "Dec 31, 2023", "Jan 1, 2024", "Feb 1, 2024"],
        ["30-Dec-23 10:00", "31-Dec-23 09:00", "01-Jan-24 08:00", "01-Jan-24 09:00"],
        [8, 9, 10, 11],
    ],
)
def test_only_counts_that_rise_with_time_are_running_totals(tmp_path, days):
    def read(counts):
        rows = [["a", counts[n], days[n]] for n in (2, 0, 3, 1)] + [["b", 100, days[0]]]
        return popularity(save(tmp_path, as_csv([["title", "views", "trending_date"], *rows])))

    assert shares(read([10, 20, 30, 40]))["a"] == pytest.approx(40 / 140)
    daily = read([20, 40, 10, 30])
    assert (shares(daily)["a"], daily.warnings) == (0.5, ())


def test_a_log_keeps_apart_the_files_that_share_a_title(tmp_path):
    log = "time,movie_id,title\n1,7,Heat\n2,8,Heat\n3,7,Heat\n4,9,Up\n"
    assert shares(popularity(save(tmp_path, log))) == {"Heat": 0.5, "Heat-2": 0.25, "Up": 0.25}


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("name,popularity\na,1\nb,2\nc,3\nd,4\ne,5\n", "runs from 1 to 5"),
        ("name,count\na,1\n,8\nb,1\n", "skipped rows hold 80.0%"),
        ("name,count\na,1\n(other),3\n", "75.0% of the requests"),
        ("name,Zuschauer\na,5\na,2\nb,9\n", "Zuschauer not taken as counts"),
        ("name,views\na,5\na,5\nb,9\n", "is the same in each file's rows"),
    ],
)
def test_doubtful_counts_draw_a_warning(tmp_path, content, warning):
    assert warning in warned(popularity(save(tmp_path, content)))


def test_a_file_without_a_size_is_kept_at_the_mean():
    read = popularity(CASES / "one_size_missing.csv", size_unit="50MB")
    assert shares(read)["Alpha"] == 0.9
    assert read.catalogue.sizes.tolist() == pytest.approx([2, 2.4, 1.6, 2, 2])
    assert "100,000,000 bytes, is assumed for 1 file with 90.0% of the requests" in warned(read)
    with pytest.raises(InputError, match=r"line 2.*--strict"):
        popularity(CASES / "one_size_missing.csv", strict=True)


def test_omnidirectional_antennas_in_canadas_register():
    read = network(CASES / "omni_flag.csv", radius=500)
    assert discs(read) == [True, True, True, False, False]
    assert read.regions.covered_area == pytest.approx(3.5 * math.pi * 500**2, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "all_round", "aimed"),
    [
        ("omni", "Y", "N"),
        ("is_omnidirectional", "TRUE", "FALSE"),
        ("omni", "1", ""),
        ("directional", "no", "yes"),
        ("AER_FG_RAYON", "N", "D"),
        ("Antenna type", "Omni-directional", "Panel"),
        ("beamwidth", "", "65"),
        ("beamwidth", "0", "65"),
        ("beamwidth", "omni", "65"),
    ],
)
def test_other_marks_of_an_omnidirectional_antenna(tmp_path, name, all_round, aimed):
    rows = [["x", "y", "azimuth", name], [0, 0, 0, all_round], [5000, 0, 0, aimed]]
    path = save(tmp_path, as_csv([*rows, [9000, 0, 90, aimed]]))
    assert discs(network(path)) == discs(network(path, beam_width=90)) == [True, False, False]


def test_north_is_a_direction_where_other_sectors_lack_a_width_too(tmp_path):
    rows = "x,y,azimuth,beamwidth\n0,0,0,\n0,0,120,\n0,0,240,\n5000,0,0,120\n"
    read = network(save(tmp_path, rows))
    assert not any(discs(read))
    assert "75.0% of the covered area is reached only by 3 stations" in warned(read)


@pytest.mark.parametrize("filler", ["", "NULL", "omni"])
def test_a_column_counts_even_if_its_first_rows_have_no_number(tmp_path, filler):
    rows = [[2000 * n, 5, filler] for n in range(250)] + [[-2000, 5, 90]]
    read = network(save(tmp_path, as_csv([["x", "y", "azimuth"], *rows])))
    assert discs(read) == [True] * 250 + [False]


def test_one_huge_range_is_named_and_can_be_capped():
    path = CASES / "one_huge_range.csv"
    (warning,) = network(path).warnings
    for part in ("station f", "over 99.9% of the covered area", "--max-radius"):
        assert part in warning
    assert network(path, max_radius="1km").warnings == ()
    result = cachefleet.simulate(path, max_radius=1000)
    assert result.hit_probability == pytest.approx(0.394186, abs=1e-6)
    with pytest.raises(InputError, match="--max-radius applies to a site list"):
        network(layout="grid", max_radius=5)


def test_huge_ranges_that_hide_each_other_are_named_together(tmp_path):
    rows = "x,y,range\n-500,0,100\n0,0,100\n500,0,100\n0,1,1000\n0,1,1000\n"
    warning = warned(network(save(tmp_path, rows)))
    assert "2 stations with radii from 1,000 to 1,000 m are alone in covering 97.0%" in warning


def test_an_assumed_radius_says_how_much_it_decides(tmp_path):
    read = network(save(tmp_path, "x,y,radius\n0,0,\n5000,0,350\n"))
    assert "80.0% of the covered area is reached only by 1 station with an assumed" in warned(read)


def test_huge_ranges_that_take_much_memory_draw_a_warning(monkeypatch):
    monkeypatch.setattr(influence, "_MEMBERSHIPS_UNASKED", 1)
    assert " GB. Cap them with --max-radius" in warned(network(CASES / "one_huge_range.csv"))
    assert " GB" not in warned(network(CASES / "one_huge_range.csv", max_radius="90km"))


def test_costly_radii_are_warned_of_before_the_work(monkeypatch, caplog):
    def out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr(influence, "_MEMBERSHIPS_UNASKED", 1)
    monkeypatch.setattr("cachefleet.topologies.network.cover", out_of_memory)
    with pytest.raises(MemoryError):
        network(CASES / "one_huge_range.csv")
    assert "Cap them with --max-radius" in caplog.text


def test_geometry_as_pandas_saves_it(tmp_path):
    read = network(CASES / "python_dict_geometry.csv")
    assert read.sites.x.tolist() == [2.301, 2.305, 2.302, 2.308, 2.304]
    assert read.sites.y.tolist() == [48.801, 48.802, 48.805, 48.807, 48.809]
    for header, cells in [
        (["geo_point_2d"], ["{'lon': 2.5, 'lat': 48.5}"]),
        (["location"], ["{'latitude': '48.5', 'longitude': '2.5', 'place': \"l'Isle\"}"]),
        (["geometry"], ["{'type': 'Point', 'coordinates': (2.5, 48.5), 'bbox': None}"]),
        (["geometry", "location"], ["{'type': 'Poi", "{'lng': 2.5, 'lat': 48.5}"]),
        (["lat", "lon", "geom"], ["", "", "POINT (2.5 48.5)"]),
    ]:
        sites = network(save(tmp_path, as_csv([["id", *header], ["a", *cells]]))).sites
        assert (sites.geographic, sites.x[0], sites.y[0]) == (True, 2.5, 48.5)


def test_good_coordinates_outlive_a_bad_geometry(tmp_path):
    for settings in ({}, {"columns": "lat=lat,lon=lon"}):
        assert len(network(CASES / "bad_geometry_good_latlon.csv", **settings).sites) == 5
        path = save(tmp_path, 'lat,lon,geometry\n48,2,"POLYGON ((2 48, 2.1"\n')
        read = network(path, strict=True, **settings)
        assert read.regions.covered_area == pytest.approx(DISC, rel=1e-5)
        assert "only the row's coordinates are used" in warned(read)
    with pytest.raises(InputError, match="not readable"):
        network(path, columns="lat=lat,lon=lon,geometry=geometry")


def test_advice_fits_the_values(tmp_path):
    def advice(path):
        with pytest.raises(InputError) as raised:
            network(path)
        return str(raised.value)

    path = CASES / "headerless_id_lon_lat.csv"
    assert "['1', '-3.901', '5.301']" in advice(path)
    assert advice(path).endswith("fit --columns lat=2,lon=3 or --columns lat=3,lon=2")
    assert advice(save(tmp_path, "1,144.9,-37.8\n2,144.8,-37.7\n")).endswith(
        "fit --columns lat=3,lon=2"
    )
    assert advice(save(tmp_path, "1,5300,6900\n2,5400,6100\n")).endswith("fit --columns x=2,y=3")
    assert "latitudes are whole numbers" in warned(network(path, columns="lat=1,lon=2"))


def test_capacity_zero_is_no_cache_and_a_blank_is_none_given(tmp_path):
    rows = "x,y,capacity\n0,0,0\n0,0,0\n900,0,\n900,0,\n1800,0,0\n1800,0,2\n"
    path = save(tmp_path, rows)
    assert network(path, strict=True).sites.capacity.tolist() == [0, 0, -1, -1, 0, 2]
    assert network(path, merge_within=1).sites.capacity.tolist() == [0, -1, 2]
    blank = network(save(tmp_path, "x,y,capacity\n0,0,\n900,0,2\n"))
    # As release 0.1.0 has it.
    assert blank.digest == "548840033c9dec2da07021cfdda00be6ef28c665d8f6145e4af0fabd35152b32"
    assert network(save(tmp_path, "x,y,capacity\n0,0,0\n900,0,2\n")).digest != blank.digest


def test_one_user_with_most_of_the_demand_is_named(tmp_path):
    users = save(tmp_path, "x,y,weight\n" + "1,1,25\n" * 4 + "2,2,900\n", "users.csv")
    assert "(line 6) is 90.0% of the demand" in said(
        network(CASES / "one_station.csv", users=users)
    )
