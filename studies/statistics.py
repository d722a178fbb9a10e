"""The mean of independent repeats, with its confidence interval."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from statistics import mean, stdev

import numpy as np


@dataclass(frozen=True)
class Interval:
    """The mean of `count` values. One value gives no interval, so `low` and `high` are None."""

    mean: float
    low: float | None
    high: float | None
    count: int

    def named(self, name: str) -> dict[str, float | None]:
        """Return the mean and its ends as the fields `name`, `name_low` and `name_high`."""
        return {name: self.mean, f"{name}_low": self.low, f"{name}_high": self.high}


def interval(values: Iterable[float], level: float = 0.95) -> Interval:
    """Return the mean of one or more independent values, with Student's t interval at `level`."""
    sample = [float(value) for value in values]
    if not sample:
        raise ValueError("there is no mean of no values")
    if not 0 < level < 1:
        raise ValueError(f"the confidence level must lie between 0 and 1, not {level}")
    centre = mean(sample)
    if len(sample) == 1:
        return Interval(centre, None, None, 1)
    margin = t_quantile(len(sample) - 1, level) * stdev(sample) / math.sqrt(len(sample))
    return Interval(centre, centre - margin, centre + margin, len(sample))


@lru_cache(maxsize=256)
def t_quantile(freedom: int, level: float) -> float:
    """Return the t for which Student's distribution has this probability between −t and t.

    With whole degrees of freedom, that probability is a finite sum in the angle atan(t / √freedom)
    (Abramowitz and Stegun, 26.7.3 and 26.7.4). It rises with the angle, which bisection finds.
    """
    odd = freedom % 2
    powers = np.arange(odd, freedom - 1, 2)
    factors = np.cumprod(np.append(1.0, (powers[1:] - 1) / powers[1:]))

    def probability(angle: float) -> float:
        total = math.sin(angle) * float(np.sum(factors * math.cos(angle) ** powers))
        return 2 / math.pi * (angle + total) if odd else total

    low, high = 0.0, math.pi / 2
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if probability(middle) < level else (low, middle)
    return math.sqrt(freedom) * math.tan(middle)
