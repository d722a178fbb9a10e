"""The asyncio shell around the observer. It subscribes, and never publishes.

A retained message proves nothing about the present: its sender may be long gone. So stations
count only once they are heard live, which their repeats ensure within a heartbeat or two. Those
repeats also fill any gap that a broker with short queues leaves.
"""

import asyncio
import math
import secrets
from collections.abc import Callable, Sequence
from random import Random

from structlog.typing import FilteringBoundLogger

from ..broker.clocks import steady_time
from ..broker.codec import KINDS, Codec, Rejected, kinds_in
from ..broker.connection import BrokerOptions, Connection
from ..broker.dots import DOT
from ..broker.faults import sampler
from ..broker.liveness import SilenceDetector
from ..broker.messages import (
    Announcement,
    AnyMessage,
    Control,
    InjectedEvent,
    Placement,
    Presence,
    Status,
    Totals,
    TraceBatch,
)
from ..broker.subscriber import Subscriber
from ..broker.tasks import race
from ..topologies.scenario import Scenario
from ..topologies.timeline import TimedEvent
from .events import Listener
from .observer import Observer
from .popularity_observer import PopularityObserver
from .reason import INTERRUPTED, Reason, Why
from .request_observer import RequestObserver
from .result import Result

_TICK = 1.0
_MOST_HELD_BACK = 500_000
# Long enough for everyone who merely lost the broker to come back before a verdict without them.
_RECONNECTION_GRACE = 4.0
# Goodbyes no further apart than this are one shutdown of the fleet.
_SHUTDOWN_GAP = 15.0
_SHORTEST_WAIT = 5.0


