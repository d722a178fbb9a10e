"""Whether two points of a sweep differ, judged by their differences on each seed.

With requests, a seed decides the stream, so most of the luck is common to both and cancels out.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

from ...coordinator.measure import Measure, Runs, Shown
from ...coordinator.result import measures
from ..convergence import is_cut_off, time_without_converging
from ..statistics import interval
from .rows import Point, Row, filled, kind_of

COLUMNS = ("setting", "against", "measure", "n", "mean", "low", "high", "counted_until", "verdict")
_MOST_FOR_ALL_PAIRS = 10
_ROUNDING = 1e-12


def paired_differences(varied: Sequence[str], points: Sequence[Point]) -> list[Row]:
    """Return rows of the `COLUMNS` for the points that differ in one setting alone.

    Each value is held against every earlier one, or if there are many against the first.
    """
    rows = []
    for name in varied:
        groups: dict[tuple[str, ...], list[Point]] = defaultdict(list)
        for point, runs in points:
            others = tuple(str(point[other]) for other in varied if other != name)
            groups[others].append((point, list(map(filled, runs))))
        for first, *later in groups.values():
            few = len(later) < _MOST_FOR_ALL_PAIRS
            couples = combinations([first, *later], 2) if few else ((first, p) for p in later)
            for (base, theirs), (point, ours) in couples:
                against = point | {"setting": name, "against": base[name]}
                rows += [against | figures for figures in _differences(ours, theirs)]
    return rows


def _differences(ours: Sequence[Row], theirs: Sequence[Row]) -> Iterator[Row]:
    kind, by_seed = kind_of(ours[0]), {run["seed"]: run for run in theirs}
    pairs = [(run, by_seed[run["seed"]]) for run in ours if run["seed"] in by_seed]
    if kind is not kind_of(theirs[0]):
        return
    runs = [run for pair in pairs for run in pair]
    cut_off = any(map(is_cut_off, runs))
    if cut_off and kind is Runs.REQUESTS:  # they were scored on different requests
        return
    unfinished = (run for run in runs if run["status"] == "not_converged")
    horizon = min(map(time_without_converging, unfinished), default=math.inf)
    equally_long = all(run["elapsed"] <= horizon for run in runs)
    for measure in measures(Shown.TABLES, kind):
        # A count grows for as long as an oscillating run is allowed to go on.
        if cut_off and not equally_long and measure.name not in ("hit_probability", "converged_at"):
            continue
        figures = [[_figure(run, measure.name, horizon) for run in pair] for pair in pairs]
        steps = [_less(a, b) for a, b in figures if a is not None and b is not None]
        if steps:
            limited = measure.name == "converged_at" or (cut_off and measure.most > 1)
            until = horizon if limited and horizon < math.inf else None
            yield _row(measure, steps, horizon, until)


def _figure(run: Row, measure: str, horizon: float) -> float | None:
    """Return what a run counts as, even if it was cut off."""
    if measure == "converged_at":
        return min(math.inf if run[measure] is None else float(run[measure]), horizon)
    swinging = measure == "hit_probability" and is_cut_off(run)
    figure: float | None = run["mean_hit_probability" if swinging else measure]
    return figure


def _less(first: float, second: float) -> float:
    return 0.0 if math.isclose(first, second, rel_tol=_ROUNDING) else first - second


def _row(measure: Measure, steps: Sequence[float], horizon: float, until: float | None) -> Row:
    most = horizon if measure.name == "converged_at" else measure.most
    found = interval(steps, least=-most, most=most)
    verdict = "unclear" if any(steps) else "identical"
    if found.low is not None and found.high is not None and not found.low <= 0 <= found.high:
        verdict = "higher" if found.mean > 0 else "lower"
    figures = (measure.name, found.count, found.mean, found.low, found.high, until, verdict)
    return dict(zip(COLUMNS[2:], figures, strict=True))
