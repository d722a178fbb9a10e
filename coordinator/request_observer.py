"""The observer of a fleet that serves requests.

Its demand keeps changing, so there is no equilibrium to prove, and none is claimed. The score is
the radio's. Caches change too often for an event at each move, so one event now and then gives the
running totals and what every cache holds or, if any is large, has changed.

The coordinator can't ask for changes that it has missed. Until the station's next whole placement,
it shows the files that it knows of, and a result counts that station as missing.
"""

from collections import deque
from collections.abc import Collection, Sequence
from typing import Any

from ..broker.messages import Announcement, Placement, Score, Status, Totals
from ..broker.replica import Replica
from ..topologies.scenario import Scenario
from .events import Completed, JustChanged, Listener, StationChanges, TwinChanged
from .net_changes import NetChanges
from .observer import Observer
from .reason import Reason, Why
from .result import Label, Result, ended_for, ratios_of

RECENT_REQUESTS = 1000
"""The hit ratio and backhaul "as they go" are over about this many of the latest requests."""


class RequestObserver(Observer):
    """`hit` and `backhaul` are over the recent requests, and `totals` has the rest."""

    def __init__(
        self,
        scenario: Scenario,
        origin: float,
        listeners: Sequence[Listener] = (),
        real_time: bool = False,
    ) -> None:
        super().__init__(scenario, origin, listeners, real_time)
        self.totals: Totals | None = None
        self._twin: Totals | None = None
        self.backhaul = self._hit_ratio = 0.0
        self._replicas: list[Replica | None] = [None] * len(scenario.ids)
        self._reported = [0] * len(scenario.ids)
        """The version in each station's latest status."""
        self._changes: NetChanges[int] = NetChanges(len(scenario.ids))
        self._moves = [0] * len(scenario.ids)
        self._recent: deque[Score] = deque()

    @property
    def finished(self) -> bool:
        """Whether the stream has been played to its end."""
        return self.totals is not None and self.totals.played == self.totals.count > 0

    @property
    def hit(self) -> float:
        """The share of the recent requests that hit."""
        return self._hit_ratio

    def state(self, station: int) -> str:
        """Return `serving`, `offline` or `missing`."""
        if self.roster.boots[station]:
            return "serving"
        return "offline" if station in self.roster.offline else "missing"

    def activity(self) -> str:
        """Say how far the stream has come."""
        played = self.totals.played if self.totals else 0
        return f"{played:,} of {self.scenario.demand.count:,} requests played"

    def remember(self, retained: Placement) -> None:
        """Keep a placement as the base for any changes that follow it."""
        if not self.roster.boots[retained.sender]:
            self._replica_for(retained).take(retained)

    def count(
        self, totals: Totals, now: float, twin: Totals | None = None, age: float = 0.0
    ) -> None:
        """Take the radio's running totals, which came `age` ago, and the twin's at that request."""
        known, recent = self.totals, self._recent
        same_stream = known is not None and known.started == totals.started
        if known is not None and same_stream and totals.played < known.played:
            return
        self._twin = twin
        self.phases.count(now - age - self.origin, totals.scored, twin.scored if twin else None)
        self.interventions.endless_after = None if totals.count else totals.played
        if known is not None and same_stream and totals.played == known.played:
            return
        if not same_stream:
            recent.clear()
            recent.append(Score())
        self.totals, latest = totals, totals.overall
        recent.append(latest)
        while len(recent) > 2 and latest.requests - recent[1].requests >= RECENT_REQUESTS:
            recent.popleft()
        if requests := latest.requests - recent[0].requests:
            self._hit_ratio = (latest.hits - recent[0].hits) / requests
            self.backhaul = (latest.fetches - recent[0].fetches) / requests
        if self.listeners and latest.requests:
            self._tell_totals(totals, now)
        if self.finished:
            self._tell(Completed(*self._stamp(now)))

    def note_twin(self, why: str, now: float) -> None:
        """Note that the twin has started, or else `why` it plays no more."""
        self._tell(TwinChanged(*self._stamp(now), why))

    def concluded(self, result: Result) -> Result:
        """To stop an endless stream is the one way to complete it."""
        endless = self.totals is not None and self.totals.played and not self.totals.count
        if not (endless and ended_for(result, Why.INTERRUPTED)):
            return result
        completed = result.model_copy(update={"status": "completed", "reason": None})
        completed._reason = None
        return completed

    def measured(self) -> dict[str, Any]:
        """Add the score of the requests since the warm-up."""
        totals = self.totals
        score, uncovered = (totals.scored, totals.uncovered) if totals else (Score(), 0)
        counts = {"requests": score.requests, "uncovered_requests": uncovered}
        twin = ratios_of(self._twin.scored if self._twin else Score())["hit_ratio"]
        return super().measured() | counts | ratios_of(score) | {"twin_hit_ratio": twin}

    def result(self, now: float, cut_short: Reason | None = None) -> Result:
        """Return the run so far. Only `zipf` has a popularity, and so a hit probability."""
        ids, hit, popular = self.scenario.ids, None, None
        held = [tuple(files) for files in self._held()]
        if self.scenario.demand.by_popularity and not self._uncertain():
            game = self.scenario.game.with_catalogue(self.timeline.catalogue)
            places = list(map(self.scenario.files.numbering.places, held))
            hit, popular = game.hit_probability(places), game.hit_probability(game.popular())
        served = self.totals.served if self.totals else [0] * len(ids)
        return self._result(
            now,
            held,
            None if self.finished else cut_short or self._missing() or self._reason(),
            "completed",
            hit_probability=hit,
            popular_hit_probability=popular,
            hits_served=dict(zip(ids, served, strict=True)),
        )

    def _held(self) -> list[Collection[int]]:
        live = zip(self._replicas, self.roster.boots, strict=True)
        return [replica.files if replica and boot else () for replica, boot in live]

    def _uncertain(self) -> list[int]:
        return [
            station
            for station, replica in enumerate(self._replicas)
            if replica and self.roster.boots[station] and station in self.scenario.large_caches
            if replica.lacks or replica.exact < self._reported[station]
        ]

    def _tell_totals(self, totals: Totals, now: float) -> None:
        took, dropped = (list(map(self._labels, each)) for each in self._changes.pop())
        counts = self._moves.copy(), totals.heard, totals.hits, totals.served
        event = JustChanged(
            *self._stamp(now),
            played=totals.played,
            count=totals.count or None,
            overall=totals.overall,
            scored=totals.scored,
            moves=self.counters.moves,
            backhaul=self.backhaul,
            stations=StationChanges(took, dropped, *counts),
            twin_overall=self._twin.overall if self._twin else None,
            twin_scored=self._twin.scored if self._twin else None,
        )
        event.list_files = self._list_files
        self._tell(event if self.scenario.large_caches and not self.finished else event.in_full())

    def _list_files(self) -> list[list[Label]]:
        return list(map(self._labels, self._held()))

    def _replica_for(self, message: Announcement) -> Replica:
        replica = self._replicas[message.sender]
        if replica is None or replica.latest.boot != message.boot:
            replica = self._replicas[message.sender] = Replica(message)
        return replica

    def _take_announcement(self, message: Announcement, now: float) -> None:
        station, replica = message.sender, self._replica_for(message)
        known, difference = replica.latest, replica.take(message)
        if message.boot != self.roster.boots[station]:
            before = self.roster.latest[station]
            counted = before.fetched if before and before.started == message.started else 0
            self.counters.fetched += replica.latest.fetched - counted
            self._join(replica.whole(), now)
        elif difference is not None:
            latest = self.roster.latest[station] = replica.latest
            counters, moves = self.counters, latest.moves - known.moves
            self._moves[station] += moves
            counters.moves += moves
            if latest.fetched:  # a large cache counts for itself, as a message may hold many moves
                counters.fetched += latest.fetched - known.fetched
            else:
                counters.unobserved += moves if moves > 1 else 0
                counters.fetched += len(difference[0])
            if self.listeners and self.scenario.large_caches:
                self._changes.add(station, *difference)

    def _take_status(self, status: Status, now: float) -> None:
        self._reported[status.sender] = status.version

    def _start(self, placement: Placement, restarted: bool, now: float) -> None:
        self._changes.forget(placement.sender)

    def _empty(self, station: int, boot: int, was_held: bool, now: float) -> None:
        self._changes.forget(station)

    def _reason(self) -> Reason:
        if self.totals is None:
            return Reason(Why.NO_REQUESTS, "is `cachefleet users` running?")
        return Reason(Why.SERVING, f"the time limit came after {self.totals.played:,} requests")
