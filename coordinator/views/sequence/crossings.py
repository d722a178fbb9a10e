"""Moves, and the crossings among them, as a trace tells them.

Two neighbours' moves cross when the later one is made before any news of the earlier has arrived.
"""

from collections.abc import Collection, Iterable
from itertools import islice
from typing import NamedTuple

from ....topologies.scenario import Scenario
from ...record.messages import Entry
from ...result import Label

_LINES_SEARCHED = 500_000


class Move(NamedTuple):
    """A station announces new files. One that is no move is its `start`."""

    t: float
    station: int
    took: list[Label]
    dropped: list[Label]
    files: Collection[Label]
    """All that it holds, until its next move."""
    start: bool


class Moves:
    """Follows a trace, in memory that grows only with the network."""

    def __init__(self, scenario: Scenario) -> None:
        self._neighbours = scenario.game.regions.neighbours
        self._latest: dict[int, Move] = {}
        self._held: dict[int, dict[Label, None]] = {}
        self._counts: dict[int, int] = {}
        self._heard: dict[tuple[int, int], float] = {}

    def follow(self, entry: Entry) -> Move | None:
        """Take the next entry, and return the move or start that it announces, if any."""
        sender = entry.sender
        if entry.event == "arrived":  # a token carries its sender's placement too
            link = sender, entry.receiver
            self._heard[link] = max(entry.sent, self._heard.get(link, entry.sent))
        if entry.files is None or self._counts.get(sender) == entry.number:
            return None
        # A coordinator that came late has missed how the station got its first files.
        start = not entry.number or sender not in self._counts
        self._counts[sender] = entry.number
        held, took, dropped = self._held.setdefault(sender, {}), entry.files, entry.dropped
        if dropped is None:
            old = held
            held = self._held[sender] = dict.fromkeys(entry.files)
            took, dropped = [f for f in held if f not in old], [f for f in old if f not in held]
        else:
            held.update(dict.fromkeys(took))
            for file in dropped:
                held.pop(file, None)
        move = Move(entry.t, sender, took, dropped, held, start)
        self._latest[sender] = move
        return move

    def before(self, move: Move) -> list[Move]:
        """Return each neighbour's last move, if the station has just made one."""
        last = (self._latest.get(other) for other in self._neighbours[move.station])
        return [] if move.start else [other for other in last if other and not other.start]

    def crosses(self, earlier: Move, move: Move) -> bool:
        """Say whether the move just made crosses one of those `before` it."""
        heard = self._heard.get((earlier.station, move.station))
        return heard is None or heard < earlier.t


def in_order(first: Move, second: Move) -> tuple[Move, Move]:
    """Return two moves by their times. Those of separate agents may reach the trace swapped."""
    return (second, first) if second.t < first.t else (first, second)


def telling_pair(
    scenario: Scenario, entries: Iterable[Entry], among: set[int] | None
) -> tuple[Move, Move] | None:
    """Return the first crossing in which both take one file, else any, else the closest moves."""
    moves, best, best_rank = Moves(scenario), None, (-1, 0.0)
    for entry in islice(entries, _LINES_SEARCHED):
        if (among is None or entry.sender in among) and (move := moves.follow(entry)):
            for earlier in moves.before(move):
                crossed = moves.crosses(earlier, move)
                if crossed and not set(earlier.took).isdisjoint(move.took):
                    return in_order(earlier, move)
                rank = (1, 0.0) if crossed else (0, earlier.t - move.t)
                if rank > best_rank:
                    best, best_rank = in_order(earlier, move), rank
    return best
