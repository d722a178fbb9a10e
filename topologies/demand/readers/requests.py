"""A log of requests: which file, when, by whom and where."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....game.arrays import Ints
from ....game.catalogue import Catalogue
from ....game.errors import InputError
from ...readers.reference_systems import ReferenceSystem
from ...settings.demand import DemandSettings
from ...settings.inputs import MAX_FILES, CatalogueSettings, StationSettings
from ...sites import Sites, Users
from ...tables.columns import Columns
from ...tables.dates import SECOND
from ...tables.findings import Findings, counted, percent, quoted
from ...tables.formats.heads import Head
from ...tables.quantities import is_blank
from ...tables.table import Rows, as_names
from ...tables.text import TooLargeError
from ..log import RequestLog
from .file_sizes import read_sizes, skip_total_size, with_drawn_sizes
from .popularity import check_placeholders
from .popularity_columns import Roles
from .repeats import group_rows, numbered_names
from .request_columns import OPTION, LogColumns, client_address, not_a_log
from .request_head import least_requests, rows_needed, skips_the_rest
from .request_rows import LogSource

_SURELY_SEVERAL_FILES = 10
_NO_USERS = "each request comes from a random place"


def read_requests(
    path: Path,
    demand: DemandSettings,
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
    count, source = demand.request_count, LogSource(path, demand, reading, sites, system)
    head, length = Head(path), None
    try:
        length = None if count is None else rows_needed(head, count, source)
        table, found = source.open(None if length is None else head.first(length))
        rows, times, positions = source.load(table, found, findings)
    except TooLargeError as error:
        if not head.has_rows:
            raise
        remedy = "lower --request-count" if count else "play its start with --request-count"
        raise InputError(f"{error}, or {remedy}", about="--request-count") from None
    if length is not None:
        later = ", and the rest is taken to come later" if found.times else ""
        unit = "record" if head.is_trace else "line"
        rows.note(f"only its first {counted(length, unit)} are read for --request-count{later}")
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
    columns = source.columns
    # A record's copy of a head is read whole, so a head is known by its length.
    is_head = count is not None and len(rows) == least_requests(count)
    catalogue, files = _files(rows, found, columns, settings, reading.strict, is_head)
    users = _users(rows, found.user, "user" in columns.given, positions is not None, reading.strict)
    log = RequestLog(
        with_drawn_sizes(catalogue, settings, path, OPTION),
        files,
        times,
        users,
        head=length,
        follows_count=length is not None or skips_the_rest(head, found),
    )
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


def _files(
    rows: Rows,
    found: LogColumns,
    columns: Columns,
    settings: CatalogueSettings,
    strict: bool,
    is_head: bool,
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
        if "file" not in given and not (found.times or is_head):
            raise not_a_log(table, found.file, "it has no times, and no name repeats")
        rows.warn(f"no file is requested twice; if that is wrong, give {OPTION} file=NAME")
    if len(counts) == 1 and len(files) >= _SURELY_SEVERAL_FILES:
        rows.warn(
            f"every request is for the same file, by {table.header[found.file]}; if that is "
            f"wrong, give {OPTION} file=NAME"
        )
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
