"""Keeping a run of any length in a fixed amount of memory.

Time is cut into cells, and what falls into one cell is merged. When too many cells are in use,
their width doubles. Quiet stretches use no cells, so they cost the busy ones no detail.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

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
