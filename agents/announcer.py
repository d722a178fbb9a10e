"""How a station that serves requests tells of its files: all of them, or only what has changed.

Theory of operation: a large cache sends `Changes`, each with the next version. At each heartbeat it
sends `Changes` too, which give its version and so show a neighbour that it has missed some. If such
a hole lasts from one of its own heartbeats to the next, the neighbour says so in `lacks`. The next
heartbeat then spans the hole, or is a whole placement if the journal doesn't reach that far back.
So a view is true at most four heartbeats after the last message was lost or held up.

Listeners that can't ask, such as the coordinator, wait for a whole placement. One goes out whenever
the messages since the last have cost several times as much as it does.
"""

from collections import deque
from collections.abc import Collection, Sequence
from itertools import islice
from typing import TypeVar

from ..broker.messages import Announcement, Changes, Placement
from ..game.catalogue import Change
from .serving_view import ServingView

_FILES_FOR_EACH_MESSAGE = 8
"""What a message adds to the credit for a whole placement. It takes the bytes of about 30 files."""
_Message = TypeVar("_Message", bound=Announcement)


class Announcer:
    """Makes a station's messages. While `whole`, each one lists all its files."""

    __slots__ = (
        "_asked",
        "_credit",
        "_journal",
        "_lacked",
        "_large",
        "_view",
        "_whole_version",
        "after_request",
        "whole",
    )

    def __init__(self, view: ServingView, large: bool) -> None:
        self._view, self._large, self.whole = view, large, not large
        self._journal: deque[Collection[int]] = deque(maxlen=round(view.responder.slots))
        """The files that each of the latest versions has touched."""
        self._asked: int | None = None
        self._lacked: dict[int, int] = {}
        """The version that each neighbour with a hole had reached at the last heartbeat."""
        self._credit = 0
        self.after_request = 0
        """How far the stream had come at the last batch, for users that start again."""

    def begin(self) -> None:
        """Note the whole placement that opens a connection."""
        self._journal.clear()
        self._note_whole(self._view.own)

    def insist_on_whole(self, wanted: bool, now: float) -> list[Placement]:
        """Say whether anyone listens who doesn't know `Changes`, and return what they now need."""
        was_whole, self.whole = self.whole, wanted or not self._large
        unaware = self.whole and not was_whole and self._whole_version < self._view.head.version
        return [self.repeat_whole(now)] if unaware else []

    def announce(self, moves: Sequence[Change], steps: int) -> list[Announcement]:
        """Return the messages for these moves, which have raised the version by `steps`."""
        view, step = self._view, moves[0] if len(moves) == 1 else None
        if self.whole:
            self._journal.clear()
            placement = view.head.with_files(tuple(sorted(view.held)))
            placement.step = step
            return [self._note_whole(placement)]
        if step:
            changes = view.head.with_changes(tuple(step[0]), tuple(step[1]), len(view.held), 1)
            changes.step = step
        else:
            changes = self._changes({f for move in moves for files in move for f in files}, steps)
        if steps:
            self._journal.append(changes.touched)
        return self._with_any_whole_due(changes)

    def repeat_whole(self, now: float) -> Placement:
        """Return all the files again."""
        placement = _as_repeat(self._view.head.with_files(self._view.own.files), now)
        placement.after_request = self.after_request
        return self._note_whole(placement)

    def hear(self, changes: Changes) -> None:
        """Note what a neighbour lacks of this station."""
        for station, version in changes.lacks:
            if station == self._view.neighbourhood.station:
                self._asked = version if self._asked is None else min(version, self._asked)

    def sign_of_life(self, now: float) -> Changes:
        """Return the station's version, and nothing more."""
        return _as_repeat(self._changes((), 0), now)

    def beat(self, now: float) -> list[Announcement]:
        """Return the heartbeat, which mends the neighbours' holes and names this station's."""
        view, asked, self._asked = self._view, self._asked, None
        steps = 0 if asked is None or self.whole else max(0, view.head.version - asked)
        touched = {file for files in islice(reversed(self._journal), steps) for file in files}
        if steps > len(self._journal) or len(touched) > len(view.held):
            steps, touched, self._credit = 0, set(), len(view.held)
        changes = _as_repeat(self._changes(touched, steps), now)
        holes = dict(view.holes())
        # A younger hole may be only a message that another has overtaken.
        changes.lacks = tuple(
            (neighbour, replica.exact)
            for neighbour, replica in holes.items()
            if replica.exact < self._lacked.get(neighbour, 0)
        )
        self._lacked = {neighbour: replica.latest.version for neighbour, replica in holes.items()}
        return [changes] if self.whole else self._with_any_whole_due(changes)

    def _changes(self, touched: Collection[int], steps: int) -> Changes:
        held = self._view.held
        took, dropped = (tuple(f for f in touched if (f in held) == kept) for kept in (True, False))
        return self._view.head.with_changes(took, dropped, len(held), steps)

    def _with_any_whole_due(self, changes: Changes) -> list[Announcement]:
        self._credit += _FILES_FOR_EACH_MESSAGE
        if self._credit < changes.holds:
            return [changes]
        return [changes, self.repeat_whole(changes.sent)]

    def _note_whole(self, placement: Placement) -> Placement:
        # The credit starts below zero, as even an empty placement is a message.
        self._whole_version, self._credit = placement.version, -2 * _FILES_FOR_EACH_MESSAGE
        return placement


def _as_repeat(message: _Message, now: float) -> _Message:
    message.sent, message.repeat = now, True
    return message
