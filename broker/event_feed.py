"""A run's timed and injected events, as one party on MQTT learns of them.

Timed events count from when the run began, which a party may find to be earlier than it thought.
Injections are retained, so one may be left over from an earlier run with the same id. It belongs to
this run if it was heard live, or if the run had begun by then, as a live station knows.

Of a timed event and an injection that set the same fault, the later one holds, in whichever order a
party learns of them.
"""

import asyncio
import math
from collections.abc import Callable
from typing import Protocol

from ..topologies.settings.schema import FaultChange
from ..topologies.timeline import TimedEvent, Timeline
from .clocks import on_our_clock, steady_time
from .messages import Control, InjectedEvent
from .tasks import forever, race

_SAME_RUN = 1.0
"""The seconds by which the stations of one run may disagree on its start."""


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
        self.in_force: Control | None = None
        """The latest injection that is known to be for this run."""
        self._follower, self._now = follower, now
        self._start_moved = asyncio.Event()
        self._control: Control | None = None
        self._injected_at = -math.inf
        self._fault_set_at: dict[str, float] = {}
        """For each fault, the `at` of the last timed event that has set it."""
        self._live = self._outlived = False
        self._happened: set[float] = set()

    def alive_since(self, started: float) -> bool:
        """Note when a live party's run began, and say whether that is earlier than was known."""
        if earlier := started < self.run_started:
            self.move_start(started)
        return earlier

    def move_start(self, started: float) -> None:
        """Count the timed events from this start of the run."""
        self.run_started = self.origin = started
        self._start_moved.set()

    def offer(self, control: Control, live: bool) -> None:
        """Take an injection. One that is `live` was made just now; any other may be out of date."""
        known = -math.inf if self._control is None else self._control.sent
        if control.sent > known or (live and control.sent != known):
            self._live = live
            self._control = on_our_clock(control, steady_time()) if live else control
            self.play_injected()

    def play_injected(self) -> None:
        """Tell of whatever has been injected, as far as it is known to be for this run."""
        if (control := self._control) is None:
            return
        if control != self.in_force and (self._live or control.sent >= self.run_started):
            injected_at = self._now() if self._live else control.sent
            self.play_due(until=injected_at)
            self.in_force, self._injected_at, self._outlived = control, injected_at, False
            self._tell_faults(control)
        for change in control.events or ():
            fresh = self._live and change.at == control.sent
            if change.at not in self._happened and (fresh or change.at >= self.run_started):
                self._happened.add(change.at)
                at = (self._now() if fresh else change.at) - self.origin
                self._follower.on_injected(self.timeline.inject(change, at), change, fresh)

    def note_fleet_start(self, started: float) -> None:
        """Take the earliest start that any live station knows of, which only a coordinator sees.

        Stations that have all started again since an injection take it for an earlier run's.
        """
        outlived = started > max(self._injected_at, self.run_started + _SAME_RUN)
        if self.in_force is not None and outlived != self._outlived:
            self._outlived = outlived
            nothing = Control(sent=self._now(), faults=FaultChange())
            self._tell_faults(nothing if outlived else self.in_force)

    def play_due(self, until: float = math.inf) -> float | None:
        """Tell of the timed events that have come. Return the seconds to the next, if any."""
        while (event := self.timeline.next) is not None:
            if (due := self.run_started + event.at) > min(until, self._now()):
                return due - self._now()
            faults = event.faults.changes()
            self._fault_set_at |= dict.fromkeys(faults, event.at)
            self._follower.on_due(self.timeline.advance())
            if (
                faults
                and self.in_force is not None
                and not self._outlived
                and due < self._injected_at
            ):
                self._tell_faults(self.in_force)
        return None

    async def keep_playing(self) -> None:
        """Tell of each timed event as it comes, until cancelled."""
        while (wait := self.play_due()) is not None:
            self._start_moved.clear()
            await race(asyncio.sleep(wait), self._start_moved.wait())
        await forever()

    def _tell_faults(self, control: Control) -> None:
        """Tell of the injected faults, but for those that a timed event has set since."""
        since = self._injected_at - self.run_started
        outranked = {name: None for name, at in self._fault_set_at.items() if at > since}
        faults = control.faults.model_copy(update=outranked)
        self._follower.on_faults(control.model_copy(update={"faults": faults}))
