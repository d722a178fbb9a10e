"""A fleet on Debian's Mosquitto, RabbitMQ and NATS. `make brokers` runs these tests."""

import asyncio
import os
import shutil
import signal
import socket
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from cachefleet import load_scenario
from cachefleet.broker.address import Address
from support.mqtt import Fleet, cli, mosquitto, process, read_events, until, verdict
from support.ports import free_port

SITES = 'id,x,y\nSt. Mary,0,0\n"a.b.",300,0\na/b,150,250\n'
RABBITMQ = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")


@contextmanager
def serving(port, program, folder, **keywords):
    with (
        (folder / "broker.log").open("w") as log,
        process(
            program=program, stdout=log, stderr=log, start_new_session=True, **keywords
        ) as child,
    ):
        try:
            while True:
                assert child.poll() is None, (folder / "broker.log").read_text()
                with socket.socket() as knock:
                    if knock.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            yield port
        finally:
            os.killpg(child.pid, signal.SIGKILL)


def nats(folder):
    port, conf = free_port(), folder / "nats.conf"
    conf.write_text(
        f'server_name: test\nlisten: "127.0.0.1:{free_port()}"\n'
        f'jetstream {{ store_dir: "{folder}" }}\nmqtt {{ listen: "127.0.0.1:{port}" }}\n'
    )
    return serving(
        port, [shutil.which("nats-server") or "/usr/sbin/nats-server", "-c", conf], folder
    )


@contextmanager
def rabbitmq(folder):
    port, mapper = free_port(), free_port()
    (folder / "plugins").write_text("[rabbitmq_mqtt].")
    (folder / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{port}\n"
        "distribution.listener.interface = 127.0.0.1\n"
    )
    variables = {
        "HOME": folder,
        "ERL_EPMD_PORT": mapper,
        "RABBITMQ_NODENAME": "test@localhost",
        "RABBITMQ_DIST_PORT": free_port(),
        "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
        "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
        "RABBITMQ_MNESIA_BASE": folder / "data",
        "RABBITMQ_LOG_BASE": folder,
    }
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    # Left to itself, Erlang starts a port mapper that listens everywhere and outlives the test.
    with (
        serving(mapper, ["epmd", "-address", "127.0.0.1", "-port", str(mapper)], folder),
        serving(port, [RABBITMQ], folder, env=environment),
    ):
        yield port


@pytest.fixture(scope="module", params=[mosquitto, rabbitmq, nats])
def port(request, tmp_path_factory):
    with request.param(tmp_path_factory.mktemp("broker")) as port:
        yield port


@pytest.fixture
def sites(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    return tmp_path / "sites.csv"


@pytest.mark.parametrize("run_id", ["plain", "v1.2"])
def test_a_fleet_converges_takes_injections_and_keeps_a_second_one_out(port, sites, run_id):
    where, out = ("--broker", f"mqtt://127.0.0.1:{port}", "--run-id", run_id), sites.parent / "run"
    fleet = (sites, "--guard", "lock", "--wake", "100ms", *where)

    def converges(times, live):
        def verdicts():
            return [event for event in read_events(out) if event["event"] == "converged"]

        asyncio.run(until(lambda: len(verdicts()) >= times and verdicts()[-1]["live"] == live))

    with process("run", *fleet, "--watch", "--out", out) as first:
        converges(1, 3)
        for times, change, live in (
            (2, ("--delay", "20ms", "--restart"), 3),
            (3, ("--fail", "St. Mary"), 2),
            (4, ("--recover", "St. Mary"), 3),
        ):
            done = cli("inject", *where, *change)
            assert done.returncode == 0 and "delay=20ms" in done.stdout, done.stderr
            converges(times, live)
        assert "no station 'St. Marie'" in cli("inject", *where, "--fail", "St. Marie").stderr
        assert "A fleet is running" in cli("run", *fleet).stderr
        assert first.poll() is None


async def test_requests_reach_a_station_with_a_dot(port, sites):
    scenario = load_scenario(sites, requests="zipf", rule="online", request_count=300)
    async with Fleet(scenario, Address("127.0.0.1", port)) as fleet:
        coordinator = fleet.watch()
        fleet.start()
        fleet.play()
        await until(lambda: coordinator.observer.finished)
        assert all(coordinator.result().placements[name] for name in scenario.ids)


async def test_a_late_coordinator_learns_of_an_earlier_death(port, sites):
    scenario = load_scenario(sites, wake="50ms", heartbeat="300ms")
    async with Fleet(scenario, Address("127.0.0.1", port)) as fleet:
        first = fleet.watch()
        await first.ready.wait()
        fleet.start()
        await verdict(first, 3)
        await fleet.inject(fail="St. Mary")
        await verdict(first, 2)
        assert (await verdict(fleet.watch(), 2)).offline == ["St. Mary"]
