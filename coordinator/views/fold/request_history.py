"""The history of a fleet that serves requests.

Every curve comes from differences of the running totals in its events. So it is
right however many of them the record has left out.
"""

from collections import deque
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from ....broker.messages import Score
from ....topologies.scenario import Scenario
from ...events import Changed, Counted, Event, Served, StationChanges, StationTotals, TwinChanged
from ...request_observer import RECENT_REQUESTS
from ...result import SCORES, Result, ratios_of
from . import request_captions
from .captions import Caption
from .history import Frame, History, Json
from .local_hits import DIGITS
from .thinning import Point, Thinned

STATION_REQUESTS = 200
"""A station's recent hit ratio is over at least this many of the requests that it has heard."""
_LATEST_SPANS, _OLDER_SPANS = 600, 400
# A report's room. Nearly every station's figures and files change from one frame to the next.
_ENTRIES, _ENTRIES_A_STATION = 5e5, 20
PAGE_KEYS = {each.name: each.name for each in SCORES} | {"hit_ratio": "hit"}
"""What a frame's `traffic` calls each ratio of the score."""


@dataclass(frozen=True)
class RequestFrame(Frame):
    """`hit` is the recent hit ratio, and `traffic` has the other figures of the requests."""

    STATES = ("serving", "offline", "missing")
    traffic: Json

    def headline(self) -> dict[str, float]:
        if self.traffic["played"] is None:
            return {}
        return {"recent hit ratio": self.hit, "backhaul": self.traffic["backhaul"]}

    def sentence(self) -> str:
        return f"{self.verdict['title']}. {self.verdict['detail']}"


@dataclass(slots=True)
class Span:
    """The covered requests from `t` to `end`, and what became of them."""

    t: float
    end: float
    requests: int = 0
    hits: int = 0
    fetches: int = 0
    twin_requests: int = 0
    twin_hits: int = 0

    @classmethod
    def between(cls, t: float, end: float, before: Score, after: Score) -> "Span":
        """Return the span from one running total to the next."""
        requests, hits = after.requests - before.requests, after.hits - before.hits
        return cls(t, end, requests, hits, after.fetches - before.fetches)

    def absorb(self, later: "Span", sign: int = 1) -> None:
        """Extend this over the span that follows it. A `sign` of -1 takes its counts away."""
        self.end = max(self.end, later.end)
        self.requests += sign * later.requests
        self.hits += sign * later.hits
        self.fetches += sign * later.fetches
        self.twin_requests += sign * later.twin_requests
        self.twin_hits += sign * later.twin_hits

    def step_at(self, t: float) -> "_Step":
        """Return its ratios, as the curves' heights from `t` on."""
        hit, backhaul = (round(each / self.requests, 6) for each in (self.hits, self.fetches))
        paired = self.twin_requests == self.requests
        twin = round(self.twin_hits / self.requests, 6) if paired else None
        return _Step(round(t, 6), hit, backhaul, twin)


class _Step(NamedTuple):
    t: float
    hit: float
    backhaul: float
    twin: float | None
    """None unless the twin's hits are known for the very same requests."""