class Coordinator(Subscriber):
    """Feeds an observer from MQTT, from `begin` on. `finished` is set at the final verdict."""

    def __init__(
        self,
        scenario: Scenario,
        broker_options: BrokerOptions,
        run_id: str,
        log: FilteringBoundLogger,
        listeners: Sequence[Listener] = (),
        on_trace: Callable[[TraceBatch], None] | None = None,
    ) -> None:
        kind = RequestObserver if scenario.has_requests else PopularityObserver
        self.observer: Observer = kind(scenario, steady_time(), listeners, real_time=True)
        self._began = 0.0
        super().__init__(run_id, Codec(scenario), self.observer.timeline, log, self._now)
        self.finished = asyncio.Event()
        self.online = self._broker_lost = False
        self.address, self.run_id = broker_options.address, run_id
        self.take_totals: Callable[[Totals], None] = self.count
        """Whoever plays a twin puts itself here, and passes the totals on to `count`."""
        self._scenario = scenario
        self._incoming |= {
            self._topics.of(word, name): (message, station)
            for station, name in enumerate(scenario.ids)
            for message, word in kinds_in(scenario).items()
        }
        filters = [*map(self._topics.of_all, kinds_in(scenario).values()), self._topics.control]
        if kind is RequestObserver:
            filters.append(self._topics.totals)
            self._incoming[self._topics.totals] = Totals, -1
        self._on_trace = on_trace
        if on_trace is not None:
            filters.append(self._topics.of_all("trace"))
            for station, name in enumerate(scenario.ids):
                self._incoming[self._topics.of("trace", name)] = TraceBatch, station
        client_id = f"cachefleet-coordinator-{secrets.token_hex(6)}"
        self._connection = Connection(broker_options, client_id, filters, self, log)
        random = Random(f"coordinator {scenario.settings.run.seed}")
        self._delay = sampler(scenario.settings.network.coordinator_delay, random)
        self._silence = SilenceDetector((), scenario.heartbeat)
        self._last_sign: dict[int, float] = {}
        self._unplaced_wills: dict[int, Presence] = {}
        self._unheard: dict[tuple[int, str], float] = {}
        """The seconds left for each kind of message to come from a station that has just joined."""
        self._speaking: set[tuple[int, str]] = set()
        self._presences: set[int] | None = set()
        """The stations whose presence has come, until the others have been asked after by name."""
        self._held_back = 0
        self._grace_ends = self._last_goodbye = -math.inf
        self._before_shutdown: Result | None = None

    def begin(self, origin: float) -> None:
        """Start the run's clock at `origin`, until the stations tell when it really began."""
        self.observer.origin = self._feed.origin = self._began = origin
        self._begun.set()

    async def run(self) -> None:
        """Watch until cancelled."""
        await race(self._connection.run(), self._keep_time(), self._follow_timed_events())

    def result(self, cut_short: Reason | None = None) -> Result:
        """Return the run so far. A fleet that is being shut down is reported as it stood before."""
        now = self._now()
        shutting_down = now - self._last_goodbye < _SHUTDOWN_GAP and not self.observer.finished
        if self._before_shutdown and (shutting_down or not self.observer.roster.live):
            return self._before_shutdown
        if not self.online and not cut_short:
            cut_short = Reason(Why.MISSING, "the coordinator has lost the broker")
        return self.observer.result(now, cut_short)

    def connected(self) -> None:
        """Start listening."""
        self.online = True
        self._grace_ends = self._now() + _RECONNECTION_GRACE
        self._silence.restart()
        self.ready.set()
        if self._broker_lost:
            self._broker_lost = False
            self.observer.note_broker(True, self._now())

    def disconnected(self) -> None:
        """Withdraw the verdict, since anything may happen unseen."""
        self.online = False
        self._unheard.clear()
        self.observer.distrust()
        task = asyncio.current_task()
        if any(self.observer.roster.latest) and not (task and task.cancelling()):
            self._broker_lost = True
            self.observer.note_broker(False, self._now())

    def count(self, totals: Totals, twin: Totals | None = None, age: float = 0.0) -> None:
        """Show the observer totals that came `age` ago, and the twin's at the same request."""
        self.observer.count(totals, self._now(), twin, age)
        self._judge()

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        """Show a message to the observer, and bring the verdict up to date."""
        super().received(topic, payload, retained)
        self._judge()

    def on_due(self, event: TimedEvent) -> None:
        """Show the observer a timed event."""
        self.observer.note_due(event, self._now())
        self._judge()

    def on_injected(self, event: TimedEvent, change: InjectedEvent, fresh: bool) -> None:
        """Show the observer an injected event."""
        self.observer.note_injected(event, change, fresh, self._now())

    def on_faults(self, control: Control) -> None:
        """Show the observer the injected faults."""
        self.observer.note_faults(control, self._now())

    def _count_dropped(self) -> None:
        self.observer.counters.dropped += 1

    def _now(self) -> float:
        """The clock stands at the run's start while a fleet makes its opening announcements."""
        return max(steady_time(), self._began)

    def _take(self, message: AnyMessage, retained: bool) -> None:
        station, now = message.sender, self._now()
        if not retained and isinstance(message, Announcement | Presence):
            self._peer_clocks.translate(message, now)
        if isinstance(message, Presence):
            self._take_presence(message, retained, now)
        elif retained:
            if isinstance(message, Placement):
                self._last_sign[station] = message.sent
                self.observer.remember(message)
        elif isinstance(message, Totals):
            self.take_totals(message)
        elif isinstance(message, TraceBatch) and self._on_trace is not None:
            self._on_trace(message)
        elif isinstance(message, Announcement | Status):
            self._silence.hear(station)
            if self._presences is not None and station not in self._presences:
                self._ask_by_name(self._presences)
            self._unheard.pop((station, KINDS[type(message)]), None)
            self._speaking.add((station, KINDS[type(message)]))
            learnt = isinstance(message, Announcement) and self._note_life(message)
            self.observer.witness(message, now)
            if learnt:
                self._feed.play_injected()
            self._pass_on(message)

    def _ask_by_name(self, heard: set[int]) -> None:
        """A station plays, but its presence never came: RabbitMQ keeps those from a wildcard.

        Only a retained one tells of a station that died earlier. RabbitMQ can't carry a dot either.
        """
        self._presences = None
        for station, name in enumerate(self._scenario.ids):
            if station not in heard:
                self._connection.subscribe(self._topics.of("presence", name).replace(".", DOT))

    def _take_presence(self, presence: Presence, retained: bool, now: float) -> None:
        station, observer = presence.sender, self.observer
        if self._presences is not None:
            self._presences.add(station)
        for key in ((station, "placement"), (station, "status")):
            self._unheard.pop(key, None)
            if presence.online and not retained and key not in self._speaking:
                self._unheard[key] = max(_SHORTEST_WAIT, 3 * presence.heartbeat)
        if presence.online:
            self._silence.expect_every(station, presence.heartbeat)
            if not retained:
                self._silence.hear(station)
                self._unplaced_wills.pop(station, None)
                observer.witness(presence, now)
        elif observer.roster.is_known(station):
            if presence.planned and observer.roster.boots[station]:
                if now - self._last_goodbye > _SHUTDOWN_GAP or not self._before_shutdown:
                    self._before_shutdown = observer.result(now, INTERRUPTED)
                self._last_goodbye = now
            self._grace_ends = now + _RECONNECTION_GRACE
            observer.witness(presence, now)
        else:
            self._unplaced_wills[station] = presence

    def _note_life(self, placement: Announcement) -> bool:
        """Say whether the station shows the run to have begun earlier than was known."""
        self._unplaced_wills.pop(placement.sender, None)
        if placement.started > self._last_goodbye:
            self._before_shutdown = None
        earlier = self._feed.alive_since(placement.origin or placement.started)
        if earlier:
            self.observer.origin = self._feed.origin
        return earlier

    def _pass_on(self, message: Announcement | Status) -> None:
        delay = self._delay()
        if not delay:
            self.observer.receive(message)
        elif self._held_back < _MOST_HELD_BACK:
            self._held_back += 1
            asyncio.get_running_loop().call_later(delay, self._release, message)
        else:
            raise Rejected("too many are held back by the delay")

    def _release(self, message: Announcement | Status) -> None:
        self._held_back -= 1
        self.observer.receive(message)
        self._judge()

    def _judge(self) -> None:
        now = self._now()
        if self.observer.judge(now, hold=not self.online, await_all=now < self._grace_ends):
            self.finished.set()

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            now, observer = self._now(), self.observer
            for station in self._silence.tick(_TICK) if self.online else ():
                if observer.roster.boots[station]:
                    observer.bury(station, observer.roster.boots[station], now)
            # A station that died before the coordinator came is offline if it lived in this run.
            # A will from an earlier run says nothing: that station is still missing, unless an
            # event has made it fail.
            for station, will in list(self._unplaced_wills.items()):
                last_sign = max(will.boot / 1e6, self._last_sign.get(station, 0.0))
                if last_sign >= self._feed.run_started or station in self._feed.timeline.down:
                    observer.witness(self._unplaced_wills.pop(station), now)
            if self._feed.in_force is not None and observer.roster.live:
                live = zip(observer.roster.latest, observer.roster.boots, strict=True)
                starts = (each.origin or each.started for each, boot in live if each and boot)
                self._feed.note_fleet_start(min(starts, default=0.0))
            self._warn_of_unheard()
            self._judge()

    def _warn_of_unheard(self) -> None:
        self._unheard = {key: left - _TICK for key, left in self._unheard.items()}
        if overdue := [key for key, left in self._unheard.items() if -_TICK < left <= 0]:
            station, kind = overdue[0]
            topic = self._topics.of(kind, self._scenario.ids[station])
            self._log.warning(
                "messages missing:",
                description=f"a station is online, but nothing arrives on {topic}. The broker's "
                "ACL must let the station write that topic, and the coordinator read it",
            )
