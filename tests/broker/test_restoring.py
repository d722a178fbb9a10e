"""An injection outlasts a broker that has no persistence."""

import asyncio

import aiomqtt
import pytest

from cachefleet.broker import restoring
from cachefleet.broker.address import Address
from cachefleet.broker.clocks import on_our_clock
from cachefleet.broker.codec import Rejected, decode_control, encode_control
from cachefleet.broker.connection import BrokerOptions
from cachefleet.broker.local import local_broker
from cachefleet.broker.messages import Control
from cachefleet.broker.restoring import Restorer, encode_copy, read_control
from cachefleet.coordinator import service
from cachefleet.topologies.settings.schema import FaultChange
from support.fleets import reference
from support.mqtt import Fleet, both_brokers, needs_mosquitto, until, verdict
from support.ports import free_port

CONTROL = "cachefleet/default/control"
CUT = Control(sent=100, faults=FaultChange(), partition="s01@0s-5s", partitioned_at=100)


@pytest.fixture(autouse=True)
def shorter_waits(monkeypatch):
    monkeypatch.setattr(service, "_RECONNECTION_GRACE", 0.3)


def faults_of(fleet):
    return [agent._links._faults.in_words() for agent in fleet.agents.values()]


def injections(events):
    return [event["description"] for event in events if event["event"] == "inject"]


@pytest.mark.parametrize("now", [110, 5000])
def test_a_copy_keeps_its_times_even_for_a_release_that_takes_it_for_new(now):
    payload = encode_copy(CUT, now)
    assert read_control(payload) == (CUT, True)
    assert read_control(encode_control(CUT)) == (CUT, False)
    assert on_our_clock(decode_control(payload), now).partitioned_at == 100


def test_a_copy_with_a_bad_time_is_refused():
    with pytest.raises(Rejected, match="malformed"):
        read_control(encode_control(CUT)[:-1] + b',"first_sent":"soon"}')


def process():
    return BrokerOptions(Address("127.0.0.1", 1))


async def reconnect(restorer, *retained):
    restorer.disconnected()
    for payload in retained:
        restorer.see(payload)
    restorer.caught_up()
    await asyncio.sleep(0.001)


@pytest.mark.parametrize(
    ("sent", "copies"), [(None, 1), (99, 1), (100, 0), (101, 0), ("unreadable", 0)]
)
async def test_only_a_missing_or_older_injection_is_replaced(sent, copies):
    published = []
    retained = [] if sent is None else [encode_control(CUT).replace(b"100.0", f"{sent}".encode())]
    await reconnect(Restorer(process(), 0, lambda: CUT, published.append), *retained)
    assert [read_control(payload) for payload in published] == [(CUT, True)] * copies


async def test_there_is_one_copy_for_each_loss_and_no_second_try_after_a_refusal(monkeypatch):
    monkeypatch.setattr(restoring, "_ECHO_SECONDS", 0)
    published = []
    restorer = Restorer(process(), 0, lambda: CUT, published.append)
    await reconnect(restorer)
    restorer.see(published[0])
    for _ in range(3):
        await reconnect(restorer)
    assert len(published) == 2


async def test_the_first_copy_spares_a_large_fleet_the_others(monkeypatch):
    monkeypatch.setattr(restoring, "_PAUSE_STEP", 0.001)
    published = []

    def publish(payload):
        published.append(payload)
        for restorer in fleet:
            restorer.see(payload)

    fleet = [Restorer(process(), number, lambda: CUT, publish) for number in range(50)]
    for restorer in fleet:
        restorer.caught_up()
    await asyncio.sleep(0.02)
    assert len(published) == 1


async def test_the_stations_of_one_process_wait_for_the_echo_of_its_first_copy(monkeypatch):
    monkeypatch.setattr(restoring, "_ECHO_SECONDS", 1000)
    published, options = [], process()
    for _ in range(5):
        await reconnect(Restorer(options, 0, lambda: CUT, published.append))
    assert len(published) == 1


@pytest.mark.slow
@both_brokers
async def test_every_process_has_the_injection_after_the_broker_restarts(kind):
    events = [{"at": 0, "delay": "1ms"}]
    scenario = reference("small-8", wake="30ms", heartbeat="250ms", events=events)
    address, events = Address("127.0.0.1", free_port()), []
    async with Fleet(scenario, address) as fleet:
        async with local_broker(kind, address.port):
            coordinator = fleet.watch(events.append)
            fleet.start()
            await verdict(coordinator, live=8)
            await fleet.inject(delay="7ms", fail="s02", restart=True, promote=50)
            await until(lambda: len(injections(events)) == 2)
            await verdict(coordinator, live=7)
            caches = [agent._station for agent in fleet.agents.values()]
        await until(lambda: not coordinator.online)
        async with local_broker(kind, address.port):
            late = fleet.watch()
            await until(lambda: late.observer.timeline.down == {1})
            assert (await verdict(late, live=7)).offline == ["s02"]
            assert late.observer._faults_in_words() == {"delay": "7ms"}
            await verdict(coordinator, live=7)
            assert len(injections(events)) == 2
            assert [agent._station for agent in fleet.agents.values()] == caches

            await fleet.stop(4)
            fleet.start(4)
            await until(lambda: faults_of(fleet) == [{"delay": "7ms"}] * 8)
            await fleet.inject(loss=0.1, recover="s02")
            await until(lambda: faults_of(fleet) == [{"delay": "7ms", "loss": "0.1"}] * 8)
            await verdict(coordinator, live=8)
            assert injections(events)[2:] == ["delay=7ms loss=0.1", "s02 returns"]


@pytest.mark.slow
@needs_mosquitto
async def test_a_late_copy_gives_way_to_a_newer_injection():
    scenario = reference("small-8", wake="30ms", heartbeat="250ms")
    async with local_broker("mosquitto") as broker, Fleet(scenario, broker) as fleet:
        events = []
        coordinator = fleet.watch(events.append)
        fleet.start()
        await verdict(coordinator, live=8)
        await fleet.inject(delay="7ms")
        async with aiomqtt.Client(broker.host, broker.port, timeout=60) as client:
            await client.subscribe(CONTROL, 1)
            newer = decode_control((await anext(client.messages)).payload)
            older = Control(sent=newer.sent - 0.01, faults=FaultChange(delay="9s"))
            await client.publish(CONTROL, encode_copy(older, newer.sent), 1, retain=True)
            heard = [read_control((await anext(client.messages)).payload) for _ in range(2)]
        assert heard == [(older, True), (newer, True)]
        await until(lambda: faults_of(fleet) == [{"delay": "7ms"}] * 8 and injections(events))
        assert injections(events) == ["delay=7ms"]


@pytest.mark.slow
@needs_mosquitto
async def test_the_coordinator_drops_an_injection_that_a_whole_new_fleet_lacks():
    scenario = reference("small-8", wake="30ms", heartbeat="250ms")
    async with local_broker("mosquitto") as broker, Fleet(scenario, broker) as fleet:
        coordinator = fleet.watch()
        fleet.start()
        await verdict(coordinator, live=8)
        await fleet.inject(delay="7ms")
        await until(lambda: coordinator.observer._faults_in_words() == {"delay": "7ms"})
        for station in range(8):
            await fleet.stop(station)
        await asyncio.sleep(1)
        fleet.start()
        await until(lambda: coordinator.observer._faults_in_words() == {"delay": "0"})
        assert faults_of(fleet) == [{"delay": "0"}] * 8
