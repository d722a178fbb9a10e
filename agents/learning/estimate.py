"""How often each file will be asked for, judged from the requests that one station hears.

The station's clock is its count of requests. It keeps each file's decayed count at five half-lives,
and a file's rate is a weighted sum of those. The weights are learned by online EM: each request is
credited to the counts that foretold it, and a weight is its credit over its *exposure*, which is
how much it had foretold. Files are put in *tiers* by how often they were heard lately, each with
its own weights. So a station finds out for itself what one or two requests for a file mean: much if
users repeat themselves, and little if they don't.

The constants were chosen on generated streams, and the hit ratio is flat around them.
"""

from bisect import bisect
from itertools import islice

import numpy as np

from ...game.arrays import Floats, Ints

_HALF_LIVES = np.array([0.1, 0.5, 2.5, 12.5, 62.5])
"""As multiples of the reach."""
_TIER_STARTS = (1.5, 3.5, 7.5, 15.5)
"""The count at the middle half-life from which a file is in each tier above the first."""
_TIERS = len(_TIER_STARTS) + 1
_BATCH, _CREDIT_KEPT = 96, 0.65
"""The weights are refitted after each batch of requests, and past batches fade."""
_PRIOR = 0.5
"""Requests' worth of belief that tiers are alike, and that half-lives are."""
_REMEMBERED_FOR_EACH_SLOT, _FEWEST_REMEMBERED = 32, 1024

_Record = tuple[int, int, float, float, float, float, float]
"""When a file was last heard, and its tier and counts just after."""


class DemandEstimate:
    """`reach` is how many files the caches that cover one of the station's users hold together.

    Rates look about `horizon` reaches ahead, so a burst that will be over sooner counts for less.
    """

    def __init__(self, reach: float, horizon: float) -> None:
        self.heard = 0
        self.reach = reach
        self._records: dict[int, _Record] = {}
        """In the order last heard."""
        self._most = max(_FEWEST_REMEMBERED, round(_REMEMBERED_FOR_EACH_SLOT * reach))
        self._decay = 0.5 ** (1 / (_HALF_LIVES * reach))
        self._decays: list[float] = self._decay.tolist()
        self._batch: list[float] = []
        """For each request since the last refit, the file's old tier and its new record."""
        self._fading = self._decay ** np.arange(_BATCH - 1, -1, -1)[:, None]
        # These have a row for each tier, and a column for each half-life.
        self._totals, self._credit, self._exposure = np.zeros((3, _TIERS, len(_HALF_LIVES)))
        self._weights = np.tile(1 / len(_HALF_LIVES) / self._fading.sum(axis=0), (_TIERS, 1))
        self.look_ahead(horizon)

    def __len__(self) -> int:
        return len(self._records)

    def look_ahead(self, horizon: float) -> None:
        """Change how far ahead the rates look."""
        self._lasting = _HALF_LIVES / (_HALF_LIVES + horizon)
        self._factors: list[list[float]] = (self._weights * self._lasting).tolist()

    def recent(self, count: int) -> list[int]:
        """Return up to `count` different files, the last heard first."""
        return list(islice(reversed(self._records), count))

    def last_heard(self, file: int) -> int:
        """Return the count of requests at which a file was last heard, or 0 if it is unknown."""
        record = self._records.get(file)
        return record[0] if record else 0

    def count(self, file: int) -> None:
        """Note one request."""
        # Here and in `rate`, a loop over the half-lives would double the time of a whole run.
        self.heard = now = self.heard + 1
        record = self._records.pop(file, None)
        if record is None:
            old_tier, record = 0, (now, 0, 1.0, 1.0, 1.0, 1.0, 1.0)
        else:
            when, old_tier, a, b, c, d, e = record
            age = now - when
            da, db, dc, dd, de = self._decays
            a, b, c = a * da**age + 1.0, b * db**age + 1.0, c * dc**age + 1.0
            d, e = d * dd**age + 1.0, e * de**age + 1.0
            record = now, bisect(_TIER_STARTS, c), a, b, c, d, e
        self._records[file] = record
        batch = self._batch
        batch.append(old_tier)
        batch += record
        if not now % _BATCH:
            self._refit()
            self._forget()

    def rate(self, file: int) -> float:
        """Return the share of the coming requests that a file is expected to draw."""
        record = self._records.get(file)
        if record is None:
            return 0.0
        when, tier, a, b, c, d, e = record
        age = self.heard - when
        da, db, dc, dd, de = self._decays
        fa, fb, fc, fd, fe = self._factors[tier]
        brief = fa * a * da**age + fb * b * db**age
        return brief + fc * c * dc**age + fd * d * dd**age + fe * e * de**age

    def _refit(self) -> None:
        batch = np.fromiter(self._batch, np.float64, len(self._batch)).reshape(_BATCH, -1)
        self._batch.clear()
        old, new = batch[:, 0].astype(np.intp), batch[:, 2].astype(np.intp)
        after = batch[:, 3:]
        before = after - 1

        foretold = self._weights[old] * before
        self._credit += _by_tier(old, foretold / (foretold.sum(axis=1, keepdims=True) + 1e-300))
        self._credit *= _CREDIT_KEPT

        # A file that changes tier takes its counts along.
        self._totals *= self._decay**_BATCH
        self._totals += _by_tier(new, after * self._fading) - _by_tier(old, before * self._fading)
        whole = self._totals.sum(axis=0)
        self._exposure += _BATCH * np.maximum(self._totals, 0) / whole
        self._exposure *= _CREDIT_KEPT

        credit, exposure = self._credit, self._exposure
        pooled = (credit.sum(axis=0) + _PRIOR) / (exposure.sum(axis=0) + _PRIOR * len(whole))
        self._weights = (credit + _PRIOR * pooled) / (exposure + _PRIOR) / whole
        self._factors = (self._weights * self._lasting).tolist()

    def _forget(self) -> None:
        if len(self._records) > self._most:
            for file in sorted(self._records, key=self.rate)[: self._most // 4]:
                del self._records[file]


def _by_tier(tiers: Ints, rows: Floats) -> Floats:
    """Sum the rows of each tier. Unlike a matrix product, it adds in one order on any machine."""
    width = rows.shape[1]
    cells = tiers[:, None] * width + np.arange(width)
    sums = np.bincount(cells.ravel(), rows.ravel(), _TIERS * width)
    return np.asarray(sums, dtype=np.float64).reshape(_TIERS, width)
