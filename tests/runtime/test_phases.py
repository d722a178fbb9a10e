"""A run's phases, and its record's scenario, against the events and against playing it again."""

import asyncio
import tomllib
from itertools import pairwise
from random import Random

import pytest

from cachefleet import Simulation, load_scenario, simulate
from cachefleet.agents.users.radio import Radio
from cachefleet.broker.local import local_broker
from cachefleet.broker.messages import Placement
from cachefleet.coordinator.events import Joined, Left
from cachefleet.coordinator.phases import Phases
from cachefleet.coordinator.popularity_observer import PopularityObserver
from cachefleet.coordinator.record.reader import StoredRun
from cachefleet.coordinator.record.writer import RunRecord
from cachefleet.coordinator.views.report.replay import replay
from cachefleet.runtime.narration import summarise
from support.fleets import reference
from support.mqtt import Fleet, needs_mosquitto, until
from support.ports import free_port

REQUESTS = {"requests": "shot-noise", "rule": "online", "request_count": 4000, "count": 6}


def experiment(**settings):
    run = Simulation(
        "town", events=[{"at": 5.005, "fail": "s02"}], partition="s03@12.345-17.345", **settings
    )
    run.advance(10.005).inject(delay="2s", restart=True).advance(10).inject(loss=0.25)
    return run.advance(5).inject(reset=True, recover="s02").advance().result()


def test_a_run_is_cut_at_every_change():
    events = []
    result = experiment(on_event=events.append)
    assert [(round(each.start, 3), each.cause, each.faults) for each in result.phases] == [
        (0, "start", {"delay": "0"}),
        (5.005, "s02 fails", {"delay": "0"}),
        (10.005, "delay=2s; every cache starts again", {"delay": "2s"}),
        (12.345, "partition of s03 begins", {"delay": "2s", "partition": "s03"}),
        (17.345, "partition of s03 ends", {"delay": "2s"}),
        (20.005, "delay=2s loss=0.25", {"delay": "2s", "loss": "0.25"}),
        (25.005, "reset; s02 returns", {"delay": "0"}),
    ]
    assert [each.end for each in result.phases] == [
        *(each.start for each in result.phases[1:]),
        result.elapsed,
    ]
    steps = list(pairwise([*events, {"t": result.elapsed}]))
    for phase in result.phases:
        area = sum(
            event["hit"] * max(0, min(after["t"], phase.end) - max(event["t"], phase.start))
            for event, after in steps
        )
        assert phase.mean_hit_probability == pytest.approx(area / (phase.end - phase.start))
        assert phase.requests is None
        assert f"{phase.cause}: mean hit probability {phase.mean_hit_probability:.6f}" in summarise(
            result
        )
    assert experiment() == result


def test_each_scored_request_counts_in_the_phase_of_its_own_time(monkeypatch, tmp_path):
    outcomes, play = [], Radio.play

    def spy(radio):
        hearings = play(radio)
        outcomes.append(((radio.played - 1) / 100, any(heard.hit for _, heard in hearings)))
        return hearings

    monkeypatch.setattr(Radio, "play", spy)
    result = experiment(**REQUESTS, out=tmp_path)
    assert len(result.phases) == 7 and result.phases[0].requests == 0
    for phase in result.phases[1:]:
        hits = [hit for t, hit in outcomes[800:] if phase.start < t <= phase.end]
        assert (phase.requests, phase.hit_ratio) == (len(hits), sum(hits) / len(hits))
        assert phase.twin_hit_ratio is phase.mean_hit_probability is None
    chart = replay(StoredRun(tmp_path)).page["chart"]
    assert chart["phases"] == [phase.model_dump() for phase in result.phases]
    assert [mark["t"] for mark in chart["marks"] if mark["kind"] == "reset"] == pytest.approx(
        [25.005]
    )

    (tmp_path / "result.json").unlink()  # as if it had been killed
    folded = replay(StoredRun(tmp_path)).page["chart"]["phases"]
    assert [each["cause"] for each in folded] == [each.cause for each in result.phases]
    assert sum(each["requests"] for each in folded) == result.requests


