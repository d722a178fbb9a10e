"""The asyncio shell around a station: its own MQTT connection, timers and link faults."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from random import Random

from structlog.typing import FilteringBoundLogger

from ..broker.claims import Claim
from ..broker.clocks import RunStart, steady_time
from ..broker.codec import ADDRESSED_KINDS, Codec, Rejected, kinds_in
from ..broker.connection import BrokerOptions, Connection, Packet
from ..broker.faults import Links
from ..broker.liveness import SilenceDetector
from ..broker.messages import (
    Addressed,
    Announcement,
    AnyMessage,
    Changes,
    Control,
    GuardMessage,
    InjectedEvent,
    News,
    Placement,
    Presence,
    Requests,
    Token,
    boot_at,
)
from ..broker.restoring import Restorer
from ..broker.subscriber import Subscriber
from ..broker.tasks import race
from ..broker.topics import escape
from ..topologies.scenario import Scenario
from ..topologies.timeline import TimedEvent
from .audience import Audience
from .building import algorithms_of, build_station
from .clock import Pace, WakeClock
from .guards.base import overrides
from .log import StationLog
from .serving_station import ServingStation
from .station import Station
from .trace import RelayedTrace, Trace

_MOST_HELD_BACK = 50_000
# A clean session gets nothing again after a lost connection, so QoS 1 would deliver no more. Its
# acknowledgements would only slow the fleet.
_SUBSCRIPTION_QOS = 0


class _Phase(Enum):
    """What a station does on its current connection. Each leads to the next, or to OFFLINE."""

    OFFLINE = auto()
    WAITING = auto()
    """Connected but not announced: the run has yet to begin, or an event has made it fail."""
    PLAYING = auto()
    LEAVING = auto()
    """Announced, so it owes a goodbye, but it plays no more."""


class Agent(Subscriber):
    """One station on MQTT. It subscribes to its neighbours, its own requests and `control`.

    It plays once it has been told to `begin`, and only while it is connected. `ready` is set at
    its first connection. If `tidy`, it clears its retained messages when it leaves. A station that
    an event has made fail doesn't play, but stays connected to hear of its recovery. On a shared
    broker it also hears its own presence, which shows that the broker passes its messages on, and
    whether another process has the station. A `newcomer` found the station online at its start.
    """

    _UNEXPECTED = "not from a neighbour"

    def __init__(
        self,
        scenario: Scenario,
        number: int,
        broker_options: BrokerOptions,
        run_id: str,
        codec: Codec,
        log: FilteringBoundLogger,
        tidy: bool = False,
        trace: Trace | None = None,
        on_origin: Callable[[float], None] = lambda origin: None,
        newcomer: bool = False,
    ) -> None:
        super().__init__(run_id, codec, scenario.new_timeline(), log)
        self._scenario, self._number = scenario, number
        self._tidy, self._trace, self._on_origin = tidy, trace, on_origin
        self._name = name = scenario.ids[number]
        self._neighbours = scenario.game.regions.neighbours[number]
        topics, guard = self._topics, algorithms_of(scenario).guard
        self._outgoing = {kind: topics.of(word, name) for kind, word in kinds_in(scenario).items()}
        if scenario.has_requests:
            self._incoming[topics.of("requests", name)] = Requests, number
        for neighbour in self._neighbours:
            other = scenario.ids[neighbour]
            self._incoming[topics.of("placement", other)] = Placement, neighbour
            self._incoming[topics.of("presence", other)] = Presence, neighbour
            if scenario.large_caches:
                self._incoming[topics.of("changes", other)] = Changes, neighbour
            if guard.uses_tokens:
                self._incoming[topics.between("lock", name, other)] = Token, neighbour
            if overrides(guard, "on_message"):
                self._incoming[topics.between("guard", name, other)] = GuardMessage, neighbour
        client_id = f"cachefleet/{escape(run_id)}/{escape(name)}"
        self._claim = claim = Claim(broker_options, run_id, name, log, newcomer)
        shared = broker_options.polite
        subscriptions = [*self._incoming, topics.control, *([claim.topic] if shared else [])]
        gated = replace(broker_options, gate=claim.gate)
        self._connection = Connection(gated, client_id, subscriptions, self, log, _SUBSCRIPTION_QOS)
        if shared:
            self._connection.expect_echo(claim.topic)
        self._restorer = Restorer(
            broker_options, number, lambda: self._feed.in_force, self._restore
        )
        self._random = Random(f"station {scenario.settings.run.seed} {name}")
        self._clock = WakeClock(scenario.settings.agents.clock, scenario.wake(number), self._random)
        self._pace = Pace(Random(f"pace {name}")) if scenario.settings.agents.pace else None
        self._loop = asyncio.get_running_loop()
        self._early: deque[tuple[str, bytes, bool]] = deque(maxlen=_MOST_HELD_BACK)
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._must_reconnect = asyncio.Event()
        self._boot = self._held_back = self._announced_boot = 0
        self._just_left = False
        self._audience: Audience | None = None
        self._phase = _Phase.OFFLINE

    @property
    def origin(self) -> float:
        """When the run began, as far as the station knows."""
        return self._feed.origin

    @property
    def _playing(self) -> bool:
        return self._phase is _Phase.PLAYING

    @property
    def _failed(self) -> bool:
        return self._number in self._feed.timeline.down

    def begin(self, origin: float) -> None:
        """Start the run's clock at `origin`, on the scale of `steady_time`. It may lie ahead."""
        scenario = self._scenario
        self._began = origin
        self._feed.alive_since(origin)
        self._run_start = RunStart(origin, self._follow_origin, self._announce_origin)
        self._links = Links(
            scenario, Random(f"links {scenario.settings.run.seed} {self._name}"), origin
        )
        if (trace := self._trace) is not None:
            trace.origin = origin
            self._links.on_loss = lambda _, why: trace.lost(
                self._taken, self._number, self._now(), why
            )
        self._start_cache(origin)
        self._begun.set()
        # What came before a fleet's common start can only be left over from another run.
        self._early.clear()
        if self._phase is _Phase.WAITING:
            self._play(origin)

    async def run(self) -> None:
        """Live through the scenario's events, and on until cancelled."""
        while True:
            self._must_reconnect.clear()
            await race(
                self._connection.run(), self._follow_timed_events(), self._must_reconnect.wait()
            )

    def will(self) -> Packet | None:
        """Choose the boot of a new connection, and return the notice of its end."""
        used = self._station.last_number if self._begun.is_set() else 0
        self._boot = boot_at(steady_time(), max(self._boot, used))
        self._claim.attempt(self._boot)
        self._early.clear()
        return None if self._failed else self._departure(self._boot, planned=False)

    def connected(self) -> None:
        """Announce the station, if the run has begun, or else that it has failed."""
        self._phase = _Phase.WAITING
        self._claim.connected()
        self.ready.set()
        if self._begun.is_set() and not (self._failed or self._must_reconnect.is_set()):
            self._play(self._now())
        elif self._failed and not self._just_left:
            # The broker has never had the notice, or may have lost it.
            boot = self._announced_boot = self._announced_boot or self._boot
            self._connection.publish(self._departure(boot, planned=False))

    def disconnected(self) -> None:
        """Stop playing: the neighbours now count this cache as empty."""
        self._claim.disconnected()
        self._restorer.disconnected()
        self._just_left = self._phase is _Phase.LEAVING
        self._stop_playing()
        self._phase = _Phase.OFFLINE

    def farewell(self) -> Sequence[Packet]:
        """Return the goodbye."""
        self._stop_playing()
        clear = [Packet(topic, b"") for topic in self._outgoing.values()]
        planned = not self._must_reconnect.is_set()
        goodbye = [self._departure(self._boot, planned)] if self._phase is _Phase.LEAVING else []
        return [*goodbye, *(clear if self._tidy and planned else ())]

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        """Check a message, and pass it through its link to the station."""
        if self._must_reconnect.is_set():
            return
        if topic == self._topics.control:
            self._restorer.see(payload)
        if topic == self._claim.topic:
            self._claim.see(payload)
            if not retained:  # our own presence comes back behind the retained messages
                self._restorer.caught_up()
        elif not (self._playing or self._failed):
            self._early.append((topic, payload, retained))
        elif topic == self._topics.control or not self._failed:
            super().received(topic, payload, retained)
        elif not retained:
            self._overhear(topic, payload)

    def on_due(self, event: TimedEvent) -> None:
        """Live through a timed event. A cache that has started since needn't start again."""
        self._apply(event, may_restart=self.origin + event.at >= self._cache_started)

    def on_injected(self, event: TimedEvent, change: InjectedEvent, fresh: bool) -> None:
        """Live through an injected event."""
        self._station_log.injected(event.description, steady_time())
        self._apply(event, may_restart=fresh or change.at > self._cache_started)

    def on_faults(self, control: Control) -> None:
        """Change what the links do."""
        self._links.inject(control)
        self._station_log.faults_injected(control, steady_time())

    def _count_dropped(self) -> None:
        self._station.dropped += 1

    def _restore(self, payload: bytes) -> None:
        self._connection.publish(Packet(self._topics.control, payload))

    def _overhear(self, topic: str, payload: bytes) -> None:
        """A failed station still learns when the run began, so that it returns on time."""
        kind, sender = self._incoming.get(topic, (None, -1))
        if kind is Placement or kind is Changes:
            with suppress(Rejected):
                placement = self._codec.decode(kind, sender, payload)
                assert isinstance(placement, Announcement)
                self._peer_clocks.translate(placement, self._now())
                self._run_start.learn(placement.origin or placement.started)

    def _follow_origin(self) -> None:
        self._station_log.origin = origin = self._run_start.origin
        self._feed.move_start(origin)
        self._links.move_origin(origin)
        self._on_origin(origin)
        self._feed.play_injected()

    def _announce_origin(self) -> None:
        if self._playing:
            self._station.outbox.append(Presence(boot=self._boot, online=True, started=self.origin))
            self._flush()

    def _now(self) -> float:
        """The clock stands at the run's start while a fleet makes its opening announcements."""
        return max(steady_time(), self._began)

    def _apply(self, event: TimedEvent, may_restart: bool) -> None:
        """A cache that starts again does so on a new connection, so that it has a new boot."""
        self._links.change(event.faults)
        restarts = event.restart and may_restart and not self._failed
        if restarts or self._number in (*event.fail, *event.recover):
            if self._failed:
                self._log.warning("failed, as an event says", t=steady_time() - self.origin)
            self._stop_playing()
            self._start_cache(steady_time())
            self._must_reconnect.set()
        self._station.enter_era(event.era, event.catalogue)

    def _later(
        self, delay: float, action: Callable[..., None], *arguments: object
    ) -> asyncio.TimerHandle:
        """Set a timer whose error ends `run`. The event loop would only log it, and go on."""

        def act() -> None:
            try:
                action(*arguments)
            except Exception as error:
                self._stop_playing()
                self._connection.crash(error)

        return self._loop.call_later(delay, act)

    def _stop_playing(self) -> None:
        if self._playing:
            self._phase = _Phase.LEAVING
        for timer in self._timers.values():
            timer.cancel()

    def _start_cache(self, now: float) -> None:
        self._cache_started = now
        self._station_log = log = StationLog(self._scenario, self._log, self.origin)
        self._station = build_station(self._scenario, self._number, self._random, log, self.origin)

    def _play(self, now: float) -> None:
        self._phase, self._announced_boot = _Phase.PLAYING, self._boot
        self._run_start.shared = True
        self._silence = SilenceDetector(self._neighbours, self._scenario.heartbeat)
        self._station.connect(self._boot, now)
        if isinstance(self._station, ServingStation) and self._scenario.large_caches:
            self._audience = Audience(self._station, now)
        self._flush()
        while self._early:
            self.received(*self._early.popleft())
        if not self._playing:  # an event that was waiting has ended this connection
            return
        if self._station.wakes:
            self._set_alarm(now)
        phase = self._scenario.heartbeat * self._random.random()
        self._timers["beat"] = self._later(now + phase - steady_time(), self._beat, phase)

    def _take(self, message: AnyMessage, retained: bool) -> None:
        sender, now = message.sender, self._now()
        if self._audience:
            self._audience.hear(message, now)
            self._flush()
        if isinstance(message, Requests):
            assert isinstance(self._station, ServingStation)
            self._station.hear_batch(message, now)
            self._flush()
            return
        assert isinstance(message, News)
        if not retained:
            self._peer_clocks.translate(message, now)
        if isinstance(message, Presence):
            if message.online:
                self._silence.expect_every(sender, message.heartbeat)
                if message.sent and not retained:
                    self._run_start.compare(message)
                return
            # A last will has no time, and the broker sends it at the death.
            message.sent = now
            arrivals = [(self._links.notice_arrival(sender, self._number, now), self._number)]
        else:
            self._taken: News = message
            if isinstance(message, Announcement):
                self._note_life(message, retained)
                if not (self._playing and self._station.listens):
                    return
            arrivals = self._links.arrivals(sender, (self._number,), now, message.repeat)
        for arrival, _ in arrivals:
            if arrival <= now:
                self._deliver(message)
            elif self._held_back < _MOST_HELD_BACK:
                self._held_back += 1
                self._later(arrival - steady_time(), self._release, message, self._station)
            else:
                raise Rejected("too many are held back by the delay")

    def _note_life(self, placement: Announcement, retained: bool) -> None:
        if retained:
            placement.repeat = True
            return
        self._silence.hear(placement.sender)
        if self._pace is not None:
            # Stations that started at the very same instant share this process, and its clock.
            clock = -1 if placement.started == self._began else placement.sender
            self._pace.observe(clock, placement.sent, self._now())
        self._station.expect(placement.sender, placement.boot)
        self._run_start.learn(placement.origin or placement.started)

    def _release(self, message: News, meant_for: Station) -> None:
        self._held_back -= 1
        if self._playing and meant_for is self._station:
            self._deliver(message)
        elif self._trace is not None:
            self._trace.lost(message, self._number, steady_time(), "offline")

    def _deliver(self, message: News) -> None:
        now = self._now()
        if self._trace is not None:
            self._trace.arrived(message, self._number, now)
        self._station.take(message, now)
        self._flush()

    def _set_alarm(self, after: float) -> None:
        due = self._clock.next_after(after)
        self._timers["wake"] = self._later(due - steady_time(), self._wake, due)

    def _wake(self, due: float) -> None:
        now = steady_time()
        self._set_alarm(max(due, now))
        interval = self._scenario.wake(self._number) + self._links.mean_delay
        if self._station.idle or self._pace is None or self._pace.allows(interval, now):
            self._station.wake(now)
            self._flush()
        else:
            self._station.skipped_wakes += 1

    def _beat(self, waited: float) -> None:
        heartbeat, now = self._scenario.heartbeat, steady_time()
        self._timers["beat"] = self._later(heartbeat, self._beat, heartbeat)
        for neighbour in self._silence.tick(waited):
            if self._audience:
                self._audience.lose(neighbour, now)
            self._station.give_up_on(neighbour, now)
        self._station.repeat(now)
        self._flush()

    def _flush(self) -> None:
        run_started = self._feed.run_started
        for message in self._station.outbox:
            if isinstance(message, GuardMessage):
                message.sent = self._now()
            if self._trace is not None and isinstance(message, Announcement | Addressed):
                self._trace.sent(message, message.sent)
            if isinstance(self._trace, RelayedTrace):
                topic = self._topics.of("trace", self._name)
                for payload in map(self._codec.encode, self._trace.batches(self.origin)):
                    self._connection.publish(Packet(topic, payload, retain=False))
            if isinstance(message, Addressed):
                kind, to = ADDRESSED_KINDS[type(message)], self._scenario.ids[message.receiver]
                topic = self._topics.between(kind, to, self._name)
                self._connection.publish(Packet(topic, self._codec.encode(message), retain=False))
                continue
            if isinstance(message, Presence):
                message.heartbeat, message.started = self._scenario.heartbeat, run_started
                message.sent = steady_time()
            elif isinstance(message, Announcement) and run_started < message.started:
                message.origin = run_started
            topic, retain = self._outgoing[type(message)], not isinstance(message, Changes)
            self._connection.publish(Packet(topic, self._codec.encode(message), retain))
        self._station.outbox.clear()

    def _departure(self, boot: int, planned: bool) -> Packet:
        notice = Presence(boot=boot, online=False, started=0.0, planned=planned)
        return Packet(self._outgoing[Presence], self._codec.encode(notice))
