"""2,000 agents on Mosquitto, against bare aiomqtt clients that replay the same messages."""

import asyncio
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import aiomqtt

import cachefleet
from cachefleet.broker.connection import Connection, Packet
from cachefleet.broker.local import allow_descriptors, find_mosquitto, local_broker, reserved_port

from .measuring import in_fresh_process, report
from .scaling import poisson

AGENTS = 2000
Script = list[tuple[list[tuple[str, int]], list[tuple[float, Packet]]]]
"""For each client: its subscriptions, and what it published when."""


def run_fleet(broker: str) -> tuple[float, cachefleet.Result, Script]:
    """Return the CPU seconds of the stations and the coordinator, and all that they said."""
    said: dict[Connection, list[tuple[float, Packet]]] = {}
    publish, run = Connection.publish, Connection.run

    def note_packet(connection: Connection, packet: Packet) -> None:
        said[connection].append((time.monotonic(), packet))
        publish(connection, packet)

    def note_client(connection: Connection) -> Any:
        said[connection] = []
        return run(connection)

    fleet = cachefleet.run
    with patch.multiple(Connection, publish=note_packet, run=note_client):
        start = time.process_time()
        result = fleet("town", broker=broker, **poisson(AGENTS))
        seconds = time.process_time() - start
    assert result.converged, result.reason
    return seconds, result, [(client._subscriptions, packets) for client, packets in said.items()]


def replay(script: Script) -> float:
    """Return the CPU seconds that plain aiomqtt takes to pass the same messages on."""
    first = min(packets[0][0] for _, packets in script if packets)
    received = 0

    async def listen(client: aiomqtt.Client) -> None:
        nonlocal received
        async for _ in client.messages:
            received += 1

    async def speak(
        client: aiomqtt.Client, packets: list[tuple[float, Packet]], shift: float
    ) -> None:
        for sent, (topic, payload, retain) in packets:
            await asyncio.sleep(sent + shift - time.monotonic())
            await client.publish(topic, payload, 1, retain)

    async def play() -> float:
        async with local_broker("mosquitto") as broker, AsyncExitStack() as stack:
            start, clients = time.process_time(), []
            options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
            for subscriptions, _ in script:
                client = aiomqtt.Client(
                    broker.host, broker.port, timeout=300, keepalive=120, socket_options=options
                )
                clients.append(await stack.enter_async_context(client))
                await client.subscribe(subscriptions)
            listeners = [asyncio.create_task(listen(client)) for client in clients]
            shift = time.monotonic() - first
            await asyncio.gather(
                *(speak(c, said, shift) for c, (_, said) in zip(clients, script, strict=True))
            )
            before = -1
            while before < received:
                before = received
                await asyncio.sleep(0.2)
            for listener in listeners:
                listener.cancel()
            return time.process_time() - start

    allow_descriptors(AGENTS)
    return asyncio.run(play())


@contextmanager
def default_mosquitto() -> Iterator[str]:
    """Run Mosquitto with no configuration: short queues, and loopback only."""
    with (
        reserved_port() as port,
        subprocess.Popen(
            [str(find_mosquitto()), "-p", str(port)], stderr=subprocess.DEVNULL
        ) as broker,
    ):
        try:
            time.sleep(1)
            yield f"mqtt://127.0.0.1:{port}"
        finally:
            broker.kill()


def main() -> None:
    """Print the CPU ratio, and the outcome on a broker with default limits."""
    if not find_mosquitto():
        print("  skipped: Mosquitto is not installed")
        return
    allow_descriptors(AGENTS)
    ours, result, script = in_fresh_process(run_fleet, "mosquitto")
    bare = in_fresh_process(replay, script)
    print(
        f"  verdict after {result.elapsed:.0f} s, {result.messages + result.repeats:,} deliveries"
    )
    print(f"  cachefleet: {ours:.1f} s of CPU; bare aiomqtt: {bare:.1f} s")
    report("cachefleet / bare aiomqtt", ours / bare, at_most=2)
    with default_mosquitto() as url:
        _, result, _ = in_fresh_process(run_fleet, url)
    print(f"  with Mosquitto's default queue limits: {result.status} after {result.elapsed:.0f} s")
