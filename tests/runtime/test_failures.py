"""The fleet heals by itself. tests/containers repeats the main cases with real containers."""

import asyncio
import json
import subprocess
from shutil import which

import aiomqtt
import pytest

from cachefleet.broker import liveness as reception
from cachefleet.broker.address import Address
from cachefleet.broker.local import find_mosquitto, local_broker
from cachefleet.coordinator import service
from cachefleet.coordinator.reason import INTERRUPTED
from support.fleets import assert_equilibrium, reference
from support.mqtt import Fleet, both_brokers, cli, needs_mosquitto, process, tapped, until, verdict
from support.ports import free_port

pytestmark = pytest.mark.slow

SCENARIO = reference("small-8", wake="30ms", heartbeat="250ms")


@pytest.fixture(autouse=True)
def shorter_waits(monkeypatch):
    monkeypatch.setattr(reception, "_SHORTEST_SILENCE", 3.0)
    monkeypatch.setattr(service, "_RECONNECTION_GRACE", 0.5)


@both_brokers
@pytest.mark.parametrize("fault", ["killed", "hung"])
async def test_a_lost_station_is_noticed_and_rejoins(kind, fault):
    async with (
        local_broker(kind) as broker,
        tapped(broker) as tap,
        Fleet(SCENARIO, broker) as fleet,
    ):
        coordinator = fleet.watch()
        fleet.start(*range(1, 8))
        fleet.start(0, address=tap.address)
        await verdict(coordinator, live=8)
        tap.frozen = True
        await fleet.stop(0)
        if fault == "killed":
            tap.cut()
        without = await verdict(coordinator, live=7)
        assert_equilibrium(SCENARIO, without)
        assert without.offline == ["s01"]
        if fault == "killed":
            assert (await verdict(fleet.watch(), live=7)).offline == ["s01"]
        fleet.start(0)
        assert_equilibrium(SCENARIO, await verdict(coordinator, live=8))


@both_brokers
async def test_any_start_order_and_a_broker_restart_during_which_a_station_dies(kind):
    address = Address("127.0.0.1", free_port())
    async with Fleet(SCENARIO, address) as fleet:
        fleet.start()
        coordinator = fleet.watch()
        await asyncio.sleep(0.2)
        async with local_broker(kind, address.port):
            await verdict(coordinator, live=8)
        await until(lambda: not coordinator.observer.converged)
        await fleet.stop(3)
        async with local_broker(kind, address.port):
            assert_equilibrium(SCENARIO, await verdict(coordinator, live=7))
            fleet.start(3)
            assert_equilibrium(SCENARIO, await verdict(coordinator, live=8))


@both_brokers
@pytest.mark.parametrize("goodbyes", [True, False])
async def test_leftovers_of_an_earlier_run_give_no_verdict(kind, goodbyes):
    async with (
        local_broker(kind) as broker,
        tapped(broker) as tap,
        Fleet(SCENARIO, broker) as fleet,
    ):
        fleet.start(address=tap.address)
        await verdict(fleet.watch(), live=8)
        tap.frozen = not goodbyes
        await fleet.stop()
        events = []
        coordinator = fleet.watch(events.append)
        fleet.start(0)
        await until(lambda: coordinator.observer.proof.live == 1)
        await asyncio.sleep(2.5)
        assert "converged" not in [event["event"] for event in events]
        assert coordinator.result().reason.startswith("stations missing: s02, s03")
        fleet.start(*range(1, 8))
        assert_equilibrium(SCENARIO, await verdict(coordinator, live=8))


