"""Best response on an estimate of the popularity."""

from collections.abc import Container

from ...game.catalogue import Catalogue, Files
from ...game.neighbourhood import Neighbourhood
from ...game.response import Responder
from ...game.sizes import SizeUnits
from .estimate import DemandEstimate

_HORIZON = 4.0
"""In reaches. Fetching ahead pays only for demand that lasts."""
_PAYBACK = 16
"""A fetch must save a miss within this many reaches, in requests heard."""
_VOUCHED = 1.3
"""A neighbour hears other users, so a file that it keeps is likelier than it looks from here."""
_FEWEST_CANDIDATES = 16


class LearningResponder(Responder):
    """Values a file as the paper does, with its estimated rate in place of its popularity.

    `_values` keeps only the part that the neighbours decide, since rates change all the time.
    """

    __slots__ = ("_considered", "_size_units", "estimate", "limit")

    def __init__(
        self, neighbourhood: Neighbourhood, catalogue: Catalogue, capacity: int, epsilon: float = 0
    ) -> None:
        super().__init__(neighbourhood, catalogue, capacity, epsilon)
        covering = neighbourhood.covers().sum(axis=0)
        others = float((neighbourhood.shares * covering).sum()) / (neighbourhood.share or 1)
        self.estimate = DemandEstimate(max(catalogue.slots(capacity), 1) * (1 + others), _HORIZON)
        self._size_units = SizeUnits(capacity)
        self.limit = capacity if catalogue.sizes is None else self._size_units.limit
        """The most `units` that fit."""
        self._considered = 0

    def shift(self, catalogue: Catalogue) -> None:
        """Ignore a new popularity, which a learning station must find out for itself."""

    def first(self) -> Files:
        """Return an empty cache."""
        return ()

    def value(self, file: int) -> float:
        """Return the share of the network's requests expected to hit only if it holds `file`."""
        holders = self._holders.get(file)
        if holders is None:
            return self.estimate.rate(file) * self.neighbourhood.share
        share = self._values.get(file)
        if share is None:
            share = self._values[file] = _VOUCHED * self.neighbourhood.uncovered(holders)
        return self.estimate.rate(file) * share

    def units(self, file: int) -> int:
        """Return the room that a file takes, as a whole number that adds up exactly."""
        sizes = self.catalogue.sizes
        return 1 if sizes is None else max(1, self._size_units.units(sizes.item(file)))

    def best(self) -> Files:
        """Return the files of highest value for their size that fit."""
        files = self.estimate.recent(len(self.estimate))
        return self._pack({file: self.value(file) for file in files}, ())

    def improvement(self, held: Files) -> tuple[Files, float] | None:
        """Return the best response in which the new files pay for their fetches, and its gain.

        It considers only files that were heard lately. Any that is worth holding soon will be.
        """
        estimate = self.estimate
        count = max(_FEWEST_CANDIDATES, round(estimate.reach), estimate.heard - self._considered)
        self._considered = estimate.heard
        fee = self.neighbourhood.share / (_PAYBACK * estimate.reach)
        # Of two files of equal value, the one heard last stays, whatever their numbers.
        latest_first = sorted(held, key=estimate.last_heard, reverse=True)
        kept = {file: self.value(file) for file in latest_first}
        values = {
            file: kept[file] if file in kept else self.value(file) - fee
            for file in estimate.recent(count)
        }
        best = self._pack(values | kept, kept)
        taken, dropped = {*best}.difference(held), {*held}.difference(best)
        gain = sum(values[file] for file in taken) - sum(kept[file] for file in dropped)
        return (best, gain + fee * len(taken)) if taken and gain > self.epsilon else None

    def _pack(self, values: dict[int, float], held: Container[int]) -> Files:
        """Fill the cache greedily. A file of no value stays only if it is `held` already."""
        units = {file: self.units(file) for file in values if values[file] > 0 or file in held}
        packed, room = [], self.limit
        for file in sorted(units, key=lambda file: -values[file] / units[file]):
            if units[file] <= room:
                packed.append(file)
                room -= units[file]
        return tuple(sorted(packed))
