"""Keeps the containers of one `docker compose up` off the broker of the next.

Compose replaces containers one by one, so old ones would join the new broker and bring their run
with them. The broker therefore holds its launch, a text made of the settings, as a retained
message, and a process joins only a broker whose launch is its own.
"""

import asyncio
import math
import os
import secrets
from collections.abc import Callable
from dataclasses import replace

import structlog
from structlog.typing import EventDict

from .connection import BrokerOptions, Connection, ConnectionOwner
from .tasks import race

LAUNCH_TOPIC = "cachefleet/launch"
_SECONDS_BEFORE_TELLING = 3.0
_OTHER_LAUNCH = (
    "waiting: the broker wasn't launched with this container's settings. "
    "Run `docker compose up` for the whole fleet"
)


def only_for_launch(
    options: BrokerOptions, launch: str, tell: Callable[[str], None]
) -> BrokerOptions:
    """Return options whose clients wait for a broker of this launch, and `tell` why they wait."""
    return replace(options, gate=_Gate(options, os.fsencode(launch), tell).wait)


class _Gate(ConnectionOwner):
    """Asks the broker on a connection of its own, which has no will and publishes nothing."""

    def __init__(self, options: BrokerOptions, launch: bytes, tell: Callable[[str], None]) -> None:
        self._options, self._launch, self._tell = options, launch, tell
        self._log = structlog.wrap_logger(structlog.ReturnLogger(), processors=[self._relay]).bind()
        self._turn, self._ours = asyncio.Lock(), asyncio.Event()
        self._complaint: asyncio.TimerHandle | None = None
        self._answers = 0

    async def wait(self) -> None:
        before = self._answers
        async with self._turn:
            if self._answers > before:  # one answer serves all of a shard's waiting stations
                return
            self._ours.clear()
            name = f"launch-{secrets.token_hex(8)}"
            probe = Connection(self._options, name, [LAUNCH_TOPIC], self, self._log)
            await race(probe.run(), self._ours.wait())
            self._answers += 1
            # Only a process's first connection has a deadline.
            self._options = replace(self._options, patience=math.inf)

    def connected(self) -> None:
        loop = asyncio.get_running_loop()
        self._complaint = loop.call_later(_SECONDS_BEFORE_TELLING, self._tell, _OTHER_LAUNCH)

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload == self._launch:
            self._ours.set()

    def disconnected(self) -> None:
        if self._complaint is not None:
            self._complaint.cancel()

    def _relay(self, _: object, __: str, entry: EventDict) -> EventDict:
        # Later on, the clients have said themselves that the broker is gone.
        if not self._answers:
            self._tell("  ".join(map(str, (entry.pop("event"), *entry.values()))))
        raise structlog.DropEvent
