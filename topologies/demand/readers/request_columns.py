"""Which columns of a log hold the file, time, user, size and place, by name and by value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ....game.errors import InputError
from ...readers.positions import Source, find_source
from ...tables.columns import POSITION_ROLES, Columns, column_named, key, matches, words
from ...tables.dates import DAY, ORDERS, moment
from ...tables.findings import some
from ...tables.quantities import SIZES
from ...tables.table import Table
from . import popularity_columns
from .request_times import UNITS, keeps_rising, kind_of
from .vocabulary import (
    ATTRIBUTES,
    COUNT,
    ID,
    LOG_CLIENT,
    LOG_DURATIONS,
    LOG_ELAPSED_WORDS,
    LOG_FILE,
    LOG_FORWARDED,
    LOG_HOST,
    LOG_SERVER_WORDS,
    LOG_STATUS,
    LOG_TIME,
    LOG_TIME_WORDS,
    LOG_USER,
    NO_USER,
    SIZE,
    distinct,
    file_column,
    repeats,
    why_no_files,
)

ROLES = ("time", "file", "user", "size", *POSITION_ROLES, "id", "dates")
OPTION = "--request-columns"

_ANY_USER = (*LOG_USER, *LOG_CLIENT, *LOG_FORWARDED, *LOG_HOST)
_LOG_LINE = re.compile(r"\d\d:\d\d:\d\d\S*\s+\S+\s")
_ADDRESS = re.compile(r"(?:[A-Z]+ )?(?:/|\w+://)")
_CLIENT = re.compile(
    r'(?:\[")?(?:(\d+(?:\.\d+){3})(?::\d+)?|\[([\da-f:.]+)\]:\d+|([\da-f]*:[\da-f]*:[\da-f:.]+))'
    r'(?:[,"].*)?',
    re.IGNORECASE,
)


@dataclass(frozen=True)
class LogColumns:
    """The columns to read."""

    file: int
    id: int | None
    times: tuple[int, ...]
    """None, one, or a date and then a time of day."""
    user: int | None
    size: int | None
    place: Source | None
    status: int | None
    """Only of a plain table, and only for a note."""

    @property
    def columns(self) -> list[int]:
        """Every column that has to be loaded."""
        place = self.place.columns if self.place else []
        wanted = (self.file, self.id, *self.times, self.user, self.size, *place, self.status)
        return [column for column in wanted if column is not None]


def header_score(row: Sequence[str]) -> int:
    """Score a row as the header of a log."""
    score = popularity_columns.header_score(row)
    if score or len(row) > 2000:
        return score
    return 2 * (sum(bool(matches(row, kind)) for kind in (LOG_FILE, LOG_TIME, _ANY_USER)) > 1)


def name_them(table: Table) -> str:
    """Show the table, and say how to name its columns."""
    return (
        f"{table.describe_columns()}. Give {OPTION} file=COLUMN, and time=COLUMN,user=COLUMN if "
        "it has those"
    )


def date_order(columns: Columns) -> str | None:
    """Return the order of day, month and year, if the user has given it."""
    order = columns.given.get("dates", "").lower()
    if order and order not in ORDERS:
        raise InputError(
            f"{OPTION}: dates= takes the order of day, month and year: {some(ORDERS)}", about=OPTION
        )
    return order or None


def find_columns(table: Table, columns: Columns, prefer_metres: bool) -> LogColumns:
    """Choose the columns, or refuse a table that leaves the choice in doubt."""
    if not table.sample:
        raise InputError(f"{table.path} has a header but no rows; add some")
    columns.require(table, ("file", "user", "size", "time", "id"))
    named = [columns.find(table, role) for role in ("file", "user", "size")]
    place = _place(table, columns, prefer_metres)
    taken = [*named, *(place.columns if place else ())]
    size = columns.find_numbers(table, "size", SIZE, SIZES)
    user = columns.find(table, "user") if "user" in columns.given else _user(table, taken)
    times, rivals = _times(table, columns, [*taken, size, user])
    taken += [size, user, *times, *rivals]
    file = _file(table, columns, taken)
    if file is None or rivals:
        raise _in_doubt(table, file, rivals)
    if file in (user, size, *times):
        raise InputError(
            f"{OPTION}: {table.header[file]} can't be the file and something else too", about=OPTION
        )
    identity = columns.find(table, "id", ID, suits=lambda c: c not in (*taken, file))
    found = LogColumns(file, identity, times, user, size, place, None)
    if not table.roles:
        _check_counts(table, columns, found)
    read = {*found.columns, *table.used}
    unread = [c for c in range(len(table.header)) if c not in read and _filled(table, c)]
    if unread:
        table.notes.append(f"not read: {some((table.header[c] for c in unread), 12)}")
    statuses = () if table.is_log else matches(table.header, LOG_STATUS)
    return replace(found, status=next((c for c in statuses if c in unread), None))


def _in_doubt(table: Table, file: int | None, times: Sequence[int]) -> InputError:
    """Return one error for all that the user has to settle."""
    problems = [why_no_files(table, LOG_FILE)] if file is None else []
    if not times:
        return InputError(f"{table.path}: {problems[0]}; {name_them(table)}")
    problems.append(f"{some(table.header[c] for c in times)} could each be the time of a request")
    return InputError(
        f"{table.path}: {', and '.join(problems)}; {table.describe_columns()}. Give {OPTION} "
        f"{'file=COLUMN,' * (file is None)}time=COLUMN, or time= for the rows' order"
    )


def _filled(table: Table, column: int) -> bool:
    return bool(table.stated(column))


def _user(table: Table, taken: Sequence[int | None]) -> int | None:
    """Return the column that best tells the clients apart, and never one that names servers."""

    def called(usual: Sequence[str]) -> list[int]:
        found = matches(table.header, usual) if table.has_header else []
        return [c for c in found if c not in taken and _filled(table, c) and _is_client(table, c)]

    def mostly_known(column: int) -> bool:
        known = [cell for cell in table.stated(column) if cell.lower() not in NO_USER]
        return 2 * len(known) > len(table.sample)

    forwarded = called(LOG_FORWARDED)
    clients = [*called(LOG_USER), *table.clients, *called(LOG_CLIENT), *forwarded]
    user = next(filter(mostly_known, clients), next(iter(clients + called(LOG_HOST)), None))
    if user is not None and len({client_address(cell) for cell in table.stated(user)}) == 1:
        # Behind a proxy, every connection comes from the proxy.
        return next((c for c in forwarded if mostly_known(c) and distinct(table, c) > 1), user)
    return user


def _is_client(table: Table, column: int) -> bool:
    """Rule out such columns as `upstream.ip`, `request.host` and a client's bare port."""
    parent, _, name = table.header[column].rpartition(".")
    around, first = set(words(parent)), table.stated(column)[0]
    if key(name) in LOG_HOST and around & {"request", "req", "headers", "http", "url"}:
        return False
    if key(name) in ("host", "ip", "ipaddress") and around & LOG_SERVER_WORDS:
        return False
    if matches([table.header[column]], LOG_CLIENT):
        return not (_ADDRESS.match(first) or (key(name).endswith("port") and ":" not in first))
    return True


