"""Best response on an estimate of the popularity."""

from collections.abc import Collection, Container, Iterable

from ...game.catalogue import Catalogue, Files
from ...game.neighbourhood import Neighbourhood
from ...game.response import Responder
from ...game.sizes import SizeUnits
from .estimate import DemandEstimate

_HORIZON = 4.0
"""In reaches. Fetching ahead pays only for demand that lasts."""
VOUCHED = 1.3
"""A neighbour hears other users, so a file that it keeps is likelier than it looks from here."""


class LearningResponder(Responder):
    """Values a file as the paper does, with its estimated rate in place of its popularity.

    `_values` keeps only the part that the neighbours decide, since rates change all the time.
    """

    __slots__ = ("_last_taken", "_last_taker", "_size_units", "estimate", "limit", "slots")

    def __init__(
        self, neighbourhood: Neighbourhood, catalogue: Catalogue, capacity: int, epsilon: float = 0
    ) -> None:
        super().__init__(neighbourhood, catalogue, capacity, epsilon)
        covering = neighbourhood.covers().sum(axis=0)
        others = float((neighbourhood.shares * covering).sum()) / (neighbourhood.share or 1)
        self.slots = catalogue.slots(capacity)
        self.estimate = DemandEstimate(max(self.slots, 1) * (1 + others), _HORIZON)
        self._size_units = SizeUnits(capacity)
        self.limit = capacity if catalogue.sizes is None else self._size_units.limit
        """The most `units` that fit."""
        self._last_taken: Container[int] = ()
        self._last_taker = 0

    def shift(self, catalogue: Catalogue) -> None:
        """Ignore a new popularity, which a learning station must find out for itself."""

    def first(self) -> Files:
        """Return an empty cache."""
        return ()

    def value(self, file: int) -> float:
        """Return the share of the network's requests expected to hit only if it holds `file`."""
        weight = self.weight(file) if file in self._holders else self.neighbourhood.share
        return self.estimate.rate(file) * weight

    def weight(self, file: int) -> float:
        """Return what the news makes a file worth for each unit of its rate."""
        holders = self._holders.get(file)
        if holders is None:
            return self.neighbourhood.share
        share = self._values.get(file)
        if share is None:
            share = self._values[file] = self.neighbourhood.uncovered(holders)
        return VOUCHED * share

    def forecast(self, file: int, missed: bool) -> float:
        """Return the chance, by the news before a request, that no neighbour could serve it."""
        holders, area = self._holders.get(file), self.neighbourhood
        if holders is None or not area.share:
            return 1.0
        # The news that a neighbour has kept this very miss can come before the request itself.
        if missed and file in self._last_taken:
            return area.uncovered(holders & ~self._last_taker) / area.share
        return self.weight(file) / (VOUCHED * area.share)

    def units(self, file: int) -> int:
        """Return the room that a file takes, as a whole number that adds up exactly."""
        sizes = self.catalogue.sizes
        return 1 if sizes is None else max(1, self._size_units.units(sizes.item(file)))

    def flip(self, slot: int, took: Collection[int], dropped: Iterable[int]) -> None:
        """Note that the neighbour in `slot` has taken and dropped these files."""
        holders, values, bit = self._holders, self._values, 1 << slot
        if len(took) == 1:
            self._last_taken, self._last_taker = took, bit
        for file in took:
            holders[file] = holders.get(file, 0) | bit
            if file in values:
                del values[file]
        for file in dropped:
            if remaining := holders[file] ^ bit:
                holders[file] = remaining
            else:
                del holders[file]
            if file in values:
                del values[file]

    def best(self) -> Files:
        """Return the files of highest value for their size that fit."""
        files = self.estimate.recent(len(self.estimate))
        return tuple(sorted(self.pack({file: self.value(file) for file in files}, (), self.limit)))

    def pack(self, values: dict[int, float], held: Container[int], room: int) -> list[int]:
        """Fill the room greedily, and return the files from the best to the worst.

        A file of no value stays only if it is `held` already.
        """
        units = {file: self.units(file) for file in values if values[file] > 0 or file in held}
        packed = []
        for file in sorted(units, key=lambda file: -values[file] / units[file]):
            if units[file] <= room:
                packed.append(file)
                room -= units[file]
        return packed
