"""A learning station's best response, in time that doesn't grow with its capacity.

The candidates are the files that were heard lately; any that is worth holding soon will be. They
compete with all the files of a small cache. A large one stakes only some at a time: the weakest
that it has found so far, and the others in turn.
"""

from collections.abc import Mapping

from ...game.catalogue import Change
from .responder import LearningResponder

_PAYBACK = 16
"""A fetch must save a miss within this many reaches, in requests heard."""
_FEWEST_CANDIDATES = 16
_SLOTS_ALL_STAKED = 128
_WEAKEST, _IN_TURN = 24, 32
_IN_TURN_FOR_EACH_REQUEST = 2


class Search:
    """`held` is the station's own mapping from its files to their units."""

    def __init__(self, responder: LearningResponder, held: Mapping[int, int]) -> None:
        self._responder, self._held = responder, held
        self._considered = 0
        self._weakest: list[int] = []
        self._waiting: list[int] = []

    def improvement(self, room: int) -> tuple[Change, float] | None:
        """Return the best change in which the new files pay for their fetches, and its gain."""
        responder, held = self._responder, self._held
        estimate, value = responder.estimate, responder.value
        fresh, self._considered = estimate.heard - self._considered, estimate.heard
        if responder.slots <= _SLOTS_ALL_STAKED:
            staked, lately = list(held), round(estimate.reach)
        else:
            in_turn = max(_IN_TURN, _IN_TURN_FOR_EACH_REQUEST * fresh)
            staked, lately = self._staked(in_turn), _IN_TURN
        fee = responder.neighbourhood.share / (_PAYBACK * estimate.reach)
        # Of two files of equal value, the one heard last stays, whatever their numbers.
        staked.sort(key=estimate.last_heard, reverse=True)
        kept = {file: value(file) for file in staked}
        values = {
            file: kept[file] if file in kept else value(file) - fee
            for file in estimate.recent(max(_FEWEST_CANDIDATES, lately, fresh))
            if file in kept or file not in held
        }
        best = responder.pack(values | kept, kept, room + sum(map(held.__getitem__, staked)))
        self._weakest = best[-_WEAKEST:]
        change = Change.between(kept, best)
        gain = sum(values[file] for file in change.took)
        gain -= sum(kept[file] for file in change.dropped)
        if change.took and gain > responder.epsilon:
            return change, gain + fee * len(change.took)
        return None

    def _staked(self, in_turn: int) -> list[int]:
        held, waiting = self._held, self._waiting
        if len(held) <= _WEAKEST + in_turn:
            return list(held)
        if len(waiting) < in_turn:
            waiting[:0] = reversed([*held])
        files = dict.fromkeys(self._weakest + waiting[-in_turn:])
        del waiting[-in_turn:]
        return [file for file in files if file in held]
