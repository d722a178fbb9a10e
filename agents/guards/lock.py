"""Never move at the same time as a neighbour.

Each two neighbours share one token, and a station moves only while it holds all of its tokens. A
token travels with its sender's placement, and the sender can't move without it, so the holder's
view is exact and no move is harmful. A token stays where it is until it is asked for. Between two
stations that both want it, the larger gain for each neighbour held up wins; a request's priority
only ever falls, so waits can't form a cycle. A request ends as soon as its gain vanishes.

A message gives the token's whole state, as the number of times that it has changed hands. So
duplicates and reordering do no harm, and asking again repairs a loss. A dead neighbour's token
isn't needed. When either end reconnects, the pair starts afresh with the token at the older end.
"""

from dataclasses import dataclass
from functools import cached_property

from ...broker.messages import Token
from ...game.response import rankable
from .base import Guard

_DEMOTION = 0.7


@dataclass(slots=True)
class _Pair:
    """This end's state of one token. `told` and `asked` are priorities since it last moved."""

    boots: tuple[int, int]
    held: bool
    passes: int = 0
    told: float | None = None
    asked: float | None = None


class Lock(Guard):
    """Collects every live neighbour's token before each move."""

    expects_delay = uses_tokens = True
    _priority = 0.0

    @cached_property
    def _pairs(self) -> dict[int, _Pair]:
        return {}

    def permits(self, gain: float, now: float) -> bool:
        if self.view.unheard:
            return False
        missing = self._missing()
        worth = rankable(gain / max(1, len(self.view.seen)))
        if not self.waiting:
            self.waiting, self._priority = True, worth
        elif worth < _DEMOTION * self._priority and len(missing) > 1:
            # Serving the largest gains first saves about a third of the moves. A station that is
            # next in line keeps its place, as giving it up would cost more time than it saves.
            self._priority = worth
            self._yield_those_due(now)
        for slot, pair in missing:
            if pair.told is None or pair.told < self._priority:
                self._send(slot, pair, now)
        return not missing

    def finish(self, now: float) -> None:
        self.waiting = False
        self._yield_those_due(now)

    def receive(self, slot: int, token: Token, now: float) -> None:
        pair = self._pair(slot)
        if pair is None or pair.boots != (token.receiver_boot, token.placement.boot):
            return
        if token.passes > pair.passes:
            pair.passes, pair.held, pair.asked = token.passes, True, None
        if token.passes < pair.passes:
            if token.repeat and not pair.held:
                self._send(slot, pair, now, repeat=True)
        elif token.want is not None:
            pair.asked = max(token.want, pair.asked or 0.0)
            self._yield_if_due(slot, pair, now)

    def repeat(self, now: float) -> None:
        for slot, pair in self._missing() if self.waiting else ():
            self._send(slot, pair, now, repeat=True)

    def awaited(self) -> list[int]:
        return [slot for slot, _ in self._missing()]

    def _missing(self) -> list[tuple[int, _Pair]]:
        slots = range(len(self.view.seen))
        return [(slot, pair) for slot in slots if (pair := self._pair(slot)) and not pair.held]

    def _yield_those_due(self, now: float) -> None:
        for slot in range(len(self.view.seen)):
            if pair := self._pair(slot):
                self._yield_if_due(slot, pair, now)

    def _pair(self, slot: int) -> _Pair | None:
        theirs, ours = self.view.latest[slot], self.view.head
        if theirs is None:
            return None
        pair = self._pairs.get(slot)
        if pair is None or pair.boots != (ours.boot, theirs.boot):
            older = (ours.boot, ours.sender) < (theirs.boot, theirs.sender)
            pair = self._pairs[slot] = _Pair((ours.boot, theirs.boot), held=older)
        return pair

    def _yield_if_due(self, slot: int, pair: _Pair, now: float) -> None:
        if not pair.held or pair.asked is None:
            return
        here = self.view.neighbourhood
        if not self.waiting or (pair.asked, here.neighbours[slot]) > (self._priority, here.station):
            pair.passes, pair.held, pair.asked = pair.passes + 1, False, None
            self._send(slot, pair, now)

    def _send(self, slot: int, pair: _Pair, now: float, repeat: bool = False) -> None:
        own, receiver = self.view.own, self.view.neighbourhood.neighbours[slot]
        pair.told = self._priority if self.waiting else None
        self.outbox.append(
            Token(
                placement=own,
                receiver_boot=pair.boots[1],
                passes=pair.passes,
                want=pair.told,
                sent=now,
                repeat=repeat,
                sender=own.sender,
                receiver=receiver,
            )
        )


GUARD = Lock
