"""Rows that belong to one file: which they are, and whether their counts add up."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import count

import numpy as np

from ....game.arrays import Floats, Ints
from ...tables.columns import Columns, key, words
from ...tables.dates import time_ranks
from ...tables.findings import counted
from ...tables.quantities import is_blank
from ...tables.table import Rows, as_names, each_name, made_unique
from .popularity_columns import Roles

_ROWS_COMPARED = 50_000
_LEAST_RISES = 3
# Published totals do fall now and then, when false views are struck off.
_RISING_SHARE = 0.9
_ADDRESSES = {"url", "uri", "path", "key", "file", "filename"}


def group_rows(
    rows: Rows, roles: Roles, columns: Columns, named: bool
) -> tuple[list[str] | None, Ints]:
    """Return the files' names, and the file of each row in use, numbered as they first appear.

    `named` says that the user chose the column of names.
    """
    if roles.name is None:
        return None, np.arange(int(rows.kept.sum()))
    cells = rows.cells[roles.name] if rows.kept.all() else rows.cells[roles.name][rows.kept]
    if roles.id is None:
        return numbered_names(each_name(cells))
    labels = as_names(cells)
    if (ids := _identities(rows, roles, labels, columns, named)) is None:
        return numbered_names(labels)
    file_of_row = numbered_names(ids)[1]
    first = np.unique(file_of_row, return_index=True)[1]
    unique, repeated = made_unique([labels[row] for row in first.tolist()])
    column = rows.table.header[roles.id]
    if repeated:
        rows.note(
            f"{counted(repeated, 'name')} used again under another {column}: separate files, "
            "given -2, -3, ..."
        )
    if len(unique) < len(labels):
        rows.note(
            f"rows with one {column} are one file, under its first name "
            f"({columns.option} id= goes by name)"
        )
    return unique, file_of_row


def numbered_names(labels: Iterable[str]) -> tuple[list[str], Ints]:
    """Return the distinct labels as they first appear, and each label's place among them."""
    numbered: dict[str, int] = defaultdict(count().__next__)
    places = np.fromiter(map(numbered.__getitem__, labels), np.int64)
    return list(numbered), places


def _identities(
    rows: Rows, roles: Roles, labels: list[str], columns: Columns, named: bool
) -> list[str] | None:
    """Return each row's id, if the ids stand for files."""
    assert roles.id is not None and roles.name is not None
    cells, header = rows.cells[roles.id][rows.kept], rows.table.header
    ids: list[str] = cells.tolist()
    # A spreadsheet turns an id that starts with a minus into #NAME?.
    for row in np.flatnonzero(is_blank(cells) | (cells == "#NAME?")).tolist():
        ids[row] = f"\n{labels[row]}"
    if "id" in columns.given:
        return ids
    distinct, names = len(set(ids)), len(set(labels))
    plain = key(header[roles.id]) == "id"
    settled = named or bool(_ADDRESSES & set(words(header[roles.name])))
    if distinct == len(ids) and (plain or settled):
        # A plain `id` may only number the rows, so it must not split a file that has many of them.
        return ids if roles.count is not None and 2 * names > len(ids) else None
    pairs = len(set(zip(ids, labels, strict=True)))
    if not settled and pairs <= 1.5 * (min(distinct, names) if plain else distinct):
        return ids
    if not plain and pairs > names:
        rows.warn(
            f"files go by {header[roles.name]}, though some have several values of "
            f"{header[roles.id]}; {columns.option} id={header[roles.id]} keeps those apart"
        )
    return None


def file_totals(
    rows: Rows, roles: Roles, given: Mapping[str, str], files: Ints, counts: Floats
) -> Floats:
    """Return each file's requests: the sum of its rows, or the largest of its running totals."""
    sums = np.bincount(files, counts).astype(np.float64)
    if roles.count is None or len(sums) == len(files):
        return sums
    name = rows.table.header[roles.count]
    largest = np.zeros(len(sums))
    np.maximum.at(largest, files, counts)
    if given.get("running_total"):
        rows.note(f"{name} is a running total as set, so each file takes its largest")
        return largest
    if not 0 < sums.sum() < np.inf:
        return sums
    moved = np.abs(sums / sums.sum() - largest / largest.sum()).sum() / 2
    stake = f"The choice moves {moved:.1%} of the requests between files"
    rises, dated = _rises(rows, roles, files, counts)
    if rises >= _LEAST_RISES and dated and "count" not in given:
        rows.warn(
            f"{name} grows with time for each file, so it is taken as a running total, and each "
            f"file takes its largest; --popularity-columns count={name} adds the rows up. {stake}"
        )
        return largest
    rows.note("the counts of rows with the same name are added up")
    copies = (counts == largest[files]).all() and largest[np.bincount(files) > 1].max() > 1
    if (rises or copies) and moved > 0:
        rows.warn(
            f"{name} is added up, but {'is the same' if copies else 'keeps growing'} in each "
            f"file's rows; if it is a running total, give --popularity-columns "
            f"running_total={name}. {stake}"
        )
    return sums


def _rises(rows: Rows, roles: Roles, files: Ints, counts: Floats) -> tuple[int, bool]:
    """Return how often a file's count rises, if it hardly ever falls; and if times show that."""
    repeated = np.flatnonzero(np.bincount(files)[files] > 1)
    chosen = repeated[np.argsort(files[repeated], kind="stable")[:_ROWS_COMPARED]]
    own, values = files[chosen], counts[chosen]

    def rises(moments: Ints) -> int | None:
        """Return None if no file has two moments."""
        order = np.lexsort((values, moments, own))
        later = (np.diff(own[order]) == 0) & (np.diff(moments[order]) > 0)
        steps = np.diff(values[order])[later]
        up = int((steps > 0).sum())
        if not later.any():
            return None
        return up if up >= _RISING_SHARE * np.count_nonzero(steps) else 0

    found = [
        rises(np.array(moments))
        for column in roles.times
        for moments in time_ranks(rows.cells[column][rows.kept][chosen].tolist())
    ]
    if known := [number for number in found if number is not None]:
        return max(known), True
    # In a table sorted by count, the rows' order says nothing.
    if (np.diff(counts) >= 0).all() or (np.diff(counts) <= 0).all():
        return 0, False
    number = max(rises(chosen) or 0, rises(-chosen) or 0)
    return (number if number >= _LEAST_RISES else 0), False
