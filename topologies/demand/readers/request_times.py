"""When each request of a log was made."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, repeat

import numpy as np

from ....game.arrays import Floats, Ints, Mask
from ....game.errors import InputError
from ...tables.columns import unit_of, words
from ...tables.dates import DAY, ORDERS, SECOND, duration, is_compact, is_date, moment, time_of_day
from ...tables.findings import counted
from ...tables.quantities import numbers
from ...tables.table import Rows, Table
from .repeats import numbered_names

UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), SECOND),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), SECOND / 1e3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), SECOND / 1e6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), SECOND / 1e9),
    **dict.fromkeys(("min", "minute", "minutes"), 60 * SECOND),
    **dict.fromkeys(("h", "hour", "hours"), 3600 * SECOND),
    **dict.fromkeys(("day", "days"), DAY),
}
_UNIX_UNITS = ("seconds", "milliseconds", "microseconds", "nanoseconds")
_UNIX_SECONDS = (6e8, 4.2e9)  # 1989 to 2103
_SHEET_DAYS = (32_874, 55_000)  # 1990 to 2050
_NUMBER = re.compile(r"[-+]?(\d+|\d{1,3}([ ,.'\xa0\u202f]\d{3})+)([.,]\d*)?([eE][-+]?\d+)?")
_OPEN_DATE = re.compile(r"(?<![\d:./-])(\d\d?[-./ ]+\d\d?[-./ ]+\d+)")
_LOOKED_AT = 40
_KEEP_ORDER = "--request-columns time= plays the rows in their order"


def kind_of(table: Table, column: int) -> str | None:
    """Say what a column starts with: `date`, `clock`, `duration`, `unix` time or `number`."""
    if column in table.time_units:
        return "duration"
    cells = table.stated(column)[:_LOOKED_AT]
    if cells and all(map(is_compact, cells)):
        return "date"
    kinds = [_kind(cell) for cell in cells]
    if kinds.count("unix") and 2 * (kinds.count("unix") + kinds.count("number")) > len(kinds):
        return "unix" if kinds.count("unix") > kinds.count("number") else "number"
    if 2 * kinds.count("clock") <= len(kinds):  # a duration under a day looks like a clock
        kinds = ["duration" if kind == "clock" else kind for kind in kinds]
    return next((kind for kind in kinds if 2 * kinds.count(kind) > len(kinds)), None)


def keeps_rising(table: Table, column: int) -> bool:
    """Say whether a column's first durations rise as the times since a log's start do."""
    read = float if column in table.time_units else duration
    with suppress(ValueError):
        steps = np.diff([read(cell) for cell in table.stated(column)])
        return bool((steps >= 0).all() and steps.any())
    return False


def _kind(cell: str) -> str | None:
    if _NUMBER.fullmatch(cell):
        with suppress(ValueError):
            if _unix_scales(np.array([float(cell.replace(",", "."))]))[0] >= 0:
                return "unix"
        return "number"
    if math.isfinite(time_of_day(cell)):
        return "clock"
    if math.isfinite(duration(cell)):
        return "duration"
    return "date" if is_date(cell) else None


def read_times(rows: Rows, columns: Sequence[int], order: str | None) -> Floats:
    """Return each row's time in microseconds, and skip the rows that have none.

    A second column holds the time of day. `order` is the user's word on day, month and year.
    """
    column, kind = columns[0], kind_of(rows.table, columns[0])
    if kind in ("unix", "number"):
        times, how = _from_numbers(rows, column)
    elif kind == "duration":
        times, how = _from_clock(rows, column), "durations"
    elif kind == "clock":
        times, how = _from_clock(rows, column), "times of day"
        if (np.diff(times[np.isfinite(times) & rows.kept]) < -DAY / 2).any():
            rows.warn(
                f"{rows.table.header[column]} has no dates, so all rows are taken as one day's, "
                f"though they seem to pass midnight; {_KEEP_ORDER}"
            )
    else:
        times, how = _from_dates(rows, column, order)
    _skip_unread(rows, column, times)
    for clock in columns[1:]:
        times = times + _from_clock(rows, clock)
        _skip_unread(rows, clock, times)
    rows.note(f"times from {' and '.join(rows.table.header[c] for c in columns)}, as {how}")
    _check_gap(rows, column, times)
    return times


def _skip_unread(rows: Rows, column: int, times: Floats) -> None:
    unread = ~np.isfinite(times)
    hint = f" (--request-columns time=NAME names another; {_KEEP_ORDER})" if unread.all() else ""
    rows.reject(unread, lambda row: f"{rows.show(row, column)} is not a time{hint}")


def _check_gap(rows: Rows, column: int, times: Floats) -> None:
    """Warn of a placeholder or a slip, such as 1970-01-01, that lies far from the other times."""
    known = np.sort(times[rows.kept])
    gaps = np.diff(known)
    if len(gaps) > 1 and gaps.max() > max(365 * DAY, 0.9 * gaps.sum()):
        early = rows.kept & (times <= known[gaps.argmax()])
        few = min(early, rows.kept & ~early, key=np.count_nonzero)
        rows.warn(
            f"{rows.show(int(few.argmax()), column)} is {gaps.max() / DAY:,.0f} days from the "
            f"other times; check {rows.where(few)}"
        )


def _unix_scales(values: Floats) -> Ints:
    """Return each number's place in _UNIX_UNITS, or -1 if it is no Unix time."""
    scales = np.full(len(values), -1)
    for scale in range(len(_UNIX_UNITS)):
        low, high = (end * 1000**scale for end in _UNIX_SECONDS)
        scales[(values >= low) & (values < high)] = scale
    return scales