@pytest.mark.parametrize("seed", range(20))
def test_a_records_scenario_plays_the_same_experiment(seed, tmp_path):
    pick = Random(seed).choice
    settings = pick([REQUESTS, {"count": 6, "guard": pick(["lock", "backoff"])}])
    planned = [{"at": 9.0005, "fail": "s01", "loss": 0.1}, {"at": 21.0005, "recover": "s01"}]
    run = Simulation("town", out=tmp_path, seed=seed, events=pick([[], planned]), **settings)
    changes = [{"delay": "exp:3s"}, {"delay": "measured:0.1,0.7"}, {"loss": 0.3}, {"reset": True}]
    changes += [{"fail": "s01"}, {"recover": "s01"}, {"restart": True, "fifo": True}]
    changes += [{"partition": "s02,s03"}, {"partition": "s04@1-6"}, {"heal": True}]
    for _ in range(7):
        run.advance(3.0013).inject(**pick(changes))
    first = run.advance(3).inject(reset=True, restart=True).advance().result()
    stored = tmp_path / "scenario" / "scenario.toml"
    assert "the order of messages will differ" in stored.read_text()
    again = simulate(stored)
    assert again.status == first.status != "not_converged"
    for ours, theirs in ((first, again), (again, first)):
        for phase in ours.phases:
            middle = (phase.start + phase.end) / 2
            (other,) = (
                (each for each in theirs.phases if each.start <= middle < each.end)
                if middle < theirs.elapsed
                else theirs.phases[-1:]
            )
            assert {"loss": "0"} | other.faults == {"loss": "0"} | phase.faults
    assert again.offline == first.offline
    # The record itself still opens, with the events that its run began with.
    assert len(StoredRun(tmp_path).scenario.timeline) == len(run.scenario.timeline)
    replay(StoredRun(tmp_path), bound=False)


def test_in_virtual_time_it_can_even_give_the_same_figures(tmp_path):
    first = experiment(out=tmp_path, **REQUESTS)
    again = simulate(tmp_path / "scenario" / "scenario.toml")
    assert (again.placements, again.messages) == (first.placements, first.messages)
    assert [each.hit_ratio for each in again.phases] == [each.hit_ratio for each in first.phases]


def test_a_replay_has_the_same_twin(tmp_path):
    run = Simulation("town", out=tmp_path, twin=True, **REQUESTS)
    run.advance(10.005).inject(fail="s02,s03", delay="1s").advance(10).inject(recover="s02")
    first = run.advance().result()
    again = simulate(tmp_path / "scenario" / "scenario.toml", twin=True)
    untouched = simulate("town", **REQUESTS)
    assert again.twin_hit_ratio == first.twin_hit_ratio == untouched.hit_ratio > again.hit_ratio


def test_the_wills_of_a_broker_that_shuts_down_are_no_failures():
    observer = PopularityObserver(load_scenario("town", count=3), 0.0, real_time=True)

    def join(station, boot, now):
        placement = Placement(boot=boot, version=boot, files=(0,), sent=now, started=0)
        placement.sender = station
        observer.witness(placement, now)

    for station in range(3):
        join(station, 10, 0.0)
    for station, now in enumerate((5.0, 9.0, 9.01)):
        observer.bury(station, 10, now)
    observer.note_broker(False, 9.02)
    observer.note_broker(True, 13.0)
    for station in range(3):
        join(station, 20, 14.0 + station)
    name = observer.scenario.ids[0]
    assert [each.cause for each in observer.result(20.0).phases] == [
        "start",
        f"{name} goes offline",
        "the broker is lost",
        "the broker is back",
        f"{name} is back online",
    ]
    assert observer.interventions.settings(20.0)["events"] == [
        {"at": 5.0, "fail": [name], "unplanned": True},
        {"at": 14.0, "recover": [name]},
    ]


