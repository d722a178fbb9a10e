"""The radio between users and stations, as a state machine that both clocks drive.

It plays the stream of requests against what the caches really hold, whatever their neighbours
believe, and keeps the score. Link faults don't touch it.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from ...broker.messages import Announcement, Score, Totals
from ...broker.replica import Replica
from ...topologies.demand.stream import RequestStream
from ..rules.base import Request

_request = partial(tuple.__new__, Request)
"""Three times as fast as the constructor of a named tuple."""


class Radio:
    """A driver tells it each placement and death, and calls `play` when a request is `due`."""

    def __init__(self, stream: RequestStream, stations: int) -> None:
        self.stream = stream
        self.played = self._uncovered = 0
        self.started = 0.0
        self.held: list[Collection[int] | None] = [None] * stations
        """None for a station that is not live."""
        self._replicas: list[Replica | None] = [None] * stations
        self._overall, self._at_warm_up = Score(), Score()
        self._weighs = True
        self._heard, self._hits, self._served = ([0] * stations for _ in range(3))

    @property
    def due(self) -> float:
        """When the next request comes, in the stream's own time; infinite once it has ended."""
        return math.inf if self.played == self.stream.count else self.stream.time_of(self.played)

    def place(self, message: Announcement) -> None:
        """Note what a live station holds. Its first message on a connection must be whole."""
        station, replica = message.sender, self._replicas[message.sender]
        known = replica.latest if replica else None
        if replica is None or replica.latest.boot != message.boot:
            replica = self._replicas[station] = Replica(message)
        replica.take(message)
        if known is not None and known.started == message.started:
            self._overall.fetches += replica.latest.prefetched - known.prefetched
        elif known is not None:  # a cache that starts again fetches all that it holds
            self._overall.fetches += len(replica.files)
        self.held[station] = replica.files

    def follow(self, changes: Announcement) -> bool:
        """Note a station's changes, and say whether all its files are known."""
        replica = self._replicas[changes.sender]
        if (
            replica is None
            or self.held[changes.sender] is None
            or replica.latest.boot != changes.boot
        ):
            return False
        self.place(changes)
        return not replica.lacks

    def lose(self, station: int, boot: float = math.inf) -> None:
        """Note that a station's connection has ended."""
        replica = self._replicas[station]
        if replica is None or replica.latest.boot <= boot:
            self.held[station] = None

    def play(self) -> list[tuple[int, Request]]:
        """Decide the next request, and return what each live station that covers it hears."""
        if self.played == self.stream.warm_up:
            self._at_warm_up = replace(self._overall)
        file, covering, pick = self.stream[self.played]
        self.played += 1
        if not covering:
            self._uncovered += self.played > self.stream.warm_up
            return []
        live, holders, overall = [], [], self._overall
        for station in covering:
            if (files := self.held[station]) is not None:
                live.append(station)
                if file in files:
                    holders.append(station)
        hit = bool(holders)
        overall.requests += 1
        overall.hits += hit
        overall.fetches += not hit
        if self._weighs:
            size = 1.0 if self.stream.sizes is None else self.stream.sizes.item(file)
            overall.size += size
            overall.hit_size += size * hit
        if not live:
            return []
        able = holders or live
        serving = able[int(pick * len(able))]
        self._served[serving] += hit
        heard, hits, hearings = self._heard, self._hits, []
        for station in live:
            heard[station] += 1
            hits[station] += hit
            serves = station == serving
            hearings.append((station, _request((file, hit, serves and len(holders) == 1, serves))))
        return hearings

    def totals(self, now: float) -> Totals:
        """Return the score so far."""
        overall = self._overall
        before = self._at_warm_up if self.played > self.stream.warm_up else overall
        return Totals(
            started=self.started,
            sent=now,
            played=self.played,
            count=self.stream.count or 0,
            uncovered=self._uncovered,
            overall=replace(overall),
            scored=_minus(overall, before),
            heard=tuple(self._heard),
            hits=tuple(self._hits),
            served=tuple(self._served),
            stream=self.stream.digest,
        )

    def resume(self, totals: Totals) -> None:
        """Go on from where an earlier process left the same stream."""
        self.started, self.played, self._uncovered = totals.started, totals.played, totals.uncovered
        self._overall, self._at_warm_up = (
            replace(totals.overall),
            _minus(totals.overall, totals.scored),
        )
        self._heard, self._hits = list(totals.heard), list(totals.hits)
        self._served = list(totals.served)
        # Sizes for only a part of the requests would give a wrong ratio.
        self._weighs = bool(totals.overall.size) or not totals.overall.requests


def _minus(whole: Score, part: Score) -> Score:
    return Score(
        requests=whole.requests - part.requests,
        hits=whole.hits - part.hits,
        fetches=whole.fetches - part.fetches,
        size=whole.size - part.size,
        hit_size=whole.hit_size - part.hit_size,
    )
