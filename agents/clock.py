"""When a station wakes, and when it lets a wake-up pass because the machine has fallen behind.

When moves outrun the broker, messages queue up, views go stale, and stale views cause more moves.
A dense fleet with no delay injected at all can then oscillate for ever. So a station that sees
messages queueing skips wake-ups, until the queueing is again small beside its wake interval and
the injected delay. The run takes longer, and the result counts the skipped wake-ups.
"""

import math
from random import Random

_TOLERATED_SHARE = 0.1
_SMOOTHING = 0.2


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
        if self._phase + tick * self._mean <= now + 4 * math.ulp(now):
            tick += 1
        return self._phase + tick * self._mean


class Pace:
    """Measures queueing as a message's transit time beyond the quickest seen.

    That cancels the path's own latency, and any offset between the two ends' clocks.
    """

    def __init__(self, random: Random) -> None:
        self._random = random
        self._quickest: dict[int, float] = {}
        self._queueing = self._heard_at = 0.0

    def observe(self, clock: int, sent: float, now: float) -> None:
        """Note a message that was `sent` by the clock with this number, before any link fault."""
        transit = now - sent
        quickest = self._quickest[clock] = min(transit, self._quickest.get(clock, transit))
        self._queueing += _SMOOTHING * (transit - quickest - self._queueing)
        self._heard_at = now

    def allows(self, interval: float, now: float) -> bool:
        """Say whether to use this wake-up. `interval` is the mean wake interval plus delay."""
        if self._queueing <= _TOLERATED_SHARE * interval:
            return True
        # Silence means that the queue has drained.
        queueing = self._queueing * math.exp(min(0.0, self._heard_at - now) / (2 * self._queueing))
        return self._random.random() * queueing <= _TOLERATED_SHARE * interval