def client_address(cell: str) -> str:
    """Return an IP address without its port or the proxies listed after it. Other text stays."""
    found = _CLIENT.fullmatch(cell)
    return found[1] or found[2] or found[3] if found else cell


def _place(table: Table, columns: Columns, prefer_metres: bool) -> Source | None:
    given = [columns.given[role] for role in POSITION_ROLES if role in columns.given]
    if given:
        return find_source(table, columns, prefer_metres) if any(given) else None
    try:
        source = find_source(table, columns, prefer_metres)
    except InputError:
        return None
    if any(_filled(table, column) for column in source.columns):
        return source
    table.warnings.append(
        f"the first rows have no position, so none is read; {OPTION} lat=NAME,lon=NAME (or x= "
        "and y=) reads them"
    )
    return None


def _file(table: Table, columns: Columns, taken: Sequence[int | None]) -> int | None:
    free = [c for c in range(len(table.header)) if c not in taken and _filled(table, c)]

    def suits(column: int) -> bool:
        # A plain `id` that never repeats only numbers the rows.
        return column in free and (key(table.header[column]) != "id" or repeats(table, column))

    file = file_column(table, columns, "file", LOG_FILE, suits)
    if file is None and "file" not in columns.given:
        free = [c for c in free if key(table.header[c]) not in (*ATTRIBUTES, *COUNT)]
        free = [c for c in free if not matches([table.header[c]], _ANY_USER + LOG_TIME)]
        # Whole lines of an unknown format would each pass for a file.
        free = [c for c in free if not any(map(_LOG_LINE.search, table.stated(c)))]
        paths = [c for c in free if all(map(_ADDRESS.match, table.stated(c)))]
        file = next((found[0] for found in (free, paths) if len(found) == 1), None)
    return file


class _SeveralTimes(Exception):
    """Its arguments are the columns that could each be the time."""


