"""From the coordinates of a named system to WGS 84. pyproj is loaded only when one needs it."""

import re
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...game.arrays import Floats, Mask
from ...game.errors import InputError
from ..tables.findings import quoted

LOCAL_METRES = 'LOCAL_CS["Local plane",UNIT["metre",1],AXIS["x",EAST],AXIS["y",NORTH]]'
"""How a GeoJSON file says that its coordinates are metres that lie nowhere on Earth."""

_WGS84 = re.compile(r"(.*EPSG:[\d.:]*?)?\b4326|.*CRS:?84|WGS ?84", re.IGNORECASE)
_MARGIN_DEGREES = 3.0


class ReferenceSystem:
    """A coordinate reference system. x is always east or longitude, as GeoJSON has it."""

    def __init__(self, name: str, source: str) -> None:
        self.name = "WGS 84"
        self.in_degrees = True
        self.local = name == LOCAL_METRES
        self._crs: Any = None
        if self.local:
            self.name, self.in_degrees = "a local plane", False
        elif not _WGS84.fullmatch(name.strip()):
            self._look_up(name.strip(), source)

    def _look_up(self, name: str, source: str) -> None:
        import pyproj

        try:
            self._crs = pyproj.CRS.from_user_input(name)
            usable = self._crs.is_projected or self._crs.is_geographic
            usable = usable and self._transformer is not None
        except pyproj.exceptions.ProjError:
            usable = False
        if not usable:
            raise InputError(
                f"{source}: {quoted(name)} is not a known system of map coordinates; "
                "give --crs a code such as EPSG:2154",
                about=source,
            )
        self.name, self.in_degrees = self._crs.name, self._crs.is_geographic

    @cached_property
    def _transformer(self) -> Any:
        import pyproj

        return pyproj.Transformer.from_crs(self._crs, "EPSG:4326", always_xy=True)

    def to_degrees(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return longitudes and latitudes, infinite where the system has no such place."""
        if self._crs is None:
            return x, y
        # pyproj takes an array of one element for a scalar, which NumPy deprecates.
        given = (x.tolist(), y.tolist()) if len(x) == 1 else (x, y)
        lon, lat = self._transformer.transform(*given)
        return np.asarray(lon), np.asarray(lat)

    def is_foreign(self, lon: Floats, lat: Floats) -> Mask:
        """Say which places lie well outside the part of the world that the system is made for."""
        use = self._crs.area_of_use if self._crs is not None else None
        if use is None:
            return np.zeros(len(lon), dtype=np.bool_)
        width = ((use.east - use.west) % 360 or 360) + 2 * _MARGIN_DEGREES
        beside = (lon - use.west + _MARGIN_DEGREES) % 360 > width
        outside: Mask = (
            beside | (lat < use.south - _MARGIN_DEGREES) | (lat > use.north + _MARGIN_DEGREES)
        )
        return outside


@lru_cache(maxsize=8)
def reference_system(name: str, source: str) -> ReferenceSystem:
    """Return the system that `source`, an option or a file, names."""
    return ReferenceSystem(name, source)
