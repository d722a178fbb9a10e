"""Real brokers and processes for tests, all on loopback."""

import asyncio
import json
import subprocess
import sys
import threading
import time
from contextlib import asynccontextmanager, contextmanager, suppress

import pytest

from cachefleet.agents.agent import Agent
from cachefleet.agents.users.client import Users
from cachefleet.broker.address import Address
from cachefleet.broker.clocks import steady_time
from cachefleet.broker.codec import Codec
from cachefleet.broker.connection import BrokerOptions
from cachefleet.broker.injection import Injector
from cachefleet.broker.local import find_mosquitto
from cachefleet.coordinator.service import Coordinator
from cachefleet.runtime.arguments import injection_from
from cachefleet.runtime.logs import LogOptions, Logs
from support.ports import free_port

needs_mosquitto = pytest.mark.skipif(not find_mosquitto(), reason="Mosquitto is not installed")
both_brokers = pytest.mark.parametrize(
    "kind", ["embedded", pytest.param("mosquitto", marks=needs_mosquitto)]
)
COMMAND = [sys.executable, "-m", "cachefleet"]
PATIENCE = 120


def cli(*words, **keywords):
    return subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=200, **keywords
    )


@contextmanager
def process(*words, program=COMMAND, **keywords):
    """Run a command beside the test, and make sure that it ends with it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*program, *map(str, words)], **pipes | keywords) as child:
        try:
            yield child
        finally:
            child.kill()


@contextmanager
def mosquitto(folder, *lines):
    """Run Mosquitto as someone else might have set it up, and yield its port."""
    port, conf = free_port(), folder / "mosquitto.conf"
    usual = ["user root", "log_dest stderr", "allow_anonymous true", "set_tcp_nodelay true"]
    if "protocol websockets" in lines:  # 2.0.11 won't start with such a listener alone
        usual.append(f"listener {free_port()} 127.0.0.1")
        lines = (*lines, "socket_domain ipv4")
    conf.write_text("\n".join([*usual, f"listener {port} 127.0.0.1", *lines, ""]))
    with process("-c", conf, program=[find_mosquitto()]) as broker:
        said = ""
        while "running" not in said:
            line = broker.stderr.readline()
            if "Websockets support not available" in line:
                pytest.skip("this Mosquitto has no WebSockets")
            assert line, said
            said += line
        threading.Thread(target=_drain, args=(broker.stderr,), daemon=True).start()
        yield port


def _drain(stream):
    with suppress(ValueError, OSError):
        while stream.readline():
            pass


def read_events(folder):
    path = folder / "events.jsonl"
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    return [json.loads(line) for line in lines if line.endswith("\n")]


async def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.02)


class Fleet:
    """Agents and coordinators in the test's own loop, started and stopped one by one."""

    def __init__(self, scenario, address, folder=None):
        self.scenario, self.tasks, self.agents, self.began = scenario, {}, {}, {}
        self.broker_options = BrokerOptions(address, patience=PATIENCE)
        self.logs = Logs(scenario, LogOptions(), folder)

    def start(self, *numbers, address=None):
        broker_options = (
            BrokerOptions(address, patience=PATIENCE) if address else self.broker_options
        )
        for number in numbers or range(len(self.scenario.ids)):
            codec, log = Codec(self.scenario), self.logs.of(number)
            agent = self.agents[number] = Agent(
                self.scenario, number, broker_options, "default", codec, log
            )
            self.began[number] = steady_time()
            agent.begin(self.began[number])
            self.tasks[number] = asyncio.create_task(agent.run())

    def play(self, endless=False):
        users = Users(self.scenario, self.broker_options, "default", self.logs.coordinator, endless)
        users.begin(steady_time())
        self.tasks["users"] = asyncio.create_task(users.run())
        return users

    async def inject(self, **options):
        injector = Injector(self.broker_options, "default", self.logs.coordinator)
        await injector.inject(injection_from(options))
        return injector

    def watch(self, *listeners):
        coordinator = Coordinator(
            self.scenario,
            self.broker_options,
            "default",
            self.logs.coordinator,
            [lambda event, tell=tell: tell(event.as_dict()) for tell in listeners],
        )
        coordinator.begin(steady_time())
        self.tasks[coordinator] = asyncio.create_task(coordinator.run())
        return coordinator

    async def stop(self, *keys):
        tasks = [self.tasks.pop(key) for key in keys or list(self.tasks)]
        for task in tasks:
            task.cancel()
        for task in tasks:
            with suppress(asyncio.CancelledError):
                await task

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await self.stop()


async def verdict(coordinator, live):
    """Wait for "converged" with this many live stations, and return the result."""
    observer = coordinator.observer
    await until(lambda: observer.finished and observer.proof.live == live)
    return observer.result(steady_time())


class Tap:
    """Sits at a broker's door, and reads every packet with a parser of its own.

    Like a published port, it hangs up while the broker is down. `meddle` is shown each packet from
    a client, and may return an answer in the broker's place, or b"" to hang up.
    """

    def __init__(self, broker):
        self.published, self.delivered, self.wills = [], [], set()
        self.frozen, self.turned_away = False, 0
        self.meddle = lambda kind, body: None
        self._broker, self._writers = broker, []

    def cut(self):
        for writer in self._writers:
            writer.transport.abort()

    async def serve(self, reader, writer):
        try:
            from_broker, to_broker = await asyncio.open_connection(
                self._broker.host, self._broker.port
            )
        except OSError:
            self.turned_away += 1
            writer.close()
            return
        self._writers += (writer, to_broker)
        who = []
        await asyncio.gather(
            self._relay(reader, to_broker, who, self.published, writer),
            self._relay(from_broker, writer, who, self.delivered),
        )

    async def _relay(self, reader, writer, who, log, client=None):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                head = await reader.readexactly(2)
                while head[-1] & 0x80:
                    head += await reader.readexactly(1)
                length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:]))
                body = await reader.readexactly(length)
                answer = client and self.meddle(head[0] >> 4, body)
                if answer == b"":
                    break
                if answer:
                    client.write(answer)
                    continue
                if head[0] >> 4 == 1:
                    who.append(body[12 : 12 + int.from_bytes(body[10:12])].decode())
                    self.wills |= set(who) if body[7] & 4 else set()
                elif head[0] >> 4 == 3:
                    end = 2 + int.from_bytes(body[:2])
                    log.append((who[0], body[2:end].decode(), body[end + 2 * bool(head[0] & 6) :]))
                if not self.frozen:
                    writer.write(head + body)
        if not self.frozen:
            writer.close()


@asynccontextmanager
async def tapped(broker):
    tap = Tap(broker)
    server = await asyncio.start_server(tap.serve, "127.0.0.1", 0)
    tap.address = Address("127.0.0.1", server.sockets[0].getsockname()[1])
    try:
        yield tap
    finally:
        server.close()
        tap.cut()
