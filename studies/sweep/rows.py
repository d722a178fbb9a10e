"""A sweep's rows: one for each run, and in the summary one for each point and measure.

Their measures are those of the table in `Result`. A stored row may lack any that is newer than
format 1, since an earlier release may have made it. It also holds the run's `curve`, which no
table of runs shows.
"""

import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from statistics import median
from typing import Any

from ...coordinator.measure import Runs, Shown
from ...coordinator.result import MEASURES, Result, measures, runs_of
from ..convergence import FIELDS, convergence_of, is_cut_off, limits_of, mean_of

VERSION = version("cachefleet")

UNCONVERGED_HIT = "unconverged_mean_hit_probability"

Row = dict[str, Any]
Point = tuple[Row, list[Row]]
"""The varied settings' values, and the runs that have them."""

_FORMAT_1 = (
    *("hit_probability", "converged_at", "time_to_99", "detection_lag", "mean_hit_probability"),
    *("moves", "harmful_moves", "stale_moves", "mean_age", "files_fetched", "messages", "repeats"),
    *("bytes", "elapsed"),
)
"""The measures that every stored row has, in their order. This never changes."""
_ONLY_IF_CONVERGED = ("converged_at", "time_to_99", "detection_lag")
_LATER = [each for each in measures(Shown.SWEEP_RUNS) if each.name not in _FORMAT_1]
_ANY_RUN = (
    *("seed", "status", "oscillating", *_FORMAT_1, "version"),
    *("equilibrium_gap", "coverage", "overall_hit_probability", "stopped"),
)
_SERVING = ("hit_ratio", "backhaul")
_COLUMNS = {
    runs: tuple(dict.fromkeys((*first, *(each.name for each in _LATER if runs in each.runs))))
    for runs, first in ((Runs.POPULARITY, _ANY_RUN), (Runs.REQUESTS, (*_ANY_RUN, *_SERVING)))
}
"""Those that have been released keep their places, and any newer measure follows."""
_OWN_COLUMNS = (
    *("runs", "converged", "not_converged", "oscillating", "stopped", "completed", *FIELDS),
    *("measure", "n", "mean", "low", "high", "median"),
    *("time", "setting", "against", "counted_until", "verdict"),
)
_SUCCESS = {Runs.POPULARITY: "converged", Runs.REQUESTS: "completed"}


def row_of(result: Result, seed: int) -> Row:
    """Return a run's row."""
    known = result.rows()[0] | {"seed": seed, "version": VERSION}
    return {name: known[name] for name in _COLUMNS[runs_of(result)]}


def checked(stored: Row) -> Row:
    """Return a stored row. Raise ValueError, KeyError or TypeError if it is damaged."""
    runs = kind_of(stored)
    row = {name: stored[name] for name in _COLUMNS[runs] if name in stored}
    needed = {name for name in _FORMAT_1 if runs in MEASURES[name].runs}
    if row["status"] != "converged":
        needed.difference_update(_ONLY_IF_CONVERGED)
    numbers = (*_FORMAT_1, *(row.keys() & {*MEASURES, "stopped"}))
    sound = (
        tuple(map(type, (row["seed"], row["oscillating"], row["version"]))) == (int, bool, str)
        and row["status"] in (_SUCCESS[runs], "not_converged")
        and all((row[n] is None and n not in needed) or math.isfinite(row[n]) for n in numbers)
    )
    if not sound:
        raise ValueError("a column is not of its kind")
    if "curve" in stored:
        row["curve"] = [(float(time), float(hit)) for time, hit in stored["curve"]]
        if not all(0 <= time < math.inf and 0 <= hit <= 1 for time, hit in row["curve"]):
            raise ValueError("a curve is damaged")
    return row


def filled(row: Row) -> Row:
    """Return a row with all of today's columns. Those that it lacked are None."""
    return {name: row.get(name) for name in _COLUMNS[kind_of(row)]}


def lacking(row: Row) -> list[str]:
    """Return the measures of the table for people that an earlier release didn't store."""
    return [each.name for each in measures(Shown.TABLES, kind_of(row)) if each.name not in row]


def summarise(stored: Sequence[Row]) -> Iterator[Row]:
    """Yield a row for each measure of one point's runs."""
    rows, runs = list(map(filled, stored)), kind_of(stored[0])
    stopped = sum(bool(row["stopped"]) for row in rows)
    ended = [row for row in rows if not is_cut_off(row)]
    others = [row for row in rows if is_cut_off(row)]
    counts = {
        "runs": len(rows),
        "converged": sum(row["status"] == "converged" for row in rows),
        "not_converged": len(others) + stopped,
        "oscillating": sum(row["oscillating"] for row in rows),
    }
    averaged = [n for n in rows[0] if n in MEASURES and Shown.SWEEPS in MEASURES[n].shown]
    # These get a row even if no run has a value, so that every point has the same rows.
    always = [each.name for each in measures(Shown.TABLES, runs)]
    last: Row = {"stopped": stopped}
    unconverged = {}
    if runs is Runs.REQUESTS:
        last |= {"completed": len(ended)} | dict.fromkeys(FIELDS) | limits_of(rows)
    else:
        last |= convergence_of(rows)
        always = [name for name in averaged if name in (*_FORMAT_1, *always)]
        unconverged[UNCONVERGED_HIT] = "mean_hit_probability", others
    samples = {name: (name, ended) for name in (*always, *averaged)} | unconverged
    for measure, (name, sample) in samples.items():
        figures: Row = {"n": 0} | dict.fromkeys(("mean", "low", "high", "median"))
        if found := mean_of(name, sample):
            middle = median(row[name] for row in sample if row[name] is not None)
            figures = dict(
                zip(figures, (found.count, found.mean, found.low, found.high, middle), strict=True)
            )
        if found or measure in (*always, *unconverged):
            yield counts | {"measure": measure} | figures | last


def is_partial(summary_row: Row) -> bool:
    """Say whether a mean leaves out some runs that ended, as those of an earlier release."""
    ended = summary_row["runs"] - summary_row["not_converged"] + summary_row["stopped"]
    is_later = any(each.name == summary_row["measure"] for each in _LATER)
    return is_later and 0 < summary_row["n"] < ended


def kind_of(row: Row) -> Runs:
    """Return the kind of run that gave a row."""
    return Runs.REQUESTS if "hit_ratio" in row else Runs.POPULARITY


def ending(summary: Sequence[Row], with_stopped: bool = True) -> str:
    """Return the word for the runs that the means are over."""
    serving = {row.get("completed") is not None for row in summary}
    words = ["completed" if each else "converged" for each in sorted(serving)]
    stopped = with_stopped and any(row["stopped"] for row in summary)
    return " or ".join([*words, "stopped"] if stopped else words)


def column_of(varied: str) -> str:
    """Return a varied name as the tables of means have it, whose own columns it mustn't hide."""
    return f"param {varied}" if varied in _OWN_COLUMNS else varied
