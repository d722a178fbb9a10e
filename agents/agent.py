"""The asyncio shell around a station: its own MQTT connection, timers and link faults."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random

from structlog.typing import FilteringBoundLogger

from ..broker.claims import Claim
from ..broker.clocks import PeerClocks, RunStart, steady_time
from ..broker.codec import KINDS, Codec, Rejected, decode_control
from ..broker.connection import BrokerOptions, Connection, Packet
from ..broker.faults import Links
from ..broker.liveness import DropLog, RetainedFilter, SilenceDetector
from ..broker.messages import AnyMessage, Placement, Presence, Requests, Token, boot_at
from ..broker.tasks import forever, race
from ..broker.topics import Topics, escape
from ..topologies.scenario import Scenario
from ..topologies.timeline import TimedEvent
from .building import build_station
from .clock import Pace, WakeClock
from .log import StationLog
from .rules.base import Request
from .station import Station
from .trace import Trace, Traced

_MOST_HELD_BACK = 50_000
# A clean session gets nothing again after a lost connection, so QoS 1 would deliver no more. Its
# acknowledgements would only slow the fleet.
_SUBSCRIPTION_QOS = 0


class Agent:
    """One station on MQTT. It subscribes to its neighbours, its own requests and `control`.

    It plays once it has been told to `begin`, and only while it is connected. `ready` is set at
    its first connection. If `tidy`, it clears its retained messages when it leaves. A station that
    an event has made fail is silent, but stays connected to hear of its recovery. On a shared
    broker it also hears its own presence, which shows that the broker passes its messages on, and
    whether another process has the station. A `newcomer` found the station online at its start.
    """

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
        self.ready = asyncio.Event()
        self._scenario, self._number, self._codec, self._log = scenario, number, codec, log
        self._tidy, self._trace, self._on_origin = tidy, trace, on_origin
        self._name = name = scenario.ids[number]
        self._neighbours = scenario.game.regions.neighbours[number]
        self._topics = topics = Topics(run_id)
        self._outgoing = {kind: topics.of(word, name) for kind, word in KINDS.items()}
        self._incoming: dict[str, tuple[type[AnyMessage], int]] = {}
        if scenario.has_requests:
            self._incoming[topics.of("requests", name)] = Requests, number
        for neighbour in self._neighbours:
            other = scenario.ids[neighbour]
            self._incoming[topics.of("placement", other)] = Placement, neighbour
            self._incoming[topics.of("presence", other)] = Presence, neighbour
            if scenario.settings.agents.guard == "lock":
                self._incoming[topics.lock(name, other)] = Token, neighbour
        client_id = f"cachefleet/{escape(run_id)}/{escape(name)}"
        self._claim = claim = Claim(broker_options, run_id, name, log, newcomer)
        shared = broker_options.polite
        subscriptions = [*self._incoming, topics.control, *([claim.topic] if shared else [])]
        gated = replace(broker_options, gate=claim.gate)
        self._connection = Connection(gated, client_id, subscriptions, self, log, _SUBSCRIPTION_QOS)
        if shared:
            self._connection.expect_echo(claim.topic)
        self._random = Random(f"station {scenario.settings.run.seed} {name}")
        self._clock = WakeClock(scenario.settings.agents.clock, scenario.wake(number), self._random)
        self._pace = Pace(Random(f"pace {name}")) if scenario.settings.agents.pace else None
        self._drops = DropLog(log)
        self._retained = RetainedFilter()
        self._begun = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._early: deque[tuple[str, bytes, bool]] = deque(maxlen=_MOST_HELD_BACK)
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._timeline = scenario.new_timeline()
        self._must_reconnect, self._origin_moved = asyncio.Event(), asyncio.Event()
        self._peer_clocks = PeerClocks()
        self._boot = self._held_back = 0
        self._online = self._playing = self._down = self._announced = False

    def begin(self, origin: float) -> None:
        """Start the run's clock at `origin`, on the scale of `steady_time`. It may lie ahead."""
        scenario = self._scenario
        self._origin = self._began = origin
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
        self._retained.alive_since(origin)
        # What came before a fleet's common start can only be left over from another run.
        self._early.clear()
        if self._online:
            self._play(origin)

    async def run(self) -> None:
        """Live through the scenario's events, and on until cancelled."""
        while True:
            self._must_reconnect.clear()
            await race(self._connection.run(), self._follow_events(), self._must_reconnect.wait())

    def will(self) -> Packet | None:
        """Choose the boot of a new connection, and return the notice of its end."""
        used = self._station.last_number if self._begun.is_set() else 0
        self._boot = boot_at(steady_time(), max(self._boot, used))
        self._claim.attempt(self._boot)
        self._early.clear()
        self._announced = False
        return None if self._down else self._departure(planned=False)

    def connected(self) -> None:
        """Announce the station, if the run has begun."""
        self._online = True
        self._claim.connected()
        self.ready.set()
        if self._begun.is_set() and not (self._down or self._must_reconnect.is_set()):
            self._play(self._now())

    def disconnected(self) -> None:
        """Stop playing: the neighbours now count this cache as empty."""
        self._online = False
        self._claim.disconnected()
        self._stop_playing()

    def farewell(self) -> Sequence[Packet]:
        """Return the goodbye."""
        self._stop_playing()
        clear = [Packet(topic, b"") for topic in self._outgoing.values()]
        planned = not self._must_reconnect.is_set()
        goodbye = [self._departure(planned)] if self._announced else []
        return [*goodbye, *(clear if self._tidy and planned else ())]

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        """Check a message, and pass it through its link to the station."""
        if self._must_reconnect.is_set():
            return
        if topic == self._claim.topic:
            self._claim.see(payload)
        elif not (self._playing or self._down):
            self._early.append((topic, payload, retained))
        elif payload:  # an empty one only clears a retained message
            try:
                if topic == self._topics.control:
                    self._retained.offer(decode_control(payload), retained)
                    self._apply_injections()
                elif self._down:
                    return
                elif topic in self._incoming:
                    self._take(self._codec.decode(*self._incoming[topic], payload), retained)
                else:
                    raise Rejected("not from a neighbour")
            except Rejected as reason:
                self._drops.add(reason, topic)
                self._station.dropped += 1

    async def _follow_events(self) -> None:
        await self._begun.wait()
        while (event := self._timeline.next) is not None:
            due = self._origin + event.at
            if due <= steady_time():
                self._apply(self._timeline.advance(), may_restart=due >= self._cache_started)
            else:
                self._origin_moved.clear()
                await race(asyncio.sleep(due - steady_time()), self._origin_moved.wait())
        await forever()

    def _follow_origin(self) -> None:
        self._origin = self._station_log.origin = origin = self._run_start.origin
        self._retained.alive_since(origin)
        self._links.move_origin(origin)
        self._origin_moved.set()
        self._on_origin(origin)
        self._apply_injections()

    def _announce_origin(self) -> None:
        if self._playing:
            self._station.outbox.append(
                Presence(boot=self._boot, online=True, started=self._origin)
            )
            self._flush()

    def _now(self) -> float:
        """The clock stands at the run's start while a fleet makes its opening announcements."""
        return max(steady_time(), self._began)

    def _apply_injections(self) -> None:
        now = steady_time() - self._origin
        if control := self._retained.new_faults():
            self._links.inject(control)
            self._log.info("faults injected", t=now, faults=control.describe())
        for injected, fresh in self._retained.new_events():
            event = self._timeline.inject(injected, now if fresh else injected.at - self._origin)
            self._log.info("injected:", t=now, description=event.description)
            self._apply(event, fresh or injected.at > self._cache_started)

    def _apply(self, event: TimedEvent, may_restart: bool = True) -> None:
        """A cache that starts again does so on a new connection, so that it has a new boot."""
        self._links.change(event.faults)
        restarts = event.restart and may_restart and not self._down
        if restarts or self._number in (*event.fail, *event.recover):
            self._down = self._number in self._timeline.down
            if self._down:
                self._log.warning("failed, as an event says", t=steady_time() - self._origin)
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
        self._playing = False
        for timer in self._timers.values():
            timer.cancel()

    def _start_cache(self, now: float) -> None:
        self._cache_started = now
        self._station_log = log = StationLog(self._scenario, self._log, self._origin)
        self._station = build_station(self._scenario, self._number, self._random, log, self._origin)

    def _play(self, now: float) -> None:
        self._playing = self._announced = True
        self._silence = SilenceDetector(self._neighbours, self._scenario.heartbeat)
        self._station.connect(self._boot, now)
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
        if isinstance(message, Requests):
            for file, outcome, serving in message.requests:
                self._station.hear(
                    Request(file, outcome != "miss", outcome == "sole", serving), now
                )
            for move in self._station.outbox:
                if isinstance(move, Placement):
                    move.after_request = message.played
            self._flush()
            return
        assert isinstance(message, Placement | Presence | Token)
        if not retained:
            self._peer_clocks.translate(message, now)
        if isinstance(message, Presence):
            if message.online:
                self._silence.expect_every(sender, message.heartbeat)
                if message.sent and not retained:
                    self._run_start.compare(message)
                return
            arrivals = [(self._links.notice_arrival(sender, self._number, now), self._number)]
        else:
            self._taken: Traced = message
            if isinstance(message, Placement):
                self._note_life(message, retained)
                if not (self._playing and self._station.listens):
                    return
            arrivals = self._links.arrivals(sender, (self._number,), now)
        for arrival, _ in arrivals:
            if arrival <= now:
                self._deliver(message)
            elif self._held_back < _MOST_HELD_BACK:
                self._held_back += 1
                self._later(arrival - steady_time(), self._release, message, self._station)
            else:
                raise Rejected("too many are held back by the delay")

    def _note_life(self, placement: Placement, retained: bool) -> None:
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

    def _release(self, message: Traced, meant_for: Station) -> None:
        self._held_back -= 1
        if self._playing and meant_for is self._station:
            self._deliver(message)
        elif self._trace is not None:
            self._trace.lost(message, self._number, steady_time(), "offline")

    def _deliver(self, message: Traced) -> None:
        now = self._now()
        if self._trace is not None:
            self._trace.arrived(message, self._number, now)
        if isinstance(message, Placement):
            self._station.receive(message, now)
        elif isinstance(message, Token):
            self._station.receive_token(message, now)
        else:
            self._station.receive_presence(message, now)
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
            self._station.give_up_on(neighbour, now)
        self._station.repeat(now)
        self._flush()

    def _flush(self) -> None:
        run_started = self._retained.run_started
        for message in self._station.outbox:
            if self._trace is not None and isinstance(message, Placement | Token):
                self._trace.sent(message, message.sent)
            if isinstance(message, Token):
                topic = self._topics.lock(self._scenario.ids[message.receiver], self._name)
                self._connection.publish(Packet(topic, self._codec.encode(message), retain=False))
                continue
            if isinstance(message, Presence):
                message.heartbeat, message.started = self._scenario.heartbeat, run_started
                message.sent = steady_time()
            elif isinstance(message, Placement) and run_started < message.started:
                message.origin = run_started
            self._connection.publish(
                Packet(self._outgoing[type(message)], self._codec.encode(message))
            )
        self._station.outbox.clear()

    def _departure(self, planned: bool) -> Packet:
        notice = Presence(boot=self._boot, online=False, started=0.0, planned=planned)
        return Packet(self._outgoing[Presence], self._codec.encode(notice))
