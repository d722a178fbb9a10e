"""The history of a fleet that serves requests.

Every curve and mean comes from differences of the running totals in `served` events. So it is
right however many of them the record has left out.
"""

from collections import deque
from dataclasses import dataclass, replace
from statistics import median

from ....topologies.scenario import Scenario
from ...observer import Event
from ...record.reader import StoredResult
from ...request_observer import RECENT_REQUESTS
from ...result import Result
from .history import History, Json, Point, Thinned
from .local_hits import DIGITS

STATION_REQUESTS = 200
"""A station's recent hit ratio is over at least this many of the requests that it has heard."""
_LATEST_SPANS, _OLDER_SPANS, _STRETCHES = 600, 400, 100
_COUNTS = ("requests", "hits", "fetches")


@dataclass(slots=True)
class Span:
    """The covered requests from `t` to `end`, and what became of them."""

    t: float
    end: float
    requests: int = 0
    hits: int = 0
    fetches: int = 0

    def absorb(self, later: "Span", sign: int = 1) -> None:
        """Extend this over the span that follows it. A `sign` of -1 takes its counts away."""
        self.end = max(self.end, later.end)
        self.requests += sign * later.requests
        self.hits += sign * later.hits
        self.fetches += sign * later.fetches

    def ratios(self) -> tuple[float, float]:
        """Return the hit ratio and the backhaul."""
        return round(self.hits / self.requests, 6), round(self.fetches / self.requests, 6)


class RequestHistory(History):
    """`hit` is the recent hit ratio. A *stretch* runs from one change of conditions to the next."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.counts = [(0, 0, 0)] * len(scenario.ids)
        """For each station: the requests heard, the hits among them, and those that it served."""
        self._bases = [((0, 0), (0, 0))] * len(scenario.ids)
        self._last: Event | None = None
        self._last_at, self._completed = 0.0, False
        self._latest: deque[Span] = deque()
        self._older: Thinned[Span] = Thinned(_OLDER_SPANS)
        self._stretches: deque[Span] = deque(maxlen=_STRETCHES)
        self._disturbed_at: float | None = None
        self._scored_from: float | None = None

    def __call__(self, event: Event) -> None:
        super().__call__(event)
        if event["event"] == "served":
            self._completed = event["played"] == event["count"]
            self._follow_totals(event)
            self._follow_stations(event["stations"])
        elif event["event"] in ("event", "inject") and self._disturbed_at is None:
            self._disturbed_at = self.t

    def traffic(self, result: Result | StoredResult | None = None) -> Json:
        """Return the recent `backhaul`, and the scored totals: the result's, if there is one."""
        last = self._last or {}
        requests, hits, fetches = (last.get("scored", {}).get(name, 0) for name in _COUNTS)
        ratios = (hits / requests, fetches / requests) if requests else (None, None)
        if result is not None:
            requests, ratios = result.requests, (result.hit_ratio, result.backhaul)
        return {name: last.get(name) for name in ("played", "count", "backhaul")} | {
            "scored": {"requests": requests, "hit": ratios[0], "backhaul": ratios[1]},
            "final": result is not None or self._completed,
        }

    def local(self) -> list[float | None]:
        """Return each station's recent hit ratio, or None if it is offline or has heard nothing."""
        return [
            round((hits - base[1]) / (heard - base[0]), DIGITS)
            if heard > base[0] and station not in self._offline
            else None
            for station, ((heard, hits, _), (base, _)) in enumerate(
                zip(self.counts, self._bases, strict=True)
            )
        ]

    def curve(self) -> list[Point]:
        """Return the steps of the hit ratio."""
        return [(t, hit) for t, hit, _ in self._steps()]

    def chart(self, end: float) -> Json:
        """Return all that is drawn against time. The caches are still filling until `warm`."""
        steps, end = self._steps(), self._last_at if self._completed else end
        usual = median(hit for _, hit, _ in steps) if steps else 0.0
        warm = next((t for t, hit, _ in steps if hit >= usual), 0.0)
        chart = super().chart(end)
        faults = (mark["t"] for mark in chart["marks"] if mark["kind"] in ("fault", "offline"))
        return chart | {
            "backhaul": [(t, backhaul) for t, _, backhaul in steps],
            "means": [(each.t, each.end, *each.ratios()) for each in self._stretches],
            "until": self._last_at,
            "warm": min([warm, end / 4, *faults]),
            "scored_from": self._scored_from,
            "levels": [],
        }

    def _steps(self) -> list[tuple[float, float, float]]:
        """Give each span the ratios of the recent requests at its end, or its own if it is long."""
        spans = [*self._older.items, *self._latest]
        steps, window, first = [], Span(0.0, 0.0), 0
        for span in spans:
            window.absorb(span)
            while window.requests - spans[first].requests >= RECENT_REQUESTS:
                window.absorb(spans[first], -1)
                first += 1
            steps.append((round(span.t, 6), *window.ratios()))
        return steps

    def _follow_totals(self, event: Event) -> None:
        last, start, end = self._last, self._last_at, self.t
        if last is not None and event["played"] <= last["played"]:  # another stream has begun
            last, self._disturbed_at = None, start
            self._bases = [((0, 0), (0, 0))] * len(self._bases)
        span, scored = (
            Span(start, end, *(event[key][n] - (last[key][n] if last else 0) for n in _COUNTS))
            for key in ("overall", "scored")
        )
        self._last, self._last_at = event, end
        if span.requests <= 0:
            return
        self._latest.append(span)
        if len(self._latest) > _LATEST_SPANS:
            self._older.add(self._latest.popleft())
        cuts = [mark.t for mark in self._partitions(end).items if mark.t > start]
        cut, self._disturbed_at = min(cuts, default=self._disturbed_at), None
        if scored.requests > 0 and self._scored_from is None:
            warm_up = replace(span)
            warm_up.absorb(scored, -1)
            border = start + (end - start) * warm_up.requests / span.requests
            warm_up.end = scored.t = self._scored_from = border
            self._extend(warm_up, anew=False)
            self._extend(scored, anew=True)
        elif cut is not None and cut > (start + end) / 2:
            # A span can't be split, so it counts on the side where most of it lies.
            self._extend(span, anew=False)
            self._disturbed_at = end
        else:
            self._extend(span, anew=cut is not None)
        # With no warm-up, the empty caches would drag down the mean that later ones are held to.
        so_far = event["overall"]["requests"]
        if self._scored_from == 0 and so_far - span.requests < RECENT_REQUESTS <= so_far:
            self._disturbed_at = end

    def _extend(self, span: Span, anew: bool) -> None:
        if span.requests > 0 and (anew or not self._stretches):
            self._stretches.append(replace(span))
        elif span.requests > 0:
            self._stretches[-1].absorb(span)

    def _follow_stations(self, stations: Json) -> None:
        columns = (stations[name] for name in ("files", "moves", "heard", "hits", "served"))
        for station, files, moves, heard, hits, served in zip(
            range(len(self.files)), *columns, strict=True
        ):
            self.moves[station], self.counts[station] = moves, (heard, hits, served)
            newer = self._bases[station][1]
            if heard - newer[0] >= STATION_REQUESTS:
                self._bases[station] = newer, (heard, hits)
            if files != self.files[station]:
                self._note_change(station, files)
                self.files[station] = files
        self.changes += 1


def history_for(scenario: Scenario) -> History:
    """Return the kind of history that a scenario needs."""
    return (RequestHistory if scenario.has_requests else History)(scenario)
