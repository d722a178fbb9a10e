"""Two numberings of the files: by their place in the catalogue, and as learning stations see them.

A place gives away a file's popularity: it is its rank, or its turn to appear in a log, or its turn
to be born. A rule could score by that with no learning at all. So with requests, a fleet works with
shuffled numbers. All that leaves it, in a message, a log or a result, goes by places again.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Numbering:
    """`number_of` gives the number for a place, and `place_of` is its inverse."""

    number_of: Callable[[int], int] = int
    place_of: Callable[[int], int] = int
    table: Sequence[int] | None = field(default=None, compare=False)
    """Each number's place, if there are only so many. It is quicker than `place_of`."""

    def numbers(self, places: Iterable[int]) -> tuple[int, ...]:
        """Return a placement as a station sees it."""
        return tuple(sorted(map(self.number_of, places)))

    def places(self, numbers: Iterable[int]) -> tuple[int, ...]:
        """Return a station's placement by the files' places."""
        return tuple(sorted(map(self.place_of, numbers)))

    def ranks(self, numbers: Iterable[int]) -> list[int]:
        """Return the same, counting from 1."""
        table, place_of = self.table, self.place_of
        ranks = [table[n] + 1 for n in numbers] if table else [place_of(n) + 1 for n in numbers]
        ranks.sort()
        return ranks


PLAIN = Numbering()
"""Each file's number is its place."""


def shuffled(block: int, seed: Sequence[int], endless: bool = False) -> Numbering:
    """Return a random numbering of `block` files or, if `endless`, of each block of so many."""
    # RandomState's stream is frozen, so hosts with different NumPy versions draw the same.
    places = np.random.RandomState(seed).permutation(block)
    numbers = np.empty_like(places)
    numbers[places] = np.arange(block)

    if not endless:
        return Numbering(numbers.data.__getitem__, places.data.__getitem__, places.data)

    def through(table: Callable[[int], int]) -> Callable[[int], int]:
        return lambda file: file - (within := file % block) + table(within)

    return Numbering(through(numbers.item), through(places.item))
