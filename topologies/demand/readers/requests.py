"""A log of requests: which file, when, by whom and where."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....game.arrays import Ints
from ....game.catalogue import Catalogue
from ....game.errors import InputError
from ...readers.positions import Positions, Source
from ...readers.reference_systems import ReferenceSystem
from ...readers.users import beside_sites
from ...settings.inputs import MAX_FILES, CatalogueSettings, StationSettings
from ...sites import Sites, Users
from ...tables.columns import Columns
from ...tables.dates import SECOND
from ...tables.findings import Findings, counted, percent, quoted
from ...tables.formats.opening import open_table
from ...tables.quantities import is_blank
from ...tables.table import MAX_ROWS, Rows, as_names
from ..log import RequestLog
from .file_sizes import read_sizes, skip_total_size, with_drawn_sizes
from .popularity import check_placeholders
from .popularity_columns import Roles
from .repeats import group_rows, numbered_names
from .request_columns import (
    OPTION,
    ROLES,
    LogColumns,
    client_address,
    date_order,
    find_columns,
    header_score,
    not_a_log,
)
from .request_times import read_times

_NO_USERS = "each request comes from a random place"


def read_requests(
    path: Path,
    assignments: Sequence[str],
    settings: CatalogueSettings,
    reading: StationSettings,
    sites: Sites,
    system: ReferenceSystem | None,
    findings: Findings,
) -> tuple[RequestLog, Users | None]:
    """Return the log, and the point that each request comes from if it has positions.

    `system` is what the site list was written in. `placed` completes a log with positions.
    """
    if settings.popularity is not None or settings.popularity_columns:
        raise InputError(
            f"{path} names its own files, so leave out --popularity and --popularity-columns; or "
            "draw requests by that popularity with --requests zipf"
        )
    columns = Columns(assignments, ROLES, OPTION)
    dates = date_order(columns)
    table = open_table(path, lambda row: header_score(row) + 4 * columns.named_in(row), reading)
    found = find_columns(table, columns, prefer_metres=not sites.geographic)
    rows = table.load(found.columns, findings, MAX_ROWS, "keep a shorter period")
    _skip_non_requests(rows, found)
    times = read_times(rows, found.times, dates) if found.times else None
    positions = _positions(rows, found.place, sites, system, reading) if found.place else None
    skip_total_size(rows, found.size)
    rows.settle(reading.strict)
    order = np.flatnonzero(rows.kept)
    if times is None:
        rows.note(f"no times, so the rows play in their order ({OPTION} time=NAME names them)")
    else:
        if (np.diff(times[order]) < 0).any():
            rows.note("the rows are put in time order; those with equal times keep theirs")
            order = order[np.argsort(times[order], kind="stable")]
        times = (times[order] - times[order[0]]) / SECOND
    rows = rows.taken(order, (found.file, found.id, found.user, found.size))
    catalogue, files = _files(rows, found, columns, settings, reading.strict)
    users = _users(rows, found.user, "user" in columns.given, positions is not None, reading.strict)
    log = RequestLog(with_drawn_sizes(catalogue, settings, path, OPTION), files, times, users)
    if positions is None:
        return log, None
    return log, Users(positions.x[order], positions.y[order], np.ones(len(order)))


def placed(
    log: RequestLog,
    places: Ints,
    covering: Sequence[tuple[int, ...]],
    path: Path,
    findings: Findings,
) -> RequestLog:
    """Return the log with its places, and say how many of its requests no station covers."""
    outside = int((places == covering.index(())).sum()) if () in covering else 0
    if outside == len(log):
        raise InputError(
            f"{path}: no station covers any request; check that both are in the same place and "
            f"coordinates, use a larger --radius, or ignore the positions with {OPTION} lat="
        )
    if outside:
        findings.warnings.append(
            f"{path.name}: {outside:,} of {len(log):,} requests, or {percent(outside / len(log))}, "
            "are outside the coverage; hit ratios are for the others"
        )
    return replace(log, places=places, covering=covering)


def _skip_non_requests(rows: Rows, found: LogColumns) -> None:
    header = rows.table.header
    rows.reject(rows.cells[found.file] == "", lambda _: f"it has no {header[found.file]}")
    if rows.table.has_header:  # as where several logs have been joined
        again = rows.cells[found.file] == header[found.file]
        for column, cells in rows.cells.items():
            again[again] = cells[again] == header[column]
        rows.reject(again, lambda _: "it repeats the header")


def _positions(
    rows: Rows,
    source: Source,
    sites: Sites,
    system: ReferenceSystem | None,
    reading: StationSettings,
) -> Positions:
    try:
        positions = beside_sites(rows, source, sites, system, reading.strict)
    except InputError as error:
        raise InputError(
            f"{error}; or ignore the positions with {OPTION} lat=", about=error.about
        ) from None
    if reading.users is not None:
        rows.warn("the requests come from the log's own positions, and not from those of --users")
    return positions


def _files(
    rows: Rows, found: LogColumns, columns: Columns, settings: CatalogueSettings, strict: bool
) -> tuple[Catalogue, Ints]:
    """Return the catalogue, and each row's file."""
    table, given = rows.table, columns.given
    rows.note(f"files from {table.header[found.file]}; each row is one request")
    roles = Roles(found.file, None, found.size, found.id, (), is_log=True)
    labels, files = group_rows(rows, roles, columns, named="file" in given)
    counts = np.bincount(files)
    if len(counts) > MAX_FILES:
        raise InputError(
            f"{table.path} names {len(counts):,} files, past the limit of {MAX_FILES:,}; keep a "
            "shorter period"
        )
    if len(counts) == len(files) > 1:
        if "file" not in given and not found.times:
            raise not_a_log(table, found.file, "it has no times, and no name repeats")
        rows.warn(f"no file is requested twice; if that is wrong, give {OPTION} file=NAME")
    catalogue = Catalogue(counts / len(files), names=labels)
    check_placeholders(rows, catalogue)
    every = np.arange(len(counts))
    sizes = read_sizes(rows, found.size, files, every, catalogue, settings, strict, OPTION)
    if sizes is not None:
        rows.note(f"{OPTION} size= ignores the sizes, so that each file takes one unit")
    return replace(catalogue, sizes=sizes), files


