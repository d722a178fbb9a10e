"""Dates and times of day, as programs and people write them. No other module reads one."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

SECOND = 1e6
"""Times are whole microseconds, which a float holds exactly for any date of interest."""
DAY = 86_400 * SECOND
ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

NUMERIC_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")
"""A date that no file's name or count is likely to look like."""
UNIX_TIME = re.compile(r"(?:[6-9]\d{8}|[12]\d{9})(?:\d{3}){0,3}(?:\.\d+)?")
"""From 1989 to 2065, in seconds, milliseconds, microseconds or nanoseconds."""

_EPOCH = datetime(1970, 1, 1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "msk": 3, "jst": 9, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7},
    **{"mdt": -6, "pst": -8, "pdt": -7},
}
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![\d:.])\s*(?:([ap])\.?m\.?)?"
    rf"\s*(?:({'|'.join(_ZONES)})\b)?\s*(?:([-+])(\d\d?):?(\d\d)?(?!\d)(?: [a-z]{{3,4}}$)?)?"
)
_DURATION = re.compile(r"(?:(-?\d{1,9}) days?,? \+?)?(\d{1,9}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
# A spreadsheet keeps a time with no date on its day zero.
_DAY_ZERO = re.compile(r"^(1899-12-3[01]|1904-01-01)[ T]")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|(?<=\d)t$")
_MONTH_ALONE = re.compile(r"(?:(\d{4})\W*)?([A-Za-z]{3,9})\W*(\d{4}|\d\d)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:[t_ ]?((?:\d\d){1,3}))?")


def moment(text: str, order: str) -> tuple[float, bool]:
    """Return the time since 1970, or NaN, and whether the text names its zone.

    `order` is one of ORDERS, and serves only dates that don't show their own.
    """
    if text[4:5] == "-":
        with suppress(ValueError):
            read = datetime.fromisoformat(text)
            zoned = read.tzinfo is not None
            return (read - (_UTC_EPOCH if zoned else _EPOCH)) / _MICROSECOND, zoned
    text = text[:80].lower().strip("[]")
    if compact := _COMPACT.fullmatch(text):
        clock = (compact[4] or "").ljust(6, "0")
        text = f"{'-'.join(compact.groups()[:3])} {clock[:2]}:{clock[2:4]}:{clock[4:]}"
    found = _CLOCK.search(text)
    if found is None:
        return _midnight(text, order), False
    day = _midnight(f"{text[: found.start()]} {text[found.end() :]}", order)
    return day + _since_midnight(found), bool(found[5] or found[6])


def in_iso_form(text: str) -> str:
    """Rewrite a web server's time, such as `01/Mar/2024:10:00:01 -0400`. Other text stays."""
    found = _CLOCK.search(text)
    if found is None or not text[3:6].isalpha() or found.end() < len(text):
        return text
    hour, minute, second, _, _, sign, hours, minutes = found.groups()
    if not second or not (day := _iso_day(text[: found.start()])):
        return text
    offset = f"{sign}{hours}:{minutes or '00'}" if sign else ""
    return f"{day}T{hour}:{minute}:{second}{offset}"


@lru_cache(maxsize=4096)
def _iso_day(text: str) -> str:
    """Return a date as `2024-03-01`, or nothing if unread. A log asks for it on every line."""
    day = _midnight(f"{text} ".lower(), ORDERS[0])
    return "" if math.isnan(day) else str((_EPOCH + day * _MICROSECOND).date())


def time_of_day(text: str) -> float:
    """Return the time since midnight, or NaN unless the text is a time with no date."""
    found = _CLOCK.fullmatch(_DAY_ZERO.sub("", text[:80]).lower())
    return math.nan if found is None else _since_midnight(found)


def duration(text: str) -> float:
    """Return the length of `0:00:01.5`, `26:00:00` or `1 day, 2:00:00`; or NaN."""
    found = _DURATION.fullmatch(_DAY_ZERO.sub("", text[:80]))
    if found is None:
        return math.nan
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in found.groups("0"))
    return days * DAY + (3600 * hours + 60 * minutes + seconds) * SECOND


def is_date(text: str) -> bool:
    """Say whether a text can be read as a date, with or without a time."""
    return math.isnan(time_of_day(text)) and any(
        math.isfinite(moment(text, order)[0]) for order in ORDERS
    )


def is_compact(text: str) -> bool:
    """Say whether a number is a date without marks, such as 20240301 or 20240301100000."""
    # Ten digits that start with a later year are more likely a Unix time.
    return _COMPACT.fullmatch(text) is not None and "1990" <= text[:4] <= "2040"


def time_ranks(cells: Sequence[str]) -> Iterator[list[int]]:
    """Yield each cell's rank in time, for each way in which the cells can be read.

    They may also name periods, such as `Mar 2024` or `2024-W09`, or be plain numbers.
    """
    distinct = list(dict.fromkeys(cells))
    readings = [[_sort_key(cell, order) for cell in distinct] for order in ORDERS]
    read = [sum(map(bool, each)) for each in readings]
    keys: list[list[tuple[float, ...]]] = []
    if 2 * max(read) > len(distinct):
        keys = [each for each, count in zip(readings, read, strict=True) if count == max(read)]
    elif not any(re.search(r"[^\W\d]{3}", cell) for cell in cells[:20]):  # or unknown months
        keys = [[tuple(map(int, re.findall(r"\d{1,20}", cell))) for cell in distinct]]
    for each in keys:
        ranks = {key: rank for rank, key in enumerate(sorted(set(each)))}
        rank_of = {cell: ranks[key] for cell, key in zip(distinct, each, strict=True)}
        yield [rank_of[cell] for cell in cells]


def _sort_key(text: str, order: str) -> tuple[float, ...]:
    """Return a date's time and any numbers that follow it, as in `10h30`; or nothing if unread."""
    rest = ""
    if month := _MONTH_ALONE.fullmatch(text):
        text = f"1 {month[2]} {month[1] or month[3] or 2000}"
    elif re.fullmatch(r"\d\d?\W*[A-Za-z]{3,9}", text):
        text += " 2000"
    elif ":" not in text and (day := re.match(r"\d+[-./]\d+[-./]\d+", text)):
        text, rest = day[0], text[day.end() :]
    time = moment(text, order)[0]
    return (time, *map(int, re.findall(r"\d{1,20}", rest))) if math.isfinite(time) else ()


def _since_midnight(found: re.Match[str]) -> float:
    hour, minute, second, half, zone, sign, zone_hours, zone_minutes = found.groups()
    hours, seconds = int(hour), float((second or "0").replace(",", "."))
    if hours > (12 if half else 24) or int(minute) > 59 or seconds >= 61:
        return math.nan
    if half:
        hours = hours % 12 + 12 * (half == "p")
    offset = 60 * _ZONES.get(zone, 0)
    if sign:
        offset = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    return (60 * hours + int(minute) - offset) * 60 * SECOND + round(seconds * SECOND)


@lru_cache(maxsize=4096)
def _midnight(text: str, order: str) -> float:
    parts = re.findall(r"\d+|[^\W\d]+", _WEEKDAY.sub("", text.strip()))
    if len(parts) != 3:
        return math.nan
    named = [place for place, part in enumerate(parts) if part[:3] in _MONTHS]
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = "ymd"
    elif named:
        order = "mdy" if named == [0] else "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = _MONTHS.index(month[:3]) + 1 if named else int(month)
        century = {2: 1900 if year >= "69" else 2000, 4: 0}[len(year)]
        return (date(century + int(year), number, int(day)) - _EPOCH.date()).days * DAY
    except (ValueError, KeyError, OverflowError):
        return math.nan
