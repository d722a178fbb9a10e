"""Generated site lists."""

import math

import numpy as np

from ..game.arrays import Floats
from ..game.errors import InputError
from .sites import Sites

LAYOUTS = ("poisson", "clustered", "grid", "hex", "torus")
MAX_COUNT = 2_000_000

_DEFAULT_NEIGHBOURS = 8
_CLUSTER_SIZE = 8


def generate(
    layout: str,
    count: int,
    radius: float,
    *,
    density: float | None = None,
    spacing: float | None = None,
    seed: int = 0,
) -> Sites:
    """Lay out exactly `count` stations, in metres.

    `density` (stations per km²) and `seed` shape the random layouts, and `spacing` the lattices.
    """
    if layout not in LAYOUTS:
        raise InputError(f"layout: {layout!r} is unknown; choose one of {', '.join(LAYOUTS)}")
    if not 1 <= count <= MAX_COUNT:
        raise InputError(f"count: {count:,} is out of range; give --count from 1 to {MAX_COUNT:,}")
    for name, value in (("radius", radius), ("density", density), ("spacing", spacing)):
        if value is not None and not 1e-9 <= value <= 1e9:
            raise InputError(f"{name}: {value:g} is out of range; give --{name} from 1e-9 to 1e9")

    torus = None
    if layout in ("poisson", "clustered"):
        unused = None if spacing is None else ("spacing", "density")
        # A station's neighbours are those within two radii.
        density = density or 1e6 * _DEFAULT_NEIGHBOURS / (4 * math.pi * radius**2)
        side = 1000 * math.sqrt(count / density)
        x, y = _scatter(count, side, seed, clustered=layout == "clustered")
        detail = f"{density:.5g} per km² on a square of {side:,.0f} m, layout seed {seed}"
    else:
        unused = None if density is None else ("density", "spacing")
        # The widest spacing that leaves no gap between the discs.
        spacing = spacing or radius * math.sqrt(3 if layout == "hex" else 2)
        columns = _torus_columns(count) if layout == "torus" else math.isqrt(count - 1) + 1
        row, column = np.divmod(np.arange(count), columns)
        x, y = column * float(spacing), row * float(spacing)
        if layout == "hex":
            x, y = x + row % 2 * spacing / 2, y * math.sqrt(3) / 2
        if layout == "torus":
            torus = (columns * spacing, count // columns * spacing)
        detail = f"in rows of {columns:,}, {spacing:,.6g} m apart"

    digits = max(len(str(count)), 2)
    return Sites(
        ids=[f"s{number:0{digits}}" for number in range(1, count + 1)],
        x=x,
        y=y,
        radius=np.full(count, float(radius)),
        torus=torus,
        notes=[f"generated, not real sites: {layout} layout of {count:,}, {detail}"],
        warnings=[f"the {layout} layout ignores {unused[0]}; set --{unused[1]}"] if unused else [],
    )


def _scatter(count: int, side: float, seed: int, *, clustered: bool) -> tuple[Floats, Floats]:
    random = np.random.default_rng(seed)
    if clustered:
        # A Thomas process, wrapped into the square so that the density holds.
        centres = random.uniform(0, side, (math.ceil(count / _CLUSTER_SIZE), 2))
        spread = side / math.sqrt(len(centres)) / 6
        points = random.normal(centres[random.integers(len(centres), size=count)], spread) % side
    else:
        points = random.uniform(0, side, (count, 2))
    return points[:, 0].copy(), points[:, 1].copy()


def _torus_columns(count: int) -> int:
    """Return the width of the squarest rectangle that the stations fill: a torus has no gaps."""
    return count // max(rows for rows in range(1, math.isqrt(count) + 1) if count % rows == 0)
