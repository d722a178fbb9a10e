"""Large caches over MQTT: who gets whole placements, and who catches up how."""

import asyncio
import json

import aiomqtt
import pytest

from cachefleet import load_scenario, simulate
from cachefleet.agents import announcer
from cachefleet.agents.agent import Agent
from cachefleet.agents.rules.base import Request
from cachefleet.agents.users import client
from cachefleet.agents.users.batches import Batches
from cachefleet.broker.local import local_broker
from cachefleet.broker.messages import Changes
from cachefleet.runtime.fleet import run_fleet
from cachefleet.runtime.logs import LogOptions
from cachefleet.runtime.outputs import Outputs
from support.mqtt import Fleet, both_brokers, needs_mosquitto, tapped, until

ROOT = "cachefleet/default/"


def trio(**settings):
    usual = {"files": 5000, "zipf": 0.8, "request_rate": 1000, "heartbeat": "250ms"}
    usual |= {"capacity": 400, "request_count": 10**7, "time_limit": 600}
    return load_scenario(
        [(0, 0), (500, 0), (250, 400)], requests="zipf", rule="online", **usual | settings
    )


def files_of(agent):
    return agent._scenario.files.labels(agent._station.view.held)


def count(tap, topic):
    return sum(each == ROOT + topic for _, each, _ in tap.published)


async def sends_mostly_changes(tap, station="1"):
    """Wait for a stretch in which the station sends ten changes and no whole placement."""
    while True:
        changes, whole = count(tap, f"changes/{station}"), count(tap, f"placement/{station}")
        await until(lambda c=changes: count(tap, f"changes/{station}") >= c + 10)
        if count(tap, f"placement/{station}") == whole:
            return


@pytest.mark.slow
@both_brokers
async def test_run_scores_as_simulate_does_and_knows_the_last_placements(kind):
    scenario = trio(request_count=3000)
    with Outputs(scenario, "run", LogOptions(), None) as outputs:
        result, _ = await run_fleet(scenario, kind, None, outputs, asyncio.Event())
    assert (result.status, result.missing, result.dropped) == ("completed", [], 0)
    assert result.hit_ratio == pytest.approx(simulate(scenario).hit_ratio, abs=0.02)
    assert [len(files) for files in result.placements.values()] == [400] * 3
    assert result.files_fetched == result.moves > 1200 and not result.unobserved_moves


@pytest.mark.slow
@needs_mosquitto
async def test_an_outside_program_gets_a_whole_placement_for_each_batch():
    scenario = trio()
    async with (
        local_broker("mosquitto") as broker,
        tapped(broker) as tap,
        Fleet(scenario, tap.address) as fleet,
    ):
        fleet.start()
        fleet.play()
        await asyncio.wait_for(sends_mostly_changes(tap), 120)
        await fleet.stop("users")
        async with aiomqtt.Client(broker.host, broker.port, timeout=60) as client:
            await client.subscribe(ROOT + "placement/1")
            envelope = {"format": 1, "scenario": scenario.fingerprint}
            for file in range(4990, 5000):
                batch = envelope | {"requests": [[file, "miss", True]] * 20}
                await client.publish(ROOT + "requests/1", json.dumps(batch), 1)
                async with asyncio.timeout(120):
                    while file not in (
                        files := json.loads((await anext(client.messages)).payload)["files"]
                    ):
                        pass
            assert files == files_of(fleet.agents[0])


@pytest.mark.slow
@needs_mosquitto
async def test_a_neighbour_that_knows_no_changes_still_has_a_true_view(monkeypatch):
    scenario, flush, take = trio(request_count=2500), Agent._flush, Agent._take

    def flush_as_released(agent):
        if agent._number == 2:
            outbox = agent._station.outbox
            outbox[:] = [message for message in outbox if not isinstance(message, Changes)]
        flush(agent)

    def take_as_released(agent, message, retained):
        if agent._number != 2 or not isinstance(message, Changes):
            take(agent, message, retained)

    monkeypatch.setattr(Agent, "_flush", flush_as_released)
    monkeypatch.setattr(Agent, "_take", take_as_released)
    async with local_broker("mosquitto") as broker, Fleet(scenario, broker) as fleet:
        fleet.start()
        users = fleet.play()
        await until(lambda: users.radio.played == 2500 and users._followed == {0, 1})
        old = fleet.agents[2]._station.view
        assert fleet.agents[0]._station.announcer.whole
        views = [fleet.agents[number]._station.view for number in (0, 1)]
        await until(
            lambda: [each.files for each in old.heard] == [view.own.files for view in views]
        )


