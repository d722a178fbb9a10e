"""One shape for every kind of input file: a header, and rows of text with their line numbers."""

import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...game.arrays import Ints, Mask
from ...game.errors import InputError
from .findings import Doubt, Findings, SkippedRow, counted, quoted, some
from .text import TooLargeError

MAX_ROWS = 20_000_000
SAMPLE_ROWS = 200
END_ROWS = 20

Texts = np.ndarray[Any, Any]
"""An array of NumPy's variable-width strings: a quarter of the memory of a list of `str`."""
Record = tuple[int, list[str]]
Recogniser = Callable[[Sequence[str]], int]
"""Scores a row as a header: 0 unless it names the columns that a reader needs."""

# Few enough rows at a time that the garbage collector, which starts at 700 objects, stays idle.
_BATCH = 256
_NAMES_AT_ONCE = 4096
_PADDING = " \t\n\r\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
BLANKS = frozenset(("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"))
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")


def texts(cells: Sequence[str]) -> Texts:
    """Return cells as an array, without the spaces around them."""
    return np.array([cell.strip(_PADDING) for cell in cells], dtype=np.dtypes.StringDType())


def is_numeric(cell: str) -> bool:
    """Say whether a cell is a number, with either decimal mark."""
    return _NUMERIC.fullmatch(cell.strip(_PADDING)) is not None


def as_names(cells: Texts) -> list[str]:
    """Return cells as names: one line, one spelling of each accent, no spreadsheet armour."""
    names: list[str] = cells.tolist()
    joined = "".join(names)
    if joined.isascii() and joined.isprintable() and "=" not in joined and "'" not in joined:
        return names
    names = [re.sub(r"""^="(.*)"$|^'(?=[-=+@])""", r"\1", name) for name in names]
    names = [re.sub(r"[\x00-\x1f\x7f-\xa0\u2028\u2029\u202f]+", " ", name) for name in names]
    return [unicodedata.normalize("NFC", name.strip()) for name in names]


def each_name(cells: Texts) -> Iterator[str]:
    """Yield `as_names`, a few at a time, as a long column of `str` leaves its memory taken."""
    starts = range(0, len(cells), _NAMES_AT_ONCE)
    return chain.from_iterable(as_names(cells[at : at + _NAMES_AT_ONCE]) for at in starts)


def made_unique(names: list[str]) -> tuple[list[str], int]:
    """Add -2, -3 and so on to the later uses of a name. Also return how many were changed."""
    taken = set(names)
    if len(taken) == len(names):
        return names, 0
    changed = len(names) - len(taken)
    last: dict[str, int] = {}
    unique = []
    for name in names:
        number = last.get(name, 0) + 1
        while number > 1 and f"{name}-{number}" in taken:
            number += 1
        last[name] = number
        unique.append(name if number == 1 else f"{name}-{number}")
        taken.add(unique[-1])
    return unique, changed


class Loaded(NamedTuple):
    """Each row's line, the columns' cells, and the rows that are to be skipped for one `flaw`."""

    lines: Ints
    cells: dict[int, Texts]
    flawed: Sequence[int]
    flaw: str


