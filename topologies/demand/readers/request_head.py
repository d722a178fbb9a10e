"""How much of a log has to be read to play its first requests.

A log is then played as if it ended there. So a record needs only a copy of those rows, and that
copy, read whole, gives the same scenario.
"""

import numpy as np

from ....game.errors import InputError
from ...tables import table as tables
from ...tables.findings import Findings
from ...tables.formats.heads import Head
from ...tables.table import SAMPLE_ROWS, Rows
from .request_columns import OPTION, LogColumns
from .request_rows import LogSource

LOOK_AHEAD = 10_000
"""Rows that are read past the last request, as a server logs its requests slightly out of order."""
_MOST_STRAYS = 0.01


def least_requests(count: int) -> int:
    """Return how many requests are read to play `count`. Fewer wouldn't tell the columns apart."""
    return max(count, SAMPLE_ROWS)


def skips_the_rest(head: Head, found: LogColumns) -> bool:
    """Say whether a count cuts the log short even if all of it could be read.

    In a table with times, the last row may be the earliest. Plain and gzipped tables are read
    whole too, as released agents and records have the fingerprint of the whole.
    """
    skips = head.is_trace or not (found.times or head.packer in (None, "gzip"))
    return skips and head.has_rows and not head.is_short


def rows_needed(head: Head, count: int, source: LogSource) -> int | None:
    """Return how many rows hold the first `count` requests, or None to read the log whole."""
    if not head.has_rows or head.is_short or (sample := head.first(5 * SAMPLE_ROWS)) is None:
        return None
    try:
        table, found = source.open(sample)
    except InputError:
        if head.fits():
            return None
        raise
    if not skips_the_rest(head, found) and head.fits(table.has_header):
        return None
    count = least_requests(count)
    length = count + LOOK_AHEAD
    while length <= tables.MAX_ROWS and (data := head.first(length)) is not None:
        rows, times, _ = source.load(*source.open(data), Findings())
        order = np.flatnonzero(rows.kept)
        if times is not None:
            places = np.argsort(times[order], kind="stable")
            if (np.abs(places - np.arange(len(places))) > LOOK_AHEAD // 2).mean() > _MOST_STRAYS:
                if head.fits(table.has_header):
                    return None
                raise InputError(
                    f"{table.path} can't be read whole, and it is not in order of time, so its "
                    f"first requests can't be found; sort it, or give {OPTION} time= to play the "
                    "rows in their order"
                )
            order = order[places]
        if len(order) >= count + LOOK_AHEAD // 2:
            return _end(rows, int(order[:count].max()), length)
        if length == tables.MAX_ROWS:
            break
        length = min(2 * length, tables.MAX_ROWS)
    return None


def _end(rows: Rows, last: int, length: int) -> int:
    """Return how many of the `length` lines or records to keep, so that row `last` is the last."""
    if rows.table.unit not in ("line", "record") or last + 1 == len(rows):
        return length
    return int(rows.lines[last + 1]) - 1  # a row may take several lines
