"""libCacheSim's oracleGeneral traces: records of 24 bytes, with no header."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ....game.errors import InputError
from ..table import SAMPLE_ROWS, Loaded, Table
from ..text import marked_encoding

RECORD = np.dtype([("timestamp", "<u4"), ("obj_id", "<u8"), ("size_bytes", "<u4"), ("next", "<i8")])
# `next` says when the file is wanted again. It is no column, so no option can show it to a station.
_COLUMNS = ("timestamp", "obj_id", "size_bytes")
_LOOKED_AT = 1000
_MOST_RECORDS = 2**35
"""More than any trace has, and less than two characters of UTF-32 make."""
_NEVER = (-1, 2**63 - 1)


def is_trace(start: bytes) -> bool:
    """Say whether a file starts as a trace does. The format has no mark, so its values decide."""
    start = start[: _LOOKED_AT * RECORD.itemsize]
    records = np.frombuffer(start, RECORD, len(start) // RECORD.itemsize)
    # Text may be padded with zeros, but only at its end.
    if not len(records) or b"\0" not in start.rstrip(b"\0"):
        return False
    following = records["next"]
    if (np.isin(following, _NEVER) | ((following >= 0) & (following < _MOST_RECORDS))).all():
        return True
    # Some converters leave that field unfilled. Then the clock of a binary file must tell.
    if len(records) < 8 or not _is_binary(start.rstrip(b"\0")):
        return False
    steps = np.diff(records["timestamp"].astype(np.int64))
    return bool(((steps >= 0) & (steps < 86_400)).mean() > 0.95 and records["size_bytes"].any())


def _is_binary(start: bytes) -> bool:
    if encoding := marked_encoding(start):
        return "\0" in start.decode(encoding, errors="replace")
    return re.search(rb"[\x01-\x08]", start) is not None


class TraceTable(Table):
    """A trace as a log with three columns, which are loaded whole and not row by row."""

    def __init__(self, path: Path, data: bytes) -> None:
        whole, self._left_over = divmod(len(data), RECORD.itemsize)
        self._records = np.frombuffer(data, RECORD, whole)
        first = self._records[list(_COLUMNS)][:SAMPLE_ROWS].tolist()
        super().__init__(
            path,
            "an oracleGeneral trace",
            list(_COLUMNS),
            enumerate((list(map(str, record)) for record in first), 1),
            unit="record",
            time_units={0: "s"},
            least_rows=whole,
            is_log=True,
        )

    def _read(self, columns: Iterable[int], limit: int, too_many: InputError) -> Loaded:
        whole = len(self._records)
        count = whole + bool(self._left_over)
        cells = {column: np.empty(count, np.dtypes.StringDType()) for column in columns}
        for column, texts in cells.items():
            texts[:whole] = self._records[_COLUMNS[column]]
        self._records = self._records[:0].copy()  # frees the file's bytes
        flaw = f"the file ends after {self._left_over} of this record's {RECORD.itemsize} bytes"
        return Loaded(np.arange(1, count + 1), cells, range(whole, count), flaw)
