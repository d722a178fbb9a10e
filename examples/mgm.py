"""A guard with messages of its own: MGM, in which only a neighbourhood's largest gain may move.

MGM is from Maheswaran, Pearce and Tambe, "Distributed algorithms for DCOP: a graphical-game-based
approach", 2004. It plays in rounds, each of two steps:

- At an even step, a station tells its neighbours which version of its placement is the latest.
- Once it has all of theirs, its view is exact. It goes on to the odd step, and tells them its gain.
- Once it has all of their gains, it moves if its own is the largest, and the round is over.

Two neighbours are never more than a step apart, and each message says all that they need to know.
So only the newest counts, whatever the order of arrival, and sending it again repairs a loss.

    cachefleet simulate city --delay exp:3s --loss 0.1 --guard examples/mgm.py
    cachefleet check --guard examples/mgm.py
"""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from cachefleet import Guard


class Word(NamedTuple):
    """What a station has to say. With the fields in this order, the newest is the greatest."""

    version: int = 0
    step: int = 0
    gain: float = 0.0


class MGM(Guard):
    """A fleet with nothing to gain rests at an even step, and sends only repeats."""

    listens = expects_delay = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.own = Word()
        self.theirs = dict.fromkeys(self.neighbours, Word())
        self.furthest = 0

    def permits(self, gain: float, now: float) -> bool:
        if not (self.own.step % 2 and self.heard_all() and self.wins()):
            return False
        # The move that follows makes the next version.
        self.tell(Word(self.view.own.version + 1, self.own.step + 1, self.own.gain))
        return True

    def on_message(self, neighbour: str, data: bytes, now: float) -> None:
        if (word := Word(*json.loads(data))) > self.theirs[neighbour]:
            self.theirs[neighbour], self.furthest = word, max(self.furthest, word.step)
            self.advance()

    def hear(self, old: Any, new: Any, now: float) -> None:
        self.advance()

    def on_wake(self, now: float) -> None:
        self.advance()

    def repeat(self, now: float) -> None:
        if self.own.step:
            self.tell(self.own._replace(version=self.view.own.version))

    def advance(self) -> None:
        """Take every step that needs no move."""
        version = self.view.own.version
        while True:
            step, furthest, move = self.own.step, self.furthest, self.view.improvement()
            if furthest > step + 1:  # after a restart, sit out the round that is under way
                self.tell(Word(version, furthest, 0.0))
            elif not self.heard_all():
                return
            elif step % 2 == 0 and (move or furthest > step):
                self.tell(Word(version, step + 1, move[1] if move else 0.0))
            elif step % 2 and not (move and self.wins()):
                # The gain stays in, for a neighbour that has missed it.
                self.tell(Word(version, step + 1, self.own.gain))
            else:
                return

    def heard_all(self) -> bool:
        """Say whether every neighbour has come as far, and the placement that it named is here."""
        return not self.view.unheard and all(
            word.step >= self.own.step and placement.version >= word.version
            for _, word, placement in self.live()
        )

    def wins(self) -> bool:
        """Say whether this station's gain is the largest. The ids break a tie."""
        mine = self.own.gain, self.station
        return mine[0] > 0 and all(mine > (word.gain, name) for name, word, _ in self.live())

    def live(self) -> Iterator[tuple[str, Word, Any]]:
        """Return the id, the newest word and the placement of each neighbour that is alive."""
        pairs = zip(self.neighbours, self.view.heard, strict=True)
        return ((name, self.theirs[name], placement) for name, placement in pairs if placement)

    def tell(self, word: Word) -> None:
        """Make this the station's word, and send it to every neighbour."""
        self.own, data = word, json.dumps(word).encode()
        for neighbour in self.neighbours:
            self.send(neighbour, data)


GUARD = MGM
