"""A scenario's requests, one after another: when, for which file, and who covers the place.

Draws come in blocks, each from its own seed. So a request doesn't depend on how many follow it,
and a stream can be taken up at any point.
"""

import zlib

import numpy as np

from ...game.arrays import Floats, Ints
from ...game.catalogue import Catalogue
from ...game.regions import Regions
from .kinds import Demand, Draws
from .shot_noise import ShotNoise

Covering = tuple[int, ...]
Draw = tuple[int, Covering, float]
"""A file as stations number it, those that cover its user, and a uniform draw to pick one by."""

_BLOCK = 4096


class RequestStream:
    """`count` is None if it is endless. The first `warm_up` requests aren't scored."""

    def __init__(self, demand: Demand, regions: Regions, endless: bool = False) -> None:
        settings, self._log = demand.settings.demand, demand.log
        demand.check_scored(endless)
        self.count, self.warm_up = demand.length(endless), demand.warm_up(endless)
        self.time_of = demand.time_of
        self.sizes = demand.files.sizes
        """Each file's size, or None if all are alike."""
        self._seed_for, self._number_of = demand.seed_for, demand.files.numbering.number_of
        self._regions = regions
        self._region_ends = self._regions.shares.cumsum()
        self._covering: dict[int, Covering] = {}
        self._shots = self._homes = None
        if not demand.fixed_files:
            self._shots = ShotNoise(
                settings.shot_life, settings.shot_volume, demand.seed_for(Draws.BIRTHS)
            )
        if self._log is not None and self._log.users is not None:
            users = int(self._log.users.max()) + 1
            self._homes = self._regions_at(self._random(Draws.USERS).random_sample(users))
        self._catalogue: Catalogue | None = None
        self.shift(demand.catalogue)
        first = range(min(self.count or _BLOCK, _BLOCK))
        drawn = [self[number][0] for number in first], self[0][2], self.time_of(first[-1])
        self.digest = 1 + zlib.crc32(repr((drawn, self.count, self.warm_up)).encode())
        """Equal for streams of the same requests. The fingerprint leaves out such as the seed."""

    def shift(self, catalogue: Catalogue) -> None:
        """Draw `zipf` requests by a new popularity from now on."""
        if catalogue is not self._catalogue:
            self._catalogue, self._file_ends = catalogue, catalogue.weights.cumsum()
            self._start, self._block = -1, list[Draw]()

    def __getitem__(self, number: int) -> Draw:
        start = number - number % _BLOCK
        if start != self._start:
            self._start, self._block = start, self._draw_block(start)
        return self._block[number - start]

    def _draw_block(self, start: int) -> list[Draw]:
        random = self._random(Draws.REQUESTS, start // _BLOCK % 2**32)
        for_file, for_place, picks = random.random_sample((3, _BLOCK))
        log, rows = self._log, slice(start, start + _BLOCK)
        if log is not None:
            files = log.files[rows]
        elif self._shots is not None:
            files = self._shots.files(start, for_file)
        else:
            files = self._file_ends[:-1].searchsorted(for_file * self._file_ends[-1], side="right")
        if log is not None and log.places is not None:
            places = [log.covering[place] for place in log.places[rows].tolist()]
        elif log is not None and log.users is not None and self._homes is not None:
            places = self._stations_of(self._homes[log.users[rows]])
        else:
            places = self._stations_of(self._regions_at(for_place))
        numbers = map(self._number_of, files.tolist())
        return list(zip(numbers, places, picks.tolist(), strict=False))

    def _random(self, draws: Draws, *more: int) -> np.random.RandomState:
        return np.random.RandomState(self._seed_for(draws, *more))

    def _regions_at(self, draws: Floats) -> Ints:
        return self._region_ends[:-1].searchsorted(draws, side="right")

    def _stations_of(self, regions: Ints) -> list[Covering]:
        known, offsets, members = self._covering, self._regions.offsets, self._regions.members
        for region in set(regions.tolist()).difference(known):
            known[region] = tuple(members[offsets[region] : offsets[region + 1]].tolist())
        return [known[region] for region in regions.tolist()]
