"""Where each row of a table stands, for site lists, users and service areas alike."""

import re
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Literal

import numpy as np

from ...game.arrays import Floats, Mask
from ...game.errors import InputError
from ..tables.columns import (
    Columns,
    angle_parts,
    counts_backwards,
    degree_pairs,
    geometry_columns,
    key,
    metre_pairs,
    point_columns,
    unit_of,
)
from ..tables.findings import Doubt, counted
from ..tables.formats.json_tables import GEOJSON
from ..tables.quantities import LENGTHS, angles, is_blank, numbers, split_pair
from ..tables.summaries import skip_summaries
from ..tables.table import Rows, Table, Texts, texts
from .geometry_column import SHAPE, check_beside, is_readable, polygon_in_degrees, read_shapes
from .position_advice import advice, sampled_coordinates
from .reference_systems import ReferenceSystem, reference_system

_FAR_FROM_ORIGIN = 100_000.0
_FARTHEST = 1e12


@dataclass(frozen=True)
class Source:
    """The columns that give positions. `x` and `y` are the same if one field holds both."""

    kind: Literal["degrees", "metres", "shapes"]
    x: tuple[int, ...] = ()
    y: tuple[int, ...] = ()
    y_first: bool = False
    geometry: int | None = None
    passed_over: tuple[int, ...] = ()
    geometry_named: bool = False

    @property
    def columns(self) -> list[int]:
        """Every column that has to be loaded."""
        shapes = () if self.geometry is None else (self.geometry,)
        return list(dict.fromkeys((*self.x, *self.y, *shapes)))


@dataclass(eq=False)
class Positions:
    """WGS 84 degrees if `geographic`, else metres. `system` is what the file was written in."""

    x: Floats
    y: Floats
    geographic: bool
    system: ReferenceSystem | None
    polygons: dict[int, Any] = field(default_factory=dict)


def find_source(table: Table, columns: Columns, prefer_metres: bool) -> Source:
    """Choose the columns that give positions."""
    header = table.header if table.has_header else []

    def holds_shapes(column: int) -> bool:
        return any(SHAPE.match(cell) for cell in table.sampled(column))

    def readable(column: int) -> bool:
        return any(map(is_readable, table.sampled(column)[:5]))

    shaped = list(filter(holds_shapes, geometry_columns(header)))
    geometry = next(filter(readable, shaped), shaped[0]) if shaped[1:] else next(iter(shaped), None)
    if "geometry" in columns.given:
        geometry = columns.find(table, "geometry")
    elif table.geometry is not None:
        geometry = table.geometry
    if named := _named_source(table, columns, geometry):
        return replace(named, geometry_named="geometry" in columns.given)
    if geometry is not None and table.kind == GEOJSON:
        return Source("shapes", geometry=geometry)
    found: list[tuple[Literal["degrees", "metres"], tuple[int, int]]] = []
    found += [("degrees", pair) for pair in degree_pairs(header)]
    found += [("metres", pair) for pair in metre_pairs(header)]
    filled = [one for one in found if all(len(sampled_coordinates(table, c)) for c in one[1])]
    filled = filled or [one for one in found if all(map(table.stated, one[1]))]
    if filled or (found and geometry is None):
        filled = filled or found
        kind, (x, y) = min(filled, key=lambda one: (one[0] == "metres") != prefer_metres)
        xs, ys = angle_parts(header, latitude=False), angle_parts(header, latitude=True)
        if x not in xs or y not in ys:
            xs, ys = [x], [y]
        others = {column for _, pair in filled for column in pair} - {*xs, *ys}
        return Source(kind, tuple(xs), tuple(ys), False, geometry, tuple(sorted(others)))
    for column, role in point_columns(header):
        cells = table.sampled(column)
        if not holds_shapes(column) and 2 * sum(split_pair(c) != ("", "") for c in cells) > len(
            cells
        ):
            # A JSON array such as [13.3, 52.5] follows GeoJSON, unless its name says otherwise.
            listed = cells[0].startswith("[") and not key(header[column]).startswith("lat")
            kind = "metres" if key(header[column]) == "xy" else "degrees"
            return Source(kind, (column,), (column,), role == "latlon" and not listed, geometry)
    if geometry is None and "geometry" not in columns.given:
        unnamed = [c for c in range(len(table.header)) if holds_shapes(c) and readable(c)]
        geometry = unnamed[0] if len(unnamed) == 1 else None
    if geometry is not None:
        return Source("shapes", geometry=geometry)
    raise InputError(
        f"{table.path}: no coordinates found; {table.describe_columns()}. "
        + advice(table, columns.option)
    )


