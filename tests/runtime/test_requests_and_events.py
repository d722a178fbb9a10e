"""Over MQTT, requests don't wait for failed stations, and keep to the events' clock."""

import asyncio

import pytest

from cachefleet import load_scenario, simulate
from cachefleet.agents.users import client as users_module
from cachefleet.agents.users.client import Users
from cachefleet.broker.address import Address
from cachefleet.broker.local import local_broker
from cachefleet.runtime.fleet import run_fleet
from cachefleet.runtime.logs import LogOptions
from cachefleet.runtime.outputs import Outputs
from support.mqtt import Fleet, needs_mosquitto, until
from support.ports import free_port

SIX = [f"s0{number}" for number in range(1, 7)]


@pytest.fixture(autouse=True)
def endless_patience(monkeypatch):
    """So a test that waits for a failed station fails, however fast the machine is."""
    monkeypatch.setattr(users_module, "_SHORTEST_WAIT", 1e6)


def town(*events, **settings):
    usual = {"request_count": 500, "warm_up": 0, "heartbeat": "250ms", "time_limit": 120}
    usual["param"] = "trust=1"
    return load_scenario(
        "town", requests="zipf", rule="online", events=list(events), **usual | settings
    )


# The return is far off, so that no busy machine can bring it into the stream.
DOWN_AND_BACK = {"at": 0, "fail": SIX}, {"at": 100, "recover": SIX}
SIX_DOWN = town(*DOWN_AND_BACK, request_rate=250)


def assert_as_simulated(result):
    assert (result.status, result.requests) == ("completed", 500)
    assert [result.hits_served[name] for name in SIX] == [0] * 6
    # With every station it is 0.25. A busy machine adds delay, which moves it a little.
    assert simulate(SIX_DOWN).hit_ratio == 0.178
    assert result.hit_ratio == pytest.approx(0.178, abs=0.04)


@pytest.mark.slow
@needs_mosquitto
async def test_run_plays_without_the_stations_that_fail_at_the_start():
    with Outputs(SIX_DOWN, "run", LogOptions(), None) as outputs:
        result, _ = await run_fleet(SIX_DOWN, "mosquitto", None, outputs, asyncio.Event())
    assert_as_simulated(result)


@pytest.mark.slow
@needs_mosquitto
async def test_so_do_separate_processes_and_failed_stations_take_the_fleets_clock():
    # No heartbeat comes in time to tell the late users who is there.
    scenario = town(*DOWN_AND_BACK, request_rate=250, heartbeat="1h")
    async with local_broker("mosquitto") as broker, Fleet(scenario, broker) as fleet:
        coordinator = fleet.watch()
        await coordinator.ready.wait()
        fleet.start(0)
        await fleet.agents[0].ready.wait()
        fleet.start(*range(6, 12))
        await until(lambda: coordinator.observer.roster.live == 6)
        fleet.start(*range(1, 6))
        fleet.play()
        await until(lambda: coordinator.observer.finished)
        assert_as_simulated(coordinator.result())
        await until(lambda: coordinator.result().offline == SIX)
        # s01 started before the live stations, and s06 after them.
        for agent in (fleet.agents[0], fleet.agents[5]):
            await until(lambda a=agent: fleet.began[6] <= a.origin <= fleet.began[11])


@pytest.mark.slow
@needs_mosquitto
async def test_users_that_reconnect_or_restart_do_not_wait_for_an_injected_failure():
    address = Address("127.0.0.1", free_port())
    async with Fleet(town(request_count=10**6), address) as fleet:
        async with local_broker("mosquitto", address.port):
            fleet.start()
            users = fleet.play()
            await until(lambda: users.radio.played)
            await fleet.inject(fail="s01")
            await until(lambda: users.radio.held[0] is None and fleet.agents[0]._failed)
        await until(lambda: not users._online)
        played = users.radio.played
        async with local_broker("mosquitto", address.port):
            await until(lambda: users.radio.played > played)
            await fleet.stop("users")
            successor = fleet.play()
            await until(lambda: successor.radio.played > users.radio.played)
            assert [files is None for files in successor.radio.held] == [True] + [False] * 11


@pytest.mark.parametrize(("late", "left"), [(3, 0), (-1, 0), (30, 14)])
def test_a_late_stream_is_in_step_by_the_next_event_if_five_times_the_pace_will_do(late, left):
    for step in range(199, -1, -1):
        late -= Users._gain(late, passed=0.02, to_event=step * 0.02)
    assert late == pytest.approx(left, abs=0.02)


@pytest.mark.slow
@needs_mosquitto
async def test_users_that_start_late_catch_up_and_warn_of_an_event_that_they_missed(monkeypatch):
    scenario = town({"at": 0.2, "loss": 0}, {"at": 100, "loss": 0}, request_count=10**6)
    monkeypatch.setattr(users_module, "_MOST_LAG", 0.1)
    lateness = []
    monkeypatch.setattr(Users, "_gain", staticmethod(lambda late, *_: lateness.append(late) or 0))
    async with local_broker("mosquitto") as broker, Fleet(scenario, broker) as fleet:
        fleet.start()
        await asyncio.sleep(0.5)
        users = fleet.play()
        await until(lambda: users.radio.played)
    assert lateness[0] > 0.45 and users._lateness_told
