"""How often each file will be asked for, judged from the requests that one station hears.

The station's clock is its count of requests. It keeps each file's decayed count at five half-lives,
and a file's rate is a weighted sum of those. The weights are learned by online EM: each request is
credited to the counts that foretold it, and a weight is its credit over its *exposure*, which is
how much it had foretold. Files are put in *tiers* by how often they were heard lately, each with
its own weights. So a station finds out for itself what one or two requests for a file mean: much if
users repeat themselves, and little if they don't.

At two of the half-lives it also counts the requests that hit *elsewhere*, at another station. The
rest are its *own*: the misses, and the hits at which it is the sole holder.

The constants were chosen on generated streams, and the hit ratio is flat around them.
"""

from bisect import bisect
from itertools import islice
from struct import Struct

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
_LONGER_WEIGHT = 0.3
"""In a file's own share, the weight of the fourth half-life against the middle one."""
_BOTH_WEIGHTS = 1 + _LONGER_WEIGHT
_TRACE = 0.3
"""The least count of hits elsewhere that shows that another station keeps a file."""

_RECORD = Struct("=qq7d")
"""When a file was last heard, and just after that its tier, counts and counts of hits elsewhere.

As bytes, a record takes a third of the memory of a tuple, and NumPy reads many at no cost.
"""
_FIELDS = np.dtype([("when", "i8"), ("tier", "i8"), ("counts", "f8", 5), ("elsewhere", "f8", 2)])
_pack, _unpack = _RECORD.pack, _RECORD.unpack
_sum = np.add.reduce
_CELLS = np.arange(_TIERS * len(_HALF_LIVES)).reshape(_TIERS, -1)


