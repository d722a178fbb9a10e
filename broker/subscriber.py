"""What a station, the users and the coordinator share as parties to a run on MQTT."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable

from structlog.typing import FilteringBoundLogger

from ..topologies.timeline import Timeline
from .clocks import PeerClocks, steady_time
from .codec import Codec, Rejected
from .connection import ConnectionOwner
from .event_feed import EventFeed, Follower
from .liveness import DropLog
from .messages import AnyMessage
from .restoring import read_control
from .topics import Topics


class Subscriber(ConnectionOwner, Follower, ABC):
    """Checks what arrives. Injections go to the feed of events, and messages to `_take`.

    A subclass lists the topics that it reads in `_incoming`, and owns a connection. `ready` is set
    at its first connection.
    """

    _UNEXPECTED = "from an unknown station"

    def __init__(
        self,
        run_id: str,
        codec: Codec,
        timeline: Timeline,
        log: FilteringBoundLogger,
        now: Callable[[], float] = steady_time,
    ) -> None:
        self.ready = asyncio.Event()
        self._topics, self._codec, self._log = Topics(run_id), codec, log
        self._incoming: dict[str, tuple[type[AnyMessage], int]] = {}
        """For each topic, the kind of message on it and the station that it is about."""
        self._feed = EventFeed(timeline, self, now)
        self._drops, self._peer_clocks = DropLog(log), PeerClocks()
        self._begun = asyncio.Event()

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        """Pass a good message on, and count a bad one."""
        if not payload:  # it only clears a retained message
            return
        try:
            if topic == self._topics.control:
                control, copy = read_control(payload)
                self._feed.offer(control, live=not (retained or copy))
            elif topic in self._incoming:
                self._take(self._codec.decode(*self._incoming[topic], payload), retained)
            else:
                raise Rejected(self._UNEXPECTED)
        except Rejected as reason:
            self._drops.add(reason, topic)
            self._count_dropped()

    @abstractmethod
    def _take(self, message: AnyMessage, retained: bool) -> None:
        """Take a message that has passed the codec's checks. It may still raise Rejected."""

    def _count_dropped(self) -> None:
        """Add a bad message to the run's figures."""

    async def _follow_timed_events(self) -> None:
        await self._begun.wait()
        await self._feed.keep_playing()