@dataclass
class Table:
    """A file whose header is known, and whose rows can be loaded once."""

    path: Path
    kind: str
    header: list[str]
    records: Iterator[Record]
    has_header: bool = True
    separator: str | None = None
    decimal: str | None = None
    """The decimal mark, if the user has named it."""
    unit: str = "line"
    crs: str | None = None
    geometry: int | None = None
    """The column that a GeoDataFrame says is its geometry."""
    time_units: dict[int, str] = field(default_factory=dict)
    """The unit of each column whose type is a duration. It beats any that the header names."""
    least_rows: int = 0
    """A lower bound that is known before the rows are read."""
    is_log: bool = False
    """Whether its format makes each row one request."""
    roles: dict[str, int | None] = field(default_factory=dict)
    """The columns that its format is known to have for these roles, or not to have."""
    times: tuple[int, ...] = ()
    clients: tuple[int, ...] = ()
    """The same for the time, which may take two columns, and for the client's address."""
    used: set[int] = field(default_factory=set)
    """The columns that have gone into choosing its rows, or into another column."""
    last_rows: list[list[str]] = field(default_factory=list)
    """With all their cells, once the rows are loaded."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.header = [" ".join(name.strip(_PADDING).split()) for name in self.header]
        self.replace_records(self.records)

    def replace_records(self, records: Iterator[Record]) -> None:
        """Take these rows, of which the first become the `sample`."""
        first = list(islice(records, SAMPLE_ROWS))
        self.records = chain(first, records)
        self.sample = [row for _, row in first]

    def sampled(self, column: int) -> list[str]:
        """Return a column's first cells, without the empty ones."""
        cells = (row[column].strip(_PADDING) for row in self.sample if column < len(row))
        return [cell for cell in cells if cell]

    def stated(self, column: int) -> list[str]:
        """Return a column's first cells, without those that are empty or say so, as NULL does."""
        return [cell for cell in self.sampled(column) if cell.lower() not in BLANKS]

    def holds_numbers(self, column: int) -> bool:
        """Say whether most of a column's first cells start as a number does."""
        cells = self.stated(column)
        return 2 * sum(bool(re.match(r"[-+−$€]?[.,]?\d", cell)) for cell in cells) > len(cells)

    def describe_columns(self) -> str:
        """Show the columns' names and the first rows, for a message about choosing one."""
        text = f"it has no header, so its columns go by number, 1 to {len(self.header)}"
        if self.has_header:
            text = f"its columns are {some(map(quoted, self.header), 20)}"
        rows = " and ".join(f"[{some(map(quoted, row), 12)}]" for row in self.sample[:2])
        return f"{text}, and it starts with {rows}" if rows else text

    def load(self, columns: Iterable[int], findings: Findings, limit: int, remedy: str) -> "Rows":
        """Read these columns, refusing more than `limit` rows."""
        too_many = TooLargeError(f"{self.path} has more than the limit of {limit:,} rows; {remedy}")
        if self.least_rows > limit:
            raise too_many
        lines, cells, flawed, flaw = self._read(columns, limit, too_many)
        if not len(lines):
            raise InputError(f"{self.path} has a header but no rows; add some")
        findings.notes.append(f"{self.path.name}: {counted(len(lines), 'row')} of {self.kind}")
        findings.notes.extend(f"{self.path.name}: {note}" for note in self.notes)
        findings.warnings.extend(f"{self.path.name}: {text}" for text in self.warnings)
        rows = Rows(self, lines, cells, findings)
        rows.reject(np.isin(np.arange(len(lines)), flawed), lambda _: flaw)
        return rows

    def _read(self, columns: Iterable[int], limit: int, too_many: InputError) -> Loaded:
        width = len(self.header)
        parts: dict[int, list[Texts]] = {column: [] for column in columns}
        waiting: dict[int, list[str]] = {column: [] for column in parts}
        lines, overlong = array("q"), []
        while batch := list(islice(self.records, _BATCH)):
            numbers, rows = zip(*batch, strict=True)
            if set(map(len, rows)) != {width}:
                for place, row in enumerate(rows, len(lines)):
                    if "".join(row[width:]).strip():
                        overlong.append(place)
                    row.extend([""] * (width - len(row)))
            for column, cells in waiting.items():
                cells += map(itemgetter(column), rows)
            lines.extend(numbers)
            self.last_rows = [*self.last_rows, *rows[-END_ROWS:]][-END_ROWS:]
            if len(lines) % _BATCH**2 == 0:
                _store(waiting, parts)
            if len(lines) > limit:
                raise too_many
        _store(waiting, parts)
        whole = {column: np.concatenate(parts.pop(column)) for column in list(parts)}
        flaw = f"more cells than the header's {width}; quote cells that hold {self.separator!r}"
        return Loaded(np.frombuffer(lines, np.int64), whole, overlong, flaw)


def _store(waiting: dict[int, list[str]], parts: dict[int, list[Texts]]) -> None:
    for column, cells in waiting.items():
        parts[column].append(texts(cells))
        cells.clear()