@pytest.mark.slow
@needs_mosquitto
async def test_latecomers_catch_up_and_the_coordinator_vouches_only_for_what_it_knows(monkeypatch):
    monkeypatch.setattr(announcer, "_FILES_FOR_EACH_MESSAGE", 0)  # no whole placement unasked
    scenario = trio(capacity=2000, files=10**5)
    async with (
        local_broker("mosquitto") as broker,
        tapped(broker) as tap,
        Fleet(scenario, tap.address) as fleet,
    ):
        fleet.start()
        users = fleet.play()
        await until(lambda: users.radio.played > 500)
        await asyncio.wait_for(sends_mostly_changes(tap), 120)
        await fleet.stop("users", 2)
        coordinator = fleet.watch()
        await until(lambda: coordinator.observer.roster.live == 2)
        early = coordinator.result()
        assert (
            "1" in early.missing and "1" not in early.placements and early.hit_probability is None
        )

        fleet.start(2)
        successor = fleet.play()
        await until(lambda: successor.radio.played > users.radio.played + 200)
        await fleet.stop("users")
        agents = fleet.agents.items()
        await until(
            lambda: coordinator.result().placements == {str(m + 1): files_of(a) for m, a in agents}
        )
        views = [agent._station.view for agent in fleet.agents.values()]
        await until(
            lambda: (
                [each and each.files for each in views[2].heard] == [v.own.files for v in views[:2]]
            )
        )
        result = coordinator.result()
        assert result.missing == [] and result.files_fetched == result.moves


@pytest.mark.slow
@needs_mosquitto
async def test_the_users_ask_again_for_changes_that_the_broker_lost():
    scenario = trio(request_count=4000)
    async with local_broker("mosquitto") as broker, Fleet(scenario, broker) as fleet:
        fleet.start()
        users = fleet.play()
        follow, heard, play = users.radio.follow, [], users.radio.play
        users.radio.follow = lambda each: heard.append(each) or len(heard) % 9 == 0 or follow(each)

        def play_on_true_files():
            assert not any(replica.lacks for replica in users.radio._replicas)
            return play()

        users.radio.play = play_on_true_files
        await until(lambda: users.finished.is_set() or fleet.tasks["users"].done())
        assert users.finished.is_set() and len(heard) > 20
        assert users.radio.held == [set(each._station.view.held) for each in fleet.agents.values()]


def test_a_request_waits_only_for_a_station_that_may_have_taken_its_file():
    batches, miss = Batches(trio()), Request(7, hit=False, sole=False, serving=True)
    assert batches.pop(0, 10.0, (), ended=False) == {}
    batches.add([(0, miss), (1, miss._replace(serving=False))])
    assert batches.awaited(8, (0, 1), 10.0) == batches.awaited(7, (2,), 10.0) == []
    assert batches.awaited(7, (1, 2), 10.0) == [1]
    assert batches.pop(1, 10.0, [1], ended=False) == {1: [(7, "miss", False)]}
    assert batches.awaited(7, (1, 2), 10.001) == [1]
    batches.note_answer(1, 1, 10.002)
    assert batches.awaited(7, (0, 1), 10.002) == [0]
    assert batches.pop(1, 11.0, (), ended=False) == {0: [(7, "miss", True)]}
    assert batches.awaited(7, (0,), 11.001) == [0] and batches.awaited(7, (0,), 12.0) == []


@pytest.mark.slow
@needs_mosquitto
@pytest.mark.parametrize("capacity", [60, 400])
async def test_users_that_were_killed_score_no_request_twice(capacity, monkeypatch):
    log = [f"file{n}" for n in range(600)]
    settings = {"request_columns": "file=file", "request_rate": 300, "warm_up": 0}
    scenario = load_scenario(
        [(0, 0)], requests={"file": log}, rule="multi-lru-one", capacity=capacity, **settings
    )
    async with local_broker("mosquitto") as broker, Fleet(scenario, broker) as fleet:
        coordinator = fleet.watch()
        await coordinator.ready.wait()
        fleet.start()
        with monkeypatch.context() as patch:
            patch.setattr(client, "_REPORT_SECONDS", 1e6)
            patch.setattr(client.Users, "farewell", lambda _: [])
            users = fleet.play()
            await until(lambda: fleet.agents[0]._station.announcer.after_request > 20)
            await fleet.stop("users")
        fleet.play()
        await until(lambda: coordinator.observer.finished)
        result = coordinator.result()
    assert result.hit_ratio == 0 and 600 - users.radio.played <= result.requests < 600
