"""A site list, once read: where the stations stand, what each covers, and its shards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..game.arrays import Floats, Ints, Mask
from ..game.errors import InputError
from .tables.findings import SkippedRow


@dataclass(frozen=True, eq=False)
class Sites:
    """Stations in the site list's order.

    If `geographic`, x and y are WGS 84 longitude and latitude; otherwise they are metres on a
    plane, which wraps around at `torus` (width, height) if that is given. A station covers its
    entry of `polygons` (Shapely, in the coordinates of x and y) if it has one, else a sector if
    its azimuth is a number and its beam width is under 360°, else a disc.
    """

    ids: Sequence[str]
    x: Floats
    y: Floats
    radius: Floats
    geographic: bool = False
    torus: tuple[float, float] | None = None
    azimuth: Floats | None = None
    """Degrees clockwise from north, or NaN."""
    beam_width: Floats | None = None
    polygons: Sequence[Any | None] | None = None
    capacity: Ints | None = None
    """From the site list; -1 where it gives none, and 0 for a station with no cache."""
    assumed: Mapping[str, Mask] = field(default_factory=dict)
    """For each guess that fills a gap in the list, the stations whose coverage rests on it."""
    skipped: Sequence[SkippedRow] = ()
    notes: Sequence[str] = ()
    """What was read and assumed."""
    warnings: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Users:
    """Weighted points of demand, in the same coordinates as the sites."""

    x: Floats
    y: Floats
    weight: Floats


def polygon_mask(sites: Sites) -> Mask:
    """Mark the stations that cover a polygon of their own."""
    if sites.polygons is None:
        return np.zeros(len(sites), dtype=np.bool_)
    return np.array([polygon is not None for polygon in sites.polygons], dtype=np.bool_)


def sector_mask(sites: Sites) -> Mask:
    """Mark the stations that cover a sector."""
    if sites.azimuth is None or sites.beam_width is None:
        return np.zeros(len(sites), dtype=np.bool_)
    return np.isfinite(sites.azimuth) & (sites.beam_width < 360) & ~polygon_mask(sites)


def all_discs(sites: Sites) -> bool:
    """Say whether the stations can do without Shapely."""
    return not (polygon_mask(sites).any() or sector_mask(sites).any())


def split(sites: Sites, count: int) -> list[list[int]]:
    """Return `count` compact groups of stations, whose sizes differ by one at most.

    Most neighbours then share a host.
    """
    if not 1 <= count <= len(sites):
        raise InputError(f"{len(sites)} stations make from 1 to {len(sites)} shards, not {count}.")
    squeeze = np.cos(np.radians(sites.y.mean())) if sites.geographic else 1.0
    # Rounded, so that every host makes the same cuts whatever its floating point.
    x, y = sites.x.round(6) * round(float(squeeze), 3), sites.y.round(6)

    def cut(stations: Ints, parts: int) -> list[list[int]]:
        if parts == 1:
            return [sorted(stations.tolist())]
        along = x if np.ptp(x[stations]) >= np.ptp(y[stations]) else y
        ordered = stations[np.argsort(along[stations], kind="stable")]
        half = parts // 2
        middle = len(ordered) * half // parts
        return cut(ordered[:middle], half) + cut(ordered[middle:], parts - half)

    return cut(np.arange(len(sites)), count)