class Rows:
    """The loaded columns of a table, and which rows are still in use."""

    def __init__(
        self, table: Table, lines: Ints, cells: dict[int, Texts], findings: Findings
    ) -> None:
        self.table = table
        self.lines = lines
        self.cells = cells
        self.findings = findings
        self.kept: Mask = np.ones(len(lines), dtype=np.bool_)
        self._rejected: list[dict[int, str]] = []
        """For each kind of flaw, the rows that have it, with the reason in each one's words."""

    def __len__(self) -> int:
        return len(self.lines)

    def taken(self, order: Ints, columns: Sequence[int | None]) -> "Rows":
        """Return these columns of these rows alone, in this order."""
        if np.array_equal(order, np.arange(len(self))):
            return self
        cells = {column: whole[order] for column, whole in self.cells.items() if column in columns}
        return Rows(self.table, self.lines[order], cells, self.findings)

    def note(self, text: str) -> None:
        """Say what was read or assumed."""
        self.findings.notes.append(f"{self.table.path.name}: {text}")

    def warn(self, text: str, kind: Doubt | None = None) -> None:
        """Say what is probably not meant."""
        self.findings.warn(f"{self.table.path.name}: {text}", kind)

    def error(self, row: int, text: str) -> InputError:
        """Return an error that points at a row."""
        return InputError(f"{self.table.path}, {self.table.unit} {self.lines[row]}: {text}")

    def show(self, row: int, column: int) -> str:
        """Name a cell and its value."""
        return f"{self.table.header[column]} {quoted(self.cells[column][row])}"

    def where(self, rows: Mask) -> str:
        """Name the lines of some rows."""
        lines = self.lines[rows]
        return f"{self.table.unit}{'s' if len(lines) > 1 else ''} {some(lines)}"

    def reject(self, rows: Mask, reason: Callable[[int], str]) -> None:
        """Skip rows. A row keeps the first reason that it is given."""
        if new := np.flatnonzero(rows & self.kept).tolist():
            self._rejected.append({row: reason(row) for row in new})
        self.kept &= ~rows

    def reject_empty(self, column: int) -> None:
        """Skip the rows that have nothing in a column."""
        name = self.table.header[column]
        # In a server's log, such a line is torn or of some other kind.
        why = f"it has no {name}" if self.table.is_log else f"the cell in {name} is empty"
        self.reject(self.cells[column] == "", lambda _: why)

    def doubt(self, rows: Mask, column: int, problem: str, outcome: str, strict: bool) -> None:
        """Warn of cells that can't be used, in rows that can."""
        rows = rows & self.kept
        if rows.any():
            first = int(rows.argmax())
            text = f"{self.show(first, column)} {problem}"
            if strict:
                raise self.error(first, f"{text}; mend it, or leave out --strict")
            self.warn(f"{text}, so {outcome} ({self.where(rows)})")

    def settle(self, strict: bool | None) -> None:
        """Report the skipped rows; or refuse them, if `strict` or if no other row is left.

        None refuses them too, for a table of which no row may ever be skipped.
        """
        kinds = sorted(self._rejected, key=min)
        skipped = sorted(pair for kind in kinds for pair in kind.items())
        if not skipped:
            return
        (row, reason), number = skipped[0], counted(len(skipped), "row")
        also = "".join(f"; also {self._tally(kind)}" for kind in kinds[1:])
        if not self.kept.any():
            columns = self.table.describe_columns()
            raise self.error(row, f"{reason}{also}. No row can be used; {columns}")
        if strict is not False:
            other = f"leave out --strict to skip {number}" if strict else "remove it"
            raise self.error(row, f"{reason}{also}. Mend it, or {other}")
        name, unit = self.table.path.name, self.table.unit
        self.findings.skipped.extend(
            SkippedRow(int(self.lines[row]), reason, name, unit) for row, reason in skipped
        )
        total = f"{number}: " if len(kinds) > 1 else ""
        self.warn(f"skipped {total}{'; '.join(map(self._tally, kinds))}")

    def _tally(self, kind: dict[int, str]) -> str:
        lines = f"{self.table.unit}{'s' if len(kind) > 1 else ''} {some(self.lines[list(kind)])}"
        return f"{counted(len(kind), 'row')} ({lines}): {kind[min(kind)]}"


def find_header(first: Sequence[Record], recognise: Recogniser) -> tuple[int, int]:
    """Return the score and position of the best header among a file's first rows."""
    scores = [recognise(row) for _, row in first[:50]]
    # One usual word, below several rows of the same shape, is more likely a value than a name.
    filled = [sum(map(bool, row)) for _, row in first[:50]]
    scores = [0 if s == 1 and filled[:n].count(filled[n]) > 3 else s for n, s in enumerate(scores)]
    best = max(scores, default=0)
    # A title can hold the right words too, but it is seldom as wide as the rows.
    width = usual_width(first)[0]
    places = [place for place, score in enumerate(scores) if score == best]
    return best, min(places, key=lambda place: len(first[place][1]) < width, default=0)


def usual_width(records: Sequence[Record]) -> tuple[int, float]:
    """Return the commonest number of cells in a row, and the share of rows that have it."""
    widths = Counter(len(row) for _, row in records)
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    return width, widths[width] / max(len(records), 1)


def table_from(
    path: Path, kind: str, records: Iterator[Record], recognise: Recogniser, unit: str = "line"
) -> Table:
    """Find the header among rows that may start with a title, or have no header at all."""
    first = list(islice(records, SAMPLE_ROWS))
    if not first:
        raise InputError(f"{path} is empty")
    score, start = find_header(first, recognise)
    width = usual_width(first)[0]
    if not score:
        full = (
            place
            for place, (_, row) in enumerate(first)
            if len(row) >= width and sum(map(bool, row)) >= min(width, 2)
        )
        start = next(full, 0)
    top = first[start][1]
    if score:
        has_header = True
    else:
        # Unknown names are a header if they stand above numbers.
        below = first[start + 1][1] if start + 1 < len(first) else []
        has_header = any(map(is_numeric, below)) and not any(map(is_numeric, top))
        has_header = has_header and not any(re.search(r"\d.*[.:°]\d", cell) for cell in top)
    header = top if has_header else [f"column {n + 1}" for n in range(max(width, len(top)))]
    rest = chain(first[start + has_header :], records)
    table = Table(path, kind, header, rest, has_header, unit=unit)
    if not has_header:
        table.notes.append("no header, so its first row is taken as data")
    if start:
        table.notes.append(
            f"{counted(start, 'row')} above {unit} {first[start][0]} taken as a title"
        )
    return table
