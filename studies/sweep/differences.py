"""Whether two points of a sweep differ, judged by their differences on each seed.

With requests, a seed decides the stream, so most of the luck is common to both and cancels out.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

from ...coordinator.measure import Measure, Runs, Shown
from ...coordinator.result import MEASURES, measures
from ..convergence import is_cut_off, time_without_converging
from ..statistics import interval
from .rows import Point, Row, filled, kind_of

COLUMNS = ("setting", "against", "measure", "n", "mean", "low", "high", "counted_until", "verdict")
MEAN_HIT = "mean_hit_probability"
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
    for measure in _comparable(runs, horizon):
        figures = [[_figure(run, measure.name, horizon) for run in pair] for pair in pairs]
        steps = [_less(a, b) for a, b in figures if a is not None and b is not None]
        if steps:
            limited = cut_off or (measure.name == "converged_at" and horizon < math.inf)
            yield _row(measure, steps, horizon, horizon if limited else None)


def _comparable(runs: Sequence[Row], horizon: float) -> list[Measure]:
    """Return the measures that all these runs have over the same span of time."""
    chosen = measures(Shown.TABLES, kind_of(runs[0])) if runs else []
    if not any(run["status"] == "converged" for run in runs):
        chosen = [each for each in chosen if each.name != "converged_at"]
    if not any(map(is_cut_off, runs)):
        return chosen
    if any(run["elapsed"] > horizon for run in runs):
        return [each for each in chosen if each.name == "converged_at"]
    return [MEASURES[MEAN_HIT] if each.name == "hit_probability" else each for each in chosen]


def _figure(run: Row, measure: str, horizon: float) -> float | None:
    """Return a run's figure up to the horizon. One that came to rest sooner stays as it is."""
    figure: float | None = run[measure]
    if measure == "converged_at":
        return horizon if figure is None else min(figure, horizon)
    if measure == MEAN_HIT and figure is not None:
        resting = 1 - run["elapsed"] / horizon
        return float(figure + resting * (run["hit_probability"] - figure))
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