def _times(
    table: Table, columns: Columns, taken: Sequence[int | None]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the columns of the time, or else those that could each be it."""
    try:
        return _time_columns(table, columns, taken), ()
    except _SeveralTimes as several:
        return (), several.args


def _time_columns(table: Table, columns: Columns, taken: Sequence[int | None]) -> tuple[int, ...]:
    header, given = table.header, columns.given.get("time")
    if given == "":
        return ()
    if given is None and table.times:
        return table.times
    free = [c for c in range(len(header)) if c not in taken and _filled(table, c)]
    kinds = {column: kind_of(table, column) for column in free}
    if given:
        parts = [given] if given in header else given.split("+", 1)
        chosen = [column_named(table, part.strip(), OPTION) for part in parts]
        if len(chosen) == 2:
            return tuple(sorted(chosen, key=lambda c: kind_of(table, c) in ("clock", "duration")))
        return _with_other_half(table, chosen[0], {**kinds, chosen[0]: kind_of(table, chosen[0])})
    called = [column for column in matches(header, LOG_TIME, UNITS) if column in free]
    hinted = [column for column in free if LOG_TIME_WORDS & set(words(header[column]))]
    sure = [c for c in called if kinds[c] in ("date", "unix", "clock")]
    if sure:
        # A bare date says less than a full time does.
        return _with_other_half(table, min(sure, key=lambda c: _is_half(table, c, kinds)), kinds)
    if plain := [c for c in called if key(header[c]) not in LOG_DURATIONS]:
        return (plain[0],)
    free = [column for column in free if not matches([header[column]], LOG_FILE)]
    likely = [c for c in hinted if kinds[c] in ("date", "unix")] or [
        c for c in free if kinds[c] in ("date", "unix") and "id" not in words(header[c])
    ]
    likely = likely or [column for column in free if kinds[column] == "clock"]
    if not likely:
        # Most durations in a log say how long a request took, and not when it came.
        hinted += [column for column in free if LOG_ELAPSED_WORDS & set(words(header[column]))]
        durations = [c for c in free if c in hinted and kinds[c] == "duration"]
        likely = [column for column in durations if keeps_rising(table, column)]
    if len(likely) > 1:
        raise _SeveralTimes(*likely)
    if not likely or len(header) == 1:
        if empty := [c for c in matches(header, LOG_TIME) if not _filled(table, c)]:
            name = header[empty[0]]
            table.warnings.append(
                f"{name} starts empty, so it isn't read; give {OPTION} time={name}"
            )
        return ()
    if table.has_header and likely[0] not in hinted:
        table.warnings.append(
            f"{header[likely[0]]} is taken as the time of each request, by its values alone; "
            f"{OPTION} time= plays the rows in their order"
        )
    return _with_other_half(table, likely[0], kinds)


def _is_half(table: Table, column: int, kinds: dict[int, str | None]) -> bool:
    """Say whether a column has only dates, or only times of day."""
    if kinds[column] == "duration":  # as databases give a time of day
        return key(table.header[column]) == "time"
    if kinds[column] != "date":
        return kinds[column] == "clock"
    cells = table.stated(column)[:40]
    return not any(moment(cell, order)[0] % DAY > 0 for cell in cells for order in ORDERS)


def _with_other_half(table: Table, column: int, kinds: dict[int, str | None]) -> tuple[int, ...]:
    """Join a column of dates with the one of times of day, or the other way round."""
    if not _is_half(table, column, kinds):
        return (column,)
    dated = kinds[column] == "date"
    others = [c for c in kinds if (kinds[c] == "date") != dated and _is_half(table, c, kinds)]
    if table.has_header:  # a video's length looks like a time of day, and a birthday like a date
        others = [c for c in others if {*LOG_TIME_WORDS, "day"} & set(words(table.header[c]))]
        others = [c for c in others if matches([table.header[c]], LOG_TIME)] or others
    if len(others) != 1:
        return (column,)
    return (column, others[0]) if dated else (others[0], column)


def _check_counts(table: Table, columns: Columns, found: LogColumns) -> None:
    """Refuse a table of counts, in which a row isn't one request."""
    for column in matches(table.header, COUNT):
        if column in found.columns or not table.holds_numbers(column):
            continue
        if set(table.stated(column)) != {"1"}:
            name = table.header[column]
            if "file" not in columns.given:
                raise not_a_log(table, found.file, f"{name} seems to count the requests")
            table.warnings.append(f"each row is one request, whatever {name} says")


def not_a_log(table: Table, file: int, reason: str) -> InputError:
    """Return the error for a table that lists files rather than requests."""
    return InputError(
        f"{table.path}: {reason}, but --requests needs one row for each request. Give a table of "
        f"counts to --popularity, with --requests zipf; if it is a log, give {OPTION} "
        f"file={table.header[file] if table.has_header else file + 1}"
    )
