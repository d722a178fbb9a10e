"""A sweep's rows: one for each run, and in the summary one for each point and measure.

Their measures are those of the table in `Result`. A stored row may lack any that is newer than
format 1, since an earlier release may have made it.
"""

import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from statistics import median
from typing import Any

from ...coordinator.measure import Runs, Shown
from ...coordinator.result import MEASURES, Result, measures, runs_of
from ..statistics import interval

VERSION = version("cachefleet")
UNCONVERGED_HIT = "unconverged_mean_hit_probability"

Row = dict[str, Any]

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
    *(each.name for each in _LATER if each.runs is not Runs.REQUESTS),
    "stopped",
)
_COLUMNS = {
    Runs.POPULARITY: _ANY_RUN,
    Runs.REQUESTS: (*_ANY_RUN, *(each.name for each in _LATER if each.runs is Runs.REQUESTS)),
}
_SUCCESS = {Runs.POPULARITY: "converged", Runs.REQUESTS: "completed"}


def row_of(result: Result, seed: int) -> Row:
    """Return a run's row."""
    known = result.rows()[0] | {"seed": seed, "version": VERSION}
    return {name: known[name] for name in _COLUMNS[runs_of(result)]}


def checked(stored: Row) -> Row:
    """Return a stored row. Raise ValueError, KeyError or TypeError if it is damaged."""
    runs = _runs_of(stored)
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
    return row


def filled(row: Row) -> Row:
    """Return a row with all of today's columns. Those that it lacked are None."""
    return {name: row.get(name) for name in _COLUMNS[_runs_of(row)]}


def lacking(row: Row) -> list[str]:
    """Return the measures of the table for people that an earlier release didn't store."""
    return [each.name for each in measures(Shown.TABLES, _runs_of(row)) if each.name not in row]


def summarise(stored: Sequence[Row]) -> Iterator[Row]:
    """Yield a row for each measure of one point's runs."""
    rows, runs = list(map(filled, stored)), _runs_of(stored[0])
    stopped = sum(bool(row["stopped"]) for row in rows)
    ended = [row for row in rows if row["status"] != "not_converged" or row["stopped"]]
    others = [row for row in rows if row["status"] == "not_converged" and not row["stopped"]]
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
        last["completed"] = len(ended)
    else:
        always = [name for name in averaged if name in (*_FORMAT_1, *always)]
        unconverged[UNCONVERGED_HIT] = [row["mean_hit_probability"] for row in others]
    samples = {
        name: [row[name] for row in ended if row[name] is not None] for name in (*always, *averaged)
    }
    samples = {name: values for name, values in samples.items() if values or name in always}
    for measure, values in (samples | unconverged).items():
        figures: Row = dict.fromkeys(("mean", "low", "high", "median"))
        if values:
            found = interval(values)
            figures = {
                "mean": found.mean,
                "low": found.low,
                "high": found.high,
                "median": median(values),
            }
        yield counts | {"measure": measure, "n": len(values)} | figures | last


def is_partial(summary_row: Row) -> bool:
    """Say whether a mean leaves out some runs that ended, as those of an earlier release."""
    ended = summary_row["runs"] - summary_row["not_converged"] + summary_row["stopped"]
    is_later = any(each.name == summary_row["measure"] for each in _LATER)
    return is_later and 0 < summary_row["n"] < ended


def _runs_of(row: Row) -> Runs:
    return Runs.REQUESTS if "hit_ratio" in row else Runs.POPULARITY


def ending(summary: Sequence[Row], with_stopped: bool = True) -> str:
    """Return the word for the runs that the means are over."""
    serving = {row.get("completed") is not None for row in summary}
    words = ["completed" if each else "converged" for each in sorted(serving)]
    stopped = with_stopped and any(row["stopped"] for row in summary)
    return " or ".join([*words, "stopped"] if stopped else words)


def overview(varied: Sequence[str], summary: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    """Return headings, and a line of the main measures for each point."""
    points: dict[Sequence[str], dict[str, Row]] = {}
    for row in summary:
        points.setdefault(tuple(str(row[name]) for name in varied), {})[row["measure"]] = row
    measured = {row["measure"] for row in summary}
    shown = [each for each in measures(Shown.TABLES) if each.name in measured]
    lines = []
    for values, rows in points.items():
        counts = rows["moves"]
        ended = f"{counts['runs'] - counts['not_converged']}/{counts['runs']}"
        for kind in ("oscillating", "stopped"):
            ended += f" ({counts[kind]} {kind})" if counts[kind] else ""
        figures = (_figure(rows.get(each.name), each.style) for each in shown)
        lines.append([*values, ended, *figures])
    headings = (each.title for each in shown)
    return [*varied, ending(summary, with_stopped=False), *headings], lines


def _figure(row: Row | None, style: str) -> str:
    if row is None or not row["n"]:
        return "–"
    margin = f" ± {row['high'] - row['mean']:{style}}" if row["n"] > 1 else ""
    count = f" (n={row['n']})" if is_partial(row) else ""
    return f"{row['mean']:{style}}{margin}{count}"