def test_a_guard_can_be_tried_on_the_same_experiment(tmp_path):
    first = experiment(out=tmp_path)
    locked = simulate(tmp_path / "scenario" / "scenario.toml", guard="lock")
    assert len(locked.phases) == 7 and locked.harmful_moves == 0 < first.harmful_moves


def test_a_run_with_nothing_injected_keeps_its_scenario(tmp_path):
    simulate("town", out=tmp_path, events=[{"at": 3, "fail": "s01"}])
    text = (tmp_path / "scenario" / "scenario.toml").read_text()
    assert "#" not in text and "heartbeat" not in text


def test_a_late_coordinator_claims_nothing_of_what_it_missed():
    phases = Phases(load_scenario("town"), real_time=True)
    phases(Joined(500, 0.25, "s01", []))
    for number, name in enumerate(("s02", "s03", "s04", "s05")):
        phases(Left(510 + number / 1000, 0.125, name, unplanned=True))
    assert [(each.cause, each.mean_hit_probability) for each in phases.until(520)] == [
        ("before the coordinator came", None),
        ("the coordinator comes", 0.25),
        ("s02 goes offline, s03 goes offline and 2 more", 0.125),
    ]


@pytest.mark.slow
@needs_mosquitto
def test_over_mqtt_deaths_and_the_brokers_loss_are_phases_and_the_shutdown_is_not(tmp_path):
    scenario, port, events = reference("small-8", wake="30ms", heartbeat="250ms"), free_port(), []

    def last(kind):
        return lambda: any(event["event"] == kind for event in events[mark:])

    async def main():
        nonlocal mark
        async with local_broker("mosquitto", port) as address:
            fleet = Fleet(scenario, address)
            coordinator = fleet.watch(events.append)
            await coordinator.ready.wait()
            fleet.start()
            await until(lambda: coordinator.observer.converged)
            await fleet.stop(2)
            await until(last("leave"))
            await asyncio.sleep(0.2)
            fleet.start(2)
            await until(lambda: coordinator.observer.roster.live == 8)
            await fleet.inject(fail="s05", delay="20ms")
            await until(lambda: coordinator.observer.roster.live == 7)
            await asyncio.sleep(0.2)
        await until(last("broker_lost"))
        await asyncio.sleep(0.2)
        async with local_broker("mosquitto", port):
            await until(last("broker_back"))
            mark = len(events)
            await until(last("converged"))
            await asyncio.sleep(0.2)
            await fleet.stop(*range(8))
            await until(lambda: not coordinator.observer.roster.live)
            result = coordinator.result()
            await fleet.stop()
        return result, coordinator.observer.interventions.settings(result.elapsed)

    mark = 0
    result, added = asyncio.run(main())
    names = scenario.ids
    assert [each.cause for each in result.phases] == [
        "start",
        f"{names[2]} goes offline",
        f"{names[2]} is back online",
        "delay=20ms; s05 fails",
        "the broker is lost",
        "the broker is back",
    ]
    assert [each.mean_hit_probability is None for each in result.phases].index(True) == 4
    assert [event["event"] for event in events].count("broker_lost") == 1
    RunRecord(tmp_path, scenario, "run").amend(added)
    stored = tomllib.loads((tmp_path / "scenario" / "scenario.toml").read_text())["events"]
    times = [event.pop("at") for event in stored]
    assert stored == [
        {"fail": [names[2]], "unplanned": True},
        {"recover": [names[2]]},
        {"delay": "20ms", "fail": ["s05"], "unplanned": True},
    ]
    starts = [each.start for each in result.phases]
    assert times == pytest.approx(starts[1:4], abs=0.1)
    assert simulate(tmp_path / "scenario" / "scenario.toml").offline == ["s05"]