def _users(rows: Rows, column: int | None, named: bool, located: bool, strict: bool) -> Ints | None:
    """Return each row's user. Unless the rows are `located`, users decide where requests are."""
    if column is None:
        if not located:
            rows.note(f"no users, so {_NO_USERS} ({OPTION} user=NAME names them)")
        return None
    name, cells = rows.table.header[column], rows.cells[column]
    labels, blank = as_names(cells), is_blank(cells)
    if not named and any(client_address(cell) != cell for cell in rows.table.sampled(column)):
        rows.note(f"{name} is read without ports and proxies ({OPTION} user={name} keeps them)")
        labels = list(map(client_address, labels))
    if blank.all() or (not named and len(set(labels)) == 1):
        if not located:
            keep = "" if blank.all() else f"; {OPTION} user={name} puts them all at one point"
            rows.warn(f"{name} tells no users apart, so {_NO_USERS}{keep}")
        return None
    if not located:
        rows.doubt(blank, column, "is no user", "each such request has a user of its own", strict)
    for row in np.flatnonzero(blank).tolist():
        labels[row] = f"\n{row}"
    distinct, users = numbered_names(labels)
    rows.note(f"{counted(len(distinct), 'user')} from {name}")
    counts = np.bincount(users)
    if not located and 2 * counts.max() > len(users) >= 20:
        rows.warn(
            f"{name} {quoted(distinct[counts.argmax()])} makes {percent(counts.max() / len(users))}"
            f" of the requests, all from one point; if it is a proxy or a server, give {OPTION} "
            "user=NAME, or user= for none"
        )
    return users
