"""The passive observer, as a state machine with no socket or clock.

Theory of operation: the driver hands over each message twice. `witness` gets it as the broker
delivers it, and keeps the measures. `receive` gets it after the faults of the coordinator's own
link, and feeds the verdict, which `judge` then brings up to date. Listeners are told of all that
happens, as the events that the run record stores.

This class follows the stations' comings and goings, the faults and the timed events. A subclass
for each kind of run says what the caches are worth, and when the run is over.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from ..broker.faults import FaultsInForce
from ..broker.messages import (
    Announcement,
    Control,
    InjectedEvent,
    Placement,
    Presence,
    Status,
    Totals,
)
from ..game.catalogue import Files
from ..topologies.scenario import Scenario
from ..topologies.settings.schema import Partition
from ..topologies.tables.findings import name_some
from ..topologies.timeline import TimedEvent
from .events import BrokerBack, BrokerLost, Due, Event, Injected, Joined, Left, Listener
from .interventions import Interventions
from .measures.counters import Counters
from .phases import Phases
from .reason import Reason, Why
from .result import Oscillation, Result, new_result
from .roster import Roster
from .time_limit import TimeLimit

MANY_STATIONS = 20_000
"""Past this, an interrupted run takes its figures as they stand, to end promptly."""
_CLOCKS_DIFFER = 1.0
"""The seconds by which a station may meet a timed event before the coordinator does."""


class Observer(ABC):
    """Watches one run that began at `origin`. The driver moves its `timeline` on."""

    def __init__(
        self,
        scenario: Scenario,
        origin: float,
        listeners: Sequence[Listener] = (),
        real_time: bool = False,
    ) -> None:
        self.scenario = scenario
        self.origin = origin
        self.listeners = list(listeners)
        self.converged = False
        self.roster = Roster(len(scenario.ids))
        self.counters = Counters()
        self.limit = TimeLimit(scenario)
        self.timeline = scenario.new_timeline()
        self.phases = Phases(scenario, real_time)
        self.interventions = Interventions(scenario)
        self._lost: set[int] = set()
        """The stations that are offline though no event made them fail."""
        self._rebooted: set[int] = set()
        """Those that one event made both fail and recover, until they are back."""
        self._faults = FaultsInForce(scenario.settings.network)
        self._partitions: list[str] = []
        self._injected: list[tuple[InjectedEvent, float]] = []
        self._labels = scenario.files.labels

    @property
    @abstractmethod
    def finished(self) -> bool:
        """Whether the run has reached its end."""

    @property
    @abstractmethod
    def hit(self) -> float:
        """The figure that every event carries."""

    @abstractmethod
    def state(self, station: int) -> str:
        """Return what a station is doing, in one word."""

    @abstractmethod
    def activity(self) -> str:
        """Say what the run is doing, for someone who is waiting for it."""

    @abstractmethod
    def result(self, now: float, cut_short: Reason | None = None) -> Result:
        """Return the run so far. `cut_short` says what ended it, if not its time limit."""

    def witness(self, message: Announcement | Status | Presence, now: float) -> None:
        """Take a message from a station that is alive, or the notice of its death."""
        station, roster = message.sender, self.roster
        if isinstance(message, Announcement):
            self._take_announcement(message, now)
        elif isinstance(message, Status):
            self.counters.count(message)
            self._take_status(message, now)
        elif message.online:
            if message.boot != roster.boots[station]:
                self._expect(station, message.boot)
        elif roster.is_failure(message):
            self.bury(station, message.boot, now)

    def bury(self, station: int, boot: int, now: float) -> None:
        """Count a station's cache as empty."""
        news = self.roster.bury(station)
        self._empty(station, boot, news, now)
        if news:
            name, unplanned = self.scenario.ids[station], not self._is_failed(station, now)
            if unplanned and station not in self._lost:
                self._lost.add(station)
                self.interventions.note_unplanned(now - self.origin, name, dies=True)
            self._tell(Left(*self._stamp(now), name, unplanned))

    def note_due(self, event: TimedEvent, now: float) -> None:
        """Note that one of the scenario's own events has come."""
        self._faults.change(event.faults)
        # A coordinator that starts late catches up on restarts that are long over.
        due = self.origin + event.at
        self._enter(event, now, due if now > due + 1 else None)
        self._tell(Due(*self._stamp(now), event.number, event.description, self._faults_in_words()))

    def note_injected(
        self, event: TimedEvent, change: InjectedEvent, fresh: bool, now: float
    ) -> None:
        """Note an injected event. Unless `fresh`, it may be long over."""
        self._injected.append((change, event.at))
        self.interventions.change_fleet(event, change)
        self._enter(event, now, None if fresh else change.at)
        self._tell(Injected(*self._stamp(now), event.description, change=change, at=event.at))

    def note_faults(self, control: Control, now: float) -> None:
        """Note that someone has changed the faults."""
        before = self._faults_in_words(), self._faults.values()
        self._faults.inject(control.faults)
        since = control.partitioned_at - self.origin
        self._partitions = [
            ", ".join(cut.stations)
            + (f" from {since + cut.start:.0f}s" if cut.start else "")
            + ("" if cut.end is None else f" until {since + cut.end:.0f}s")
            for cut in control.partition
        ]
        faults, values = self._faults_in_words(), self._faults.values()
        partitions = _timed_from(since, control.partition)
        changed = {name: value for name, value in values.items() if value != before[1][name]}
        self.interventions.set_faults(now - self.origin, changed, partitions)
        if not control.brings_an_event or before != (faults, values):
            self._conditions_changed(now)
            self._tell(
                Injected(
                    *self._stamp(now),
                    control.describe(),
                    faults,
                    partitions=partitions or None,
                    reset=control.is_reset,
                )
            )

    def note_broker(self, connected: bool, now: float) -> None:
        """Note that the coordinator has lost the broker, or has it again."""
        if not connected:
            self.interventions.note_broker_lost(now - self.origin)
        self._tell((BrokerBack if connected else BrokerLost)(*self._stamp(now)))

    def judge(self, now: float, hold: bool = False, await_all: bool = False) -> bool:
        """Update the verdict, and return `finished`.

        None is given while `hold`, nor without every station while `await_all`.
        """
        return self.finished

    def allow_more_time(self) -> bool:
        """At the time limit: raise it if the fleet is on its way to rest, and say whether it is."""
        return self.oscillation() is None and self.limit.extend()

    def measured(self) -> dict[str, Any]:
        """Return the measures that are kept as the run goes, by their names in the result."""
        counters, totals = self.counters, self.counters.totals()
        messages = int(totals["messages"])
        return {
            "moves": counters.moves,
            "unobserved_moves": counters.unobserved,
            "files_fetched": counters.fetched,
            "messages": messages,
            "repeats": int(totals["repeats"]),
            "bytes": int(totals["bytes"]),
            "dropped": int(totals["dropped"]) + counters.dropped,
            "skipped_wakes": int(totals["skipped_wakes"]),
            "mean_delay": totals["latency"] / messages if messages else None,
        }

    # What follows matters to only one kind of run. The other leaves it as it is here.

    def receive(self, message: Announcement | Status) -> None:
        """Take a message that has crossed the coordinator's link."""

    def remember(self, retained: Placement) -> None:
        """Take a placement that the broker has kept. It is no sign of life."""

    def count(
        self, totals: Totals, now: float, twin: Totals | None = None, age: float = 0.0
    ) -> None:
        """Take the radio's running totals, which came `age` ago, and the twin's at that request."""

    def note_twin(self, why: str, now: float) -> None:
        """Note that the twin has started, or else `why` it plays no more."""

    def distrust(self) -> None:
        """Note that messages may have been missed."""

    def let_interrupt(self, keep_going: Callable[[], bool]) -> None:
        """Ask `keep_going` now and then during any long piece of work."""

    def oscillation(self) -> Oscillation | None:
        """Return the oscillation that is under way, if any."""
        return None

    def view_of(self, station: int, now: float) -> tuple[int, float] | None:
        """Return how many neighbours a station misjudges and for how long, if that is known."""
        return None

    def concluded(self, result: Result) -> Result:
        """Return the result as that of a run which has ended in good order."""
        return result

    def with_bounds(self, result: Result) -> Result:
        """Return the result with any upper bounds that it can have."""
        return result

    def _uncertain(self) -> list[int]:
        """Return the live stations whose files aren't known for sure."""
        return []

    def _take_status(self, status: Status, now: float) -> None:
        """Note what a station vouches for."""

    def _conditions_changed(self, now: float) -> None:
        """Note that the links, the stations or the popularity are different from now on."""

    @abstractmethod
    def _start(self, placement: Placement, restarted: bool, now: float) -> None:
        """Take a connection's first placement. If `restarted`, it is of a new cache."""

    @abstractmethod
    def _take_announcement(self, message: Announcement, now: float) -> None:
        """Take what a live station says of its files. It must `_join` on a new connection."""

    @abstractmethod
    def _empty(self, station: int, boot: int, was_held: bool, now: float) -> None:
        """Take a station's death. Unless `was_held`, its cache counts as empty already."""

    def _expect(self, station: int, boot: int = 0) -> None:
        """Wait for the placement of a station's new connection, or of any if `boot` is 0."""
        self.roster.expect(station, boot)

    def _join(self, placement: Placement, now: float) -> None:
        station = placement.sender
        known = self.roster.latest[station]
        restarted = known is not None and known.started != placement.started
        counted = 0 if known is None or restarted else known.moves
        self._count_unobserved(placement, placement.moves - counted)
        if restarted:
            self.counters.fetched += len(placement.files)
        self._expect(station, placement.boot)
        self.roster.join(placement)
        self._start(placement, restarted, now)
        name, unplanned = self.scenario.ids[station], station in self._lost
        self._rebooted.discard(station)
        if unplanned:
            self._lost.remove(station)
            self.interventions.note_unplanned(now - self.origin, name, dies=False)
        files = self._labels(placement.files) if self.listeners else []
        self._tell(Joined(*self._stamp(now), name, files, unplanned))

    def _is_failed(self, station: int, now: float) -> bool:
        """Say whether an event has made a station fail, or is just about to."""
        coming = self.timeline.next
        if coming and station in coming.fail and self.origin + coming.at < now + _CLOCKS_DIFFER:
            return True
        return station in self.timeline.down or station in self._rebooted

    def _enter(self, event: TimedEvent, now: float, since: float | None) -> None:
        """With `since`, the event's restart is long over for the caches that started after it."""
        roster = self.roster
        self._lost.difference_update(event.fail)
        self._rebooted.update(set(event.fail).intersection(event.recover))
        for station in event.recover:
            if not roster.boots[station]:
                self._expect(station)
        for station, latest in enumerate(roster.latest) if event.restart else ():
            live = roster.boots[station] and station not in event.fail
            if live and latest is not None and (since is None or latest.started < since):
                roster.retire(station)
                self._expect(station)
        self.counters.begin_episode(event.description, now)

    def _count_unobserved(self, placement: Placement, moves: int) -> None:
        if moves > 0:
            self.counters.moves += moves
            self.counters.unobserved += moves
            self.counters.last_move = max(placement.moved_at, self.counters.last_move or 0.0)

    def _faults_in_words(self) -> dict[str, str]:
        cuts = {"partition": "; ".join(self._partitions)} if self._partitions else {}
        return self._faults.in_words() | cuts

    def _absent(self, offline: bool) -> list[str]:
        ids, roster = self.scenario.ids, self.roster
        return [ids[m] for m in roster.absent() if (m in roster.offline) == offline]

    def _missing(self) -> Reason | None:
        missing = self._absent(offline=False)
        return Reason(Why.MISSING, name_some(missing)) if missing else None

    def _result(
        self, now: float, held: Sequence[Files], reason: Reason | None, success: str, **fields: Any
    ) -> Result:
        """Return a result with these fields. Its status is `success` unless there is a reason."""
        ids, boots, uncertain = self.scenario.ids, self.roster.boots, self._uncertain()
        known = (m for m, boot in enumerate(boots) if boot and m not in uncertain)
        return new_result(
            reason,
            {ids[m]: self._labels(held[m]) for m in known},
            self._injected,
            status="not_converged" if reason else success,
            coverage=self.scenario.network.coverage,
            elapsed=now - self.origin,
            time_limit=self.limit.seconds if math.isfinite(self.limit.seconds) else None,
            oscillation=self.oscillation(),
            events=self.counters.recoveries(self.origin),
            phases=self.phases.until(now - self.origin),
            offline=self._absent(offline=True),
            missing=self._absent(offline=False) + [ids[m] for m in uncertain],
            **self.measured(),
            **fields,
        )

    def _stamp(self, now: float) -> tuple[float, float]:
        """Return the `t` and `hit` of an event that happens now."""
        return now - self.origin, self.hit

    def _tell(self, event: Event) -> None:
        self.phases(event)
        for listener in self.listeners:
            listener(event)


def _timed_from(since: float, partitions: Sequence[Partition]) -> list[Partition]:
    """Return injected partitions on the run's clock, but for those that ended before it began."""
    return [
        each.model_copy(
            update={"start": max(0.0, since + each.start), "end": each.end and since + each.end}
        )
        for each in partitions
        if each.end is None or since + each.end > 0
    ]
