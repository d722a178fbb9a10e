"""A run's timed and injected events, as one party on MQTT learns of them.

Timed events count from when the run began, which a party may find to be earlier than it thought.
Injections are retained, so one may be left over from an earlier run with the same id. It belongs to
this run if it was heard live, or if the run had begun by then, as a live station knows.
"""

import asyncio
import math
from collections.abc import Callable
from typing import Protocol

from ..topologies.timeline import TimedEvent, Timeline
from .clocks import on_our_clock, steady_time
from .messages import Control, InjectedEvent
from .tasks import forever, race


class Follower(Protocol):
    """Is told of each change once, when the timeline has taken it in."""

    def on_due(self, event: TimedEvent) -> None:
        """Take one of the scenario's own events."""

    def on_injected(self, event: TimedEvent, change: InjectedEvent, fresh: bool) -> None:
        """Take an injected event. Unless `fresh`, it may be long over."""

    def on_faults(self, control: Control) -> None:
        """Take the faults that are now injected."""


class EventFeed:
    """Moves a timeline on, by the clock `now` and by what is offered to it."""

    def __init__(self, timeline: Timeline, follower: Follower, now: Callable[[], float]) -> None:
        self.timeline = timeline
        self.run_started = math.inf
        """When the run began; infinite until a live party is known."""
        self.origin = now()
        """The same, or until then our own guess."""
        self._follower, self._now = follower, now
        self._started_earlier = asyncio.Event()
        self._control: Control | None = None
        self._in_force: Control | None = None
        self._live = False
        self._happened: set[float] = set()

    def alive_since(self, started: float) -> bool:
        """Note when a live party's run began, and say whether that is earlier than was known."""
        if earlier := started < self.run_started:
            self.run_started = self.origin = started
            self._started_earlier.set()
        return earlier

    def offer(self, control: Control, retained: bool) -> None:
        """Take the latest injection. One that isn't retained was made just now."""
        self._live = not retained
        self._control = control if retained else on_our_clock(control, steady_time())
        self.play_injected()

    def play_injected(self) -> None:
        """Tell of whatever has been injected, as far as it is known to be for this run."""
        if (control := self._control) is None:
            return
        if control != self._in_force and (self._live or control.sent >= self.run_started):
            self._in_force = control
            self._follower.on_faults(control)
        for change in control.events or ():
            fresh = self._live and change.at == control.sent
            if change.at not in self._happened and (fresh or change.at >= self.run_started):
                self._happened.add(change.at)
                at = (self._now() if fresh else change.at) - self.origin
                self._follower.on_injected(self.timeline.inject(change, at), change, fresh)

    def play_due(self) -> float | None:
        """Tell of the timed events that have come. Return the seconds to the next, if any."""
        while (event := self.timeline.next) is not None:
            if (due := self.run_started + event.at) > self._now():
                return due - self._now()
            self._follower.on_due(self.timeline.advance())
        return None

    async def keep_playing(self) -> None:
        """Tell of each timed event as it comes, until cancelled."""
        while (wait := self.play_due()) is not None:
            self._started_earlier.clear()
            await race(asyncio.sleep(wait), self._started_earlier.wait())
        await forever()
