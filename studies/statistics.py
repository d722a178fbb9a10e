"""What independent repeats show: a mean or a share with its interval, and a median time."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import mean, median, stdev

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


def interval(
    values: Iterable[float], level: float = 0.95, least: float = -math.inf, most: float = math.inf
) -> Interval:
    """Return the mean of one or more independent values, with Student's t interval at `level`.

    The interval is cut to the values that are possible, which leaves its coverage as it is.
    """
    sample = [float(value) for value in values]
    if not sample:
        raise ValueError("there is no mean of no values")
    if not 0 < level < 1:
        raise ValueError(f"the confidence level must lie between 0 and 1, not {level}")
    centre = mean(sample)
    if len(sample) == 1:
        return Interval(centre, None, None, 1)
    margin = t_quantile(len(sample) - 1, level) * stdev(sample) / math.sqrt(len(sample))
    low, high = max(centre - margin, least), min(centre + margin, most)
    # Rounding can put the mean itself a hair outside.
    return Interval(centre, min(low, centre), max(high, centre), len(sample))


@lru_cache(maxsize=256)
def share_interval(successes: int, count: int, level: float = 0.95) -> Interval:
    """Return a share with Clopper and Pearson's exact interval, which never covers too little."""
    draws = np.arange(count + 1)
    log_ways = np.append(0.0, np.log((count - draws[:-1]) / draws[1:]).cumsum())

    def lowest(found: int) -> float:
        """Return the share at which so many successes or more have the tail's probability."""

        def tail(share: float) -> float:
            logs = log_ways + draws * math.log(share) + (count - draws) * math.log1p(-share)
            return float(np.exp(logs[found:]).sum())

        return _solve(tail, (1 - level) / 2, 1.0) if found else 0.0

    return Interval(successes / count, lowest(successes), 1 - lowest(count - successes), count)


def censored_median(times: Sequence[float], longer_than: Sequence[float]) -> tuple[float, bool]:
    """Return the median of `times` and of further times that only have a lower bound.

    If those bounds leave the median open, return its own lower bound, and True. Kaplan and Meier's
    estimate would assume that a run is cut off regardless of how it is doing, which isn't so.
    """
    least = median([*times, *longer_than])
    return least, least != median([*times, *(math.inf for _ in longer_than)])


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

    return math.sqrt(freedom) * math.tan(_solve(probability, level, math.pi / 2))


def _solve(rising: Callable[[float], float], target: float, high: float) -> float:
    """Return where a rising function reaches the target, between 0 and `high`, by bisection."""
    low = 0.0
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if rising(middle) < target else (low, middle)
    return middle
