import pickle
from random import Random

import pytest

from cachefleet import load_scenario
from cachefleet.coordinator.events import Injected, Joined, Left, Moved
from cachefleet.coordinator.views.fold import history_for
from cachefleet.coordinator.views.fold.captions import so_far
from cachefleet.coordinator.views.fold.local_hits import LocalHits
from cachefleet.coordinator.views.fold.reference_lines import ReferenceLines
from cachefleet.coordinator.views.live.run import Throttled
from cachefleet.runtime.engines import new_engine
from support import fleets, literal, pages
from support.literal import CASES


def oscillate(history, start, stop, random):
    """Feed moves, and a station that keeps dropping out. Return the points of the curve."""
    points = []
    for step in range(start, stop):
        t, hit, station = step / 100, random.random(), f"s{step % 12 + 1:02}"
        if step % 50 < 2:
            history(Joined(t, hit, "s01", [1]) if step % 50 else Left(t, hit, "s01"))
        else:
            history(Moved(t, hit, station, random.sample(range(1, 30), 3), 0.1, step % 2 == 1))
        points.append((t, hit))
    return points


def test_a_short_curve_keeps_every_point():
    history = history_for(load_scenario("town"), bound=False)
    points = oscillate(history, 0, 600, Random(0))
    assert history.curve() == points


@pytest.mark.slow
def test_a_long_curve_keeps_its_extremes_and_counts_every_mark():
    history = history_for(load_scenario("town"), bound=False)
    points = oscillate(history, 0, 30_000, Random(0))
    curve, chart = history.curve(), history.chart(300)
    assert 600 < len(curve) <= 2100
    assert curve == sorted(curve) and set(curve) <= set(points) and curve[-1] == points[-1]
    for start in range(0, 256, 16):
        window = [point for point in points if start <= point[0] < start + 16]
        assert {pick(window, key=lambda point: point[1]) for pick in (min, max)} <= set(curve)
    assert sum(count for _, count in chart["harmful"]) == 15_000 - 600
    assert sum(mark["count"] for mark in chart["marks"] if mark["kind"] == "offline") == 600


@pytest.mark.slow
def test_memory_stays_flat_however_long_the_fleet_oscillates():
    def size():
        kept = {k: v for k, v in vars(history).items() if k not in ("scenario", "eras")}
        return len(pickle.dumps([dict(v) if isinstance(v, dict) else v for v in kept.values()]))

    history, random = history_for(load_scenario("town"), bound=False), Random(1)
    oscillate(history, 0, 8_000, random)
    early = size()
    oscillate(history, 8_000, 64_000, random)
    assert size() < 1.1 * early


@pytest.mark.slow
def test_a_fault_is_not_lost_among_other_marks():
    history = history_for(load_scenario("town", partition=["s01,s02@10s-900s"]), bound=False)
    oscillate(history, 0, 2000, Random(0))
    history(Injected(20.0, 0.3, "loss=0.5"))
    oscillate(history, 2001, 20_000, Random(0))
    faults = [(m["t"], m["text"]) for m in history.chart(200)["marks"] if m["kind"] == "fault"]
    assert faults == [(10, "partition of s01, s02 begins"), (20, "injected: loss=0.5")]


@pytest.mark.parametrize("name", ["small-8", "sparse-30"])
def test_local_hit_probability_follows_its_definition(name):
    game, random = fleets.reference(name).game, Random(name)
    shares, local = literal.shares_of(game.regions), LocalHits(game)
    for _ in range(5):
        game = game.with_catalogue(game.catalogue.shifted(random.random(), [random.randrange(9)]))
        held = [random.sample(range(9), random.randrange(5)) for _ in range(len(game))]
        local.update(game, [[file + 1 for file in files] for files in held])
        weights = game.catalogue.weights.tolist()
        expected = pages.literal_local_hits(shares, weights, held)
        assert local.values == pytest.approx(expected, abs=5.1e-5)
        assert local.overall == pytest.approx(literal.hit_probability(shares, weights, held))


def test_named_files_and_a_station_with_no_users(tmp_path):
    (tmp_path / "sites.csv").write_text("id,x,y\na,0,0\nb,5000,0\n")
    (tmp_path / "users.csv").write_text("x,y\n10,10\n")
    (tmp_path / "files.csv").write_text("name,requests\nfilm,6\nsong,3\nbook,1\n")
    inputs = {"users": tmp_path / "users.csv", "popularity": tmp_path / "files.csv"}
    game = load_scenario(tmp_path / "sites.csv", capacity=2, **inputs).game
    local = LocalHits(game)
    local.update(game, [["film", "book"], ["song"]])
    assert local.values == [0.7, None]


def test_viewers_share_one_answer_and_a_dear_one_lasts_longer(monkeypatch):
    now, spent, answers = [0.0], [0.0], iter(range(10))
    monkeypatch.setattr("time.thread_time", lambda: spent[0])

    def work():
        spent[0] += 0.1
        return next(answers)

    rationed = Throttled(work, lambda: now[0])
    assert {rationed() for _ in range(1000)} == {0}
    now[0] = 4.9
    assert rationed() == 0
    now[0] = 5.1
    assert rationed() == 1


def test_the_verdict_names_what_it_waits_for():
    town = load_scenario("town", events=[{"at": "20s", "fail": "s03"}])
    states = ["missing", "moving", "disputed"] + ["settled"] * 9
    verdict = so_far(town, states, 0, False, None)
    assert verdict["title"] == "Stations missing"
    for words in ("hear from 1 station: s01", "to settle: s02", "better move for 1 station: s03"):
        assert words in verdict["detail"]
    assert so_far(town, states, 0, False, "try --guard lock")["kind"] == "oscillating"
    assert so_far(town, ["settled"] * 12, 1, False, None)["kind"] == "moving"
    paused = so_far(town, ["settled"] * 12, 0, True, None)
    assert (paused["kind"], paused["detail"]) == (
        "paused",
        "Waiting for the event at 20s: s03 fails.",
    )
    assert so_far(town, ["settled"] * 12, 1, True, None)["kind"] == "converged"


def test_reference_lines_follow_the_live_stations():
    scenario = load_scenario(CASES / "six_fail.toml")
    history = history_for(scenario)
    new_engine(scenario, [history]).run()
    before, after = ReferenceLines(scenario).over_time(history.periods())
    assert (before["t"], before["absent"], round(before["popular"], 6)) == (0, 0, 0.311896)
    assert (after["t"], after["absent"], round(after["popular"], 6)) == (20, 6, 0.120584)
    assert 0.1215265 < after["bound"] < 0.1216
    unforeseen = ReferenceLines(scenario.without_events()).over_time(history.periods())[1]
    assert unforeseen["popular"] == after["popular"] and 0.1215265 < unforeseen["bound"] < 0.13
