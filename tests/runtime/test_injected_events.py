"""`inject --restart`, `--fail`, `--recover` and `--promote`, and requests over real brokers."""

import asyncio
import json
from itertools import permutations
from random import Random

import aiomqtt
import pytest

from cachefleet import InputError, load_scenario, simulate
from cachefleet.agents.users import client as users_module
from cachefleet.broker.address import Address
from cachefleet.broker.local import local_broker
from cachefleet.coordinator import service
from cachefleet.coordinator.reason import INTERRUPTED
from cachefleet.runtime.arguments import injection_from
from cachefleet.runtime.engine import Engine
from cachefleet.topologies.settings.schema import FleetChange
from support import literal
from support.fleets import assert_equilibrium, reference
from support.mqtt import Fleet, both_brokers, cli, needs_mosquitto, until, verdict
from support.ports import free_port

SCENARIO = reference("small-8", wake="30ms", heartbeat="250ms")
PROMOTED = [*literal.zipf(100)[1:50], literal.zipf(100)[0], *literal.zipf(100)[50:]]


@pytest.fixture(autouse=True)
def shorter_waits(monkeypatch):
    monkeypatch.setattr(service, "_RECONNECTION_GRACE", 0.3)
    monkeypatch.setattr(users_module, "_SHORTEST_WAIT", 60)


def kinds(events):
    return [event["event"] for event in events]


def test_the_state_does_not_depend_on_the_order_in_which_events_are_learnt():
    scenario = load_scenario("town", events=[{"at": 2, "fail": "s01", "promote": [7]}])
    steps = [
        lambda timeline: timeline.inject(FleetChange(promote=["9"], fail=["s02"]), 1),
        lambda timeline: timeline.advance(),
        lambda timeline: timeline.inject(FleetChange(recover=["s01"], promote=["8"]), 3),
    ]
    for order in permutations(steps):
        timeline = scenario.new_timeline()
        for step in order:
            step(timeline)
        assert (timeline.down, timeline.era) == ({1}, 3)
        assert timeline.catalogue.order[:4].tolist() == [7, 6, 8, 0]
    assert "no file '999'" in timeline.inject(FleetChange(promote=["999"]), 4).description


def test_a_timed_restart_plays_again_from_the_first_placements():
    events = []
    scenario = reference("small-8", rule="rrbr", events=[{"at": 50, "restart": True}])
    result = simulate(scenario, on_event=events.append)
    assert [e["files"] for e in events if e["event"] == "join" and e["t"] == 50] == [[1, 2, 3]] * 8
    assert result.hit_probability == pytest.approx(0.460093082)
    assert 2 * result.events[0].moves == result.moves and "leave" not in kinds(events)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_no_mix_of_injections_gives_a_false_verdict(seed):
    random = Random(seed)
    guard, rule = random.choice(["lock", "backoff"]), random.choice(["robr", "robr", "rrbr", "dsa"])
    scenario = load_scenario(
        "town", count=6, files=30, guard=guard, rule=rule, anneal_wakes=5, seed=seed, time_limit=1e4
    )
    engine = Engine(scenario)
    engine.run()
    for _ in range(6):
        name = random.choice(scenario.ids[1:])
        change = random.choice(
            [
                {"fail": name},
                {"recover": name},
                {"restart": True},
                {"promote": random.randint(1, 30)},
            ]
        )
        engine.inject(injection_from(change | {"delay": random.choice(["0", "exp:2"])}))
        engine.advance(engine.now + random.choice([0.01, 1, 1000]))
    engine.advance(engine.now + 2000)
    result = engine.observer.result(engine.now)
    assert_equilibrium(scenario, result, engine.observer.timeline.catalogue.weights.tolist())
    engine.advance(engine.now + 100, to_verdict=False)
    assert engine.observer.result(engine.now).placements == result.placements


