"""What one station believes: its own placement, and the newest from each neighbour."""

import math
from typing import cast

from ..broker.messages import SILENT, UNHEARD, Announcement, Placement
from ..game.catalogue import Catalogue, Files
from ..game.response import Responder

Move = tuple[Files, float]
"""A better placement, and what it gains."""


class View:
    """All that a rule or a guard may look at. Lists have one entry for each neighbour's slot.

    `own` is the placement that the station last announced. `heard` is None for a neighbour that
    is dead or not yet heard; `seen` tells which, as in `Status.seen`. News is only noted as it
    arrives; files are revalued when a decision needs them.

    `head` and `latest` are `own` and `heard` with no promise of the files. They are the same
    here, but far cheaper in a subclass for large caches.
    """

    __slots__ = (
        "_best",
        "_buried",
        "_decided",
        "_outdated",
        "_responder",
        "latest",
        "names",
        "neighbourhood",
        "own",
        "seen",
    )
    own: Placement
    names: tuple[str, ...]
    """The ids of the station and then of its neighbours. Only a user's code is told them."""

    def __init__(self, responder: Responder) -> None:
        self.neighbourhood = responder.neighbourhood
        count = len(self.neighbourhood.neighbours)
        self.latest: list[Announcement | None] = [None] * count
        self.seen = [UNHEARD] * count
        self._responder = responder
        self._buried: list[float] = [0] * count
        self._outdated: dict[int, Files] = {}
        self._decided: Files | None = None
        self._best: Move | None = None

    @property
    def head(self) -> Announcement:
        """What the station says along with its files."""
        return self.own

    @property
    def heard(self) -> list[Placement | None]:
        """All that each neighbour holds."""
        return cast("list[Placement | None]", self.latest)

    @property
    def unheard(self) -> bool:
        """Whether some neighbour is neither heard from nor known to be dead."""
        return UNHEARD in self.seen

    @property
    def responder(self) -> Responder:
        """Values files, given what has been heard."""
        if self._outdated:
            replace, heard = self._responder.replace, self.heard
            for slot, old in self._outdated.items():
                placement = heard[slot]
                replace(slot, old, placement.files if placement else ())
            self._outdated.clear()
            self._decided = None
        return self._responder

    def improvement(self) -> Move | None:
        """Return the best response, if it is worth a move."""
        responder, files = self.responder, self.own.files
        if self._decided is not files:
            self._decided, self._best = files, responder.improvement(files)
        return self._best

    def best_gain(self) -> float | None:
        """Return what the best response gains, if it is worth a move."""
        move = self.improvement()
        return move[1] if move else None

    def assume_best(self) -> None:
        """Note that the station has just played its best response, to save checking it."""
        self._decided, self._best = self.own.files, None

    def learn(self, slot: int, placement: Announcement) -> bool:
        """Keep a neighbour's placement if it is the newest, and say whether it was."""
        known = cast("Placement | None", self.latest[slot])
        if known is None:
            if placement.boot <= self._buried[slot]:
                return False
        elif placement.version <= known.version and (
            placement.version < known.version or placement.round <= known.round
        ):
            return False
        if slot not in self._outdated:
            self._outdated[slot] = known.files if known else ()
        self.latest[slot] = placement
        self.seen[slot] = placement.version
        return True

    def bury(self, slot: int, boot: int) -> bool:
        """Note that a neighbour's connection has ended, and say whether that is news."""
        news = not self._is_past(slot, boot)
        if news:
            self._empty(slot, boot, -boot)
        return news

    def give_up(self, slot: int) -> None:
        """Count a silent neighbour as dead, whatever of it is still on its way."""
        self._empty(slot, math.inf, SILENT)

    def expect(self, slot: int, boot: int) -> bool:
        """Make way for a connection that is known to be alive, and say whether that is news."""
        news = self._is_past(slot, boot)
        if news:
            self._empty(slot, boot - 1, UNHEARD)
        return news

    def shift(self, catalogue: Catalogue) -> None:
        """Value files by a new popularity."""
        self._responder.shift(catalogue)
        self._decided = None

    def _is_past(self, slot: int, boot: int) -> bool:
        known = self.latest[slot]
        return boot <= self._buried[slot] or (known is not None and boot < known.boot)

    def _empty(self, slot: int, buried: float, seen: int) -> None:
        known = self.heard[slot]
        self._outdated.setdefault(slot, known.files if known else ())
        self.latest[slot], self.seen[slot], self._buried[slot] = None, seen, buried
