"""How all the runs of one setting ended, those that were cut off at their time limit too.

A mean over only the runs that converged flatters a setting under which the slow ones don't. Sweeps
and comparisons give these figures beside it. A run here is a flat row of its measures.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from ..coordinator.result import MEASURES
from .statistics import Interval, censored_median, interval, share_interval

Run = Mapping[str, Any]

LIMITS = ("shortest_limit", "longest_limit")
FIELDS = (
    *LIMITS,
    *("converged_share", "converged_low", "converged_high"),
    *("median_time", "median_is_longer", "all_harmful_moves"),
    *("cut_off_hit_probability", "cut_off_low", "cut_off_high"),
)
HEADINGS = (
    *("converged", "95% interval", "limit (s)", "median time (s)"),
    *("hit if cut off", "harmful moves"),
)


def is_cut_off(run: Run) -> bool:
    """Say whether the time limit ended a run."""
    return run["status"] == "not_converged" and not run["stopped"]


def limit_of(run: Run) -> float | None:
    """Return a run's time limit. Earlier releases stored none, but being cut off shows it."""
    limit: float | None = run["time_limit"] or (run["elapsed"] if is_cut_off(run) else None)
    return limit


def time_without_converging(run: Run) -> float:
    """Return how long a run is known not to converge. One that has stopped never will."""
    time: float = limit_of(run) or run["elapsed"]
    return time


def limits_of(runs: Sequence[Run]) -> dict[str, Any]:
    """Return the fields `LIMITS`."""
    limits = list(filter(None, map(limit_of, runs)))
    return dict(zip(LIMITS, (min(limits, default=None), max(limits, default=None)), strict=True))


def convergence_of(runs: Sequence[Run]) -> dict[str, Any]:
    """Return the `FIELDS` of runs with a known popularity."""
    times = [run["converged_at"] for run in runs if run["status"] == "converged"]
    others = [time_without_converging(run) for run in runs if run["status"] != "converged"]
    share = share_interval(len(times), len(runs))
    hits = [_last_mean(run) for run in runs if is_cut_off(run)]
    swinging = interval(hits, least=0, most=1) if hits else None
    figures = (
        *limits_of(runs).values(),
        *(share.mean, share.low, share.high),
        *censored_median(times, others),
        fmean(run["harmful_moves"] for run in runs),
        *((swinging.mean, swinging.low, swinging.high) if swinging else (None, None, None)),
    )
    return dict(zip(FIELDS, figures, strict=True))


def _last_mean(run: Run) -> float:
    """Earlier releases stored only the mean over the whole run."""
    mean = run["last_mean_hit_probability"]
    return float(run["mean_hit_probability"] if mean is None else mean)


def mean_of(measure: str, runs: Sequence[Run]) -> Interval | None:
    """Return a measure's mean over the runs that have it, with an interval of possible values."""
    values = [run[measure] for run in runs if run.get(measure) is not None]
    most = MEASURES[measure].most
    if MEASURES[measure].unit == "s":
        most = max((run.get("time_limit") or math.inf for run in runs), default=most)
    return interval(values, least=0.0, most=most) if values else None


def limit_in_words(figures: Run) -> str:
    """Return the limit of a setting's runs, or the range of their limits."""
    ends = dict.fromkeys(seconds(figures[name]) for name in LIMITS if figures[name] is not None)
    return " to ".join(ends) or "–"


def cells_of(figures: Run) -> list[str]:
    """Return what stands under the `HEADINGS` after the first."""
    # Rounded outwards, so that neither end claims too much.
    low, high = (
        math.floor(100 * figures["converged_low"]),
        math.ceil(100 * figures["converged_high"]),
    )
    median = ("> " if figures["median_is_longer"] else "") + seconds(figures["median_time"])
    mean, *ends = (figures[f"cut_off_{name}"] for name in ("hit_probability", "low", "high"))
    swinging = "–" if mean is None else with_margin(mean, ends[0], ends[1], ".4f")
    harmful = f"{figures['all_harmful_moves']:,.1f}"
    return [f"{low}% to {high}%", limit_in_words(figures), median, swinging, harmful]


def with_margin(
    mean: float, low: float | None, high: float | None, style: str, sign: str = ""
) -> str:
    """Return a mean ± its margin, or with the ends of an interval that has been cut."""
    shown = f"{mean:{sign}{style}}"
    if low is None or high is None:
        return shown
    if math.isclose(high - mean, mean - low, rel_tol=1e-9, abs_tol=1e-12):
        return f"{shown} ± {high - mean:{style}}"
    return f"{shown} ({low:{sign}{style}} to {high:{sign}{style}})"


def seconds(time: float) -> str:
    """Return a time for a table's cell, with at least two significant digits."""
    return f"{time:,.1f}".removesuffix(".0") if time >= 1 else f"{time:.2g}"
