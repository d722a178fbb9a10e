"""A fingerprint of the inputs, equal on every host that has read the same network."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..game.catalogue import Catalogue
from .demand.log import RequestLog
from .settings.inputs import CatalogueSettings
from .sites import Sites, Users

_DEGREE_STEP = 1e-7
_METRE_STEP = 1e-3
_RATIO_STEP = 1e-7
_SECOND_STEP = 1e-3
# Decimal input often lies exactly halfway between steps, where the last bit would decide how it
# rounds. No decimal lies on a boundary that is shifted by this much.
_SHIFT = (3 - 5**0.5) / 2


class Digest:
    """Hashes values after rounding them, to about a centimetre or seven digits."""

    def __init__(self, geographic: bool) -> None:
        self._hash = hashlib.sha256()
        self._step = _DEGREE_STEP if geographic else _METRE_STEP
        self.add("geographic", geographic)

    def __str__(self) -> str:
        return self._hash.hexdigest()

    def add(self, label: str, value: object) -> None:
        """Add a value that JSON can hold."""
        self._hash.update(json.dumps([label, value]).encode())

    def add_sites(self, sites: Sites) -> None:
        """Add ids, positions, coverage and capacities."""
        self.add("ids", list(sites.ids))
        self._add_rounded("positions", (sites.x, sites.y), self._step)
        self._add_rounded("radii", sites.radius, _METRE_STEP)
        self._add_rounded("torus", sites.torus, _METRE_STEP)
        self._add_rounded("azimuths", sites.azimuth, _DEGREE_STEP)
        self._add_rounded("beam widths", sites.beam_width, _DEGREE_STEP)
        if (listed := sites.capacity) is not None:
            # Stored fingerprints have 0 for "none given", so the two values trade places.
            self._add_rounded("capacities", np.where(listed > 0, listed, -1 - listed), 1)
        for station, polygon in enumerate(sites.polygons or ()):
            if polygon is not None:
                self.add_polygon(f"polygon {station}", polygon)

    def add_polygon(self, label: str, polygon: Any) -> None:
        """Add a polygon's edges, wherever its rings start and whichever way they run."""
        import shapely

        edges = []
        for ring in shapely.get_rings(shapely.get_parts(polygon)):
            corners = _rounded(shapely.get_coordinates(ring), self._step)
            ends = corners[:, 0] + 1j * corners[:, 1]
            pairs = np.sort(np.column_stack((ends[:-1], ends[1:])), axis=1)
            edges.append(pairs[pairs[:, 0] != pairs[:, 1]].view(np.float64))
        self._add_rounded(label, np.unique(np.concatenate(edges), axis=0), 1)

    def add_users(self, users: Users) -> None:
        """Add the users' positions and shares."""
        self._add_rounded("users", (users.x, users.y), self._step)
        self._add_rounded("user weights", np.log(users.weight / users.weight.max()), _RATIO_STEP)

    def add_catalogue(self, catalogue: Catalogue, settings: CatalogueSettings) -> None:
        """Add the files. A generated catalogue is known by its parameters, which is cheaper."""
        self.add("files", (len(catalogue), float(settings.size_variance)))
        if settings.popularity is None:
            self.add("zipf", float(settings.zipf))
            return
        names: Sequence[str] = catalogue.names or ()
        self.add("names", list(names))
        self._add_rounded("weights", np.log(catalogue.weights), _RATIO_STEP)
        if catalogue.sizes is not None:
            self._add_rounded("sizes", np.log(catalogue.sizes), _RATIO_STEP)

    def add_log(self, log: RequestLog) -> None:
        """Add the requests in their order of play, with times to the millisecond."""
        self.add("requested", list(log.catalogue.names or ()))
        if log.catalogue.sizes is not None:
            self._add_rounded("sizes", np.log(log.catalogue.sizes), _RATIO_STEP)
        self._add_rounded("requests", log.files, 1)
        self._add_rounded("request times", log.times, _SECOND_STEP)
        self._add_rounded("request users", log.users, 1)
        self._add_rounded("request places", log.places, 1)
        self.add("covering", list(log.covering))

    def _add_rounded(self, label: str, values: ArrayLike | None, step: float) -> None:
        if values is not None:
            rounded = _rounded(values, step)
            self.add(label, rounded.shape)
            self._hash.update(rounded.astype("<f8").tobytes())


def _rounded(values: ArrayLike, step: float) -> np.ndarray[Any, np.dtype[np.float64]]:
    steps = np.floor(np.asarray(values, dtype=np.float64) / step + _SHIFT)
    return np.where(np.isnan(steps), np.inf, steps)  # NaN has many bit patterns
