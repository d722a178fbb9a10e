"""The view of a station that serves requests. Its work follows the changes, not the capacity."""

from collections.abc import Iterable

from ..broker.messages import Announcement, Placement
from ..broker.replica import Replica
from ..game.catalogue import Catalogue, Change
from .learning.responder import LearningResponder
from .learning.search import Search
from .view import Move, View


class ServingView(View):
    """`held` gives the units that each of the station's files takes, and `room` those left.

    `own`, `heard` and `improvement` list whole caches, which takes time after a change. Code that
    must be quick with large caches reads `held`, `responder` and `best_change` instead.
    """

    __slots__ = ("_head", "_own", "_replicas", "_search", "_searched", "held", "room")
    _responder: LearningResponder

    def __init__(self, responder: LearningResponder) -> None:
        super().__init__(responder)
        self._replicas: list[Replica | None] = [None] * len(self.seen)
        self.held: dict[int, int] = {}
        self.room = responder.limit
        self._search = Search(responder, self.held)
        self._searched: tuple[tuple[Change, float] | None] | None = None
        self._own: Placement | None = None

    @property
    def responder(self) -> LearningResponder:
        """Values files, given what has been heard."""
        return self._responder

    @property
    def head(self) -> Announcement:
        """What the station says along with its files. Only `revise` may change it."""
        return self._head

    @property
    def own(self) -> Placement:
        """All that the station holds."""
        if self._own is None:
            self._own = self._head.with_files(tuple(sorted(self.held)))
        return self._own

    @own.setter
    def own(self, placement: Placement) -> None:
        self.apply(Change.between(self.held, placement.files))
        self._head = placement.carried_to(Announcement)

    @property
    def heard(self) -> list[Placement | None]:
        """All that each neighbour holds."""
        return [replica.whole() if replica else None for replica in self._replicas]

    def apply(self, change: Change) -> None:
        """Take and drop files."""
        held, room = self.held, self.room
        for file in change.dropped:
            room += held.pop(file)
        for file in change.took:
            units = held[file] = self._responder.units(file)
            room -= units
        self.room, self._own, self._searched = room, None, None

    def revise(self) -> Announcement:
        """Return `head`, for the station to change."""
        self._own = None
        return self._head

    def count(self, file: int) -> None:
        """Add a request to the estimate."""
        self._responder.estimate.count(file)
        self._searched = None

    def shift(self, catalogue: Catalogue) -> None:
        self._searched = None

    def best_change(self) -> tuple[Change, float] | None:
        """Return the change to the best response and its gain, if it is worth a move."""
        if self._searched is None:
            self._searched = (self._search.improvement(self.room),)
        return self._searched[0]

    def best_gain(self) -> float | None:
        move = self.best_change()
        return move[1] if move else None

    def improvement(self) -> Move | None:
        move = self.best_change()
        return move and (move[0].applied_to(self.held), move[1])

    def assume_best(self) -> None:
        self._searched = (None,)

    def learn(self, slot: int, placement: Announcement) -> bool:
        """Take a neighbour's placement or changes, and say whether they were news."""
        replica = self._replicas[slot]
        if replica is not None:
            difference = replica.take(placement)
        elif placement.boot > self._buried[slot]:
            replica = self._replicas[slot] = Replica(placement)
            difference = replica.take(placement) or ((), ())
        else:
            return False
        if difference is None:
            return False
        self._responder.flip(slot, difference[0], difference[1])
        self._searched = None
        self.latest[slot] = latest = replica.latest
        self.seen[slot] = latest.version
        return True

    def holes(self) -> Iterable[tuple[int, Replica]]:
        """Yield each neighbour of whose changes some are missing, and its replica."""
        for neighbour, replica in zip(self.neighbourhood.neighbours, self._replicas, strict=True):
            if replica is not None and replica.lacks:
                yield neighbour, replica

    def _empty(self, slot: int, buried: float, seen: int) -> None:
        if (replica := self._replicas[slot]) is not None:
            self._responder.flip(slot, (), replica.files)
        self._replicas[slot] = self.latest[slot] = self._searched = None
        self.seen[slot], self._buried[slot] = seen, buried
