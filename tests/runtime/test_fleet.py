"""Whole fleets over real MQTT."""

import asyncio
import json

import pytest

import cachefleet
from cachefleet import load_scenario
from cachefleet.broker.local import local_broker
from support import literal
from support.fleets import KNOWN, assert_equilibrium, reference, spread
from support.mqtt import Fleet, both_brokers, tapped, until, verdict

pytestmark = pytest.mark.slow

QUICK = {"wake": "30ms", "time_limit": "150s"}


@both_brokers
def test_berlin_converges_to_an_equilibrium(kind):
    scenario = load_scenario(literal.real_data("berlin-tu-62.csv"), wake="200ms", time_limit="200s")
    result = cachefleet.run(scenario, broker=kind)
    assert_equilibrium(scenario, result)
    assert result.hit_probability == pytest.approx(0.572, abs=0.012)


@both_brokers
@pytest.mark.parametrize("delay", [0, "exp:10ms"])
@pytest.mark.parametrize("name", ["small-8", "sparse-30"])
def test_round_robin_gives_the_sequential_result(kind, name, delay):
    result = cachefleet.run(reference(name, rule="rrbr", delay=delay, **QUICK), broker=kind)
    assert result.converged
    assert result.hit_probability == pytest.approx(KNOWN[name][4], abs=1e-8)


@both_brokers
async def test_agents_hear_only_neighbours_and_the_coordinator_says_nothing(kind):
    scenario = reference("sparse-30", guard="lock", heartbeat="500ms", **QUICK)
    async with (
        local_broker(kind) as broker,
        tapped(broker) as tap,
        Fleet(scenario, tap.address) as fleet,
    ):
        coordinator = fleet.watch()
        for number in range(30):  # joining while others publish is what amqtt gets wrong
            fleet.start(number)
            await asyncio.sleep(0.02)
        assert_equilibrium(scenario, await verdict(coordinator, live=30))
    points = dict(
        zip(scenario.ids, literal.read_points(literal.REFERENCE / "sparse-30.csv"), strict=True)
    )
    links = {
        (client.rpartition("/")[2], topic.rpartition("/")[2])
        for client, topic, _ in tap.delivered
        if "coordinator" not in client
    }
    overlapping = {
        (a, b)
        for a, p in points.items()
        for b, q in points.items()
        if a != b and abs(complex(*p) - complex(*q)) < 1400
    }
    assert links == overlapping | {(name, name) for name in points}
    assert all(
        "/presence/" in topic
        for client, topic, _ in tap.delivered
        if client.rpartition("/")[2] == topic.rpartition("/")[2]
    )
    speakers = {client for client, _, _ in tap.published} | tap.wills
    assert speakers == {f"cachefleet/default/{name}" for name in scenario.ids}


@both_brokers
async def test_the_fleet_settles_alone_and_a_late_coordinator_agrees(kind):
    scenario = reference("small-12", heartbeat="300ms", **QUICK)
    shares, weights = literal.shares_of(scenario.game.regions), literal.zipf(100)

    def on_the_wire():
        latest = {
            t.rpartition("/")[2]: json.loads(p) for _, t, p in tap.published if "/placement/" in t
        }
        return [latest.get(name, {"files": []}) for name in scenario.ids]

    def at_equilibrium():
        held = [[rank - 1 for rank in placement["files"]] for placement in on_the_wire()]
        return all(literal.best_gain(shares, weights, held, m, 3) < 1e-12 for m in range(12))

    async with (
        local_broker(kind) as broker,
        tapped(broker) as tap,
        Fleet(scenario, tap.address) as fleet,
    ):
        fleet.start()
        await until(at_equilibrium)
        result = await verdict(fleet.watch(), live=12)
    assert_equilibrium(scenario, result)
    assert list(result.placements.values()) == [placement["files"] for placement in on_the_wire()]
    assert result.moves == sum(placement.get("moves", 0) for placement in on_the_wire()) > 0


@both_brokers
def test_a_long_silence_is_never_taken_for_convergence(kind):
    scenario = reference("small-8", wake="10ms", delay="60s", time_limit="2s")
    result = cachefleet.run(scenario, broker=kind)
    assert (result.status, result.moves) == ("not_converged", 0)


@both_brokers
@pytest.mark.parametrize("guard", ["backoff", "lock"])
def test_guards_converge_under_delay_loss_and_duplication(kind, guard):
    faults = {"delay": spread(0.05), "loss": 0.2, "duplicate": 0.1, "heartbeat": "200ms"}
    scenario = reference("small-8", guard=guard, wake="5ms", time_limit="150s", **faults)
    result = cachefleet.run(scenario, broker=kind)
    assert_equilibrium(scenario, result)
    assert result.mean_delay > 0.04
    assert guard == "backoff" or result.harmful_moves == 0


@both_brokers
def test_timed_events_happen_over_mqtt(kind):
    events = [{"at": "1s", "fail": ["s01", "s02"]}, {"at": "2s", "recover": "s02", "zipf": 0.5}]
    scenario = load_scenario("town", events=events, **QUICK)
    result = cachefleet.run(scenario, broker=kind)
    assert_equilibrium(scenario, result, literal.zipf(200, 0.5))
    assert (result.offline, len(result.placements)) == (["s01"], 11)


async def test_the_api_works_inside_a_running_loop_with_awkward_ids(tmp_path):
    ids = ["a/b", "+", "#", "$SYS", "../..", "with space", "東京", "A/B"]
    rows = "".join(f"{name},{100 * place},0\n" for place, name in enumerate(ids))
    (tmp_path / "sites.csv").write_text("id,x,y\n" + rows, encoding="utf-8")
    result = cachefleet.run(tmp_path / "sites.csv", out=tmp_path / "out", **QUICK)
    assert result.converged and list(result.placements) == ids
    assert len(list((tmp_path / "out" / "logs").iterdir())) == len(ids) + 1
