"""Where requests come from: weighted users, and the service area."""

from pathlib import Path
from typing import Any

import numpy as np

from ...game.errors import InputError
from ..settings.inputs import StationSettings
from ..sites import Sites, Users
from ..tables.columns import POSITION_ROLES, Columns, matches, names, position_score
from ..tables.findings import Findings, counted, some
from ..tables.formats.opening import open_table
from ..tables.frames import METRES
from ..tables.quantities import COUNTS, is_blank, numbers
from ..tables.summaries import skip_summaries
from ..tables.table import MAX_ROWS, Rows, Table
from .influence import check_heaviest, check_weights
from .positions import Positions, Source, declared_system, find_source, fits_degrees, read_positions
from .reference_systems import LOCAL_METRES, ReferenceSystem, reference_system

_WEIGHT = names(
    "weight weights demand requests traffic users population pop people persons residents "
    "inhabitants subscribers count poids habitants gewicht einwohner peso población вес"
)


def read_users(
    path: Path,
    settings: StationSettings,
    sites: Sites,
    system: ReferenceSystem | None,
    findings: Findings,
) -> Users:
    """Return the users in the sites' coordinates. `system` is what the site list was written in."""
    columns = Columns(settings.user_columns, (*POSITION_ROLES, "weight"), "--user-columns")
    table = open_table(path, lambda row: position_score(row) + 3 * columns.named_in(row), settings)
    source = find_source(table, columns, prefer_metres=not sites.geographic)
    column = columns.find_numbers(table, "weight", _WEIGHT)
    wanted = source.columns + ([] if column is None else [column])
    rows = table.load(wanted, findings, MAX_ROWS, "add up nearby users into weighted points")
    if table.header == METRES and not settings.crs and system and system.in_degrees:
        system = None  # only --crs can make degrees of them
    positions = beside_sites(rows, source, sites, system, settings.strict)
    if column is not None and "weight" not in columns.given and is_blank(rows.cells[column]).all():
        column = None
    if column is None:
        weights = np.ones(len(rows))
        rows.note(
            "no weight column, so users weigh the same (--user-columns weight=NAME names one)"
        )
    else:
        weights = numbers(rows, column, COUNTS)
        rows.reject(~(weights >= 0), lambda row: f"{rows.show(row, column)} is not a weight")
        skip_summaries(rows, [(column, weights)], sums_only=True)
        others = [
            table.header[other] for other in matches(table.header, _WEIGHT) if other != column
        ]
        passed_over = f", not {some(others)} (--user-columns weight=NAME)" if others else ""
        rows.note(f"weights from {table.header[column]}{passed_over}")
    rows.settle(settings.strict)
    kept = rows.kept & (weights > 0)
    if not kept.any():
        raise InputError(f"{path}: every weight is 0; name another column with --user-columns")
    if column is not None:
        check_weights(rows, column, weights)
        check_heaviest(rows, column, weights)
    if positions.polygons:
        rows.note("each polygon's weight stands at its centre")
    return Users(positions.x[kept], positions.y[kept], weights[kept])


def read_area(
    path: Path,
    settings: StationSettings,
    sites: Sites,
    system: ReferenceSystem | None,
    findings: Findings,
) -> Any:
    """Return the union of a file's polygons, in the sites' coordinates."""
    import shapely

    table = open_table(path, position_score, settings)
    no_polygon = InputError(f"{path} holds no polygon; give the service area as GeoJSON or WKT")
    try:
        geometry = find_source(table, Columns((), (), "--area"), False).geometry
    except InputError:
        raise no_polygon from None
    if geometry is None:
        raise no_polygon
    rows = table.load([geometry], findings, MAX_ROWS, "dissolve the polygons into one")
    source = Source("shapes", geometry=geometry)
    polygons = beside_sites(rows, source, sites, system, settings.strict).polygons
    if not polygons and rows.kept.any():
        raise no_polygon
    rows.reject(~np.isin(np.arange(len(rows)), list(polygons)), lambda _: "it is not a polygon")
    rows.settle(settings.strict)
    parts = [polygon for row, polygon in polygons.items() if rows.kept[row]]
    rows.note(f"coverage is clipped to {counted(len(parts), 'polygon')}")
    return shapely.union_all(parts)


def beside_sites(
    rows: Rows, source: Source, sites: Sites, system: ReferenceSystem | None, strict: bool
) -> Positions:
    """Read positions that must lie in the same space as the sites'."""
    table = rows.table
    own = declared_system(table) or _implied_system(table, source, sites, system)
    positions = read_positions(rows, source, own, strict)
    if not rows.kept.any():
        return positions
    if positions.geographic != sites.geographic:
        units = ("degrees", "metres") if positions.geographic else ("metres", "degrees")
        raise InputError(
            f"{table.path} is in {units[0]} but the stations are in {units[1]}; name the system "
            "of the metres with --crs, or give both in the same unit"
        )
    if source.kind == "shapes" and not sites.geographic and table.crs is None:
        x, y = positions.x[rows.kept], positions.y[rows.kept]
        if fits_degrees(x, y).all() and np.hypot(sites.x, sites.y).min() > 100_000:
            raise InputError(
                f"{table.path} looks like degrees but the stations are in metres; name their "
                "system with --crs"
            )
    return positions


def _implied_system(
    table: Table, source: Source, sites: Sites, system: ReferenceSystem | None
) -> ReferenceSystem | None:
    if sites.geographic:
        return system
    return reference_system(LOCAL_METRES, "") if source.kind == "shapes" else None
