"""The observer of a fleet that serves requests.

Its demand keeps changing, so there is no equilibrium to prove, and none is claimed. The score is
the radio's. Caches change too often for an event at each move, so one `served` event now and then
gives the running totals and what every cache holds.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

from ..broker.messages import Placement, Score, Totals
from ..game.catalogue import Files
from ..topologies.scenario import Scenario
from .events import Completed, Listener, Served, StationTotals
from .observer import Observer
from .reason import Reason, Why
from .result import Result, ratios_of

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
        if self.roster.boots[station]:
            return "serving"
        return "offline" if station in self.roster.offline else "missing"

    def activity(self) -> str:
        """Say how far the stream has come."""
        played = self.totals.played if self.totals else 0
        return f"{played:,} of {self.scenario.demand.count:,} requests played"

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
            files, moves = list(map(self._labels, self._held)), self._moves.copy()
            self._tell(
                Served(
                    *self._stamp(now),
                    played=totals.played,
                    count=totals.count or None,
                    overall=latest,
                    scored=totals.scored,
                    moves=self.counters.moves,
                    backhaul=self.backhaul,
                    stations=StationTotals(files, moves, totals.heard, totals.hits, totals.served),
                )
            )
        if self.finished:
            self._tell(Completed(*self._stamp(now)))

    def measured(self) -> dict[str, Any]:
        """Add the score of the requests since the warm-up."""
        totals = self.totals
        score, uncovered = (totals.scored, totals.uncovered) if totals else (Score(), 0)
        counts = {"requests": score.requests, "uncovered_requests": uncovered}
        return super().measured() | counts | ratios_of(score)

    def result(self, now: float, cut_short: Reason | None = None) -> Result:
        """Return the run so far. Only `zipf` has a popularity, and so a hit probability."""
        ids, hit, popular = self.scenario.ids, None, None
        if self.scenario.demand.by_popularity:
            game = self.scenario.game.with_catalogue(self.timeline.catalogue)
            held = list(map(self.scenario.files.numbering.places, self._held))
            hit, popular = game.hit_probability(held), game.hit_probability(game.popular())
        served = self.totals.served if self.totals else [0] * len(ids)
        return self._result(
            now,
            self._held,
            None if self.finished else cut_short or self._missing() or self._reason(),
            "completed",
            hit_probability=hit,
            popular_hit_probability=popular,
            hits_served=dict(zip(ids, served, strict=True)),
        )

    def _start(self, placement: Placement, restarted: bool, now: float) -> None:
        self._held[placement.sender] = placement.files

    def _empty(self, station: int, boot: int, was_held: bool, now: float) -> None:
        self._held[station] = ()

    def _follow(self, known: Placement, placement: Placement, now: float) -> None:
        station, counters, moves = placement.sender, self.counters, placement.moves - known.moves
        self._held[station] = placement.files
        self._moves[station] += moves
        counters.moves += moves
        counters.unobserved += moves if moves > 1 else 0
        counters.fetched += len(set(placement.files).difference(known.files))

    def _reason(self) -> Reason:
        if self.totals is None:
            return Reason(Why.NO_REQUESTS, "is `cachefleet users` running?")
        return Reason(Why.SERVING, f"the time limit came after {self.totals.played:,} requests")
