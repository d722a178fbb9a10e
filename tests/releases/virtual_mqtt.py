"""A broker in memory and a clock that jumps, so that a run over MQTT repeats exactly.

`install` puts them in place of the MQTT client and of time itself, for the rest of the process.
Everything above the client is the real thing: connections, agents, users, coordinator and page.
"""

import asyncio
import functools
import itertools
import json
import math
import selectors
import time

import aiomqtt
from paho.mqtt.client import topic_matches_sub

WALL_AT_START = 1.7e9
LATENCY = 0.001
TICK = 2.0**-16
"""The clock's step. Sums of it are exact, so a time doesn't depend on the waits before it."""
matches = functools.cache(topic_matches_sub)


class Broker:
    """`wire` has a line for each publication. `clients` has those that are connected, by id."""

    def __init__(self):
        self.now, self.wire, self.retained, self.clients = 0.0, [], {}, {}
        self.injected = []

    def publish(self, topic, payload, retain=True):
        self.wire.append(f"{self.now:.6f} {topic} {retain} {payload.decode()}\n")
        if retain:
            self.retained[topic] = payload
        for client in self.clients.values():
            if any(matches(each, topic) for each in client.filters):
                client.send(topic, payload, False)

    def cut(self, part_of_id):
        """End the connections whose client id holds this text, which fires their wills."""
        for name in [name for name in self.clients if part_of_id in name]:
            self.clients[name].abandon()


def client_of(broker):
    class Client:
        def __init__(self, deliver, address, client_id, keepalive, will):
            self.filters, self._lost = [], asyncio.Event()
            self._deliver, self._id, self._will = deliver, client_id, will

        async def __aenter__(self):
            await asyncio.sleep(LATENCY)
            broker.clients[self._id] = self

        async def __aexit__(self, *_):
            self._will = None

        async def subscribe(self, filters, qos=0):
            filters = [filters] if isinstance(filters, str) else [each for each, _ in filters]
            self.filters += filters
            for topic, payload in broker.retained.items():
                if payload and any(matches(each, topic) for each in filters):
                    self.send(topic, payload, True)
            return [0] * len(filters)

        async def publish(self, topic, payload, qos, retain):
            broker.publish(topic, payload, retain)

        def send(self, *message):
            def arrive():
                if not self._lost.is_set():
                    self._deliver(*message)

            asyncio.get_running_loop().call_later(LATENCY, arrive)

        async def wait_until_lost(self):
            await self._lost.wait()
            raise aiomqtt.MqttError("it closed the connection")

        def abandon(self):
            self._lost.set()
            if broker.clients.get(self._id) is self:
                del broker.clients[self._id]
                if self._will is not None:
                    broker.publish(self._will.topic, self._will.payload)

    return Client


def install(beside):
    """Return the broker. `beside(broker)` is a coroutine that runs on the first event loop."""
    broker, numbers, waiting = Broker(), itertools.count(), [beside]
    time.monotonic, time.time = lambda: broker.now, lambda: WALL_AT_START + broker.now
    time.thread_time = lambda: 0.0

    class Timer(asyncio.TimerHandle):
        """Timers that are due together fire in the order in which they were set."""

        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.order = self.when(), next(numbers)

        def __lt__(self, other):
            return self.order < other.order

    class Selector(selectors.DefaultSelector):
        def select(self, timeout=None):
            if not (ready := super().select(0)) and timeout != 0:
                broker.now = (math.floor((broker.now + timeout) / TICK) + 1) * TICK
            return ready

    class Loop(asyncio.SelectorEventLoop):
        def __init__(self):
            super().__init__(Selector())
            if waiting:
                self.beside = self.create_task(waiting.pop()(broker))

    asyncio.events.TimerHandle, asyncio.SelectorEventLoop = Timer, Loop
    from cachefleet.broker import connection

    connection.Client = client_of(broker)
    return broker


def control(broker, **fields):
    """Inject as an outside program would, with every event so far."""
    now = WALL_AT_START + broker.now
    broker.injected += [{"at": now} | each for each in fields.pop("events", ())]
    body = {
        "sent": now,
        "faults": {},
        "partitioned_at": now,
        "events": broker.injected or None,
    } | fields
    broker.publish("cachefleet/x/control", json.dumps({"format": 1, "control": body}).encode())


async def fetch(port, path):
    """Return the body of one of the live page's routes."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(f"GET /{path} HTTP/1.0\r\n\r\n".encode())
    answer = await reader.read()
    writer.close()
    return answer.partition(b"\r\n\r\n")[2].decode()
