"""The *local hit probability*: that of the users inside one station's coverage.

They are served by any station that covers them, so it stays above zero when the station itself
is offline and a neighbour overlaps it.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ....game.arrays import Floats, ranges
from ....game.game import Game
from ...result import Label

DIGITS = 4


class LocalHits:
    """Works out every station's figure from the regions. `overall` is the whole network's."""

    def __init__(self, game: Game) -> None:
        self.values: list[float | None] = [None] * len(game)
        """Rounded for display; None where a station covers no demand."""
        self.overall = 0.0
        self.span: tuple[float, float] | None = None
        """The range of the values so far at stations that held something, for a steady scale."""
        self._numbers = {name: file for file, name in enumerate(game.catalogue.names or ())}
        self._demand = _by_station(game, game.regions.shares)

    def update(self, game: Game, files: Sequence[Sequence[Label]]) -> None:
        """Value these placements by the game's popularity."""
        served = game.regions.shares * self._by_region(game, files)
        self.overall = float(served.sum())
        used = self._demand > 0
        local = (_by_station(game, served) / np.where(used, self._demand, 1)).round(DIGITS)
        self.values = np.where(used, local.astype(object), np.array(None)).tolist()
        shown = local[used & np.array([bool(held) for held in files])]
        if len(shown):
            low, high = self.span or (1.0, 0.0)
            self.span = (min(low, float(shown.min())), max(high, float(shown.max())))

    def _by_region(self, game: Game, files: Sequence[Sequence[Label]]) -> Floats:
        holders: dict[Label, list[int]] = defaultdict(list)
        for station, held in enumerate(files):
            for label in held:
                holders[label].append(station)
        # Large caches share most of their files, and files with the same holders count as one.
        weights: dict[tuple[int, ...], float] = defaultdict(float)
        for label, stations in holders.items():
            file = label - 1 if isinstance(label, int) else self._numbers[label]
            weights[tuple(stations)] += game.catalogue.weights.item(file)
        offsets, regions = game.regions.by_station
        hits = np.zeros(len(game.regions))
        for group, weight in weights.items():
            starts, ends = offsets[list(group)], offsets[1:][list(group)]
            # An index that repeats is added to only once, which is what a union needs.
            hits[regions[ranges(starts, ends - starts)]] += weight
        return hits


def _by_station(game: Game, amounts: Floats) -> Floats:
    regions = game.regions
    totals = np.bincount(regions.members, amounts.repeat(regions.depths), minlength=len(game))
    return np.asarray(totals, dtype=np.float64)