@both_brokers
async def test_bad_messages_are_dropped_counted_and_logged_sparingly(kind, tmp_path):
    foreign = json.dumps({"format": 1, "scenario": "other"})
    junk = [b"\xff", b"{}", foreign, '{"format": 99}'] * 10 + [b"x" * 2_000_000]
    async with local_broker(kind) as broker, Fleet(SCENARIO, broker, tmp_path) as fleet:
        fleet.start()
        coordinator = fleet.watch()
        before = await verdict(coordinator, live=8)
        async with aiomqtt.Client(broker.host, broker.port, timeout=60) as client:
            for payload in junk:
                await client.publish("cachefleet/default/placement/s01", payload, qos=1)
        await until(lambda: coordinator.result().dropped == 8 * len(junk))
        assert (await verdict(coordinator, live=8)).placements == before.placements
        fleet.logs.flush()
    assert 1 <= (tmp_path / "s02.log").read_text().count("dropped a message") <= 5


@both_brokers
async def test_injected_faults_add_up_and_reach_a_restarted_station(kind, tmp_path):
    async with local_broker(kind) as broker, Fleet(SCENARIO, broker, tmp_path) as fleet:

        async def inject(*words):
            return await asyncio.to_thread(cli, "inject", "--broker", broker, *words)

        too_soon = await inject("--loss", "1", "--connect-timeout", "1s")
        assert "No station of the run 'default' is online" in too_soon.stderr
        events = []
        coordinator = fleet.watch(events.append)
        fleet.start()
        await verdict(coordinator, live=8)
        # With such patience, it would never end if it waited for that run's stations.
        mistaken = await inject("--loss", "1", "--run-id", "v2", "--connect-timeout", "never")
        assert "Give --run-id one that is: 'default'." in mistaken.stderr
        assert (await inject("--partition", "nobody")).returncode == 2
        await inject("--partition", "s01")
        assert "delay=5ms partition=s01" in (await inject("--delay", "5ms")).stdout
        await fleet.stop(0)
        fleet.start(0)
        await asyncio.sleep(2)
        assert not coordinator.observer.converged
        await inject("--reset")
        assert_equilibrium(SCENARIO, await verdict(coordinator, live=8))
        fleet.logs.flush()
    assert [event["event"] for event in events].count("inject") == 3
    assert (tmp_path / "s01.log").read_text().count("delay=5ms") == 2


async def test_a_fleet_that_is_shut_down_is_reported_as_it_stood():
    async with local_broker("embedded") as broker, Fleet(SCENARIO, broker) as fleet:
        coordinator = fleet.watch()
        fleet.start()
        before = await verdict(coordinator, live=8)
        await fleet.stop(*range(8))
        await until(lambda: coordinator.observer.proof.live == 0)
        assert coordinator.result(INTERRUPTED).placements == before.placements


@needs_mosquitto
@pytest.mark.skipif(not which("openssl"), reason="openssl is not installed")
def test_tls_and_passwords(tmp_path):
    certificate, key, passwords, port = (
        tmp_path / "cert",
        tmp_path / "key",
        tmp_path / "passwords",
        free_port(),
    )
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "ann", "hunter2"], check=True)
    (tmp_path / "conf").write_text(
        f"user root\nlistener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\n"
        f"password_file {passwords}\nlog_dest stderr\n"
    )
    (tmp_path / "right").write_text("hunter2\n")
    (tmp_path / "wrong").write_text("hunter3\n")
    run = ["run", "--broker", f"mqtts://127.0.0.1:{port}", "--username", "ann", "--wake", "50ms"]
    trust = ["--ca-file", certificate]
    with process("-c", tmp_path / "conf", program=[find_mosquitto()]) as broker:
        next(line for line in broker.stderr if "running" in line)
        good = cli(
            *run,
            *trust,
            "--password-file",
            tmp_path / "right",
            "--log-level",
            "debug",
            "--time-limit",
            "100s",
        )
        wrong = cli(*run, *trust, "--password-file", tmp_path / "wrong")
        untrusted = cli(*run, "--password-file", tmp_path / "right")
    assert (good.returncode, wrong.returncode, untrusted.returncode) == (0, 1, 1)
    assert "wrong or missing username or password" in wrong.stderr
    assert "--ca-file" in untrusted.stderr
    assert not any("hunter" in done.stdout + done.stderr for done in (good, wrong, untrusted))
