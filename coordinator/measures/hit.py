"""What the caches hold over time, and what that is worth."""

from bisect import bisect_left

import numpy as np

from ...game.bulk import LARGE_CACHE, as_array, holder_masks
from ...game.catalogue import Files
from ...game.game import Game
from ...game.response import rounding_error

DRIFT = 1e-12
"""The hit probability is a running sum. Values closer than this differ only by its rounding."""


class HitTracker:
    """Follows the global hit probability, one change of placement at a time."""

    def __init__(self, game: Game, now: float) -> None:
        self.game = game
        self.held: list[Files] = [()] * len(game)
        self.hit = 0.0
        self._since = now
        self._integral = 0.0
        self._stretch: tuple[float, float] | None = None
        """When the latest stretch of time began, and the integral up to then."""
        # The hit probability was `_lows[i]` until `_left_at[i]`, and has been higher ever since.
        self._lows: list[float] = []
        self._left_at: list[float] = []

    def place(self, station: int, files: Files, now: float) -> float:
        """Change what a station holds, and return the change in hit probability."""
        large = max(len(files), len(self.held[station])) >= LARGE_CACHE
        gain = self._gain_in_bulk(station, files) if large else self._gain(station, files)
        self.held[station] = files
        self._record(self.hit + gain, now)
        return gain

    def _gain_in_bulk(self, station: int, files: Files) -> float:
        neighbourhood = self.game.neighbourhood(station)
        old, new = as_array(self.held[station]), as_array(files)
        changed = np.setxor1d(old, new, assume_unique=True)
        theirs = [as_array(self.held[neighbour]) for neighbour in neighbourhood.neighbours]
        uncovered = neighbourhood.uncovered_in_bulk(holder_masks(changed, theirs))
        values = self.game.catalogue.weights[changed] * uncovered
        return float(np.where(np.isin(changed, old), -values, values).sum())

    def _gain(self, station: int, files: Files) -> float:
        held, old = self.held, set(self.held[station])
        neighbourhood, weight = self.game.neighbourhood(station), self.game.catalogue.weights.item
        holders = dict.fromkeys(old.symmetric_difference(files), 0)
        bit = 1
        for neighbour in neighbourhood.neighbours:
            for file in held[neighbour]:
                if file in holders:
                    holders[file] |= bit
            bit <<= 1
        gain = 0.0
        for file, others in holders.items():
            value = weight(file) * neighbourhood.uncovered(others)
            gain += -value if file in old else value
        return gain

    def is_loss(self, station: int, gain: float) -> bool:
        """Say whether a station's gain is below zero by more than rounding error."""
        return gain < 0 and -gain > rounding_error(
            self.game.neighbourhood(station), self.game.catalogue
        )

    def shift(self, game: Game, now: float) -> None:
        """Value the same placements by a new popularity."""
        self.game = game
        self._record(game.hit_probability(self.held), now)

    def mean(self, origin: float, now: float) -> float:
        """Return the hit probability averaged over time from `origin`."""
        if now <= origin:
            return self.hit
        return self._integral_to(now) / (now - origin)

    def begin_stretch(self, now: float) -> None:
        """Note that the conditions have changed, so that `last_mean` starts afresh."""
        self._stretch = now, self._integral_to(now)

    def last_mean(self, origin: float, now: float) -> float:
        """Return the mean over the latest stretch of time, or else from `origin`."""
        began, before = self._stretch or (origin, 0.0)
        return self.hit if now <= began else (self._integral_to(now) - before) / (now - began)

    def reached(self, level: float) -> float | None:
        """Return the time from which the hit probability has stayed at or above `level`."""
        below = bisect_left(self._lows, level)
        return self._left_at[below - 1] if below else None

    def _integral_to(self, now: float) -> float:
        return self._integral + self.hit * (now - self._since)

    def _record(self, hit: float, now: float) -> None:
        old, lows, left_at = self.hit, self._lows, self._left_at
        self._integral += old * (now - self._since)
        while lows and lows[-1] >= old - DRIFT:
            lows.pop()
            left_at.pop()
        lows.append(old)
        left_at.append(now)
        self.hit, self._since = hit, now
