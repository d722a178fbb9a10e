"""The catalogue in order of popularity for each unit of size, and the test of what fits.

Files fit if their sizes, summed exactly, come to no more than the capacity, give or take a few
steps of its last digit. The answer then depends neither on the order of the sum, nor on how the
sizes were rounded when they were divided by their unit.
"""

import math
from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np

from .catalogue import Catalogue

_BLOCK = 1024
_SPARE_STEPS = 4
_ORDERS: "WeakKeyDictionary[Catalogue, DensityOrder]" = WeakKeyDictionary()


class DensityOrder:
    """Position i has `files[i]`, with its size and *density*: its weight divided by its size.

    Densities fall; of two equally dense files, the more popular comes first. Files that nobody
    requests are left out.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        files = catalogue.order[: np.count_nonzero(catalogue.weights)]
        sizes = np.ones(len(files)) if catalogue.sizes is None else catalogue.sizes[files]
        densities = catalogue.weights[files] / sizes
        order = np.argsort(-densities, kind="stable")
        self.files, self.sizes, self.densities = files[order], sizes[order], densities[order]
        self._smallest = np.minimum.reduceat(self.sizes, np.arange(0, len(files), _BLOCK))
        self.smallest = float(self._smallest.min())

    @staticmethod
    def of(catalogue: Catalogue) -> "DensityOrder":
        """Return the catalogue's order, which is worked out only once."""
        if catalogue not in _ORDERS:
            _ORDERS[catalogue] = DensityOrder(catalogue)
        return _ORDERS[catalogue]

    def __len__(self) -> int:
        return len(self.files)

    def first_within(self, start: int, size: float) -> int:
        """Return the first position from `start` with a file up to `size`, or else the end."""
        while start < len(self):
            if self.sizes.item(start) <= size:
                return start
            block = start // _BLOCK + 1
            found = np.flatnonzero(self.sizes[start : block * _BLOCK] <= size)
            if len(found):
                return start + int(found[0])
            later = np.flatnonzero(self._smallest[block:] <= size)
            start = (block + int(later[0])) * _BLOCK if len(later) else len(self)
        return len(self)


class SizeUnits:
    """Measures sizes in whole units, so fine that adding and taking them away is exact."""

    def __init__(self, capacity: float) -> None:
        step = math.ulp(capacity or 1)
        self.unit = step / 2**21
        self._too_large = 2 * (capacity or 1)
        self.limit = self.units(capacity + _SPARE_STEPS * step) if capacity else 0
        """The most units that fit."""

    def units(self, size: float) -> int:
        """Return a size in units, rounded up. One far over the capacity is only too large."""
        return math.ceil(min(size, self._too_large) / self.unit)


def fits(catalogue: Catalogue, files: Iterable[int], capacity: float) -> bool:
    """Say whether a cache of this capacity can hold these files."""
    sizes, size_units = catalogue.sizes, SizeUnits(capacity)
    if sizes is None:
        return sum(1 for _ in files) <= capacity
    return sum(size_units.units(sizes.item(file)) for file in files) <= size_units.limit
