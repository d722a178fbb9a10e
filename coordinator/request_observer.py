"""The observer of a fleet that serves requests.

Its demand keeps changing, so there is no equilibrium to prove, and none is claimed. The score is
the radio's. Caches change too often for an event at each move, so one `served` event now and then
gives the running totals and what every cache holds.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import asdict

from ..broker.messages import UNHEARD, Placement, Score, Status, Totals
from ..game.catalogue import Files
from ..topologies.scenario import Scenario
from ..topologies.tables.findings import name_some
from .observer import Listener, Observer
from .result import Result

RECENT_REQUESTS = 1000
"""The hit ratio and backhaul "as they go" are over about this many of the latest requests."""


class RequestObserver(Observer):
    """`hit` and `backhaul` are over the recent requests, and `totals` has the rest."""

    def __init__(
        self, scenario: Scenario, origin: float, listeners: Sequence[Listener] = ()
    ) -> None:
        super().__init__(scenario, origin, listeners)
        self.totals: Totals | None = None
        self.backhaul = self._hit_ratio = 0.0
        self._held: list[Files] = [()] * len(scenario.ids)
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
        return "serving" if self.boots[station] else self.proof.state(station)

    def receive(self, message: Placement | Status) -> None:
        """Tell the proof only who is live, which is all that it is asked."""
        if self.proof.versions[message.sender] == UNHEARD:
            super().receive(message)

    def judge(self, now: float, hold: bool = False) -> bool:
        """Return `finished`."""
        return self.finished

    def count(self, totals: Totals, now: float) -> None:
        """Take the radio's running totals."""
        known, recent = self.totals, self._recent
        same_stream = known is not None and known.started == totals.started
        if known is not None and same_stream and totals.played <= known.played:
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
            stations = {
                "files": list(map(self._labels, self._held)),
                "moves": self._moves.copy(),
                "heard": totals.heard,
                "hits": totals.hits,
                "served": totals.served,
            }
            self._emit(
                "served",
                now,
                played=totals.played,
                count=totals.count or None,
                overall=asdict(latest),
                scored=asdict(totals.scored),
                moves=self.counters.moves,
                backhaul=self.backhaul,
                stations=stations,
            )
        if self.finished:
            self._emit("completed", now)

    def result(self, now: float, stopped_by: str | None = None) -> Result:
        """Return the run so far. Only `zipf` has a popularity, and so a hit probability."""
        ids, totals, game = self.scenario.ids, self.totals, self.hit_tracker.game
        score = totals.scored if totals else Score()
        shared = self._shared_fields(now, self._held)
        hit = popular = None
        if self.scenario.demand.by_popularity:
            hit, popular = game.hit_probability(self._held), game.hit_probability(game.popular())
        return Result(
            **shared,
            status="completed" if self.finished else "not_converged",
            reason=None if self.finished else stopped_by or self._reason(shared["missing"]),
            hit_probability=hit,
            popular_hit_probability=popular,
            requests=score.requests,
            hit_ratio=score.hits / score.requests if score.requests else None,
            backhaul=score.fetches / score.requests if score.requests else None,
            uncovered_requests=totals.uncovered if totals else 0,
            hits_served=dict(zip(ids, totals.served if totals else [0] * len(ids), strict=True)),
            converged_at=None,
            detection_lag=None,
            time_to_99=None,
            mean_hit_probability=None,
            harmful_moves=None,
            stale_moves=None,
            mean_age=None,
            max_age=None,
            oscillation=None,
        )

    def _place(self, station: int, files: Files, now: float) -> None:
        self._held[station] = files

    def _follow(self, placement: Placement, now: float) -> None:
        station, counters = placement.sender, self.counters
        known = self._latest[station]
        assert known is not None
        if placement.version > known.version:
            self._latest[station], self._held[station] = placement, placement.files
            moves = placement.moves - known.moves
            self._moves[station] += moves
            counters.moves += moves
            counters.unobserved += moves if moves > 1 else 0
            counters.fetched += len(set(placement.files).difference(known.files))

    def _reason(self, missing: list[str]) -> str:
        if missing:
            return f"stations missing: {name_some(missing)}"
        if self.totals is None:
            return "no requests were played: is `cachefleet users` running?"
        return f"still serving: the time limit came after {self.totals.played:,} requests"


def observer_for(scenario: Scenario, origin: float, listeners: Sequence[Listener] = ()) -> Observer:
    """Return the kind of observer that a scenario needs."""
    return (RequestObserver if scenario.has_requests else Observer)(scenario, origin, listeners)
