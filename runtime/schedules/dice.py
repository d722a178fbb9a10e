"""A station's random numbers, which a step of a schedule can dictate."""

from random import Random


class Dice(Random):
    """`drawn` tells whether anything has been drawn since it was last `set`."""

    def __init__(self, seed: int, station: int) -> None:
        super().__init__(f"station {seed} {station}")
        self.drawn = False
        self._first: float | None = None

    def set(self, first: float | None) -> None:
        """Let the next number be `first`, if that is given, and the rest follow from it."""
        self.drawn, self._first = False, first
        if first is not None:
            self.seed(first)

    def random(self) -> float:
        """Return a number from 0 to below 1."""
        first, self._first, self.drawn = self._first, None, True
        return super().random() if first is None else first

    def getrandbits(self, k: int, /) -> int:
        """Return a whole number of `k` bits."""
        if self._first is None:
            self.drawn = True
            return super().getrandbits(k)
        numerator, denominator = self.random().as_integer_ratio()
        return (numerator << k) // denominator
