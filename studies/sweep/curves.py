"""The hit probability, or hit ratio, over time: for each run, and as a mean over seeds.

Runs last from a second to days, and a sweep can be extended. So all are sampled at the same round
times, the *ticks*, which lie 2 to 5% apart: 1, 1.05, … 2, 2.1, … 5, 5.2, … 10, 10.5 and so on.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence

import numpy as np

from ...coordinator.events import Counted, Event
from ...coordinator.measure import Runs
from ...game.arrays import Floats
from ..convergence import is_cut_off
from ..statistics import t_quantile
from .rows import Point, Row, kind_of

COLUMNS = ("time", "mean", "low", "high")
_DIGITS = (*range(100, 200, 5), *range(200, 500, 10), *range(500, 1000, 20))
_FIRST_PART = 0.01
"""After 0, the ticks start at this part of the shortest line."""


class TickRecorder:
    """A listener. With requests it follows the recent hit ratio, as `Result.curve` does."""

    def __init__(self, serving: bool) -> None:
        self._serving, self._tick = serving, 0.0
        self._hits: dict[float, float] = {}

    def __call__(self, event: Event) -> None:
        """Note the figure that the next tick will find, unless it changes again before then."""
        if not self._serving or isinstance(event, Counted):
            if event.t > self._tick:
                self._tick = next(_ticks_from(event.t))
            self._hits[self._tick] = event.hit

    def curve(self) -> list[tuple[float, float]]:
        """Return each tick at which the figure has changed, with its value."""
        steps = list(self._hits.items())
        return [step for at, step in enumerate(steps) if not at or step[1] != steps[at - 1][1]]


def mean_curves(points: Sequence[Point]) -> list[Row]:
    """Return rows of the `COLUMNS` for each point, over those of its runs that have a curve.

    A fleet that has come to rest keeps its last value for as long as any line goes on. Nothing is
    known of a run after it was cut off, so its line ends there, and isn't left to the survivors.
    """
    drawn = [
        (point, kept) for point, runs in points if (kept := [r for r in runs if r.get("curve")])
    ]
    lengths = [max(run["elapsed"] for run in runs) for _, runs in drawn]
    ticks = [0.0]
    if any(lengths):
        for tick in _ticks_from(_FIRST_PART * min(filter(None, lengths))):
            if ticks[-1] >= max(lengths):
                break
            ticks.append(tick)
    rows = []
    for (point, runs), length in zip(drawn, lengths, strict=True):
        start = max(run["curve"][0][0] for run in runs)
        end = min((run["elapsed"] for run in runs if is_cut_off(run)), default=math.inf)
        if kind_of(runs[0]) is Runs.REQUESTS:
            end = min(end, ticks[bisect_left(ticks, length)])
        times = np.array([tick for tick in ticks if start <= tick <= end])
        columns = zip(times.tolist(), *_band(runs, times), strict=True)
        rows += [point | dict(zip(COLUMNS, figures, strict=True)) for figures in columns]
    return rows


def _band(runs: Sequence[Row], times: Floats) -> list[Sequence[float | None]]:
    """Return the means at these times, and the ends of their 95% Student-t intervals."""

    def sampled(run: Row) -> Floats:
        ticks, hits = np.array(run["curve"]).T
        return np.asarray(hits[ticks.searchsorted(times, side="right") - 1])

    # Offsets from the first run keep equal values exactly equal, and a million runs out of memory.
    first, count = sampled(runs[0]), len(runs)
    if count == 1:
        return [first.tolist(), [None] * len(times), [None] * len(times)]
    total, squares = np.zeros((2, len(times)))
    for run in runs[1:]:
        offsets = sampled(run) - first
        total, squares = total + offsets, squares + offsets**2
    variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
    mean, margin = first + total / count, t_quantile(count - 1, 0.95) * np.sqrt(variance / count)
    return [np.clip(each, 0, 1).tolist() for each in (mean, mean - margin, mean + margin)]


def _ticks_from(time: float) -> Iterator[float]:
    """Yield the ticks that are not before a time, which is above zero."""
    exponent = math.floor(math.log10(time)) - 2
    # One early, in case the division has rounded up.
    first = max(0, bisect_left(_DIGITS, time / 10.0**exponent) - 1)
    while True:
        ticks = (float(f"{digits}e{exponent}") for digits in _DIGITS[first:])
        yield from (tick for tick in ticks if tick >= time)
        exponent, first = exponent + 1, 0
