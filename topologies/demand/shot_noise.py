"""Files that are born, draw requests for a while, and die: a steady form of shot noise.

As in Traverso and others (2013), a file draws requests only during its life, and volumes are
heavy-tailed. Unlike there, each birth ends the life of another file and takes over its *rank*, so
the popular files keep changing while the popularity of each rank doesn't. A change in the hit ratio
is then the fleet's doing, and not the stream's.

Time is counted in requests, in *generations* of one mean life. Each rank changes hands once in
each, at a uniform time: a Poisson process of births, given their number. A generation has its own
seed, so any stretch of an endless stream can be worked out without those before it.
"""

import numpy as np

from ...game.arrays import Floats, Ints

_EXPONENT = 0.5
"""Of Zipf's law over the ranks. It gives the volumes a Pareto tail of shape 2."""
MOST_BIRTHS = 1_000_000


def files_alive(life: int, volume: float) -> int:
    """Return how many files are alive at any time. The mean volume is `life` divided by this."""
    return max(1, round(life / volume))


class ShotNoise:
    """`life` is a file's mean life span, and `volume` the mean number of requests for it."""

    def __init__(self, life: int, volume: float, seed: list[int]) -> None:
        self._life, self._seed = life, seed
        self._alive = files_alive(life, volume)
        self._rank_ends = (np.arange(1, self._alive + 1) ** -_EXPONENT).cumsum()
        self._generations: dict[int, tuple[Ints, Floats]] = {}

    def files(self, start: int, draws: Floats) -> Ints:
        """Return the file of each request from number `start` on, given a uniform draw for each."""
        ranks = self._rank_ends[:-1].searchsorted(draws * self._rank_ends[-1], side="right")
        files, life = np.empty(len(draws), dtype=np.int64), self._life
        for first in range(start - start % life, start + len(draws), life):
            latest = first // life + 1
            self._generations = {
                number: self._generations.get(number) or self._generation(number)
                for number in (latest - 1, latest)
            }
            (old, _), (new, born) = self._generations.values()
            part = np.arange(max(0, first - start), min(len(draws), first + life - start))
            rank = ranks[part]
            files[part] = np.where(part + (start - first) >= born[rank], new[rank], old[rank])
        return files

    def _generation(self, number: int) -> tuple[Ints, Floats]:
        """Return each rank's new file, and how far into the generation it is born.

        Generation 0 comes before the first request, so the stream starts in full swing. Files are
        numbered in order of birth.
        """
        # RandomState's stream is frozen, so hosts with different NumPy versions draw the same.
        born = np.random.RandomState([*self._seed, number % 2**32]).random_sample(self._alive)
        return number * self._alive + born.argsort().argsort(), born * self._life