class DemandEstimate:
    """`reach` is how many files the caches that cover one of the station's users hold together.

    Rates look about `horizon` reaches ahead, so a burst that will be over sooner counts for less.
    """

    def __init__(self, reach: float, horizon: float) -> None:
        self.heard = 0
        self.reach = reach
        self._records: dict[int, bytes] = {}
        """In the order last heard."""
        self._most = max(_FEWEST_REMEMBERED, round(_REMEMBERED_FOR_EACH_SLOT * reach))
        self._decay = 0.5 ** (1 / (_HALF_LIVES * reach))
        self._decays: list[float] = self._decay.tolist()
        self._batch: list[bytes] = []
        """For each request since the last refit, the file's new record."""
        self._old_tiers: list[int] = []
        self._batch_decay = self._decay**_BATCH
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
        return int(_unpack(record)[0]) if record else 0

    def count(self, file: int, elsewhere: bool = False) -> None:
        """Note one request. It hit `elsewhere` if another station held the file for its user."""
        # Here and below, a loop over the half-lives would double the time of a whole run.
        self.heard = now = self.heard + 1
        record = self._records.pop(file, None)
        if record is None:
            old_tier, record = 0, _pack(now, 0, 1.0, 1.0, 1.0, 1.0, 1.0, elsewhere, elsewhere)
        else:
            when, old_tier, a, b, c, d, e, xc, xd = _unpack(record)
            age = float(now - when)
            da, db, dc, dd, de = self._decays
            dc, dd = dc**age, dd**age
            a, b, e = a * da**age + 1.0, b * db**age + 1.0, e * de**age + 1.0
            c, d, xc, xd = c * dc + 1.0, d * dd + 1.0, xc * dc, xd * dd
            if elsewhere:
                xc, xd = xc + 1.0, xd + 1.0
            record = _pack(now, bisect(_TIER_STARTS, c), a, b, c, d, e, xc, xd)
        self._records[file] = record
        self._batch.append(record)
        self._old_tiers.append(old_tier)
        if not now % _BATCH:
            self._refit()
            if len(self._records) > self._most:
                self._forget()

    def rate(self, file: int) -> float:
        """Return the share of the coming requests that a file is expected to draw."""
        record = self._records.get(file)
        if record is None:
            return 0.0
        when, tier, a, b, c, d, e, _, _ = _unpack(record)
        age = float(self.heard - when)
        da, db, dc, dd, de = self._decays
        fa, fb, fc, fd, fe = self._factors[tier]
        brief = fa * a * da**age + fb * b * db**age
        rate: float = brief + fc * c * dc**age + fd * d * dd**age + fe * e * de**age
        return rate

    def outlook(self, file: int, prior: float) -> tuple[float, float, bool]:
        """Return a file's rate, its own share of that, and whether it has hit elsewhere lately.

        The share fades to `prior`, which counts as one request.
        """
        record = self._records.get(file)
        if record is None:
            return 0.0, prior, False
        when, tier, a, b, c, d, e, xc, xd = _unpack(record)
        age = float(self.heard - when)
        da, db, dc, dd, de = self._decays
        dc, dd = dc**age, dd**age
        fa, fb, fc, fd, fe = self._factors[tier]
        brief = fa * a * da**age + fb * b * db**age
        rate = brief + fc * c * dc + fd * d * dd + fe * e * de**age
        dd *= _LONGER_WEIGHT
        heard = c * dc + d * dd
        own = heard - (xc * dc + xd * dd)
        return rate, (own + prior * _BOTH_WEIGHTS) / (heard + _BOTH_WEIGHTS), xd > _TRACE

    def own_share(self, file: int) -> float | None:
        """Return the share of a file's latest requests that were its own, if it has any."""
        record = self._records.get(file)
        if record is None:
            return None
        _, _, _, _, c, _, _, xc, _ = _unpack(record)
        return float(1.0 - xc / c)

    def _refit(self) -> None:
        batch = np.frombuffer(b"".join(self._batch), _FIELDS)
        old = np.frombuffer(bytes(self._old_tiers), np.uint8)
        self._batch, self._old_tiers = [], []
        old_cells, new_cells = _CELLS.take(old, axis=0), _CELLS.take(batch["tier"], axis=0)
        after = batch["counts"].copy()
        before = after - 1.0

        foretold = self._weights.take(old_cells) * before
        foretold /= _sum(foretold, 1, keepdims=True) + 1e-300
        credit, exposure, totals = self._credit, self._exposure, self._totals
        credit += _by_tier(old_cells, foretold)
        credit *= _CREDIT_KEPT

        # A file that changes tier takes its counts along.
        fading = self._fading
        totals *= self._batch_decay
        totals += _by_tier(new_cells, after * fading) - _by_tier(old_cells, before * fading)
        whole = _sum(totals)
        exposure += _BATCH * np.maximum(totals, 0.0) / whole
        exposure *= _CREDIT_KEPT

        pooled = (_sum(credit) + _PRIOR) / (_sum(exposure) + _PRIOR * len(whole))
        self._weights = (credit + _PRIOR * pooled) / (exposure + _PRIOR) / whole
        self._factors = (self._weights * self._lasting).tolist()

    def _forget(self) -> None:
        """Drop the files of lowest rate, a quarter as many as it may remember."""
        records, count = self._records, self._most // 4
        table = np.frombuffer(b"".join(records.values()), _FIELDS)
        # Powers that underflow are slow to compute.
        powers = np.maximum((self.heard - table["when"])[:, None] * np.log(self._decay), -600.0)
        factors = (self._weights * self._lasting).take(table["tier"], axis=0)
        rates = np.einsum("ij,ij,ij->i", factors, table["counts"], np.exp(powers))
        # NumPy's last digits depend on the processor, so `rate` decides the close cases.
        cut = np.partition(rates, count)[count]
        doubt = 1e-9 * cut + 1e-200
        files = list(records)
        below = rates < cut - doubt
        lowest, close = (
            [files[place] for place in np.flatnonzero(chosen).tolist()]
            for chosen in (below, ~below & (rates <= cut + doubt))
        )
        for file in (lowest + sorted(close, key=self.rate))[:count]:
            del records[file]


def _by_tier(cells: Ints, rows: Floats) -> Floats:
    """Sum the rows of each tier. Unlike a matrix product, it adds in one order on any machine."""
    sums = np.bincount(cells.ravel(), rows.ravel(), _CELLS.size)
    return np.asarray(sums, dtype=np.float64).reshape(_CELLS.shape)
