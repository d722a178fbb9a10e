"""The twin, against separate simulations of the same requests."""

import asyncio
import json
from dataclasses import replace
from random import Random

import pytest

from cachefleet import InputError, Simulation, load_scenario, run, simulate
from cachefleet.broker.address import Address
from cachefleet.broker.connection import BrokerOptions
from cachefleet.coordinator.measures.paired import Paired, student
from cachefleet.coordinator.service import Coordinator
from cachefleet.runtime import twin as twin_module
from cachefleet.runtime.engines import ServingEngine
from cachefleet.runtime.logs import LogOptions, Logs
from cachefleet.runtime.twin import Twin
from cachefleet.studies.statistics import t_quantile
from cachefleet.topologies.settings.demand import REQUEST_RULES
from support import pages
from support.mqtt import read_events, until

SMALL = {"requests": "shot-noise", "rule": "online", "request_count": 2500, "count": 6}
PLANNED = [{"at": 8, "fail": "s02"}, {"at": 12, "restart": True}, {"at": 16, "recover": "s02"}]


@pytest.mark.parametrize("rule", ["robr", *REQUEST_RULES])
def test_with_no_fault_the_twin_equals_the_fleet(rule):
    pick, events = Random(rule).choice, []
    settings = {"requests": "zipf", "rule": rule, "capacity": pick([3, 70]), "events": PLANNED}
    stepped = Simulation("town", **SMALL | settings, twin=True, on_event=events.append)
    stepped.advance(10.003).inject(promote=[50, 51]).advance(10).inject(restart=True)
    result = stepped.advance().result()
    assert result.twin_hit_ratio == result.hit_ratio and len(result.phases) == 6
    assert all(each.twin_hit_ratio == each.hit_ratio and not each.margin for each in result.phases)
    totals = [event for event in events if event["event"] == "served"]
    assert len(totals) >= 100 and all(each["twin_overall"] == each["overall"] for each in totals)


def test_it_has_the_planned_failures_but_no_fault_and_no_injected_failure():
    links = [{"station": "s01", "delay": "9s"}]
    faults = {
        "delay": "1s",
        "loss": 0.2,
        "partition": "s03@0-9",
        "delay_per_km": "1s",
        "links": links,
    }
    timed = [*PLANNED, {"at": 18, "delay": "4s"}]

    def play(**more):
        stepped = Simulation("town", **SMALL, **faults, events=timed, **more)
        return stepped.advance(20).inject(fail="s04", loss=0.5).advance().result()

    result, control = play(twin=True), simulate("town", **SMALL, events=PLANNED)
    assert result.twin_hit_ratio == control.hit_ratio > result.hit_ratio
    (ours,), (theirs,) = ([e for e in each.phases if e.start == 12] for each in (result, control))
    assert ours.twin_hit_ratio == theirs.hit_ratio
    alone = play()
    assert alone.twin_hit_ratio is None and {each.margin for each in alone.phases} == {None}
    assert (alone.placements, alone.hit_ratio) == (result.placements, result.hit_ratio)


def test_it_needs_requests():
    with pytest.raises(InputError, match=r"--twin .* needs --requests"):
        simulate("town", twin=True)


def test_students_t_is_right():
    assert all(abs(student(each) - t_quantile(each, 0.95)) < 0.002 for each in range(4, 32))


@pytest.mark.parametrize("spans", [60, 200, 700])
def test_the_interval_holds_the_true_difference_though_outcomes_come_in_runs(spans):
    covered = 0
    for seed in range(300):
        random, paired, drift, hits = Random(seed), Paired(), 0.0, 0
        for _ in range(spans):
            drift = 0.3 * drift + random.gauss(0, 3)
            hits += (hit := 19 + round(drift))
            paired.add(50, hit, 50, 20)
        covered += abs((hits - paired.twin_hits) / paired.requests + 1 / 50) <= paired.margin()
    assert 0.9 < covered / 300 < 0.99


def follow(scenario, *every_totals, patience=None):
    """Hand totals to a coordinator that has a twin, and return the events."""

    async def main():
        events, log = [], Logs(scenario, LogOptions()).coordinator
        options = BrokerOptions(Address("127.0.0.1", 1))  # it never connects
        coordinator = Coordinator(scenario, options, "default", log, [events.append])
        task = asyncio.create_task(Twin(scenario).follow(coordinator))
        await asyncio.sleep(0)
        for totals in every_totals:
            coordinator.take_totals(totals)
            await until(lambda totals=totals: coordinator.observer.totals is totals)
        task.cancel()
        return [event.as_dict() for event in events]

    return asyncio.run(main())


def totals_of(scenario):
    engine = ServingEngine(scenario)
    engine.start()
    for seconds in (5, 10, 20):
        engine.advance(seconds)
        yield engine.radio.totals(seconds)


@pytest.mark.parametrize("other", [{"seed": 1}, {"shot_life": 6000}, {"warm_up": 0.1}, None])
def test_there_is_no_twin_of_other_requests(other):
    scenario = load_scenario("town", **SMALL)
    totals = next(totals_of(scenario.with_settings(**other or {})))
    note, served = follow(scenario, totals if other else replace(totals, stream=0))
    assert "another program" in note["why"] and "twin_overall" not in served


def test_a_twin_that_cannot_keep_up_says_so(monkeypatch):
    for name in ("_SLICE_SECONDS", "_LONGEST_HOLD", "_PATIENCE"):
        monkeypatch.setattr(twin_module, name, 0)
    scenario = load_scenario("town", **SMALL)
    events = follow(scenario, *totals_of(scenario))
    assert [event["event"] for event in events] == ["twin", "served", "twin", "served", "served"]
    assert "can't keep up" in events[2]["why"] and "twin_scored" not in events[-1]


@pytest.mark.slow
def test_over_mqtt_it_is_the_simulation():
    settings = SMALL | {"request_rate": 1000}
    result = run("town", **settings, delay="1s", twin=True)
    assert result.twin_hit_ratio == simulate("town", **settings).hit_ratio != result.hit_ratio
    assert result.phases[0].twin_hit_ratio == result.twin_hit_ratio


@pytest.mark.slow
def test_it_comes_with_the_page_and_to_end_an_endless_run_is_a_success(tmp_path):
    words = [
        "--requests=shot-noise",
        "--rule=online",
        "--count=4",
        "--watch",
        "--out",
        tmp_path / "run",
    ]
    with pages.serving(tmp_path, "run", *words) as served:
        chart = pages.wait_for(lambda: (chart := served.state()["chart"])["twin"] and chart)
        assert served.interrupt() == 0
    assert chart["mirrored"] and "Twin" in served.output
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert (result["status"], result["reason"]) == ("completed", None)
    assert "broker_lost" not in {event["event"] for event in read_events(tmp_path / "run")}