def _from_numbers(rows: Rows, column: int) -> tuple[Floats, str]:
    cells, name = rows.cells[column], rows.table.header[column]
    values = numbers(rows, column, {})
    # A known log's field may be called anything: nginx's `msec` holds seconds.
    scales, unit = (
        _unix_scales(values),
        None if column in rows.table.times else unit_of(name, UNITS),
    )
    unix = scales >= 0
    usual = int(np.bincount(scales[unix], minlength=1).argmax())
    # A count of microseconds from the log's start can grow as large as a Unix time in seconds.
    agreed = unit is None or UNITS[unit] == UNITS[_UNIX_UNITS[usual]]
    if agreed and unix.sum() > 0.75 * (values > 0).sum() and _is_narrow(values, unix):
        times = np.where(unix, np.round(values * (SECOND / 1000.0**scales)), np.nan)
        with suppress(ValueError, OverflowError):  # a float can't hold nanoseconds since 1970
            times[scales == 3] = cells[scales == 3].astype(np.int64) // 1000
        if any(re.fullmatch(r"\d[.,]\d{1,6}[eE]\+\d+", cell) for cell in cells[:5].tolist()):
            rows.warn(f"{rows.show(0, column)} has lost digits, as in a spreadsheet's export")
        used = " and ".join(_UNIX_UNITS[scale] for scale in np.unique(scales[unix]).tolist())
        return times, f"Unix {used}"
    days = (values >= _SHEET_DAYS[0]) & (values < _SHEET_DAYS[1])
    dated = bool({"date", "datetime", "datum", "fecha"} & set(words(name)))
    if unit is None and days.sum() > 0.9 * (values > 0).sum() and (dated or (values % 1 > 0).any()):
        if not dated:
            rows.warn(f"{name} is taken as a spreadsheet's days; if it is seconds, call it time_s")
        return np.where(days, np.round(values * DAY, -3), np.nan), "a spreadsheet's days"
    steps = np.diff(values[np.isfinite(values)])
    if 4 * (steps < 0).sum() > len(steps):
        rows.warn(f"{name} is no date and often falls; if it is a duration, {_KEEP_ORDER}")
    how = f"a count of {unit}" if unit else "seconds (a name such as time_ms gives another unit)"
    return np.where(np.abs(values) < 1e30, values, np.nan) * UNITS[unit or "s"], how


def _is_narrow(values: Floats, unix: Mask) -> bool:
    """Say whether the other numbers are strays, and not the start of a count that grows large."""
    return bool(((values > 1e7) & ~unix).sum() <= max(1, 0.02 * len(values)))


def _from_clock(rows: Rows, column: int) -> Floats:
    """Read times of day, or durations."""
    if unit := rows.table.time_units.get(column):
        return numbers(rows, column, {}) * UNITS[unit]
    cells, of_row = numbered_names(rows.cells[column].tolist())
    times = np.array([time_of_day(cell) for cell in cells])
    for place in np.flatnonzero(np.isnan(times)).tolist():
        times[place] = duration(cells[place])
    return times[of_row]


def _from_dates(rows: Rows, column: int, given: str | None) -> tuple[Floats, str]:
    cells, of_row = numbered_names(rows.cells[column].tolist())
    order = given or _order(rows, column, cells)
    read = chain.from_iterable(map(moment, cells, repeat(order or ORDERS[0])))
    times, zoned = np.fromiter(read, np.float64).reshape(-1, 2)[of_row].T
    known = np.isfinite(times) & rows.kept
    if zoned[known].any() and (bare := known & (zoned == 0)).any():
        rows.warn(
            f"{counted(int(bare.sum()), 'time')} without a zone, among others with one, taken as "
            f"UTC ({rows.where(bare)})"
        )
    return times, f"dates in the order {order}" if order else "dates"


def _order(rows: Rows, column: int, cells: list[str]) -> str | None:
    """Return the order of day, month and year, if it matters. Refuse dates that leave it open."""
    starts = (
        _OPEN_DATE.search(cell) for cell in cells if cell[4:5] != "-" or not cell[:4].isdecimal()
    )
    days = list(dict.fromkeys(found[1] for found in starts if found))
    if not days:
        return None
    if all("." in day for day in days):
        return "dmy"  # nobody writes the month first with dots
    readings = {order: np.array([moment(day, order)[0] for day in days]) for order in ORDERS}
    read = {order: int(np.isfinite(times).sum()) for order, times in readings.items()}
    best, *others = (order for order in ORDERS if read[order] == max(read.values()))
    problem = None
    for order in others:
        # Only the gaps between times count, so one day alone may be read either way.
        shifts = readings[order] - readings[best]
        alike = (np.isnan(readings[order]) == np.isnan(readings[best])).all()
        if not alike or len(set(shifts[np.isfinite(shifts)].tolist())) > 1:
            problem = f"could be in the order {best} or {order}, of day, month and year"
    # A single date, which may be a slip, must not overturn the reading that suits all the rest.
    for order in ORDERS:
        both = np.isfinite(readings[order]) & np.isfinite(readings[best])
        if order != best and both.sum() > 1 and read[best] - both.sum() == 1:
            spans = [np.ptp(readings[one][both]) for one in (order, best)]
            if 5 * spans[0] < spans[1]:
                problem = f"is in the order {order}, unless one date is right to say {best}"
    if problem:
        row = int((np.strings.find(rows.cells[column], days[0]) >= 0).argmax())
        raise InputError(
            f"{rows.table.path}: {rows.show(row, column)} {problem}; give --request-columns "
            "dates=dmy, dates=mdy or dates=ymd"
        )
    return None if others else best
