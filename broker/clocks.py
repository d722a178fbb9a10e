"""Time in a fleet on MQTT: our own clock, peers' clocks, and when the run began.

The run began when the first of its stations did. Each station gives the earliest start that it
knows of in its presence. It says so again when it learns of an earlier one, or when a neighbour
turns out not to know.
"""

import asyncio
import random
import time
from collections.abc import Callable

from .messages import Announcement, Control, News, Presence

_WALL_AT_START, _MONOTONIC_AT_START = time.time(), time.monotonic()
_FAR_OFF = 60.0
"""Seconds between a message's sending and its arrival that no transport explains."""
_SAME_START = 0.005
_TELLING_PAUSE = 0.3


def steady_time() -> float:
    """Return the wall clock as it stood when this process began, plus the time since.

    Setting the wall clock, as NTP or a user may, then neither stops timers nor distorts delays.
    """
    return _WALL_AT_START + (time.monotonic() - _MONOTONIC_AT_START)


class PeerClocks:
    """Brings the times in live messages onto our own clock, if the sender's is far from it.

    That happens when a process starts after the wall clock was set. `started` stays as it is, since
    it also tells one life of a cache from another.
    """

    def __init__(self) -> None:
        self._offsets: dict[int, float] = {}

    def translate(self, message: News, now: float) -> None:
        """Correct a message that has just arrived, before any link fault."""
        if not message.sent:  # a last will, or a presence of release 0.1.0
            return
        offset = self._offsets.get(message.sender, 0.0)
        if abs(message.sent + offset - now) > _FAR_OFF:
            gap = now - message.sent
            offset = self._offsets[message.sender] = gap if abs(gap) > _FAR_OFF else 0.0
        if offset:
            message.sent += offset
            if isinstance(message, Presence):
                message.started += offset
            elif isinstance(message, Announcement):
                message.origin = (message.origin or message.started) + offset
                message.moved_at += offset if message.moved_at else 0.0


def is_far_off(sent: float, now: float) -> bool:
    """Say whether a message that arrives now seems to come from a clock that is far from ours."""
    return abs(now - sent) > _FAR_OFF


def on_our_clock(control: Control, now: float) -> Control:
    """Return an injection that has just been made, with its partitions timed by our clock."""
    if not (control.partition and is_far_off(control.sent, now)):
        return control
    return control.model_copy(
        update={"partitioned_at": control.partitioned_at + now - control.sent}
    )


class RunStart:
    """Calls `moved` when `origin` has changed, and `announce` to tell the neighbours."""

    def __init__(
        self, origin: float, moved: Callable[[], None], announce: Callable[[], None]
    ) -> None:
        self.origin = origin
        self._moved, self._announce = moved, announce
        self.shared = False
        """Whether `origin` has been told to a neighbour, or taken from one."""
        self._unaware: set[int] = set()

    def learn(self, origin: float) -> None:
        """Take the start that a live neighbour knows of."""
        # A station that has been down from its own start takes even a later one, as the rest of
        # the fleet already counts from that.
        if origin < self.origin - _SAME_START or not self.shared:
            self.shared = True
            self.origin = origin
            self._unaware.clear()
            self._moved()
            self._announce()

    def compare(self, presence: Presence) -> None:
        """Learn from a neighbour's presence, or soon tell that neighbour of an earlier start."""
        if presence.started <= self.origin + _SAME_START:
            self._unaware.discard(presence.sender)
            self.learn(presence.started)
        elif presence.sender not in self._unaware:
            self._unaware.add(presence.sender)
            # After a pause, in which another of its neighbours will usually have told it.
            pause = _TELLING_PAUSE * random.random()
            asyncio.get_running_loop().call_later(pause, self._tell, presence.sender)

    def _tell(self, neighbour: int) -> None:
        if neighbour in self._unaware:
            self._unaware.clear()
            self._announce()
