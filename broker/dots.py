"""Dots in topics, which RabbitMQ takes for slashes and some versions of NATS refuse.

On such a broker a dot travels as `%2E`. On any other it stays a dot, as released agents and users'
own programs expect. So a process with a dot in its topics first asks the broker which kind it is.
"""

import asyncio
import secrets
from contextlib import suppress

import aiomqtt

from .address import Address
from .client import Client
from .tasks import race
from .topics import PROBE_TOPIC

DOT = "%2E"
"""`topics.escape` never yields this, so it can always be read as a dot."""
_PROBE_SECONDS = 10.0
_ECHO_SECONDS = 2.0


async def mistreats_dots(address: Address) -> bool:
    """Say whether the broker shows that it does. Raise MqttError or TimeoutError if it is away.

    One whose ACL forbids the probe shows nothing, and is taken to be like Mosquitto.
    """
    root, heard = f"{PROBE_TOPIC}/{secrets.token_hex(6)}/", asyncio.Queue[str]()
    client_id = f"cachefleet{secrets.token_hex(6)}"
    client = Client(lambda topic, *_: heard.put_nowait(topic), address, client_id, 10, None)

    async def subscribes(topic: str) -> bool:
        granted = False

        async def ask() -> None:
            nonlocal granted
            granted = (await client.subscribe(root + topic, 1))[0] in (0, 1)

        with suppress(aiomqtt.MqttError):
            await race(ask(), client.wait_until_lost())
        return granted

    try:
        async with asyncio.timeout(_PROBE_SECONDS):
            await client.__aenter__()
            if not await subscribes("a/b"):
                return False
            if not await subscribes("c.d"):
                # A broker that has just gone away would look the same, so ask once more.
                return await _is_there(address, client_id)
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(_ECHO_SECONDS):
                for topic in ("a.b", "c.d"):
                    await client.publish(root + topic, b"?", 1)
                return await heard.get() != root + "c.d"
        return False
    finally:
        client.abandon()


async def _is_there(address: Address, client_id: str) -> bool:
    client = Client(lambda *_: None, address, client_id, 10, None)
    try:
        await client.__aenter__()
    finally:
        client.abandon()
    return True
