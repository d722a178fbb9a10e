"""The virtual-time engine: the fleet's own stations and observer, on a queue of timed events."""

import gc
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import Any

from ..agents.building import build_station
from ..agents.clock import WakeClock
from ..agents.log import StationLog
from ..agents.station import Station
from ..broker.codec import Codec
from ..broker.faults import Links, sampler
from ..broker.injection import Injection
from ..broker.messages import (
    Addressed,
    Announcement,
    Control,
    GuardMessage,
    Message,
    Placement,
    Presence,
    Status,
    boot_at,
)
from ..coordinator.events import Listener
from ..coordinator.observer import MANY_STATIONS, Observer
from ..coordinator.popularity_observer import PopularityObserver
from ..coordinator.reason import INTERRUPTED, Reason
from ..coordinator.result import Result
from ..game.errors import InputError
from ..topologies.scenario import Scenario
from ..topologies.timeline import TimedEvent

# Versions as long as a real clock gives, so that messages are the size that they are over MQTT.
EPOCH = 1e9
_STEPS_BETWEEN_CHECKS = 200
_MOST_AT_ONCE = 20_000
_OBJECTS_OF_A_LARGE_RUN = 50_000

StationLogs = Callable[[int], StationLog | None]
"""Gives a station its log, if anyone will read it."""
_Action = Callable[[int, Any], None]


