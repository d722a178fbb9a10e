"""The rows of a log that are requests, with their times and positions."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ....game.arrays import Floats
from ....game.errors import InputError
from ...readers.positions import Positions, Source
from ...readers.reference_systems import ReferenceSystem
from ...readers.users import beside_sites
from ...settings.demand import DemandSettings
from ...settings.inputs import StationSettings
from ...sites import Sites
from ...tables.columns import Columns
from ...tables.findings import Findings, percent
from ...tables.formats.opening import open_table
from ...tables.table import MAX_ROWS, Rows, Table
from .request_columns import OPTION, ROLES, LogColumns, date_order, find_columns, header_score
from .request_times import read_times

_MANY_ERRORS = 0.01


class LogSource:
    """A log file, and all that the user has said about how to read it."""

    def __init__(
        self,
        path: Path,
        demand: DemandSettings,
        reading: StationSettings,
        sites: Sites,
        system: ReferenceSystem | None,
    ) -> None:
        self.columns = Columns(demand.request_columns, ROLES, OPTION)
        self._dates = date_order(self.columns)
        self._path, self._reading, self._sites, self._system = path, reading, sites, system

    def open(self, head: bytes | None) -> tuple[Table, LogColumns]:
        """Open the log, or only its `head`, and choose its columns."""
        table = open_table(self._path, self._header_score, self._reading, head=head)
        return table, find_columns(table, self.columns, prefer_metres=not self._sites.geographic)

    def load(
        self, table: Table, found: LogColumns, findings: Findings
    ) -> tuple[Rows, Floats | None, Positions | None]:
        """Return the rows, and each one's time in microseconds and position if the log has them."""
        rows = table.load(found.columns, findings, MAX_ROWS, "keep a shorter period")
        _skip_non_requests(rows, found)
        _note_errors(rows, found.status)
        times = read_times(rows, found.times, self._dates) if found.times else None
        return rows, times, self._positions(rows, found.place) if found.place else None

    def _header_score(self, row: Sequence[str]) -> int:
        return header_score(row) + 4 * self.columns.named_in(row)

    def _positions(self, rows: Rows, source: Source) -> Positions:
        try:
            positions = beside_sites(rows, source, self._sites, self._system, self._reading.strict)
        except InputError as error:
            raise InputError(
                f"{error}; or ignore the positions with {OPTION} lat=", about=error.about
            ) from None
        if self._reading.users is not None:
            rows.warn(
                "the requests come from the log's own positions, and not from those of --users"
            )
        return positions


def _skip_non_requests(rows: Rows, found: LogColumns) -> None:
    header = rows.table.header
    rows.reject_empty(found.file)
    if rows.table.has_header:  # as where several logs have been joined
        again = rows.cells[found.file] == header[found.file]
        for column, cells in rows.cells.items():
            again[again] = cells[again] == header[column]
        rows.reject(again, lambda _: "it repeats the header")


def _note_errors(rows: Rows, status: int | None) -> None:
    """A plain table keeps all its rows, though a server's log would not count these."""
    if status is not None:
        cells = rows.cells[status][rows.kept]
        errors = int(((np.strings.str_len(cells) == 3) & (cells >= "400") & (cells < "600")).sum())
        if errors > _MANY_ERRORS * len(cells):
            rows.note(
                f"{errors:,} of its rows, or {percent(errors / len(cells))}, have an error in "
                f"{rows.table.header[status]}, and count as requests; delete any that are none"
            )
