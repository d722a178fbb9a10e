"""The whole game, as only an observer or a central planner sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import ranges
from .catalogue import Catalogue, Files
from .neighbourhood import Neighbourhood
from .regions import Regions
from .response import Responder, most_popular

Placements = Sequence[Files]
"""What every station holds, in the site list's order. A dead station holds nothing."""


@dataclass(frozen=True, eq=False)
class Game:
    """Regions, files and capacities. A gain of `epsilon` or less is not worth a move."""

    regions: Regions
    catalogue: Catalogue
    capacities: Sequence[int]
    epsilon: float = 0.0
    _neighbourhoods: dict[int, Neighbourhood] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return self.regions.station_count

    def with_catalogue(self, catalogue: Catalogue) -> "Game":
        """Return this game with other files, sharing the geometry that is already worked out."""
        return replace(self, catalogue=catalogue)

    def share_geometry(self, other: "Game") -> None:
        """Reuse the neighbourhoods that a game on the same regions has worked out."""
        object.__setattr__(self, "_neighbourhoods", other._neighbourhoods)

    def neighbourhood(self, station: int) -> Neighbourhood:
        """Return the part of the geometry that a station knows."""
        known = self._neighbourhoods.get(station)
        if known is None:
            known = self._neighbourhoods[station] = Neighbourhood(self.regions, station)
        return known

    def responder(self, station: int, placements: Placements | None = None) -> Responder:
        """Return a station's responder, which knows `placements` or else sees empty caches."""
        responder = Responder(
            self.neighbourhood(station), self.catalogue, self.capacities[station], self.epsilon
        )
        if placements is not None:
            for slot, neighbour in enumerate(responder.neighbourhood.neighbours):
                responder.replace(slot, (), placements[neighbour])
        return responder

    def popular(self) -> list[Files]:
        """Return the placements of "most popular everywhere"."""
        filled = {size: most_popular(self.catalogue, size) for size in set(self.capacities)}
        return [filled[size] for size in self.capacities]

    def hit_probability(self, placements: Placements) -> float:
        """Return the probability that a station covering the user holds the requested file."""
        holders: dict[int, list[int]] = {}
        for station, files in enumerate(placements):
            for file in files:
                holders.setdefault(file, []).append(station)
        offsets, regions = self.regions.by_station
        hit = 0.0
        for file in sorted(holders):
            stations = np.array(holders[file])
            starts = offsets[stations]
            served = np.zeros(len(self.regions), dtype=np.bool_)
            served[regions[ranges(starts, offsets[stations + 1] - starts)]] = True
            hit += self.catalogue.weights.item(file) * float(self.regions.shares[served].sum())
        return min(hit, 1.0)

    def can_improve(self, station: int, placements: Placements) -> bool:
        """Say whether a station gains more than ε by changing its own placement."""
        responder = self.responder(station, placements)
        return responder.improvement(placements[station], slack=1) is not None

    def is_equilibrium(self, placements: Placements) -> bool:
        """Say whether no station gains more than ε by changing its own placement."""
        return not any(self.can_improve(station, placements) for station in range(len(self)))