@contextmanager
def collector_paused() -> Iterator[None]:
    """A run makes no cycles, and scanning every station again and again is most of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # This makes the run's objects old without the scan that would otherwise come next. It must
        # not thaw what the caller has frozen, and to count those takes longer than a small run.
        if gc.get_count()[0] > _OBJECTS_OF_A_LARGE_RUN and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if collecting:
            gc.enable()


def _tidied(time: float) -> float:
    """Return 0.3 for 0.1 + 0.2.

    What falls due at one instant happens in the order in which it was scheduled. Rounding would
    pick another order, which changes with the unit of time.
    """
    short = float(f"{time:.9g}")
    return short if abs(short - time) <= 4 * math.ulp(time) else time


class Engine:
    """One run in virtual time. The same scenario and seed always give the same run.

    This class plays a known popularity. `engines.py` extends it, and picks the one for a scenario.
    """

    _observer_kind: type[Observer] = PopularityObserver

    def __init__(
        self,
        scenario: Scenario,
        listeners: Sequence[Listener] = (),
        station_log: StationLogs | None = None,
    ) -> None:
        self.scenario = scenario
        self.now = 0.0
        self.observer = self._observer_kind(scenario, 0.0, listeners)
        self.stations: list[Station | None] = [None] * len(scenario.ids)
        """None while a station is down."""
        settings = scenario.settings
        self._station_log = station_log
        self._logs: dict[int, StationLog] = {}
        self._random = Random(f"stations {settings.run.seed}")
        self._links = Links(scenario, Random(f"links {settings.run.seed}"), gap=0.0)
        self._reporting_delay = None
        if settings.network.coordinator_delay.mean:
            random = Random(f"coordinator {settings.run.seed}")
            self._reporting_delay = sampler(settings.network.coordinator_delay, random)
        self._encode = Codec(scenario).encode
        self._neighbours = scenario.game.regions.neighbours
        self._clocks = [
            WakeClock(settings.agents.clock, scenario.wake(station), self._random)
            for station in range(len(scenario.ids))
        ]
        # Stations in lockstep must all wake before any of them hears what the others did.
        self._simultaneous = settings.agents.clock == "lockstep"
        self._coincides = self._simultaneous or bool(scenario.timeline)
        """Whether things often fall due at one instant, so that their times must be `_tidied`."""
        self._will_wake = [False] * len(scenario.ids)
        self._last_number = [0] * len(scenario.ids)
        self._queue: list[tuple[float, int, _Action, int, Any]] = []
        self._order = count()
        self._speakers: deque[Station] = deque()
        self._control: Control | None = None
        self._judged = False
        """The observer's last word, which is quicker to read than `finished`."""
        self._wills: dict[int, Presence] = {}
        self._bursts: dict[int, tuple[float, int]] = {}
        """When each station's guard last sent a message, and how many it sent at that very time."""

    def run(self, keep_going: Callable[[], bool] = lambda: True) -> Result:
        """Run to the verdict or the time limit. `keep_going` is asked now and then."""
        with collector_paused():
            completed = self.start(keep_going) and self.play(math.inf, keep_going)
            return self.result(None if completed else INTERRUPTED)

    def play(self, until: float, keep_going: Callable[[], bool] = lambda: True) -> bool:
        """Advance to a time, the verdict or the time limit, whichever comes first."""
        observer, limit = self.observer, self.observer.limit
        while self.advance(min(until, limit.seconds), keep_going):
            if observer.finished or self.now < limit.seconds or not observer.allow_more_time():
                return True
        return False

    def result(self, cut_short: Reason | None = None) -> Result:
        """Return the run so far, with every station's latest counters."""
        hurried = cut_short is not None and len(self.stations) > MANY_STATIONS
        for station in () if hurried else self.stations:
            if station is not None:
                self.observer.counters.count(station.status(vouch=False))
        return self.observer.result(self.now, cut_short)

    def advance(
        self, until: float, keep_going: Callable[[], bool] = lambda: True, to_verdict: bool = True
    ) -> bool:
        """Play events up to a time, or to the verdict. Return False if `keep_going` stopped it."""
        queue, observer, last = self._queue, self.observer, max(until, _tidied(until))
        while keep_going():
            for _ in range(_STEPS_BETWEEN_CHECKS):
                if self._judged and to_verdict and observer.finished:
                    return True
                if queue[0][0] > last:
                    self.now = until
                    return True
                self.now, _, action, station, payload = heappop(queue)
                action(station, payload)
        return False

    def inject(self, injection: Injection) -> None:
        """Change the faults or the fleet now, as `cachefleet inject` does."""
        self._control = control = injection.laid_over(self._control, self.now)
        self._links.inject(control)
        self.observer.note_faults(control, self.now)
        for log in self._logs.values():
            log.faults_injected(control, self.now)
        if injection.changes_fleet and control.events:
            event = self.observer.timeline.inject(control.events[-1], self.now)
            for log in self._logs.values():
                log.injected(event.description, self.now)
            self.observer.note_injected(event, control.events[-1], True, self.now)
            self._apply(event)

    def activity(self) -> str:
        """Say what the run is doing, for someone who is waiting for it."""
        if self.now:
            return self.observer.activity()
        total, live = len(self.stations), self.observer.roster.live
        if live:
            return f"{live:,} of {total:,} stations online"
        return f"{total - self.stations.count(None):,} of {total:,} stations set up"

    def start(self, keep_going: Callable[[], bool] = lambda: True) -> bool:
        """Let every station announce itself. Return False if `keep_going` stopped that."""
        self.observer.let_interrupt(keep_going)
        for event in self.scenario.timeline:
            self._schedule(event.at, self._happen, 0)
        for number in range(len(self.stations)):
            if number % 100 == 0 and not keep_going():
                return False
            self._speakers.append(self._boot(number))
            self._schedule(self.scenario.heartbeat * self._random.random(), self._beat, number)
        for spoken in count():
            if not self._speakers:
                break
            if spoken % 100 == 0 and not keep_going():
                return False
            self._let_first_speak()
        self._judged = self.observer.judge(self.now)
        return True

    def _schedule(self, time: float, action: _Action, station: int, payload: object = None) -> None:
        time = _tidied(time) if self._coincides else time
        heappush(self._queue, (time, next(self._order), action, station, payload))

    def _boot(self, number: int) -> Station:
        if station_log := self._station_log(number) if self._station_log else None:
            self._logs[number] = station_log
        station = self.stations[number] = build_station(
            self.scenario, number, self._random_for(number), station_log
        )
        if (timeline := self.observer.timeline).era:
            station.enter_era(timeline.era, timeline.catalogue)
        # A rule that never wakes counts as having its alarm set for good.
        self._will_wake[number] |= not station.wakes
        station.connect(boot_at(EPOCH + self.now, self._last_number[number]), self.now)
        if not self._will_wake[number]:
            self._set_alarm(number)
        return station

    def _random_for(self, number: int) -> Random:
        return self._random

    def _set_alarm(self, number: int) -> None:
        self._will_wake[number] = True
        self._schedule(self._clocks[number].next_after(self.now), self._wake, number)

    def _wake(self, number: int, _: Any) -> None:
        self._will_wake[number] = False
        station = self.stations[number]
        if station is not None:
            station.wake(self.now)
            # An idle station sleeps until news comes, which spares most of a long run's events.
            if not station.idle or station.restless:
                self._set_alarm(number)
            if station.outbox:
                self._send(station)

    def _beat(self, number: int, _: None) -> None:
        self._schedule(self.now + self.scenario.heartbeat, self._beat, number)
        station = self.stations[number]
        if station is not None:
            station.repeat(self.now)
            self._send(station)

    def _deliver(self, number: int, message: Announcement) -> None:
        station = self.stations[number]
        if station is not None:
            station.receive(message, self.now)
            if not (self._will_wake[number] or station.idle):
                self._set_alarm(number)
            if station.outbox:
                self._send(station)

    def _deliver_other(self, number: int, message: Addressed | Presence) -> None:
        station = self.stations[number]
        if station is not None:
            station.take(message, self.now)
            self._after_news(number, station)

    def _after_news(self, number: int, station: Station) -> None:
        if not (self._will_wake[number] or station.idle):
            self._set_alarm(number)
        if station.outbox:
            self._send(station)

    def _report(self, _: int, message: Announcement | Status) -> None:
        self.observer.receive(message)
        self._judged = self.observer.judge(self.now)

    def _send(self, station: Station) -> None:
        """Publish a station's outbox. Instant answers wait their turn, rather than recurse."""
        speakers = self._speakers
        speakers.append(station)
        if len(speakers) > 1:
            return
        while speakers:
            self._let_first_speak()
        self._judged = self.observer.judge(self.now)

    def _let_first_speak(self) -> None:
        outbox = self._speakers[0].outbox
        messages = outbox.copy()
        outbox.clear()
        for message in messages:
            self._publish(message)
        self._speakers.popleft()

    def _publish(self, message: Message) -> None:
        now = self.now
        if isinstance(message, Addressed):
            if isinstance(message, GuardMessage):
                self._stamp(message)
            message.size = 0 if message.repeat else len(self._encode(message))
            for time, receiver in self._links.arrivals(
                message.sender, (message.receiver,), now, message.repeat
            ):
                self._schedule(time, self._deliver_other, receiver, message)
            return
        if self._logs and isinstance(message, Placement) and not message.turn:
            message.turn = next(self._order)
        self.observer.witness(message, now)
        if isinstance(message, Presence):
            return
        if self._reporting_delay is None:
            self.observer.receive(message)
        else:
            self._schedule(now + self._reporting_delay(), self._report, 0, message)
        if isinstance(message, Announcement):
            self._spread(message)

    def _stamp(self, message: GuardMessage) -> None:
        """Guards that answer every answer would hold a run with no delay at one instant."""
        sender, message.sent = message.sender, self.now
        time, sent = self._bursts.get(sender, (-1.0, 0))
        self._bursts[sender] = self.now, sent + 1 if time == self.now else 1
        if time == self.now and sent > _MOST_AT_ONCE:
            raise InputError(
                f"Station {self.scenario.ids[sender]}, at {self.now:.2f}s: its guard has sent "
                f"{_MOST_AT_ONCE:,} messages at once. Do the guards answer each other without end?"
            )

    def _spread(self, message: Announcement) -> None:
        """Send a placement on its way to each neighbour."""
        message.size = 0 if message.repeat else len(self._encode(message))
        sender, links, deliver = message.sender, self._links, self._deliver
        if links.instant and not self._simultaneous:
            for receiver in self._neighbours[sender]:
                deliver(receiver, message)
        else:
            queue, order, coincides = self._queue, self._order, self._coincides
            for due, receiver in links.arrivals(
                sender, self._neighbours[sender], self.now, message.repeat
            ):
                time = _tidied(due) if coincides else due
                heappush(queue, (time, next(order), deliver, receiver, message))

    def _happen(self, _: int, __: None) -> None:
        event = self.observer.timeline.advance()
        self.observer.note_due(event, self.now)
        self._apply(event)

    def _apply(self, event: TimedEvent) -> None:
        self._links.change(event.faults)
        for number in event.fail:
            self._fail(number)
        live = [number for number, station in enumerate(self.stations) if station is not None]
        if event.restart:
            self._restart(live)
        for number in live:
            station = self.stations[number]
            assert station is not None
            station.enter_era(event.era, event.catalogue)
            self._after_news(number, station)
        for number in event.recover:
            self._recover(number)
        self._judged = self.observer.judge(self.now)

    def _restart(self, live: Sequence[int]) -> None:
        """Begin every cache afresh before any of them speaks, as at the start of the run."""
        for number in live:
            self._retire(number)
        self._speakers.extend([self._boot(number) for number in live])
        while self._speakers:
            self._let_first_speak()
        for number in live:
            for neighbour in self._neighbours[number]:
                if self.stations[neighbour] is None:
                    self._notify(number, self._wills[neighbour])

    def _retire(self, number: int) -> Announcement:
        station, self.stations[number] = self.stations[number], None
        assert station is not None
        self.observer.counters.count(station.status(vouch=False))
        self._last_number[number] = station.last_number
        self._logs.pop(number, None)
        return station.view.head

    def _fail(self, number: int) -> None:
        own = self._retire(number)
        will = Presence(
            boot=own.boot, online=False, started=own.started, sent=self.now, sender=number
        )
        self._wills[number] = will
        self.observer.witness(will, self.now)
        for neighbour in self._neighbours[number]:
            self._notify(neighbour, will)

    def _recover(self, number: int) -> None:
        self._send(self._boot(number))
        for neighbour in self._neighbours[number]:
            self._replay_retained(neighbour, number)

    def _replay_retained(self, sender: int, receiver: int) -> None:
        """Give a newcomer what the broker has kept: a neighbour's placement, or its will.

        A large cache sends its whole placement anew when a neighbour connects, so it is current.
        """
        station = self.stations[sender]
        if station is None:
            self._notify(receiver, self._wills[sender])
            return
        retained = replace(station.view.own, repeat=True)
        for time, _ in self._links.arrivals(sender, (receiver,), self.now):
            self._schedule(time, self._deliver, receiver, retained)

    def _notify(self, receiver: int, will: Presence) -> None:
        time = self._links.notice_arrival(will.sender, receiver, self.now)
        self._schedule(time, self._deliver_other, receiver, will)
