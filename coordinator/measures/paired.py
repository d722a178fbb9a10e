"""The fleet against its twin, on the same requests, and how far chance could explain the gap.

One request's outcome depends on those before it, so requests are no independent samples. Long
batches of them nearly are, and the spread of the batches' differences gives the interval. This is
the method of batch means.
"""

import math

_FIRST_BATCH, _FEWEST_BATCHES, _MOST_BATCHES = 200, 5, 32


def student(freedom: int) -> float:
    """Return Student's t for a 95% interval, by Cornish and Fisher's series. It needs 4 or more."""
    terms = (1.95996, 2.37227, 2.82250, 2.55585, 1.58953)
    return math.fsum(term / freedom**power for power, term in enumerate(terms))


class Paired:
    """Counts the fleet's `requests` for which the twin's score is known, in fixed memory."""

    def __init__(self) -> None:
        self.requests = self.twin_requests = self.twin_hits = 0
        self._batches: list[tuple[int, float]] = []
        """The requests in each full batch, and how many more of them hit in the fleet."""
        self._open = 0, 0.0
        self._size = _FIRST_BATCH

    def add(self, requests: int, hits: int, twin_requests: int, twin_hits: int) -> None:
        """Take the next requests. The twin has more if the users lost count of some."""
        self.requests += requests
        self.twin_requests += twin_requests
        self.twin_hits += twin_hits
        lead = hits - twin_hits * requests / max(twin_requests, 1)
        self._open = _joined(self._open, (requests, lead))
        if self._open[0] >= self._size:
            batches = self._batches
            batches.append(self._open)
            self._open = 0, 0.0
            if len(batches) == _MOST_BATCHES:
                self._batches = list(map(_joined, batches[::2], batches[1::2]))
                self._size = self.requests // len(self._batches)

    def margin(self) -> float | None:
        """Return half the width of the difference's 95% interval, if there are requests enough."""
        if (count := len(self._batches)) < _FEWEST_BATCHES:
            return None
        batches = [*self._batches[:-1], _joined(self._batches[-1], self._open)]
        mean = sum(lead for _, lead in batches) / self.requests
        squares = sum((lead - mean * requests) ** 2 for requests, lead in batches)
        return student(count - 1) * math.sqrt(squares * count / (count - 1)) / self.requests


def _joined(first: tuple[int, float], second: tuple[int, float]) -> tuple[int, float]:
    return first[0] + second[0], first[1] + second[1]
