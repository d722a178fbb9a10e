"""What the live page and the report know of a run, gathered from its events.

A history of any length takes a fixed amount of memory. Time is cut into cells, and what falls into
one cell is merged. When too many cells are in use, their width doubles. Quiet stretches use no
cells, so they cost the busy ones no detail.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

from ....game.catalogue import Catalogue
from ....topologies.scenario import Scenario
from ....topologies.settings.schema import FleetChange
from ....topologies.timeline import TimedEvent
from ...observer import Event
from ...result import Label

RECENT_MOVES = 6
_STRETCHES, _HARMFUL_MARKS, _OTHER_MARKS = 700, 300, 100
_PERIODS, _TOGETHER_SECONDS = 50, 0.1

Json = dict[str, Any]
Period = tuple[float, Catalogue, frozenset[int]]
"""From this time on: the popularity, and the stations that are absent."""
Point = tuple[float, float]
"""A time, and the hit probability from then on."""

_NARROWEST = 2.0**-20


class _Mergeable(Protocol):
    t: float

    def absorb(self, later: Self) -> None: ...


_Item = TypeVar("_Item", bound=_Mergeable)


class Thinned(Generic[_Item]):
    """At most `most` items, in order of time. Adding one takes constant time on average."""

    def __init__(self, most: int) -> None:
        self.items: list[_Item] = []
        self._most = most
        self._width = 0.0

    def add(self, item: _Item) -> None:
        """Add the latest item."""
        self._append(item)
        while len(self.items) > self._most:
            self._width = max(2 * self._width, _NARROWEST)
            items, self.items = self.items, []
            for each in items:
                self._append(each)

    def _append(self, item: _Item) -> None:
        items, width = self.items, self._width
        if width and items and item.t // width <= items[-1].t // width:
            items[-1].absorb(item)
        else:
            items.append(item)


@dataclass(slots=True)
class CurvePiece:
    """A piece of the curve that starts at `t`, reduced to its extremes and its last point."""

    t: float
    low: Point
    high: Point
    last: Point

    @classmethod
    def at(cls, t: float, hit: float) -> "CurvePiece":
        """Return the stretch of one point."""
        point = (t, hit)
        return cls(t, point, point, point)

    def absorb(self, later: "CurvePiece") -> None:
        """Extend this over the stretch that follows it."""
        if later.low[1] < self.low[1]:
            self.low = later.low
        if later.high[1] > self.high[1]:
            self.high = later.high
        self.last = later.last

    def points(self) -> Iterator[Point]:
        """Yield what is left of the stretch, in order of time."""
        extremes = sorted({self.low, self.high} - {self.last})
        yield from (*extremes, self.last)


@dataclass(slots=True)
class Mark:
    """Something that happened at `t`, standing for `count` of its kind at about that time."""

    t: float
    text: str = ""
    count: int = 1

    def absorb(self, later: "Mark") -> None:
        """Stand for a later mark too."""
        self.count += later.count


def own_faults(scenario: Scenario) -> dict[str, str]:
    """Return the link faults that a run starts with, in the words that events use."""
    network = scenario.settings.network
    rare = {"loss": network.loss, "duplicate": network.duplicate}
    return {"delay": str(network.delay)} | {name: f"{p:g}" for name, p in rare.items() if p}


class History:
    """A listener whose memory, and work for each event, don't grow with the run or the fleet."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.t = self.hit = 0.0
        self.era = 0
        """How many of the scenario's own events have happened."""
        self.happened: TimedEvent | None = None
        """What the latest event did to the fleet, if it was a timed or an injected change."""
        self.files: list[list[Label]] = [[] for _ in scenario.ids]
        self.moves = [0] * len(scenario.ids)
        self.recent: dict[int, deque[Json]] = defaultdict(lambda: deque(maxlen=RECENT_MOVES))
        self.stopped: list[str] = []
        """The stations that could still gain when the rule last came to rest."""
        self.changes = 0
        """Rises whenever a local hit probability may have changed."""
        self.game = scenario.game
        """The game at the popularity now in force."""
        self._timeline = scenario.new_timeline()
        self._faults = own_faults(scenario)
        self._restarting: set[int] = set()
        self._periods: list[Period] = [(0.0, scenario.game.catalogue, frozenset())]
        self._offline: set[int] = set()
        self._changed_at: float | None = None
        self._heard: set[int] = set()
        self._lowest = math.inf
        self._curve: Thinned[CurvePiece] = Thinned(_STRETCHES)
        self._harmful: Thinned[Mark] = Thinned(_HARMFUL_MARKS)
        self._marks: dict[str, Thinned[Mark]] = defaultdict(lambda: Thinned(_OTHER_MARKS))

    def __call__(self, event: Event) -> None:
        kind, hit = event["event"], event["hit"]
        self.t = t = max(self.t, event["t"])
        starting, self.happened = False, None
        if kind == "move":
            self._move(event)
        elif kind == "stale":
            if recent := self.recent.get(self.scenario.index[event["station"]]):
                recent[-1] = recent[-1] | {"stale": event["neighbours"], "age": event["age"]}
        elif kind == "join":
            station = self._place(event, event["files"])
            starting = station not in self._heard
            self._heard.add(station)
            if not starting and station not in self._restarting:
                self._mark("back", f"{event['station']} is back online")
            self._restarting.discard(station)
            if station in self._offline:
                self._begin_period()
                self._offline.remove(station)
        elif kind == "leave":
            self._begin_period()
            self._offline.add(station := self._place(event, []))
            self._restarting.discard(station)
            self._mark("offline", f"{event['station']} goes offline")
        elif kind == "event":
            while self.era < event["era"]:
                self._enter(self._timeline.advance())
                self.era += 1
            self._faults = dict(event.get("faults", self._faults))
            self._mark("fault", event["description"])
        elif kind == "inject":
            if "change" in event:
                change = FleetChange(**event["change"])
                self._enter(self._timeline.inject(change, event.get("at", t)))
            self._faults = dict(event.get("faults", self._faults))
            self._mark("fault", f"injected: {event['description']}")
        elif kind == "converged":
            self._mark(kind, f"convergence proved, at a hit probability of {hit:.4f}")
        elif kind == "stopped":
            self.stopped = event["stations"]
            self._mark(kind, f"stopped away from an equilibrium, at a hit probability of {hit:.4f}")
        elif kind == "oscillating":
            self._mark(kind, "oscillation found")
        if hit != self.hit:
            self.hit = hit
            self._curve.add(CurvePiece.at(t, hit))
            if not starting:
                self._lowest = min(self._lowest, hit)

    def faults(self, now: float) -> dict[str, str]:
        """Return the link faults in force, in words."""
        cuts = [
            ", ".join(partition.stations)
            for partition in self.scenario.settings.network.partition
            if partition.start <= now and (partition.end is None or now < partition.end)
        ]
        words = "; ".join(filter(None, (*cuts, self._faults.get("partition"))))
        return self._faults | ({"partition": words} if words else {})

    def periods(self) -> list[Period]:
        """Return when the conditions changed. A station never heard is absent throughout."""
        periods = self._periods.copy()
        if self._changed_at is not None:
            periods.append((self._changed_at, self.game.catalogue, frozenset(self._offline)))
        unheard = set(range(len(self.files))) - self._heard if self._heard else set()
        return [(t, catalogue, absent | unheard) for t, catalogue, absent in periods]

    def curve(self) -> list[Point]:
        """Return the steps of the hit probability, thinned out but with every extreme."""
        return [point for stretch in self._curve.items for point in stretch.points()]

    def chart(self, end: float) -> Json:
        """Return all that is drawn against time. `lowest` leaves out the climb at start-up."""
        marks = [
            {"t": mark.t, "kind": kind, "text": mark.text, "count": mark.count}
            for kind, marks in (*self._marks.items(), ("fault", self._partitions(end)))
            for mark in marks.items
        ]
        return {
            "end": end,
            "lowest": min(self._lowest, self.hit),
            "curve": [(round(t, 6), round(hit, 8)) for t, hit in self.curve()],
            "harmful": [(mark.t, mark.count) for mark in self._harmful.items],
            "marks": sorted(marks, key=lambda mark: mark["t"]),
        }

    def _move(self, event: Event) -> None:
        station = self.scenario.index[event["station"]]
        self.moves[station] += 1
        self._note_change(station, event["files"], gain=event["gain"], harmful=event["harmful"])
        self._place(event, event["files"])
        if event["harmful"]:
            self._harmful.add(Mark(self.t))

    def _note_change(self, station: int, new: list[Label], **details: object) -> None:
        old = self.files[station]
        kept = set(old).intersection(new)
        self.recent[station].append(
            {
                "number": self.moves[station],
                "t": self.t,
                "dropped": [file for file in old if file not in kept],
                "took": [file for file in new if file not in kept],
                **details,
            }
        )

    def _place(self, event: Event, files: list[Label]) -> int:
        station = self.scenario.index[event["station"]]
        self.files[station] = files
        self.changes += 1
        return station

    def _enter(self, event: TimedEvent) -> None:
        self.happened, catalogue = event, event.catalogue
        if event.restart:  # each live station will join again, without having left
            self._restarting = self._heard - self._offline
        if catalogue is not self.game.catalogue:
            self._begin_period()
            self.game = self.game.with_catalogue(catalogue)
            self.changes += 1

    def _begin_period(self) -> None:
        """Call this before a change. Changes that come together, as in one event, count as one."""
        if self._changed_at is not None and self.t - self._changed_at > _TOGETHER_SECONDS:
            periods = self._periods
            periods.append((self._changed_at, self.game.catalogue, frozenset(self._offline)))
            if len(periods) > _PERIODS:
                inner = range(1, len(periods) - 1)
                del periods[min(inner, key=lambda i: periods[i + 1][0] - periods[i][0])]
            self._changed_at = None
        if self._changed_at is None:
            self._changed_at = self.t

    def _mark(self, kind: str, text: str) -> None:
        self._marks[kind].add(Mark(self.t, text))

    def _partitions(self, end: float) -> Thinned[Mark]:
        """The scenario's partitions follow the clock, and cause no event."""
        changes = [
            (t, f"partition of {', '.join(partition.stations)} {word}")
            for partition in self.scenario.settings.network.partition
            for t, word in ((partition.start, "begins"), (partition.end, "ends"))
            if t is not None and t <= end
        ]
        marks: Thinned[Mark] = Thinned(_OTHER_MARKS)
        for t, text in sorted(changes):
            marks.add(Mark(t, text))
        return marks
