"""Two numberings of the files: by their place in the catalogue, and as learning stations see them.

A place gives away a file's popularity: it is its rank, or its turn to appear in a log, or its turn
to be born. A rule could score by that with no learning at all. So with requests, a fleet works with
shuffled numbers. All that leaves it, in a message, a log or a result, goes by places again.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Numbering:
    """`number_of` gives the number for a place, and `place_of` is its inverse."""

    number_of: Callable[[int], int] = int
    place_of: Callable[[int], int] = int

    def numbers(self, places: Iterable[int]) -> tuple[int, ...]:
        """Return a placement as a station sees it."""
        return tuple(sorted(map(self.number_of, places)))

    def places(self, numbers: Iterable[int]) -> tuple[int, ...]:
        """Return a station's placement by the files' places."""
        return tuple(sorted(map(self.place_of, numbers)))


PLAIN = Numbering()
"""Each file's number is its place."""


def shuffled(block: int, seed: Sequence[int], endless: bool = False) -> Numbering:
    """Return a random numbering of `block` files or, if `endless`, of each block of so many."""
    # RandomState's stream is frozen, so hosts with different NumPy versions draw the same.
    places = np.random.RandomState(seed).permutation(block)
    numbers = np.empty_like(places)
    numbers[places] = np.arange(block)

    def through(table: Callable[[int], int]) -> Callable[[int], int]:
        return (lambda file: file - (within := file % block) + table(within)) if endless else table

    return Numbering(through(numbers.data.__getitem__), through(places.data.__getitem__))