def _named_source(table: Table, columns: Columns, geometry: int | None) -> Source | None:
    axes: tuple[tuple[Literal["degrees", "metres"], str, str], ...]
    axes = (("degrees", "lon", "lat"), ("metres", "x", "y"))
    for kind, across, along in axes:
        if columns.given.get(across) or columns.given.get(along):
            x = columns.find(table, across, (across, "longitude", "lng", "long"))
            y = columns.find(table, along, (along, "latitude"))
            if x is None or y is None or x == y:
                raise InputError(
                    f"{columns.option}: give {along}= and {across}= a column each, "
                    "or latlon= one that holds both",
                    about=columns.option,
                )
            return Source(kind, (x,), (y,), geometry=geometry)
    for role in ("latlon", "lonlat"):
        if (both := columns.find(table, role)) is not None:
            return Source("degrees", (both,), (both,), role == "latlon", geometry)
    return Source("shapes", geometry=geometry) if columns.given.get("geometry") else None


def declared_system(table: Table) -> ReferenceSystem | None:
    """Return the system that a file itself names, in a `crs` member or an SRID."""
    cells = (cell for row in table.sample[:5] for cell in row)
    srid = next((found for cell in cells if (found := re.match(r"SRID=(\d+);", cell))), None)
    name = table.crs or (f"EPSG:{srid[1]}" if srid else None)
    return None if name is None else reference_system(name, str(table.path))


def read_positions(
    rows: Rows, source: Source, system: ReferenceSystem | None, strict: bool
) -> Positions:
    """Return every row's position, and skip the rows that have none."""
    polygons: dict[int, Any] = {}
    # GeoJSON is in degrees unless it says otherwise; WKT, like x and y, says nothing.
    implied = source.kind == "degrees" or rows.table.kind == GEOJSON
    in_degrees = implied if system is None else system.in_degrees
    if source.geometry is not None:
        needed = source.kind == "shapes" or source.geometry_named
        x, y, polygons = read_shapes(rows, source.geometry, in_degrees, strict, needed)
    if source.kind == "shapes":
        rows.reject(np.isnan(x), lambda _: "it has no geometry")
    else:
        x, y = _coordinates(rows, source, system)
        skip_summaries(rows, [(source.x[0], x), (source.y[0], y)])
        projected = rows.table.crs and not in_degrees and source.kind == "degrees"
        if projected and system and not system.local and fits_degrees(x, y).any():
            # A map layer's polygons stay in its system, though its columns of degrees are named.
            moved = {row: polygon_in_degrees(shape, system) for row, shape in polygons.items()}
            polygons = {row: shape for row, shape in moved.items() if shape is not None}
        check_beside(rows, x, y, polygons)
    known = rows.kept & ((x != 0) | (y != 0))
    fit = 2 * (fits_degrees(x, y) | fits_degrees(y, x))[known].sum() >= known.sum()
    if in_degrees and not fit:
        first = int((known & ~fits_degrees(x, y)).argmax())
        raise rows.error(
            first,
            f"{x[first]:.10g} and {y[first]:.10g} are not degrees; name the coordinates' system "
            "with --crs, such as --crs EPSG:2154",
        )
    # Columns called latitude, and GeoJSON that names no system, are degrees whatever --crs says.
    unnamed = source.kind == "degrees" or (source.kind == "shapes" and rows.table.crs is None)
    if unnamed and fit and not (system and (system.in_degrees or system.local)):
        system = reference_system("EPSG:4326", "")
    geographic = system is not None and not system.local
    _describe(rows, source, system)
    _skip_origin(rows, x, y, geographic, list(polygons) if source.kind == "shapes" else [])
    if system is None or not geographic:
        return Positions(x, y, False, system, polygons)
    if system.in_degrees and source.kind != "shapes":
        x, y = _unswapped(rows, x, y)
    elif not system.in_degrees and fit and known.any():
        rows.warn(
            f"the coordinates look like degrees, not {system.name}; try --crs EPSG:4326",
            Doubt.GEOMETRY,
        )
    return _on_earth(rows, Positions(x, y, True, system, polygons), system)


def fits_degrees(x: Floats, y: Floats) -> Mask:
    """Say which points could be longitude and latitude."""
    fits: Mask = (x >= -180) & (x <= 360) & (np.abs(y) <= 90)
    return fits