@pytest.mark.slow
@both_brokers
async def test_a_settled_fleet_plays_again_fails_recovers_and_follows_a_promotion(kind):
    async with local_broker(kind) as broker, Fleet(SCENARIO, broker) as fleet:
        events = []
        coordinator = fleet.watch(events.append)

        async def verdict_after(live, **options):
            events.clear()
            await fleet.inject(**options)
            await until(lambda: "inject" in kinds(events))
            return await verdict(coordinator, live)

        fleet.start()
        await verdict(coordinator, live=8)
        again = await verdict_after(8, restart=True, delay="5ms")
        assert_equilibrium(SCENARIO, again)
        assert [e["files"] for e in events if e["event"] == "join"] == [[1, 2, 3]] * 8
        assert "leave" not in kinds(events) and again.events[-1].moves > 0
        assert events[kinds(events).index("inject")]["faults"] == {"delay": "5ms"}

        without = await verdict_after(6, fail="s01,s02", promote=50)
        assert_equilibrium(SCENARIO, without, PROMOTED)
        assert without.offline == ["s01", "s02"]
        with pytest.raises(InputError, match="already offline"):
            await fleet.inject(fail="s01")

        # Processes that start later catch up, and don't play the restart again.
        await fleet.stop(4, coordinator)
        coordinator = fleet.watch(events.append)
        fleet.start(4)
        assert_equilibrium(SCENARIO, await verdict(coordinator, live=6), PROMOTED)
        assert_equilibrium(SCENARIO, await verdict_after(8, recover=["s01", "s02"]), PROMOTED)

        await fleet.stop()
        coordinator = fleet.watch()
        fleet.start()
        assert_equilibrium(SCENARIO, await verdict(coordinator, live=8))


@pytest.mark.slow
async def test_an_injection_that_cannot_show_names_restart():
    async with local_broker("embedded") as broker, Fleet(SCENARIO, broker) as fleet:
        fleet.start()
        await verdict(fleet.watch(), live=8)
        for words, hinted in ((["--loss", "0.1"], True), (["--reset", "--restart"], False)):
            done = await asyncio.to_thread(cli, "inject", "--broker", broker, *words)
            assert (done.returncode, "Add --restart" in done.stdout) == (0, hinted)


SERVING = load_scenario(
    "town", requests="zipf", rule="online", request_rate=200, request_count=1500, heartbeat="250ms"
)


@pytest.mark.slow
@needs_mosquitto
async def test_over_mqtt_the_same_requests_are_played_and_scored():
    async with local_broker("mosquitto") as broker, Fleet(SERVING, broker) as fleet:
        events, virtual = [], []
        coordinator = fleet.watch(events.append)
        users = fleet.play()
        fleet.start()
        await until(lambda: coordinator.observer.finished and users.finished.is_set())
        result = coordinator.result()
    expected = simulate(SERVING, on_event=virtual.append)
    assert (result.status, result.requests) == ("completed", 1200)
    assert events[-2]["stations"]["heard"] == virtual[-2]["stations"]["heard"]
    # Wide, as a busy machine adds delay. `python -m benchmarks` measures how close they are.
    assert result.hit_ratio == pytest.approx(expected.hit_ratio, abs=0.08)
    assert "converged" not in kinds(events)


@pytest.mark.slow
@both_brokers
async def test_an_endless_fleet_survives_the_restart_of_each_part(kind):
    scenario = load_scenario("town", count=4, requests="shot-noise", rule="online", heartbeat=0.25)
    address = Address("127.0.0.1", free_port())
    async with Fleet(scenario, address) as fleet:

        async def progress():
            observer = coordinator.observer
            await until(lambda: observer.totals is not None)
            before = observer.totals
            await until(lambda: min(map(int.__sub__, observer.totals.served, before.served)) > 0)
            assert observer.totals.started == before.started
            return observer.totals

        async with local_broker(kind, address.port):
            coordinator = fleet.watch()
            fleet.start()
            fleet.play(endless=True)
            first = await progress()
            await fleet.stop("users", 0, coordinator)
            coordinator = fleet.watch()
            fleet.start(0)
            fleet.play(endless=True)
            assert (await progress()).started == first.started
        await until(lambda: not coordinator.online)
        async with local_broker(kind, address.port):
            assert (await progress()).played > first.played
            assert coordinator.result(INTERRUPTED).status == "not_converged"


@pytest.mark.slow
async def test_another_program_can_feed_a_station():
    scenario = load_scenario(
        literal.CASES / "one_station.csv", requests="shot-noise", rule="online"
    )
    async with local_broker("embedded") as broker, Fleet(scenario, broker) as fleet:
        fleet.start()
        async with aiomqtt.Client(broker.host, broker.port) as client:
            await client.subscribe("cachefleet/default/placement/+")
            placement = json.loads((await anext(client.messages)).payload)
            batch = {
                "format": 1,
                "scenario": placement["scenario"],
                "requests": [[17, "miss", True]],
            }
            await client.publish("cachefleet/default/requests/a", json.dumps(batch), qos=1)
            while not placement["files"]:
                placement = json.loads((await anext(client.messages)).payload)
    assert placement["files"] == [17]
