"""Keeping part of a site list, and making one station of the cells on a mast."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ...game.arrays import Floats, Ints, Mask
from ...game.errors import InputError
from ..settings.inputs import StationSettings
from ..sites import Sites
from ..tables.columns import column_named
from ..tables.findings import Findings, counted, quoted, some
from ..tables.table import Rows, Table, as_names, is_numeric

_EQUATORIAL_RADIUS = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_MEAN_RADIUS = 6_371_008.8
_FAR = 50_000.0


@dataclass(frozen=True)
class Condition:
    """A column has one of `values`, or none of them if `negated`."""

    column: int
    negated: bool
    values: tuple[str, ...]


def in_space(x: Floats, y: Floats, geographic: bool) -> Floats:
    """Return a row of metres for each point: on the WGS 84 ellipsoid, or else on the plane."""
    if not geographic:
        return np.column_stack((x, y))
    lon, lat = np.radians(x), np.radians(y)
    normal = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    ring, height = normal * np.cos(lat), normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack((ring * np.cos(lon), ring * np.sin(lon), height))


def distances(x: Floats, y: Floats, to: tuple[float, float], geographic: bool) -> Floats:
    """Return metres along the ground to (x, y). Up to 100 km, they err by under a centimetre."""
    centre = in_space(np.array([to[0]]), np.array([to[1]]), geographic)
    chords: Floats = np.linalg.norm(in_space(x, y, geographic) - centre, axis=1)
    if not geographic:
        return chords
    return 2 * _MEAN_RADIUS * np.arcsin(np.minimum(chords / (2 * _MEAN_RADIUS), 1))


def check_selection(settings: StationSettings) -> None:
    """Refuse options that make sense only together."""
    measured = settings.within is not None or settings.nearest is not None
    if measured and settings.near is None:
        raise InputError(
            "--within and --nearest measure from a point; add --near LAT,LON", about="--within"
        )
    if settings.near is not None and not measured:
        raise InputError(
            "--near needs a distance or a number; add --within 1km or --nearest 50", about="--near"
        )


def conditions(table: Table, where: Sequence[str]) -> list[Condition]:
    """Read --where. Values for one column are alternatives."""
    values: dict[tuple[int, bool], list[str]] = {}
    for text in where:
        name, _, value = text.partition("=")
        column = column_named(table, name.removesuffix("!").strip(), "--where")
        wanted = values.setdefault((column, name.endswith("!")), [])
        wanted += [value.removeprefix("=").strip(), *(part.strip() for part in value.split(","))]
    return [Condition(*test, tuple(dict.fromkeys(wanted))) for test, wanted in values.items()]


def keep_matching(rows: Rows, tests: Sequence[Condition]) -> None:
    """Keep the rows that meet every condition, whatever their case or a number's spelling."""
    for test in tests:
        cells = as_names(rows.cells[test.column])
        wanted = set(map(_comparable, test.values))
        matching = {cell for cell in set(cells) if (_comparable(cell) in wanted) != test.negated}
        kept = rows.kept & np.array([cell in matching for cell in cells])
        if not kept.any():
            present = dict.fromkeys(as_names(rows.cells[test.column][rows.kept]))
            raise InputError(
                f"--where leaves no row of {rows.table.path}; "
                f"{rows.table.header[test.column]} holds {some(map(quoted, present), 10)}",
                about="--where",
            )
        rows.kept = kept
    if tests:
        rows.note(f"--where keeps {counted(int(rows.kept.sum()), 'row')}")


def _comparable(cell: str) -> str:
    if is_numeric(cell) and cell.count(".") + cell.count(",") <= 1:
        whole, _, fraction = cell.replace(",", ".").partition(".")
        return f"{whole.lstrip('+0')}.{fraction.rstrip('0')}"
    return cell.casefold()


def keep_by_place(
    rows: Rows, x: Floats, y: Floats, geographic: bool, settings: StationSettings
) -> None:
    """Apply --bbox, and then --near."""
    if settings.bbox is not None:
        inside = rows.kept & _in_box(x, y, settings.bbox, geographic)
        if not inside.any():
            x, y = x[rows.kept], y[rows.kept]
            raise InputError(
                f"--bbox holds no station of {rows.table.path}. Give WEST,SOUTH,EAST,NORTH; the "
                f"stations span {x.min():.8g},{y.min():.8g},{x.max():.8g},{y.max():.8g}"
                + ("" if geographic else " in metres (add --crs to select by degrees)"),
                about="--bbox",
            )
        rows.kept = inside
        rows.note(f"--bbox keeps {counted(int(inside.sum()), 'row')}")
    if settings.near is not None:
        _keep_near(rows, x, y, geographic, settings.near, settings)


def _in_box(x: Floats, y: Floats, box: Sequence[float], geographic: bool) -> Mask:
    west, south, east, north = box
    across_date_line = geographic and west > east
    if across_date_line and west - east < 180:
        raise InputError(
            "--bbox has its west edge east of its east; give WEST,SOUTH,EAST,NORTH", about="--bbox"
        )
    between = (x >= west) | (x <= east) if across_date_line else (x >= west) & (x <= east)
    if geographic and east > 180:
        between |= x + 360 <= east
    inside: Mask = between & (y >= south) & (y <= north)
    return inside


