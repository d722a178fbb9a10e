"""When the users send each station the requests that it has heard, and when they must wait.

A station hears of a miss only with its next batch, and the users hear of its move later still. A
second request for the file in that time would miss for no fault of the station's. Batches for small
caches are therefore tiny. Large caches get fewer and longer ones, and a request waits instead while
a station that covers it has yet to answer a miss of the same file.
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import NamedTuple

from ...broker.messages import Outcome
from ...topologies.scenario import MOST_FILES_OF_A_SMALL_CACHE, Scenario
from ..rules.base import Request

Batch = list[tuple[int, Outcome, bool]]

BATCH_SECONDS = 0.02
_REQUESTS = 4
_LARGEST_SCALE, _LARGEST_SCALE_OF_TIME = 32, 6
"""Up to these, batches grow twice as fast as the smallest cache does, once that is large."""
_SMOOTHING = 0.1
_SHORTEST_PATIENCE, _ANSWERS_WAITED = 0.005, 2.0
"""A station that keeps nothing doesn't answer, so the wait ends after twice an answer's time."""


class _Sent(NamedTuple):
    played: int
    at: float
    missed: set[int]


class Batches:
    """A batch spans at most `seconds`, and `scale` times as many requests as for small caches."""

    def __init__(self, scenario: Scenario) -> None:
        self._large = scenario.large_caches
        smallest = scenario.files.slots(min(filter(None, scenario.game.capacities), default=0))
        self.scale = min(max(2 * smallest / MOST_FILES_OF_A_SMALL_CACHE - 1, 1), _LARGEST_SCALE)
        self.seconds = BATCH_SECONDS * min(self.scale, _LARGEST_SCALE_OF_TIME)
        self._room = round(_REQUESTS * self.scale)
        self._unsent: dict[int, Batch] = defaultdict(list)
        self._missed: dict[int, set[int]] = defaultdict(set)
        self._unanswered: dict[int, deque[_Sent]] = defaultdict(deque)
        self._count, self._sent_at = 0, 0.0
        self._answer_seconds = _SHORTEST_PATIENCE

    @property
    def full(self) -> bool:
        """Whether the batches must go out before another request is played."""
        return self._count >= self._room

    def add(self, hearings: Iterable[tuple[int, Request]]) -> None:
        """Note what each station hears of one request."""
        self._count += 1
        for station, (file, hit, sole, serving) in hearings:
            self._unsent[station].append(
                (file, "sole" if sole else "hit" if hit else "miss", serving)
            )
            if not hit and station in self._large:
                self._missed[station].add(file)

    def awaited(self, file: int, covering: Iterable[int], now: float) -> list[int]:
        """Return the stations that may have taken this file without our knowing yet."""
        since = now - max(_SHORTEST_PATIENCE, _ANSWERS_WAITED * self._answer_seconds)
        stations = []
        for station in self._large.intersection(covering):
            sent = self._unanswered[station]
            while sent and sent[0].at < since:
                sent.popleft()
            if file in self._missed[station] or any(file in each.missed for each in sent):
                stations.append(station)
        return stations

    def pop(self, played: int, now: float, urgent: Iterable[int], ended: bool) -> dict[int, Batch]:
        """Return the batches to send now: all if they are due, or else the `urgent` stations'."""
        if ended or self.full or self.scale == 1 or now - self._sent_at >= self.seconds:
            urgent, self._count, self._sent_at = [*self._unsent], 0, now
        due = {station: self._unsent.pop(station) for station in urgent if station in self._unsent}
        for station in due:
            if missed := self._missed.pop(station, None):
                self._unanswered[station].append(_Sent(played, now, missed))
        return due

    def note_answer(self, station: int, played: int, now: float) -> None:
        """Note that a station has told of its moves up to this point of the stream."""
        sent = self._unanswered[station]
        while sent and sent[0].played <= played:
            batch = sent.popleft()
            if batch.played == played:
                self._answer_seconds += _SMOOTHING * (now - batch.at - self._answer_seconds)
