"""Rows that sum up the others, such as Total or Mean.

A label alone proves nothing, as a host, a user or a film may be called Max. So a row is skipped
only if its numbers are also what its label says.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...game.arrays import Floats, Mask
from .columns import TOTALS, names, words
from .table import END_ROWS, Rows

_WORDS = {
    "total": (*TOTALS, *names("subtotal overall all somme suma soma totaal razem 合计 合計 总计")),
    "mean": names("mean average avg mittelwert durchschnitt moyenne promedio media среднее 平均"),
    "median": names("median médiane mediana медиана"),
    "min": names("min minimum mínimo"),
    "max": names("max maximum máximo"),
    "other": names("count std stdev stddev sd mdev deviation variance percentile p50 p90 p95 p99"),
}
_STATISTIC = {word: statistic for statistic, usual in _WORDS.items() for word in usual}
_FILLERS = set(names("grand sub general overall all of the standard dev rows hosts ms s"))
_AVERAGES: dict[str, Callable[[Floats], float]] = {
    "total": np.mean,  # a row of totals often holds the mean of what can't be added up
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
}
_SUM_TOLERANCE = 0.02  # a report's rows are often rounded, or leave out the smallest

Values = Sequence[tuple[int, Floats]]
"""Columns, each with the numbers that were read from it."""


@dataclass(frozen=True)
class Label:
    """A cell, and the statistic that it may name."""

    text: str
    statistic: str


def end_labels(rows: Rows) -> dict[int, Label]:
    """Return those of the first and last rows that have a summary's label, in any column."""
    table = rows.table
    ends = dict(enumerate(table.sample[:END_ROWS]))
    ends |= enumerate(table.last_rows, len(rows) - len(table.last_rows))
    found = {row: _label(rows, cells, ends.get(row - 1, ())) for row, cells in ends.items()}
    return {row: label for row, label in found.items() if label and rows.kept[row]}


def skip_summaries(rows: Rows, values: Values, sums_only: bool = False) -> None:
    """Skip the rows that sum up the others. `sums_only` suits values that are often equal."""
    labelled: dict[Label, list[int]] = {}
    usable = rows.kept & np.logical_and.reduce([np.isfinite(each) for _, each in values])
    for row, label in sorted(_labels(rows, values, usable).items()):
        if usable[row] and (label.statistic in ("total", "sum") or not sums_only):
            labelled.setdefault(label, []).append(row)
    if not labelled:
        return
    data = usable.copy()
    data[[row for own in labelled.values() for row in own]] = False
    inside = np.logical_or.accumulate(data) & np.logical_or.accumulate(data[::-1])[::-1]

    def agrees(row: int, label: Label, repeated: bool) -> bool:
        # Among the data, one row that equals the mean or the largest value is a coincidence.
        averages = not sums_only and (repeated or not inside[row])
        return any(
            _is_statistic(rows, values, row, others, label.statistic, averages)
            for others in _summed_rows(data, usable, row)
        )

    unchecked = [own for label, own in labelled.items() if label.statistic == "other"]
    for own in unchecked:
        data[own] = len(own) > 1 or inside[own[0]]
    for _ in range(2):  # a row that turns out to be data is part of the others' total
        for label, own in labelled.items():
            if label.statistic != "other":
                data[own] = False
                data[own] = not all(agrees(row, label, len(own) > 1) for row in own)
    summaries = usable & ~data
    # A standard deviation or a percentile has many definitions, so it goes with the other rows.
    if summaries.sum() > sum(not data[own[0]] for own in unchecked):
        rows.reject(summaries, lambda _: "it sums up the other rows")


def _labels(rows: Rows, values: Values, usable: Mask) -> dict[int, Label]:
    """Label the end rows and the largest one; and if any has a label, the rows that are alike."""
    labels = end_labels(rows)

    def add(row: int) -> None:
        cells, above = ([each[r] for each in rows.cells.values()] for r in (row, row - 1))
        if row not in labels and (label := _label(rows, cells, above)):
            labels[row] = label

    add(int(np.where(usable, values[0][1], -np.inf).argmax()))
    if texts := {label.text for label in labels.values()}:
        for cells in rows.cells.values():
            alike = np.strings.find(cells, "otal") >= 0
            for text in texts:
                alike |= cells == text
            for row in np.flatnonzero(alike).tolist():
                add(row)
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in rows.table.last_rows]
    if len(values) == 1 and len(filled) > 2 and filled[-1] == 1 < min(filled[:-1]):
        labels.setdefault(len(rows) - 1, Label("", "sum"))  # as a spreadsheet's AutoSum leaves it
    return labels


def _label(rows: Rows, cells: Sequence[str], above: Sequence[str]) -> Label | None:
    """Find a cell such as `Total`, `Mean RTT (ms)`, or `north total` below `north`."""
    if cells and re.fullmatch(r"\d\d%", cells[0]):  # as in pandas's describe()
        return Label(cells[0], "other")
    for column, cell in enumerate(cells):
        own = words(re.sub(r"(?<=.)[(\[].*|^\d+th ", "", cell[:100]))
        if "".join(own) in _STATISTIC:
            return Label(cell.strip(), _STATISTIC["".join(own)])
        if named := [word for word in own if word in _STATISTIC]:
            word = min(named, key=_FILLERS.__contains__)
            around = (*rows.table.header, *above[column : column + 1])
            if set(own) <= _FILLERS.union([word], *map(words, around)):
                return Label(cell.strip(), _STATISTIC[word])
    return None


def _summed_rows(data: Mask, usable: Mask, row: int) -> Iterator[Mask | list[int]]:
    """Yield the group above a row, all the data, and all rows above with their subtotals."""
    group: list[int] = []
    for other in range(row - 1, -1, -1):
        if data[other]:
            group.append(other)
        elif group and usable[other]:
            break
    yield group
    yield data
    yield usable & (np.arange(len(usable)) < row)


def _is_statistic(
    rows: Rows, values: Values, row: int, others: Mask | list[int], statistic: str, averages: bool
) -> bool:
    parts = [(each[row], each[others], rows.cells[column][row]) for column, each in values]
    if not len(parts[0][1]):
        return False
    if statistic in ("total", "sum") and all(
        math.isclose(own, rest.sum(), rel_tol=_SUM_TOLERANCE) for own, rest, _ in parts
    ):
        return True
    if not averages or statistic == "sum" or not any(np.ptp(rest) for _, rest, _ in parts):
        return False
    return all(
        math.isclose(own, _AVERAGES[statistic](rest), rel_tol=_rounding(cell))
        for own, rest, cell in parts
    )


def _rounding(cell: str) -> float:
    """Return half a unit of a number's last digit, as a share of the number."""
    digits = re.sub(r"[eE][-+]?\d+|\D", "", cell[:40])
    return 0.5 / max(int(digits or 0), 1) + 1e-9
