"""Links and gateways that go wrong without hanging up."""

import asyncio
from dataclasses import replace

import pytest
from aiohttp import test_utils, web
from websockets.asyncio.server import serve

from cachefleet import ServiceError, load_scenario
from cachefleet.broker.address import Address
from cachefleet.broker.local import local_broker
from support.mqtt import Fleet, needs_mosquitto, tapped, until, verdict

pytestmark = [pytest.mark.slow, needs_mosquitto]
PUBLISH = 3
QUICK = {"wake": "30ms", "heartbeat": "200ms"}


async def test_a_station_whose_acknowledgements_are_lost_comes_back():
    async with (
        local_broker("mosquitto") as address,
        tapped(address) as tap,
        Fleet(load_scenario("triangle", **QUICK), address) as fleet,
    ):
        coordinator = fleet.watch()
        await coordinator.ready.wait()
        fleet.start(1, 2)
        fleet.broker_options = replace(fleet.broker_options, address=tap.address, keepalive=4)
        fleet.start(0)
        await verdict(coordinator, 3)
        boot, swallowed = coordinator.observer.roster.boots[0], []

        def stall(kind, body):
            if kind == PUBLISH:
                swallowed.append(body)
                return b"\xd0\x00"  # a harmless packet in place of the acknowledgement
            return None

        tap.meddle = stall
        await until(lambda: swallowed)
        tap.meddle = lambda *_: None  # the link is well again, and pings keep it alive
        await until(lambda: coordinator.observer.roster.boots[0] > boot)
        assert (await verdict(coordinator, 3)).converged


async def test_a_dot_stays_a_dot_on_mosquitto_as_released_agents_expect():
    scenario = load_scenario({"id": ["St. Mary", "b"], "x": [0, 99], "y": [0, 0]}, **QUICK)
    async with (
        local_broker("mosquitto") as address,
        tapped(address) as tap,
        Fleet(scenario, tap.address) as fleet,
    ):
        coordinator = fleet.watch()
        fleet.start()
        await verdict(coordinator, 2)
    topics = {topic for _, topic, _ in tap.published}
    assert "cachefleet/default/placement/St.%20Mary" in topics and "%2E" not in str(topics)
    assert not any("coordinator" in who for who, _, _ in tap.published)


async def test_a_websockets_pings_are_answered_as_a_strict_server_demands():
    answered = []

    async def gateway(socket):
        reader, writer = await asyncio.open_connection(broker.host, broker.port)

        async def down():
            while data := await reader.read(4096):
                await socket.send(data)

        async def ping():
            for payload in (b"", b"four", bytes(100)):
                await (await socket.ping(payload))
                answered.append(payload)

        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(down()), group.create_task(ping())]
            async for data in socket:
                writer.write(data)
            for task in tasks:
                task.cancel()

    async with (
        local_broker("mosquitto") as broker,
        serve(gateway, "127.0.0.1", 0, subprotocols=["mqtt"], close_timeout=0.1) as server,
    ):
        address = Address.parse(f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}/mqtt")
        async with Fleet(load_scenario("pair"), address) as fleet:
            coordinator = fleet.watch()
            await until(lambda: len(answered) >= 3 and coordinator.online)
            assert answered == [b"", b"four", bytes(100)], "all on one connection"


@pytest.mark.parametrize(("status", "advice"), [(401, "wants a login"), (302, "redirect")])
async def test_a_gateways_refusal_is_named(status, advice):
    async def refuse(request):
        return web.Response(status=status)

    async with test_utils.RawTestServer(refuse, host="127.0.0.1") as server:
        address = Address.parse(f"ws://127.0.0.1:{server.port}/mqtt")
        async with Fleet(load_scenario("pair"), address) as fleet:
            coordinator = fleet.watch()
            with pytest.raises(
                ServiceError, match=f"refuses the WebSocket with {status}.*{advice}"
            ):
                await fleet.tasks.pop(coordinator)