class RequestHistory(History):
    """`hit` is the recent hit ratio."""

    _JOINED = "serving"

    def __init__(self, scenario: Scenario, bound: bool = True, real_time: bool = False) -> None:
        super().__init__(scenario, bound, real_time)
        self.counts = [(0, 0, 0)] * len(scenario.ids)
        """For each station: the requests heard, the hits among them, and those that it served."""
        self._bases = [((0, 0), (0, 0))] * len(scenario.ids)
        self._last: Counted | None = None
        self._last_at = 0.0
        self._latest: deque[Span] = deque()
        self._older: Thinned[Span] = Thinned(_OLDER_SPANS)
        self._scored_from: float | None = None
        self._twin = Score()
        """The twin's latest totals."""
        self._no_twin = "No twin plays these requests without the faults: add --twin."

    def frame(self, t: float) -> RequestFrame:
        traffic = self._traffic(None)
        return self._frame(
            t, request_captions.so_far(self.scenario, self._states, traffic), traffic
        )

    def last_frame(self, t: float, result: Result | None, torn: bool = False) -> RequestFrame:
        """The result is newer than the last totals, if the run was stopped."""
        if result is not None:
            self.restore(result)
            absent = self._absent_in(result)
            self._states = [absent.get(name, "serving") for name in self.scenario.ids]
            self._all_moves = result.moves
        traffic = self._traffic(result) | {"final": True}
        return self._frame(t, request_captions.final(result, traffic), traffic)

    def by_station(self) -> Json:
        return {"local": self.local(), "counts": self.counts}

    def affordable_frames(self, event_count: int) -> float:
        game = self.scenario.game
        held = max(sum(game.capacities) if game.catalogue.sizes is None else 0, 10 * len(game))
        return _ENTRIES / (held + _ENTRIES_A_STATION * len(game))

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
        return [step[:2] for step in self._steps()]

    def chart(self, end: float, thorough: bool = False) -> Json:
        """Return all that is drawn against time. The caches are still filling until `warm`.

        `means` are the phases, cut to the time of their scored requests. The backhaul is
        `mirrored` while each miss has fetched one file and nothing else has.
        """
        steps, last = self._steps(), self._last
        end = self._last_at if self._completed() else end
        usual = median(step.hit for step in steps) if steps else 0.0
        warm = next((step.t for step in steps if step.hit >= usual), 0.0)
        chart = super().chart(end)
        faults = (mark["t"] for mark in chart["marks"] if mark["kind"] in ("fault", "offline"))
        first = max(self._scored_from or 0.0, steps[0].t if steps else 0.0)
        overall = last.overall if last else Score()
        paired = any(step.twin is not None for step in steps)
        return chart | {
            "backhaul": [(step.t, step.backhaul) for step in steps],
            "mirrored": overall.hits + overall.fetches == overall.requests,
            "twin": [(step.t, step.twin) for step in steps if paired],
            "twin_note": "" if last is None or last.twin_overall else self._no_twin,
            "means": [
                phase
                | {"start": max(phase["start"], first), "end": min(phase["end"], self._last_at)}
                for phase in chart["phases"]
                if phase["requests"]
            ],
            "until": self._last_at,
            "warm": min([warm, max(end / 4, first), *faults]),
            "scored_from": self._scored_from,
        }

    def _follow(self, event: Event) -> None:
        super()._follow(event)
        if isinstance(event, Served | Changed):
            self._all_moves = event.moves
            self._follow_totals(event)
            self._follow_stations(event.stations)
        elif isinstance(event, TwinChanged):
            self._no_twin = f"No twin: {event.why}." if event.why else "The twin is catching up."

    def _completed(self) -> bool:
        return self._last is not None and self._last.played == self._last.count

    def _traffic(self, result: Result | None) -> Json:
        """Return the recent `backhaul`, and the scored figures: the result's, if there is one."""
        last = self._last
        score = last.scored if last else Score()
        figures = vars(result) if result else {"requests": score.requests} | ratios_of(score)
        keys = {"requests": "requests"} | PAGE_KEYS
        return {name: getattr(last, name, None) for name in ("played", "count", "backhaul")} | {
            "scored": {key: figures[name] for name, key in keys.items()},
            "final": self._completed(),
        }

    def _frame(self, t: float, words: Caption, traffic: Json) -> RequestFrame:
        states, faults = self._states.copy(), self.faults(t)
        return RequestFrame(t, self.hit, self._all_moves, states, words, faults, traffic)

    def _steps(self) -> list[_Step]:
        """Give each span the ratios of the recent requests at its end, or its own if it is long."""
        spans = [*self._older.items, *self._latest]
        steps, window, first = [], Span(0.0, 0.0), 0
        for span in spans:
            window.absorb(span)
            while window.requests - spans[first].requests >= RECENT_REQUESTS:
                window.absorb(spans[first], -1)
                first += 1
            steps.append(window.step_at(span.t))
        return steps

    def _follow_totals(self, event: Counted) -> None:
        last, start, end = self._last, self._last_at, self.t
        if last is None:
            start = max(0.0, end - self._time_to_play(event.played))
        elif event.played <= last.played:  # another stream has begun
            last, self._bases = None, [((0, 0), (0, 0))] * len(self._bases)
        span = Span.between(start, end, last.overall if last else Score(), event.overall)
        if twin := event.twin_overall:
            span.twin_requests = twin.requests - self._twin.requests
            span.twin_hits, self._twin = twin.hits - self._twin.hits, twin
        self._last, self._last_at = event, end
        self._phases.count(end, event.scored, event.twin_scored)
        if span.requests <= 0:
            return
        self._latest.append(span)
        if len(self._latest) > _LATEST_SPANS:
            self._older.add(self._latest.popleft())
        if event.scored.requests and self._scored_from is None:
            unscored = 1 - event.scored.requests / span.requests
            had_warm_up = event.scored.requests < event.overall.requests
            self._scored_from = start + (end - start) * max(0.0, unscored) if had_warm_up else 0.0

    def _time_to_play(self, requests: int) -> float:
        """The users wait for the stations, so the first request may come well into the run."""
        demand = self.scenario.demand
        return demand.time_of(min(requests, demand.count - 1) if demand.log else requests)

    def _follow_stations(self, stations: StationTotals | StationChanges) -> None:
        columns = stations.moves, stations.heard, stations.hits, stations.served
        for station, moves, heard, hits, served in zip(
            range(len(self.moves)), *columns, strict=True
        ):
            self.moves[station], self.counts[station] = moves, (heard, hits, served)
            newer = self._bases[station][1]
            if heard - newer[0] >= STATION_REQUESTS:
                self._bases[station] = newer, (heard, hits)
            if isinstance(stations, StationChanges):
                took, dropped = stations.took[station], stations.dropped[station]
                if took or dropped:
                    self._note_recent(station, took, dropped)
                    self.held.change(station, took, dropped)
            elif (files := stations.files[station]) != self.files[station]:
                self._note_change(station, files)
                self.held.replace(station, files)
        self.with_news.update(self.recent)
        self.changes += 1
