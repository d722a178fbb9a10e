"""One clock for the fleet, whatever the wall clock does and whenever its processes start."""

import asyncio
import json
import sys
import time

import pytest

from cachefleet import load_scenario
from cachefleet.broker.local import local_broker
from cachefleet.coordinator import service
from cachefleet.runtime.logs import LogOptions, Logs
from support import literal
from support.fleets import assert_equilibrium, reference
from support.mqtt import Fleet, process, until, verdict

pytestmark = pytest.mark.slow

OPTIONS = ("--files", "100", "--wake", "30ms", "--heartbeat", "250ms", "--delay", "5ms")
SCENARIO = reference("small-8", wake="30ms", heartbeat="250ms", delay="5ms")


@pytest.fixture(autouse=True)
def shorter_waits(monkeypatch):
    monkeypatch.setattr(service, "_RECONNECTION_GRACE", 0.3)


@pytest.mark.parametrize("step", [3600, -3600])
async def test_setting_the_wall_clock_during_a_run_changes_nothing(step, monkeypatch):
    async with local_broker("embedded") as broker, Fleet(SCENARIO, broker) as fleet:
        coordinator, wall = fleet.watch(), time.time
        fleet.start(*range(7))
        await until(lambda: coordinator.observer.counters.moves > 0)
        monkeypatch.setattr(time, "time", lambda: wall() + step)
        fleet.start(7)
        result = await verdict(coordinator, live=8)
    assert_equilibrium(SCENARIO, result)
    assert 0.005 <= result.mean_delay < 30 and 0 < result.converged_at < 300


@pytest.mark.parametrize("step", [3600, -3600])
async def test_a_station_that_restarts_on_a_clock_that_is_far_off_rejoins(step):
    code = f"import sys, time; wall = time.time; time.time = lambda: wall() + {step}\n"
    code += "from cachefleet.cli.main import main; sys.exit(main())"
    async with local_broker("embedded") as broker, Fleet(SCENARIO, broker) as fleet:
        coordinator = fleet.watch()
        fleet.start()
        await verdict(coordinator, live=8)
        await fleet.stop(0)
        await verdict(coordinator, live=7)
        words = ["agent", literal.REFERENCE / "small-8.csv", "--station=s01", "--broker", broker]
        with process(*words, *OPTIONS, program=[sys.executable, "-c", code]):
            result = await verdict(coordinator, live=8)
        await verdict(coordinator, live=7)
        fleet.start(0)
        assert_equilibrium(SCENARIO, await verdict(coordinator, live=8))
    assert_equilibrium(SCENARIO, result)
    assert 0 < result.mean_delay < 30 and 0 < result.converged_at <= result.elapsed < 300


async def test_stations_that_start_apart_share_one_time_and_log_a_neighbours_return(tmp_path):
    events = [{"at": 3, "fail": "s01"}, {"at": 3.5, "recover": "s01"}]
    scenario = load_scenario("town", layout="grid", count=9, wake="30ms", events=events)
    async with local_broker("embedded") as broker, Fleet(scenario, broker) as fleet:
        fleet.logs = Logs(scenario, LogOptions(format="json"), tmp_path)
        coordinator = fleet.watch()
        await asyncio.sleep(0.5)
        for number in range(8, -1, -1):
            fleet.start(number)
            await until(lambda n=number: coordinator.observer.roster.boots[n])
            await asyncio.sleep(0.1)
        await verdict(coordinator, live=9)
        await fleet.stop(0)
        await verdict(coordinator, live=8)
        fleet.start(0)
        await verdict(coordinator, live=9)
        await until(lambda: fleet.agents[0].origin < fleet.began[0])
        origins = [agent.origin for agent in fleet.agents.values()]
        assert max(origins) - min(origins) < 0.02
        assert coordinator.observer.origin == min(origins) == fleet.began[8]
        fleet.logs.flush()
    said = [json.loads(line)["event"] for line in (tmp_path / "s02.log").read_text().splitlines()]
    assert said.count("neighbour lost") == said.count("neighbour back") > 0
