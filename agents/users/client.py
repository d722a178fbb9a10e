"""The asyncio shell around the radio: the client that plays requests into a fleet over MQTT.

It follows the stations' placements, sends each station the requests that it hears, and keeps its
running totals retained. They are for the coordinator, and for its own successor after a restart.

Stations that fell behind would be scored on requests that they had not yet heard, and the hit ratio
would measure the machine. So the stream waits while there is a backlog, or while a live station's
changes have a hole.

Timed events count from the run's start. A stream that began later, or has paused, runs faster until
the next event, so that the event meets the same request as in a simulation.
"""

import asyncio
import math
import sys
from collections.abc import Callable, Sequence

from structlog.typing import FilteringBoundLogger

from ...broker.clocks import steady_time
from ...broker.codec import Codec, kinds_in
from ...broker.connection import BrokerOptions, Connection, Packet
from ...broker.liveness import SilenceDetector
from ...broker.messages import (
    Announcement,
    AnyMessage,
    Control,
    InjectedEvent,
    Placement,
    Presence,
    Requests,
    Status,
    Totals,
)
from ...broker.subscriber import Subscriber
from ...broker.tasks import race
from ...topologies.scenario import Scenario
from ...topologies.timeline import TimedEvent
from .batches import BATCH_SECONDS, Batch, Batches
from .radio import Radio

_MOST_UNANSWERED = 20
_PAUSE_FOR_EACH_UNANSWERED = 0.002
_SECONDS_BETWEEN_CALLS = 1.0
_LAST_CALL_SECONDS = 3.0
_REPORT_SECONDS = 0.5
_SHORTEST_WAIT = 10.0
"""For more stations to appear, before playing without some."""
_MOST_LAG = 1.0
_MOST_GAIN = 4.0
"""The seconds that a late stream may make up in each second."""


