"""When a station wakes."""

import math
from random import Random


class WakeClock:
    """Exponential intervals, a period with a random phase, or a period that all stations share."""

    __slots__ = ("_mean", "_phase", "_random")

    def __init__(self, kind: str, mean: float, random: Random) -> None:
        self._mean = mean
        self._random = random
        self._phase = None if kind == "exponential" else 0.0
        if kind == "periodic":
            self._phase = mean * random.random()

    def next_after(self, now: float) -> float:
        """Return the first wake-up after `now`. Skipping idle wake-ups doesn't change its law."""
        if self._phase is None:
            return now - self._mean * math.log(1.0 - self._random.random())
        tick = math.floor((now - self._phase) / self._mean) + 1
        # Rounding can put `now` a hair before the tick that it stands for.
        if self._phase + tick * self._mean <= now:
            tick += 1
        return self._phase + tick * self._mean