def _keep_near(
    rows: Rows,
    x: Floats,
    y: Floats,
    geographic: bool,
    near: tuple[float, float],
    settings: StationSettings,
) -> None:
    like_degrees = abs(near[0]) <= 90 and abs(near[1]) <= 360
    if geographic and not like_degrees:
        raise InputError(
            f"--near {near[0]:g},{near[1]:g} is no place; give LAT,LON in degrees", about="--near"
        )
    candidates = np.flatnonzero(rows.kept)
    centre = (near[1], near[0]) if geographic else near
    # To the millimetre, so that ties fall in the list's order on every machine.
    away = distances(x[candidates], y[candidates], centre, geographic).round(3)
    closest = f"the nearest station is {away.min() / 1000:,.1f} km from --near"
    if not geographic and like_degrees and away.min() > _FAR:
        raise InputError(
            f"{rows.table.path} is in metres, and {closest}; add --crs, or give --near as X,Y"
        )
    order = np.argsort(away, kind="stable")[: settings.nearest]
    if settings.within is not None:
        order = order[away[order] <= settings.within]
    if not len(order):
        raise InputError(
            f"{rows.table.path}: {closest}; raise --within, or check that --near is "
            + ("LAT,LON" if geographic else "X,Y in metres")
        )
    if away.min() > _FAR:
        rows.warn(f"{closest}; check the order of its two numbers")
    rows.kept = np.isin(np.arange(len(rows)), candidates[order])
    rows.note(f"--near keeps {counted(len(order), 'row')}, up to {away[order].max():,.0f} m away")


def merge_masts(sites: Sites, within: float, findings: Findings) -> Sites:
    """Join each station to the first earlier one within reach, which then covers what both did."""
    leaders = _leaders(in_space(sites.x, sites.y, sites.geographic), within)
    first, mast = np.unique(leaders, return_inverse=True)
    findings.notes.append(
        f"--merge-within makes {counted(len(first), 'station')} of {len(sites):,}: each has its "
        "first row's id and position, its rows' joint coverage and their largest capacity"
    )

    def largest(values: Any) -> Any:
        result = values[first]
        np.maximum.at(result, mast, values)
        return result

    shaped = np.zeros(len(sites), dtype=np.bool_)
    if sites.azimuth is not None and sites.beam_width is not None:
        shaped |= np.isfinite(sites.azimuth) & (sites.beam_width < 360)
    if sites.polygons is not None:
        shaped |= np.array([polygon is not None for polygon in sites.polygons])
    joined = largest(shaped) & (np.bincount(mast) > 1)
    merged = replace(
        _subset(sites, first),
        radius=largest(sites.radius),
        capacity=None if sites.capacity is None else largest(sites.capacity),
        assumed={guess: largest(stations) for guess, stations in sites.assumed.items()},
    )
    if not joined.any():
        return merged
    polygons = list(merged.polygons or [None] * len(first))
    for station, polygon in _joint_coverage(sites, mast, np.flatnonzero(joined[mast])).items():
        polygons[station] = polygon
    return replace(merged, polygons=polygons)


def _subset(sites: Sites, chosen: Ints) -> Sites:
    def of_chosen(values: Any) -> Any:
        return None if values is None else values[chosen]

    return replace(
        sites,
        ids=[sites.ids[station] for station in chosen.tolist()],
        x=sites.x[chosen],
        y=sites.y[chosen],
        radius=sites.radius[chosen],
        polygons=sites.polygons and [sites.polygons[station] for station in chosen.tolist()],
        azimuth=of_chosen(sites.azimuth),
        beam_width=of_chosen(sites.beam_width),
        capacity=of_chosen(sites.capacity),
        assumed={},
    )


def _joint_coverage(sites: Sites, mast: Ints, cells: Ints) -> dict[int, Any]:
    import shapely

    from ..geometry.drawing import outlines

    shapes: dict[int, list[Any]] = {}
    for station, shape in zip(mast[cells].tolist(), outlines(_subset(sites, cells)), strict=True):
        shapes.setdefault(station, []).append(shape)
    return {station: shapely.union_all(parts) for station, parts in shapes.items()}


def _leaders(points: Floats, within: float) -> Ints:
    """Return each point's leader. Only leaders attract, so a street of masts does not chain."""
    reach = within + 1e-6
    # In cells twice the reach wide, a point's reach meets at most two along each axis.
    lows, highs = (np.floor((points + side) / (2 * reach)).tolist() for side in (-reach, reach))
    homes = np.floor(points / (2 * reach)).tolist()
    places = points.tolist()
    grid: dict[tuple[float, ...], list[int]] = {}
    leaders = []
    for index, (place, low, high) in enumerate(zip(places, lows, highs, strict=True)):
        ends = zip(low, homes[index], high, strict=True)
        nearby = (other for cell in product(*map(set, ends)) for other in grid.get(cell, ()))
        leader = min((n for n in nearby if math.dist(place, places[n]) <= reach), default=index)
        if leader == index:
            grid.setdefault(tuple(homes[index]), []).append(index)
        leaders.append(leader)
    return np.array(leaders)
