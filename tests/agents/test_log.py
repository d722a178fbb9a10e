"""What a station's log says, against the record's own account of the same run."""

import json
import unicodedata
from random import Random

import pytest

from cachefleet import Simulation, load_scenario, simulate
from cachefleet.coordinator.events import Moved
from cachefleet.runtime.log_lines import render
from cachefleet.runtime.logs import LogOptions
from cachefleet.runtime.outputs import Outputs
from cachefleet.runtime.simulation import run_simulation
from cachefleet.topologies.settings.demand import REQUEST_RULES
from support.random_runs import random_scenario


def logged(scenario, capsys):
    """Return the moves as the coordinator saw them, and the stations' log entries."""
    events = []
    outputs = Outputs(
        scenario, "simulate", LogOptions("stdout", format="json"), None, [events.append]
    )
    result = run_simulation(scenario, outputs, bound=False)
    entries = map(json.loads, capsys.readouterr().out.splitlines())
    moves = [event for event in events if isinstance(event, Moved)]
    return result, moves, [entry for entry in entries if "station" in entry]


def own_accounts(entries):
    """Return what each station says last of each move, by the station and the move's time."""
    accounts = {}
    for entry in entries:
        if entry["event"] == "moved":
            accounts[entry["station"], entry["t"]] = entry["gain"]
        elif entry["event"] == "misjudged":
            accounts[entry["station"], entry["moved_at"]] = entry["actual"]
    return accounts


@pytest.mark.parametrize("seed", range(24))
def test_a_station_finds_out_what_each_move_really_gained(seed, capsys):
    pick = Random(seed).choice
    events = [{"at": 7.5, "fail": "s02"}, {"at": 12, "promote": [7]}, {"at": 16, "recover": "s02"}]
    scenario = load_scenario(
        "town",
        count=6,
        density=10,
        files=30,
        seed=seed,
        delay=pick(["3s", "uniform:0,6s", "uniform:1s,5s"]),
        duplicate=pick([0, 0.3]),
        clock=pick(["exponential", "exponential", "lockstep"]),
        rule=pick(["robr", "robr", "ssa"]),
        guard=pick(["none", "none", "backoff"]),
        size_variance=pick([0, 0.3]),
        events=pick([[], events]),
        time_limit=60,
    )
    result, moves, entries = logged(scenario, capsys)
    accounts, harmful = own_accounts(entries), 0
    for move in moves:
        dies_first = scenario.timeline and move.station == "s02" and move.t < 8
        if move.t < result.elapsed - 6 and not dies_first:  # all of its news has come
            assert accounts[move.station, move.t] == pytest.approx(move.gain, abs=1e-12)
            harmful += move.harmful
    assert harmful


def test_an_entry_names_whose_news_it_was_and_how_late(capsys):
    scenario = load_scenario("town", delay="3s", time_limit=30)
    _, moves, entries = logged(scenario, capsys)
    made = {(move.station, round(move.t, 9)) for move in moves}
    gains = {(e["station"], e["t"]): e["gain"] for e in entries if e["event"] == "moved"}
    misjudged = [entry for entry in entries if entry["event"] == "misjudged"]
    assert len(misjudged) > 100
    for entry in misjudged:
        assert entry["expected"] == gains[entry["station"], entry["moved_at"]]
        assert entry["late"] == pytest.approx(3) and entry["t"] - 3 < entry["moved_at"]
        assert entry["t"] == 3 or (entry["neighbours"][0], round(entry["t"] - 3, 9)) in made


def test_the_record_names_the_neighbours_whose_news_was_still_on_its_way():
    scenario, events = load_scenario("town", delay="2s", time_limit=20), []
    simulate(scenario, on_event=events.append)
    spoke = [
        (event["t"], event["station"])
        for event in events
        if "files" in event and "station" in event
    ]
    stale = [event for event in events if event["event"] == "stale"]
    assert stale
    for event in stale:
        neighbours = scenario.game.regions.neighbours[scenario.index[event["station"]]]
        unheard = {name for t, name in spoke if event["t"] - 2 < t <= event["t"]}
        assert event["misjudged"] == [
            scenario.ids[m] for m in neighbours if scenario.ids[m] in unheard
        ]
        assert event["neighbours"] == len(event["misjudged"])