def _coordinates(
    rows: Rows, source: Source, system: ReferenceSystem | None
) -> tuple[Floats, Floats]:
    across, along = (_joined(rows, columns) for columns in (source.x, source.y))
    if source.x == source.y:
        pairs = [split_pair(cell) for cell in across.tolist()]
        across, along = (texts(part) for part in zip(*pairs, strict=True))
        if source.y_first or any(re.search("[NS]", cell) for cell in across[:100].tolist()):
            across, along = along, across
    values = []
    for cells, column, sides in ((along, source.y[0], "NS"), (across, source.x[0], "EW")):
        name = rows.table.header[column]
        if source.kind == "degrees" or (system is not None and system.in_degrees):
            values.append(angles(cells, sides))
            if counts_backwards(name) and (values[-1] > 0).any() and not (values[-1] < 0).any():
                rows.note(f"{name} is taken as degrees {sides[1]}, so its sign is turned")
                values[-1] = -values[-1]
        else:
            unit = unit_of(name, LENGTHS) if system is None else None
            values.append(numbers(rows, column, LENGTHS, LENGTHS[unit or "m"], cells))
        _skip_unread(rows, ~(np.abs(values[-1]) < _FARTHEST), column)
    return values[1], values[0]


def _joined(rows: Rows, columns: tuple[int, ...]) -> Texts:
    return reduce(lambda left, right: left + " " + right, (rows.cells[c] for c in columns))


def _skip_unread(rows: Rows, unread: Mask, column: int) -> None:
    def reason(row: int) -> str:
        cell = rows.cells[column][row]
        if not cell:
            return f"{rows.table.header[column]} is empty"
        hint = (
            "" if is_blank(texts([cell]))[0] or "O" not in cell[0] + cell[-1] else " (O: E or W?)"
        )
        return f"{rows.show(row, column)} is not a coordinate{hint}"

    rows.reject(unread, reason)


def _describe(rows: Rows, source: Source, system: ReferenceSystem | None) -> None:
    header = rows.table.header
    across, along = ("+".join(header[c] for c in part) for part in (source.x, source.y))
    first, second = ("longitude", "latitude") if system and system.in_degrees else ("x", "y")
    if source.kind == "shapes":
        text = "positions from the geometry"
    elif source.x == source.y:
        text = f"positions from {across}, {second if source.y_first else first} first"
    else:
        text = f"{first} from {across} and {second} from {along}"
    text += f", in {system.name}" if system else ", as metres on a plane (--crs places them)"
    if source.passed_over:
        text += f"; not from {', '.join(header[column] for column in source.passed_over)}"
    rows.note(text)


def _skip_origin(rows: Rows, x: Floats, y: Floats, geographic: bool, centres: list[int]) -> None:
    """Skip 0,0, which stands for "unknown", except on a plane whose stations lie near it."""
    origin = (x == 0) & (y == 0)
    origin[centres] = False  # a polygon's centre is worked out, so it is never a placeholder
    if origin.any():
        others = np.hypot(x, y)[rows.kept & ~origin]
        if geographic or (len(others) > 2 and others.min() > max(_FAR_FROM_ORIGIN, np.ptp(others))):
            rows.reject(origin, lambda _: "it is at 0,0")


def _unswapped(rows: Rows, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    only_swapped = rows.kept & ~fits_degrees(x, y) & fits_degrees(y, x)
    if 2 * only_swapped.sum() > rows.kept.sum():
        rows.warn("latitude and longitude are swapped, as latitudes pass 90°; read the other way")
        return y, x
    if only_swapped.sum() > 1:
        rows.warn(
            f"{counted(int(only_swapped.sum()), 'latitude')} pass 90°; are latitude and longitude "
            "swapped? If so, name the columns the other way round with --columns"
        )
    return x, y


def _on_earth(rows: Rows, read: Positions, system: ReferenceSystem) -> Positions:
    lon, lat = system.to_degrees(read.x, read.y)
    rows.reject(
        ~fits_degrees(lon, lat),
        lambda row: (
            f"latitude {read.y[row]:.10g}, longitude {read.x[row]:.10g} is no place on Earth"
            if system.in_degrees
            else f"{read.x[row]:.10g}, {read.y[row]:.10g} is no place in {system.name}"
        ),
    )
    polygons = {row: polygon_in_degrees(shape, system) for row, shape in read.polygons.items()}
    lost = [row for row, polygon in polygons.items() if polygon is None]
    rows.reject(
        np.isin(np.arange(len(rows)), lost), lambda _: f"its polygon isn't in {system.name}"
    )
    lon, lat = np.where(rows.kept, lon, np.nan), np.where(rows.kept, lat, np.nan)
    if (lon > 180).any():
        rows.note("longitudes past 180° are taken as west")
        lon = np.where(lon > 180, lon - 360, lon)
    if (foreign := system.is_foreign(lon, lat)).any():
        rows.warn(
            f"{counted(int(foreign.sum()), 'position')} outside the area that {system.name} is "
            f"made for ({rows.where(foreign)}); check --crs",
            Doubt.GEOMETRY,
        )
    return Positions(lon, lat, True, system, polygons)
