"""A table in memory must give what the same table gives as a file."""

import math
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely

import cachefleet
from cachefleet import InputError, load_scenario

SITES = {"id": ["007", "# b", 'c,"x"'], "x": [0, 500.125, 900], "y": [0, 0, 1 / 3]}
POSITIONS = np.array([[0.0, 0], [500, 0], [900, 100]])


@pytest.mark.parametrize(
    "table",
    [
        SITES,
        pl.DataFrame(SITES, strict=False),
        pl.LazyFrame(SITES, strict=False),
        pd.DataFrame(SITES, index=[9, 4, 7]),
        pd.DataFrame(SITES).set_index("id"),
        pd.DataFrame(SITES).set_index("id").rename_axis(None),
        pd.DataFrame(SITES).to_dict("records"),
    ],
)
def test_sites_arrive_exactly(table):
    for scenario in (load_scenario(table, decimal="comma"), load_scenario("town", file=table)):
        sites = scenario.network.sites
        assert [sites.ids, sites.x.tolist(), sites.y.tolist()] == list(SITES.values())


def test_an_array_is_metres_however_small():
    for table in (np.array([[13.4, 52.5], [13.5, 52.5]]), pd.DataFrame([[13.4, 52.5], [13.5, 1]])):
        sites = load_scenario(table).network.sites
        assert not sites.geographic and sites.x.tolist() == [13.4, 13.5]
    with pytest.raises(InputError, match=r"^the data frame of users"):
        load_scenario({"lat": [52.5], "lon": [13.4]}, users=np.array([[13.4, 52.5]]))


def test_gaps_and_shapes():
    frame = pd.DataFrame({"id": [1, None, 3], "radius": [100, math.nan, pd.NA], "x": 0, "y": 0})
    sites = load_scenario(frame).network.sites
    assert sites.ids == ["1", "row-2", "3"] and sites.radius.tolist() == [100, 700, 700]
    square = shapely.box(1000, 1000, 1300, 1200)
    assert load_scenario({"geometry": [square]}).network.regions.covered_area == pytest.approx(6e4)
    clipped = load_scenario([(1100, 1100)], area=square).network.regions
    assert clipped.covered_area == pytest.approx(6e4)


@pytest.mark.parametrize(
    ("popularity", "best"),
    [
        (np.array([6, 3, 1]), 1),
        ([0.1, 0.6, 0.3], "2"),
        (pd.Series([3, 1, 6]), "3"),
        ({"b": 3, "a": np.int64(6), "c": 1}, "a"),
        (pd.Series([7] * 6 + [0] * 3 + [2]).value_counts(), "7"),
        (pd.Series(list("aaaaaabbbc")), "a"),
        (pd.DataFrame({"views": [1, 6, 3]}, index=list("cab")), "a"),
    ],
)
def test_popularity(popularity, best):
    result = cachefleet.simulate([(0, 0)], popularity=popularity, capacity=1)
    assert result.hit_probability == pytest.approx(0.6) and list(result.placements["1"]) == [best]


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_requests_keep_their_times(zone):
    times = pd.to_datetime([0, 1500, 61_000], unit="ms", origin="2024-03-01").tz_localize(zone)
    frame = pd.DataFrame({"url": ["a", "b", "a"]}, index=times)
    for table in (frame, {"time": times.tz_localize(None).to_numpy("M8[ns]"), "url": frame.url}):
        assert load_scenario(POSITIONS, requests=table).network.log.times.tolist() == [0, 1.5, 61]


@pytest.mark.slow
def test_a_record_replays_and_its_placements_start_a_run(tmp_path):
    users = {"x": [0, 450, 900], "y": [0, 0, 0], "weight": [1, 2, 3]}
    first = cachefleet.simulate(SITES, users=users, popularity=np.arange(9, 0, -1), out=tmp_path)
    again = cachefleet.simulate(tmp_path / "scenario" / "scenario.toml")
    assert again.placements == first.placements and again.hit_probability == first.hit_probability
    table = pd.read_csv(tmp_path / "placements.csv", dtype={"station": str})
    for start in (table, table.set_index("station"), table.to_dict("list")):
        scenario = load_scenario(tmp_path / "scenario" / "scenario.toml", start=start)
        assert cachefleet.simulate(scenario).moves == 0
        assert cachefleet.score(scenario, start).equilibrium


@pytest.mark.slow
def test_a_sweep_varies_tables(tmp_path):
    vary = {"popularity": [np.array([6, 4]), {"a": 1, "b": 9}]}
    study = cachefleet.sweep([(0, 0)], vary, seeds=1, workers=2, capacity=1)
    assert [row["hit_probability"] for row in study.runs] == pytest.approx([0.6, 0.9])
    assert all(row["popularity"].startswith("data frame ") for row in study.runs)


def test_errors_name_the_frame_and_its_row():
    with pytest.raises(InputError, match=r"^the data frame, row 2: "):
        load_scenario({"x": [0, "east", 5], "y": [0, 1, 2]}, strict=True)
    with pytest.raises(InputError, match="x has 2, y has 1"):
        load_scenario({"x": [0, 1], "y": [0]})


@pytest.mark.parametrize("kind", [pl.DataFrame, pl.LazyFrame])
def test_every_other_input_from_polars(kind):
    times = [datetime(2025, 3, 1, 18, 0, second) for second in (0, 2, 7)]
    log = load_scenario(SITES, requests=kind({"time": times, "file": list("aba")})).network.log
    assert (log.times.tolist(), log.files.tolist()) == ([0, 2, 7], [0, 1, 0])
    counts = kind({"name": list("abc"), "count": [1, 3, None]})
    start = kind({"station": ["007"], "file_1": ["a"]})
    scenario = load_scenario(SITES, popularity=counts, start=start, capacity=1)
    assert (scenario.game.catalogue.weights.tolist(), scenario.start) == ([0.75, 0.25], {0: (1,)})
