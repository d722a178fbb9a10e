"""Which columns of a popularity table or a log hold the files, by their names and their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ....game.errors import InputError
from ...tables.columns import Columns, key, matches, names, words
from ...tables.dates import NUMERIC_DATE, UNIX_TIME
from ...tables.findings import some
from ...tables.quantities import SIZES
from ...tables.table import Table, is_numeric
from .vocabulary import (
    ATTRIBUTES,
    COUNT,
    FILE,
    ID,
    NAME,
    PERIOD_WORDS,
    SIZE,
    TIME,
    USER,
    distinct,
    file_column,
    repeats,
    why_no_files,
)

ROLES = ("name", "count", "running_total", "size", "id")

_NOT_COUNTS = ATTRIBUTES | set(names("id rank year index price duration runtime rating"))
_FEW_VALUES = 12


@dataclass(frozen=True)
class Roles:
    """The columns to read."""

    name: int | None
    count: int | None
    size: int | None
    id: int | None
    """Tells apart the files that share a name, and follows a file that is renamed."""
    times: tuple[int, ...]
    """Columns that may say when a count was taken."""
    is_log: bool
    """Whether each row is surely a request, even if no name repeats."""
    has_times: bool = False

    @property
    def columns(self) -> list[int]:
        """Every column that has to be loaded."""
        wanted = (self.name, self.count, self.size, self.id, *self.times)
        return [column for column in wanted if column is not None]


def header_score(row: Sequence[str]) -> int:
    """Score a row as the header of a popularity table or a log."""
    if len(row) > 2000 or (len(row) < 4 and any(map(is_numeric, row))):
        return 0
    if any(cell.startswith("/") or NUMERIC_DATE.match(cell) for cell in row[:2]):
        return 0
    kinds = (NAME + ID, COUNT, TIME)
    return sum(bool(matches(row, usual)) for usual in kinds)


def name_them(table: Table) -> str:
    """Show the table, and say how to name its columns."""
    return (
        f"{table.describe_columns()}. Give --popularity-columns name=COLUMN,count=COLUMN, "
        "or name=COLUMN,count= for a log with one request a row"
    )


def find_roles(table: Table, columns: Columns) -> Roles:
    """Choose the columns, or refuse a table that leaves the choice in doubt."""
    if columns.given.get("running_total") and "count" in columns.given:
        raise InputError(
            "--popularity-columns: give count= or running_total=, not both",
            about="--popularity-columns",
        )
    columns.require(table, ROLES)
    count = columns.find(table, "running_total")
    if count is None:
        count = columns.find(table, "count", COUNT, suits=table.holds_numbers)
    size = columns.find_numbers(table, "size", SIZE, SIZES)
    name = file_column(table, columns, "name", FILE, lambda column: column != count)
    times = [c for c in range(len(table.header)) if c not in (name, count) and _is_time(table, c)]
    taken = (name, count, size, *times, *matches(table.header, USER))
    rest = [c for c in range(len(table.header)) if table.sampled(c) and c not in taken]
    if name is None and "name" not in columns.given:
        name = _name_by_values(table, rest, count is not None)
        rest = [column for column in rest if column != name]
    numeric = [column for column in rest if _may_count(table, column)]
    if count is None and "count" not in columns.given and not table.roles:
        count = _count_by_values(table, name, rest, numeric, times)
    if name is None and count is None:
        raise InputError(f"{table.path}: a log needs names; {name_them(table)}")
    timed = bool(times) and not numeric and name is not None and key(table.header[name]) != "id"
    periods = [c for c, title in enumerate(table.header) if PERIOD_WORDS & set(words(title))]
    periods = [c for c in dict.fromkeys(times + periods) if c not in (name, count, size)]
    return Roles(
        name,
        count,
        size,
        columns.find(table, "id", ID, suits=lambda column: column not in (name, count)),
        () if count is None else tuple(periods),
        is_log="count" in columns.given or timed or table.is_log,
        has_times=bool(times or table.times),
    )


def _only_rises(table: Table, column: int) -> bool:
    """Say whether a column could be a clock or the rows' numbers."""
    try:
        values = [float(cell) for cell in table.sampled(column)]
    except ValueError:
        return False
    return values == sorted(values)


def _is_time(table: Table, column: int) -> bool:
    cells = table.sampled(column)
    if matches([table.header[column]], TIME) or (cells and NUMERIC_DATE.match(cells[0])):
        return True
    if len(cells) < 3 or not all(map(UNIX_TIME.fullmatch, cells)):
        return False
    return _only_rises(table, column) and float(cells[-1]) < 1.05 * float(cells[0])


def _name_by_values(table: Table, rest: list[int], counted: bool) -> int | None:
    """Return the one column that can hold the files' names."""
    rest = [c for c in rest if key(table.header[c]) not in ATTRIBUTES or not repeats(table, c)]
    wordy = [column for column in rest if not all(map(is_numeric, table.sampled(column)))]
    if len(wordy) == 1:
        name = wordy[0]
        # A few short codes, beside numbers that vary more, may be operations on numbered files.
        codes = distinct(table, name) <= _FEW_VALUES and repeats(table, name)
        codes = codes and not any(re.search(r"[/.]", cell) for cell in table.sampled(name))
        others = [
            column
            for column in rest
            if distinct(table, column) > distinct(table, name) and not _only_rises(table, column)
        ]
        if not (codes and others):
            return name
    elif wordy or counted or not rest:
        return None
    elif len(rest) == 1 or (len(rest) == 2 and not repeats(table, rest[0])):
        return rest[0]
    raise InputError(f"{table.path}: {why_no_files(table, FILE)}; {name_them(table)}")


def _may_count(table: Table, column: int) -> bool:
    if _NOT_COUNTS & set(words(table.header[column])) or not table.holds_numbers(column):
        return False
    cells = table.sampled(column)
    return len(cells) < 4 or not all(re.fullmatch(r"19\d\d|20[0-3]\d", cell) for cell in cells)


def _count_by_values(
    table: Table, name: int | None, rest: list[int], numeric: list[int], times: list[int]
) -> int | None:
    """Return the one column that can hold counts, or None for a log."""
    like_a_log = bool(times) or (name is not None and repeats(table, name))
    if len(numeric) == len(rest) == 1 and not like_a_log:
        return numeric[0]
    if name is None or (numeric and not like_a_log):
        raise InputError(f"{table.path}: no names and counts found; {name_them(table)}")
    if numeric:
        unused = some(table.header[column] for column in numeric)
        text = f"{unused} not taken as counts (--popularity-columns count=NAME)"
        # Rows with a time of day are requests. Others may well be totals for a day or a place.
        clocked = any(
            not NUMERIC_DATE.fullmatch(cell) for c in times for cell in table.sampled(c)[:1]
        )
        if clocked:
            table.notes.append(text)
        else:
            table.warnings.append(f"each row counts as one request, with {text}")
    return None
