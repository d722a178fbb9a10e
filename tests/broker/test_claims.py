"""Two processes for one station, and two fleets under one run id."""

import asyncio
from itertools import product

import aiomqtt
import pytest
import structlog

from cachefleet.broker.address import Address
from cachefleet.broker.claims import retained_runs, wait_for_room
from cachefleet.broker.codec import Codec
from cachefleet.broker.connection import BrokerOptions
from cachefleet.broker.local import local_broker
from cachefleet.broker.messages import Presence
from cachefleet.broker.topics import Topics
from cachefleet.game.errors import ServiceError
from cachefleet.runtime.fleet import run_agents, run_fleet, run_users
from cachefleet.runtime.logs import LogOptions, Logs
from cachefleet.runtime.outputs import Outputs
from support.fleets import assert_equilibrium, reference
from support.mqtt import Fleet, mosquitto, needs_mosquitto, tapped, until, verdict

pytestmark = [pytest.mark.slow, needs_mosquitto]
QUICK = {"wake": "30ms", "heartbeat": "250ms"}
SCENARIO, OTHER = reference("small-8", **QUICK), reference("small-8", guard="lock", **QUICK)


def agents(scenario, stations, broker, patience=1.0):
    options, logs = BrokerOptions(broker, patience), Logs(scenario, LogOptions())
    return run_agents(scenario, stations, options, "default", logs, asyncio.Event())


async def test_a_second_process_for_a_station_ends_and_the_first_stays():
    async with local_broker("mosquitto") as broker, Fleet(SCENARIO, broker) as fleet:
        coordinator = fleet.watch()
        fleet.start()
        await verdict(coordinator, live=8)
        with pytest.raises(ServiceError, match="Another process is running station 's01'"):
            await agents(SCENARIO, [0], broker)
        assert_equilibrium(SCENARIO, await verdict(coordinator, live=8))
        assert not fleet.tasks[0].done()


async def test_every_retained_presence_is_awaited_on_a_broker_that_holds_packets_back(tmp_path):
    names, log = [f"s{number}" for number in range(100)], structlog.get_logger()
    online = Codec(SCENARIO).encode(Presence(boot=2, online=True, started=0))
    with mosquitto(tmp_path, "set_tcp_nodelay false") as port:
        async with aiomqtt.Client("127.0.0.1", port) as client:
            for run_id, name in (*product(["v1.2"], names), ("試験" * 8, "s0")):
                await client.publish(Topics(run_id).of("presence", name), online, 1, True)
        options = BrokerOptions(Address("127.0.0.1", port), 5)
        found = await wait_for_room(options, "v1.2", SCENARIO.fingerprint, names, log)
        assert found == set(names)
        assert await retained_runs(options, log) == {"v1.2": True, "試験" * 5 + "...": True}


@pytest.mark.parametrize("forced_ids", [False, True])
async def test_of_two_that_start_together_one_is_left(tmp_path, forced_ids):
    with mosquitto(tmp_path, *["use_username_as_clientid true"] * forced_ids) as port:
        broker = Address("127.0.0.1", port, username="s01")
        async with Fleet(SCENARIO, broker) as one, Fleet(SCENARIO, broker) as two:
            one.start(0)
            two.start(0)
            await until(lambda: one.tasks[0].done() or two.tasks[0].done())
            loser, winner = (one, two) if one.tasks[0].done() else (two, one)
            assert "Another process" in str(loser.tasks.pop(0).exception())
            await asyncio.sleep(1)
            assert not winner.tasks[0].done()


async def test_a_newcomer_leaves_a_running_fleet_untouched_and_may_wait_for_its_end(monkeypatch):
    monkeypatch.setattr("cachefleet.runtime.fleet._RUN_PATIENCE", 1.0)
    async with (
        local_broker("mosquitto") as broker,
        tapped(broker) as tap,
        Fleet(SCENARIO, broker) as fleet,
        Fleet(OTHER, broker) as next_fleet,
    ):
        coordinator = fleet.watch()
        fleet.start()
        await verdict(coordinator, live=8)
        with pytest.raises(ServiceError, match=r"another scenario.*--run-id"):
            await agents(OTHER, range(8), tap.address)
        outputs = Outputs(SCENARIO, "run", LogOptions())
        with pytest.raises(ServiceError, match="A fleet is running"):
            await run_fleet(SCENARIO, tap.address, "default", outputs, asyncio.Event())
        assert not tap.published and not tap.wills
        tap.delivered.clear()
        next_fleet.tasks[0] = asyncio.create_task(agents(OTHER, range(8), tap.address, 100))
        await until(lambda: any("/placement/" in topic for _, topic, _ in tap.delivered))
        await fleet.stop()
        assert_equilibrium(OTHER, await verdict(next_fleet.watch(), live=8))


async def test_a_station_takes_over_from_its_hung_self():
    async with (
        local_broker("mosquitto") as broker,
        tapped(broker) as tap,
        Fleet(SCENARIO, broker) as fleet,
    ):
        coordinator = fleet.watch()
        fleet.start(*range(1, 8))
        fleet.start(0, address=tap.address)
        await verdict(coordinator, live=8)
        before, tap.frozen = coordinator.observer.roster.boots[0], True
        await fleet.stop(0)
        fleet.tasks[0] = asyncio.create_task(agents(SCENARIO, [0], broker))
        await until(lambda: coordinator.observer.roster.boots[0] > before)
        await fleet.inject(restart=True)
        assert_equilibrium(SCENARIO, await verdict(coordinator, live=8))


async def test_a_presence_that_has_outlived_its_fleet_keeps_nobody_out():
    stale = Codec(OTHER).encode(Presence(boot=2, online=True, started=1.0, heartbeat=0.1))
    async with local_broker("mosquitto") as broker, Fleet(SCENARIO, broker) as fleet:
        async with aiomqtt.Client(broker.host, broker.port, timeout=60) as client:
            await client.publish("cachefleet/default/presence/s01", stale, qos=1, retain=True)
        fleet.tasks[0] = asyncio.create_task(agents(SCENARIO, range(8), broker))
        assert_equilibrium(SCENARIO, await verdict(fleet.watch(), live=8))


async def test_requests_have_one_player():
    scenario = reference("small-8", requests="zipf", request_rate=20, **QUICK)
    async with local_broker("mosquitto") as broker, Fleet(scenario, broker) as fleet:
        users = fleet.play(endless=True)
        fleet.start()
        await until(lambda: users.radio.played)
        options, logs = BrokerOptions(broker), Logs(scenario, LogOptions())
        with pytest.raises(ServiceError, match="Another process is playing requests"):
            await run_users(scenario, options, "default", logs, asyncio.Event(), True, False)
