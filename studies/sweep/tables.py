"""A sweep's tables for people, in a terminal or a notebook."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...coordinator.measure import Measure, Shown
from ...coordinator.result import MEASURES, measures
from ..convergence import HEADINGS, cells_of, limit_in_words, seconds, with_margin
from .differences import MEAN_HIT
from .rows import Row, ending, is_partial

_Measures = dict[str, Row]
"""A row for each measure."""


class Table(NamedTuple):
    """The first `labels` cells of each line say what it is about."""

    title: str
    headings: list[str]
    lines: list[list[str]]
    labels: int


def tables_of(
    varied: Sequence[str], summary: Sequence[Row], differences: Sequence[Row]
) -> Iterator[Table]:
    """Yield the tables. `varied` has the names of the settings' columns."""
    points = _by_point(varied, summary)
    told = {key: rows for key, rows in points.items() if rows["moves"].get("completed") is None}
    if told:
        yield _convergence(varied, told)
    yield _means(varied, summary, points, with_counts=len(told) < len(points))
    if varied and (table := _differences(varied, differences)).lines:
        yield table


def _convergence(varied: Sequence[str], points: dict[tuple[str, ...], _Measures]) -> Table:
    counts = ((values, rows["moves"]) for values, rows in points.items())
    lines = [[*values, _ended(row), *cells_of(row)] for values, row in counts]
    title = (
        "All runs. One that was cut off counts as longer than its limit, and its hit probability "
        "is its mean over time."
    )
    return Table(title, [*varied, *HEADINGS], lines, len(varied))


def _means(
    varied: Sequence[str],
    summary: Sequence[Row],
    points: dict[tuple[str, ...], _Measures],
    with_counts: bool,
) -> Table:
    # The table of all runs has the harmful moves.
    shown, lines = [each for each in _shown(summary) if each.name != "harmful_moves"], []
    for values, rows in points.items():
        counts = [str(rows["moves"]["n"])]
        if with_counts:
            counts = [_ended(rows["moves"]), limit_in_words(rows["moves"])]
        figures = (_figure(rows.get(each.name), each.style) for each in shown)
        lines.append([*values, *counts, *figures])
    first = [ending(summary, with_stopped=False), "limit (s)"] if with_counts else ["runs"]
    headings = [*varied, *first, *(each.title for each in shown)]
    return Table(f"Means of {ending(summary)} runs ± 95% intervals.", headings, lines, len(varied))


def _differences(varied: Sequence[str], differences: Sequence[Row]) -> Table:
    """Show each value of the last varied setting against its first. The file has the others."""
    rows = [row for row in differences if row["setting"] == varied[-1]]
    first = str(rows[0]["against"]) if rows else ""
    rows = [row for row in rows if str(row["against"]) == first]
    shown, lines = _shown(rows), []
    if any(row["measure"] == MEAN_HIT for row in rows):
        shown.insert(0, replace(MEASURES[MEAN_HIT], heading="mean hit probability over time"))
    for values, found in _by_point(varied, rows).items():
        lines.append([*values, *(_difference(found.get(each.name), each) for each in shown)])
    title = (
        f"Differences from {varied[-1]} = {first} on the same seeds, of all runs ± 95% intervals."
    )
    return Table(title, [*varied, *(each.title for each in shown)], lines, len(varied))


def _by_point(varied: Sequence[str], rows: Sequence[Row]) -> dict[tuple[str, ...], _Measures]:
    points: dict[tuple[str, ...], _Measures] = {}
    for row in rows:
        points.setdefault(tuple(str(row[name]) for name in varied), {})[row["measure"]] = row
    return points


def _shown(rows: Sequence[Row]) -> list[Measure]:
    measured = {row["measure"] for row in rows}
    return [each for each in measures(Shown.TABLES) if each.name in measured]


def _ended(counts: Row) -> str:
    ended = f"{counts['runs'] - counts['not_converged']}/{counts['runs']}"
    kinds = (kind for kind in ("oscillating", "stopped") if counts[kind])
    return ended + "".join(f" ({counts[kind]} {kind})" for kind in kinds)


def _figure(row: Row | None, style: str) -> str:
    if row is None or not row["n"]:
        return "–"
    return with_margin(row["mean"], row["low"], row["high"], style) + (
        f" (n={row['n']})" if is_partial(row) else ""
    )


def _difference(row: Row | None, measure: Measure) -> str:
    if row is None:
        return "–"
    words: str = row["verdict"]
    if words != "identical":
        words += f": {with_margin(row['mean'], row['low'], row['high'], measure.style, '+')}"
    until = row["counted_until"] if measure.name in ("converged_at", MEAN_HIT) else None
    return words + (f", counted to {seconds(until)}" if until else "")
