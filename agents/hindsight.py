"""What a station's moves really gained, as it finds out later from its own messages.

Theory of operation: a move's gain depends only on which neighbours held the files that it took and
dropped. The station notes what it believed of that. Each placement says since when it has been
held. If that is before one of the station's moves, and the placement is newer than the one that the
move went by, it is the better account of that moment. That holds even if a still newer placement
has overtaken it, so that the view has no use for it.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..broker.messages import SILENT, Placement, Presence
from ..game.catalogue import Files
from ..game.response import rounding_error
from .view import View

_REMEMBERED = 1000
_Rank = tuple[float, float]
"""Orders what is known of one neighbour: a boot, and a version of it or infinity for its end."""


@dataclass(slots=True)
class PastMove:
    """A move, and what it gained as far as is known. Late news of `misjudged` slots bore on it."""

    made: float
    expected: float
    actual: float
    weights: dict[int, float]
    """The popularity of each file that it took, and the negative of each one's that it dropped."""
    holders: dict[int, int]
    """For the same files, a bit for each neighbour that held it."""
    known: list[_Rank]
    misjudged: list[int] = field(default_factory=list)


class Hindsight:
    """Remembers a station's latest moves."""

    def __init__(self) -> None:
        self._moves: list[tuple[Placement, PastMove]] = []

    def note(self, view: View, old: Files, gain: float) -> None:
        """Remember the move that has just led from `old` to the view's own placement."""
        own, weight = view.own, view.responder.catalogue.weights.item
        took = set(own.files).difference(old)
        changed = sorted(took.union(set(old).difference(own.files)))
        weights = {file: weight(file) if file in took else -weight(file) for file in changed}
        holders = dict.fromkeys(changed, 0)
        for slot, placement in enumerate(view.heard):
            for file in weights.keys() & placement.files if placement else ():
                holders[file] |= 1 << slot
        known = list(map(_rank_in_view, view.heard, view.seen))
        self._moves.append((own, PastMove(own.sent, gain, gain, weights, holders, known)))
        if len(self._moves) > 2 * _REMEMBERED:
            del self._moves[:_REMEMBERED]

    def revise(self, view: View, slot: int, news: Placement | Presence) -> Iterator[PastMove]:
        """Take a neighbour's placement or death, and yield each move whose gain that changes."""
        moves, since = self._moves, held_since(news)
        if not moves or moves[-1][1].made < since:
            return
        rank = (news.boot, news.version if isinstance(news, Placement) else math.inf)
        files = set(news.files) if isinstance(news, Placement) else set()
        moment: tuple[float, float] = since, news.turn if isinstance(news, Placement) else 0
        first = bisect_left(moves, moment, key=_moment_of)
        area, bit = view.neighbourhood, 1 << slot
        for _, move in moves[first:]:
            if move.known[slot] >= rank:
                break
            move.known[slot], holders = rank, move.holders
            wrong = [file for file, mask in holders.items() if bool(mask & bit) != (file in files)]
            if not wrong:
                continue
            for file in wrong:
                holders[file] ^= bit
            if slot not in move.misjudged:
                move.misjudged.append(slot)
            actual = sum(move.weights[file] * area.uncovered(holders[file]) for file in holders)
            if abs(actual - move.actual) > rounding_error(area, view.responder.catalogue):
                move.actual = actual
                yield move


def held_since(news: Placement | Presence) -> float:
    """Return when a placement came to be held, or a station died."""
    if isinstance(news, Presence):
        return news.sent
    # A cache that has reconnected counted as empty until it spoke, however old its files are.
    reconnected = news.version == news.boot and (news.moves or not news.repeat)
    return news.sent if reconnected else max(news.moved_at, news.started)


def _moment_of(move: tuple[Placement, PastMove]) -> tuple[float, float]:
    """A move that is not yet sent has no turn, and comes after all those that are."""
    return move[1].made, move[0].turn or math.inf


def _rank_in_view(placement: Placement | None, seen: int) -> _Rank:
    if placement is not None:
        return placement.boot, placement.version
    if seen == SILENT:
        return math.inf, math.inf
    return -seen, math.inf
