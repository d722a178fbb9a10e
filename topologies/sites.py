"""A site list, once read: where the stations stand and what each covers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..game.arrays import Floats, Ints


@dataclass(frozen=True)
class SkippedRow:
    """A row of an input file that could not be used."""

    line: int
    reason: str
    file: str = ""
    unit: str = "line"
    """What `line` counts: lines of text, rows of a sheet or items of JSON."""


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
    """From the site list; 0 where it gives none."""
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