@pytest.mark.parametrize("seed", range(15))
def test_with_no_delay_no_move_is_misjudged(seed, capsys):
    scenario = random_scenario(seed)
    events = [event for event in scenario.settings.events if event.delay is None]
    perfect = {"delay": 0, "delay_per_km": 0, "links": [], "loss": 0, "partition": []}
    scenario = scenario.with_settings(
        **perfect,
        clock="exponential",
        events=[event.model_dump(exclude_defaults=True) for event in events],
    )
    _, _, entries = logged(scenario, capsys)
    assert "misjudged" not in {entry["event"] for entry in entries} and entries


def test_with_requests_it_sums_up_its_hits_its_news_and_its_trust(capsys):
    settings = {"requests": "shot-noise", "rule": "online", "request_count": 12_000}
    events = [{"at": 40, "delay": "10s"}, {"at": 100, "loss": 1}]
    scenario, served = load_scenario("town", **settings, events=events), []
    simulate(scenario, on_event=lambda event: event["event"] == "served" and served.append(event))
    _, _, entries = logged(scenario, capsys)
    lines = [e for e in entries if e["event"] == "serving" and e["station"] == "s05"]
    assert len(lines) == 23
    heard, hits = (served[-1]["stations"][name][4] for name in ("heard", "hits"))
    told = sum(line["requests"] for line in lines)
    assert 0.95 * heard < told <= heard
    assert 0 <= hits - sum(round(e["requests"] * e["hit_ratio"]) for e in lines) <= heard - told
    fresh, late = (
        [e for e in lines if start < e["t"] < end] for start, end in ((0, 40), (70, 110))
    )
    assert {line["news_age"] for line in fresh} == {0} and fresh[-1]["trust"] > 0.9
    assert [line["news_age"] for line in late] == pytest.approx([10] * len(late))
    assert late[-1]["trust"] < 0.5 and lines[-1]["news_age"] is None
    neighbours = [scenario.ids[m] for m in scenario.game.regions.neighbours[4]]
    assert {line["slowest"] for line in late} <= set(neighbours)


def test_it_logs_what_is_injected_and_calls_a_reset_a_reset(tmp_path):
    run = Simulation("town", out=tmp_path)
    run.advance(1).inject(delay="2s").advance(1).inject(fail="s01").advance(1).inject(reset=True)
    run.result()
    lines = (tmp_path / "logs" / "s05.log").read_text().splitlines()
    assert [line.split(maxsplit=2)[2] for line in lines if "injected" in line] == [
        "faults injected  delay=2s",
        "injected:  s01 fails",
        "faults injected  reset",
    ]


@pytest.mark.parametrize("rule", ["robr", *REQUEST_RULES])
def test_the_usual_lines_with_requests_fit_whole(rule, capsys):
    scenario = load_scenario("town", requests="shot-noise", rule=rule, request_count=1200, delay=1)
    lines = [render(entry, 11, False) for entry in logged(scenario, capsys)[2]]
    assert len(lines) > 24 and max(map(len, lines)) <= 120 and "…" not in "".join(lines)


@pytest.mark.parametrize("name", ["file", "/a/very/long/path/" * 9, "映画" * 40])
def test_any_line_of_a_station_fits_and_keeps_its_gain(name):
    names = [f"{name}{number}" for number in range(50)]
    entry = {"t": 1234.5, "level": "info", "station": "s01", "event": "moved", "gain": -0.00123}
    line = render(entry | {"dropped": names, "took": names, "because": names}, 11, False)
    assert sum(1 + (unicodedata.east_asian_width(each) == "W") for each in line) <= 120
    assert "gain -0.00123" in line