class Users(Subscriber):
    """Plays from `begin` on, while it is connected. `finished` is set when the stream has ended."""

    def __init__(
        self,
        scenario: Scenario,
        broker_options: BrokerOptions,
        run_id: str,
        log: FilteringBoundLogger,
        endless: bool = False,
        tidy: bool = False,
        on_origin: Callable[[float], None] = lambda origin: None,
    ) -> None:
        super().__init__(run_id, Codec(scenario), scenario.new_timeline(), log)
        self.finished = asyncio.Event()
        self.radio = Radio(scenario.new_stream(endless), len(scenario.ids))
        self._scenario, self._tidy, self._on_origin = scenario, tidy, on_origin
        topics = self._topics
        self._incoming[topics.totals] = Totals, -1
        kinds = {kind: word for kind, word in kinds_in(scenario).items() if kind is not Status}
        for station, name in enumerate(scenario.ids):
            self._incoming |= {
                topics.of(word, name): (kind, station) for kind, word in kinds.items()
            }
        self._outgoing = [topics.of("requests", name) for name in scenario.ids]
        filters = [*map(topics.of_all, kinds.values()), topics.control, topics.totals]
        client_id = f"cachefleet-users/{topics.root}"
        self._connection = Connection(
            broker_options, client_id, filters, self, log, others=self._outgoing
        )
        if broker_options.polite:
            self._connection.expect_echo(topics.totals)
        self._silence = SilenceDetector((), scenario.heartbeat)
        self._stored: Totals | None = None
        self._online = self._lag_told = self._lateness_told = False
        self._last_event_at = 0.0
        self._appeared_at = math.inf
        self._unanswered = self._furthest_heard = 0
        self._calls: dict[int, float] = {}
        """The stations whose whole placement is needed, and when each was last asked for it."""
        self._followed: set[int] = set()
        """The stations whose changes have been seen to arrive."""
        self._batches = Batches(scenario)

    def begin(self, origin: float) -> None:
        """Let it play from `origin` on, as soon as it has heard the stations."""
        asyncio.get_running_loop().call_later(origin - steady_time(), self._begun.set)

    async def run(self) -> None:
        """Play the stream, and then keep its totals on the broker until cancelled."""
        await race(self._connection.run(), self._play())

    def farewell(self) -> Sequence[Packet]:
        """Leave the latest totals, or none if nobody can come back to this run."""
        if self._tidy:
            return [Packet(self._topics.totals, b"")]
        return [self._report()] if self.radio.started else []

    def connected(self) -> None:
        """Start listening."""
        self._online = True
        self.ready.set()

    def disconnected(self) -> None:
        """Pause, and forget the placements, since anything may happen unseen."""
        self._online, self._appeared_at = False, math.inf
        self._followed.clear()
        for station in range(len(self._outgoing)):
            self.radio.lose(station)

    def on_due(self, event: TimedEvent) -> None:
        """Draw the requests by the popularity that an event leaves."""
        self._report_now()
        self.radio.stream.shift(event.catalogue)
        self._last_event_at = event.at

    def on_injected(self, event: TimedEvent, change: InjectedEvent, fresh: bool) -> None:
        """Draw the requests by the popularity that an event leaves."""
        self._report_now()
        self.radio.stream.shift(event.catalogue)

    def on_faults(self, control: Control) -> None:
        """Only report, as link faults don't touch the radio."""
        self._report_now()

    def _take(self, message: AnyMessage, retained: bool) -> None:
        station = message.sender
        if isinstance(message, Totals):
            if retained:
                self._stored = message
            elif self.radio.played == message.count == message.played > 0:
                self.finished.set()  # the echo shows that the broker has the last totals
        elif isinstance(message, Presence):
            if message.online:
                self._silence.expect_every(station, message.heartbeat)
            else:
                self.radio.lose(station, message.boot)
                if self.radio.held[station] is None:
                    self._calls.pop(station, None)
        elif isinstance(message, Placement) and retained:  # it spoke before we listened
            if self.radio.held[station] is None:
                self._calls.setdefault(station, -math.inf)
        elif isinstance(message, Announcement):
            self._follow(message)

    def _follow(self, message: Announcement) -> None:
        station, radio, now = message.sender, self.radio, steady_time()
        self._furthest_heard = max(self._furthest_heard, message.after_request)
        if message.after_request and not message.repeat:
            self._unanswered = max(self._unanswered, radio.played - message.after_request)
            self._batches.note_answer(station, message.after_request, now)
        self._silence.hear(station)
        self._peer_clocks.translate(message, now)
        if self._feed.alive_since(message.origin or message.started):
            self._on_origin(self._feed.origin)
            self._feed.play_injected()
        if isinstance(message, Placement):
            self._calls.pop(station, None)
            if radio.held[station] is None:
                self._appeared_at = now
            radio.place(message)
        else:
            self._followed.add(station)
            if not radio.follow(message):
                self._calls.setdefault(station, -math.inf)

    def _call(self) -> bool:
        """Ask for the placements that are needed, and say whether a live station still owes one.

        A station answers an empty batch with its placement, long before its next heartbeat.
        """
        now = steady_time()
        for station, called_at in self._calls.items():
            if self._online and now - called_at >= _SECONDS_BETWEEN_CALLS:
                self._calls[station] = now
                self._send(station, [])
        return any(self.radio.held[station] is not None for station in self._calls)

    async def _play(self) -> None:
        await self._begun.wait()
        radio = self.radio
        while True:
            await self._wait_for_stations()
            if not radio.started:
                self._start()
            now = steady_time()
            zero, reported_at = now - radio.due, -math.inf
            while self._online:
                before, now = now, steady_time()
                if (to_event := self._feed.play_due()) is not None and radio.due < math.inf:
                    zero -= self._gain(zero - self._feed.origin, now - before, to_event)
                if radio.due < self._last_event_at - _MOST_LAG:
                    self._tell_of_lateness()
                if not (self._call() or self._connection.backlog or radio.due == math.inf):
                    self._send_batches(now - zero, now)
                    if radio.due == math.inf:
                        await self._call_at_the_end()
                if radio.due < now - zero - _MOST_LAG:
                    zero = now - radio.due
                    self._tell_of_lag()
                if now - reported_at >= _REPORT_SECONDS:
                    reported_at = now
                    self._connection.publish(self._report())
                    for station in self._silence.tick(_REPORT_SECONDS):
                        radio.lose(station)
                        self._calls.pop(station, None)
                behind = radio.due <= steady_time() - zero < math.inf
                pause = BATCH_SECONDS / 10 if behind else BATCH_SECONDS
                if (unanswered := self._unanswered / self._batches.scale) > _MOST_UNANSWERED:
                    pause = min(_PAUSE_FOR_EACH_UNANSWERED * unanswered, _MOST_LAG)
                self._unanswered = 0
                await asyncio.sleep(pause)

    async def _wait_for_stations(self) -> None:
        """Requests that came while stations were still starting would miss for no good reason."""
        patience = max(_SHORTEST_WAIT, 2.5 * self._scenario.heartbeat)
        while True:
            self._feed.play_due()
            down = self._feed.timeline.down
            absent = {station for station, files in enumerate(self.radio.held) if files is None}
            if self._online and (absent <= down or steady_time() >= self._appeared_at + patience):
                break
            self._call()
            await asyncio.sleep(0.05)
        for station in down:  # the notice of its failure may still be on its way
            self.radio.lose(station)

    async def _call_at_the_end(self) -> None:
        """Have the last placements told in full, for listeners that can't follow or ask."""
        live = (m for m in self._scenario.large_caches if self.radio.held[m] is not None)
        self._calls |= dict.fromkeys(live, -math.inf)
        deadline = steady_time() + _LAST_CALL_SECONDS
        while self._call() and steady_time() < deadline:
            await asyncio.sleep(BATCH_SECONDS)

    @staticmethod
    def _gain(late: float, passed: float, to_event: float) -> float:
        """Return how much lateness to make up in the time `passed`, to have none at the event."""
        return min(late * passed / (passed + max(to_event, BATCH_SECONDS)), _MOST_GAIN * passed)

    def _start(self) -> None:
        radio, stored = self.radio, self._stored
        radio.started, count = steady_time(), radio.stream.count or 0
        if stored and stored.sent >= self._feed.run_started and stored.count == count:
            radio.resume(stored)
            # The caches have kept files of these requests, which would hit if played again.
            if (lost := min(self._furthest_heard, count or sys.maxsize) - radio.played) > 0:
                radio.played += lost
                self._log.warning(
                    "left out:",
                    description=f"{lost:,} requests were played but not yet counted when the users "
                    "last stopped, so they are in no figure",
                )
        live = sum(files is not None for files in radio.held)
        self._log.info(
            "playing requests", stations=live, first=radio.played + 1, last=count or "none"
        )

    def _send_batches(self, until: float, now: float) -> None:
        radio, batches = self.radio, self._batches
        awaited: list[int] = []
        while radio.due <= until and radio.due < math.inf and not batches.full:
            file, covering, _ = radio.stream[radio.played]
            if awaited := batches.awaited(file, covering, now):
                break
            batches.add(radio.play())
        ended = radio.due == math.inf
        for station, batch in batches.pop(radio.played, now, awaited, ended).items():
            self._send(station, batch)

    def _send(self, station: int, batch: Batch) -> None:
        played, followed = self.radio.played, station in self._followed
        payload = self._codec.encode(
            Requests(requests=tuple(batch), played=played, follows_changes=followed)
        )
        self._connection.publish(Packet(self._outgoing[station], payload, retain=False))

    def _tell_of_lag(self) -> None:
        if not self._lag_told:
            self._lag_told = True
            self._log.warning(
                "falling behind:",
                description="the fleet can't keep up, so requests come more slowly than asked, "
                "and a delay spans fewer of them; lower --request-rate",
            )

    def _tell_of_lateness(self) -> None:
        if not self._lateness_told:
            self._lateness_told = True
            self._log.warning(
                "behind the events:",
                description=f"the event at {self._last_event_at:g}s came when the requests had "
                f"only reached {self.radio.due:.1f}s, so the figures will differ from those of "
                "`simulate`; start every process together, or put the events later",
            )

    def _report_now(self) -> None:
        """Totals at the very moment of a change show which requests came before it."""
        if self._online and self.radio.started and self.radio.due < math.inf:
            self._connection.publish(self._report())

    def _report(self) -> Packet:
        return Packet(self._topics.totals, self._codec.encode(self.radio.totals(steady_time())))
