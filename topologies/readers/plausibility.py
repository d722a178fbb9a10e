"""Warnings for positions that can be read but are probably not meant.

Swapped latitude and longitude show only if a latitude passes 90°, or if the list lands in
`_UNINHABITED`. A swap from one inhabited place to another is not noticed.
"""

import numpy as np

from ...game.arrays import Floats
from ..tables.findings import Doubt, counted
from ..tables.table import Rows
from .positions import Positions, fits_degrees
from .selection import distances

_OUTLIER_METRES = 50_000.0
_OUTLIER_FACTOR = 10
# South, north, west, east: the sea and ice where populous places land when swapped.
_UNINHABITED = (
    (-3.0, 2.0, 46.5, 72.0),
    (2.0, 7.0, 49.5, 72.0),
    (2.0, 3.5, 47.8, 49.5),
    (7.0, 11.8, 51.5, 71.0),
    (12.8, 14.5, 50.0, 72.0),
    (14.5, 16.4, 53.0, 72.0),
    (16.4, 20.0, 59.0, 70.0),
    (-10.5, -3.0, 40.3, 46.0),
    (-10.0, -5.0, 46.0, 55.0),
    (-60.0, -28.0, -45.0, 10.0),
    (-90.0, -57.0, -180.0, 180.0),
    (72.0, 90.0, -180.0, 180.0),
)


def check_axes(rows: Rows, positions: Positions) -> None:
    """Warn of swapped degrees, and of degrees taken for metres."""
    x, y = positions.x[rows.kept], positions.y[rows.kept]
    if not positions.geographic:
        fits = fits_degrees(x, y).all() or fits_degrees(y, x).all()
        if positions.system is None and fits and (np.concatenate((x, y)) % 1).any():
            rows.warn(
                "x and y look like degrees but are read as metres; if they are longitude and "
                "latitude, add --crs EPSG:4326",
                Doubt.GEOMETRY,
            )
    elif positions.system is not None and positions.system.in_degrees:
        for axis, values, other in (("latitudes", y, x), ("longitudes", x, y)):
            if len(values) > 2 and np.ptp(values) and not (values % 1).any() and (other % 1).any():
                rows.warn(f"the {axis} are whole numbers, as ids are; check --columns")
        lon, lat = _middle(x, y)
        if abs(lon) <= 90 and _uninhabited(lon, lat) and not _uninhabited(lat, lon):
            rows.warn(
                f"latitude {lat:.2f}, longitude {lon:.2f} is at sea or near a pole; if the two "
                "are swapped, name the columns the other way round with --columns"
            )


def check_outliers(rows: Rows, positions: Positions) -> None:
    """Warn of the few stations that lie far from all the rest."""
    x, y = positions.x[rows.kept], positions.y[rows.kept]
    middle = _middle(x, y)
    away = distances(x, y, middle, positions.geographic)
    usual = np.partition(away, 3 * (len(away) - 1) // 4)[3 * (len(away) - 1) // 4]
    reach = max(_OUTLIER_METRES, _OUTLIER_FACTOR * usual)
    far = away > reach
    if len(away) < 3 or not far.any():
        return
    outliers = np.zeros(len(rows), dtype=np.bool_)
    outliers[rows.kept] = far
    swapped = positions.geographic and (
        distances(y[far], x[far], middle, True).min() <= max(_OUTLIER_METRES, 2 * usual)
    )
    rows.warn(
        f"{counted(int(far.sum()), 'station')} far from the rest, by up to "
        f"{away.max() / 1000:,.0f} km ({rows.where(outliers)}); "
        + ("latitude and longitude look swapped there" if swapped else "--bbox can leave them out")
    )


def _middle(x: Floats, y: Floats) -> tuple[float, float]:
    """Return a point of the list that lies amid the others."""
    half = (len(x) - 1) // 2
    nearest = np.argmin(np.hypot(x - np.partition(x, half)[half], y - np.partition(y, half)[half]))
    return float(x[nearest]), float(y[nearest])


def _uninhabited(lon: float, lat: float) -> bool:
    return any(s <= lat <= n and w <= lon <= e for s, n, w, e in _UNINHABITED)
