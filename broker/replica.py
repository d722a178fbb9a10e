"""One station's files, as a receiver pieces them together from its messages.

Theory of operation: a message says how some files stood at one version. `Changes` cover the files
that a span of versions touched, and a `Placement` covers every file. For each file the highest
version wins, so a message takes effect as it arrives, in any order and any number of times.

The replica is `exact` up to the version below which the spans leave no hole. If the newest version
that it has heard of is higher, it `lacks` something: a file that only the missing versions touched
is still as it was. A later message that spans the hole mends that. If the count of files is ever
not what the sender says, nothing counts as exact until the next whole placement.
"""

from collections.abc import Collection, Iterable
from heapq import heappop, heappush

from .messages import Announcement, Changes, Placement

Difference = tuple[Collection[int], Collection[int]]
"""The files that a message has added to a replica, and those that it has removed."""
_SAME: Difference = (), ()


class Replica:
    """`latest` is the newest message. Give `take` every message, the first one too."""

    __slots__ = ("_ahead", "_set_at", "_whole", "exact", "files", "latest")

    def __init__(self, first: Announcement) -> None:
        self.files: Collection[int] = ()
        self.latest = first
        self.exact = 0
        self._ahead: list[tuple[int, int, tuple[int, ...]]] = []
        """A heap of the spans beyond the hole: the version before each, its last, and its files."""
        self._set_at: dict[int, int] = {}
        """For each file in those spans, the highest version that has set it."""
        self._whole: Placement | None = None

    @property
    def lacks(self) -> bool:
        """Whether a change has been lost, or is still on its way."""
        return self.exact < self.latest.version

    def whole(self) -> Placement:
        """Return the files as one message, which takes time if they have changed."""
        if isinstance(self.latest, Placement) and not self.lacks:
            return self.latest
        if self._whole is None:
            self._whole = self.latest.with_files(tuple(sorted(self.files)))
        return self._whole

    def take(self, message: Announcement) -> Difference | None:
        """Return what a message has changed, or None if it was no news."""
        latest, version, exact, files = self.latest, message.version, self.exact, self.files
        step: Difference | None = message.step
        in_turn = version - 1 == exact == latest.version
        if step and in_turn and isinstance(message, Placement):
            self.latest, self.exact, self.files = message, version, message.files
            return step
        if not isinstance(files, set):
            files = self.files = set(files)
        if step and in_turn:
            # For a file or two, these loops are far quicker than the set's own methods.
            for file in step[0]:
                files.add(file)
            for file in step[1]:
                files.discard(file)
            self.latest, self.exact, self._whole = message, version, None
            return step
        newer = (version, message.round) > (latest.version, latest.round)
        if newer:
            self.latest, self._whole = message, None
        if isinstance(message, Changes):
            if version <= exact:
                return _SAME if newer else None
            took, dropped = message.took, message.dropped
            heappush(self._ahead, (version - message.steps, version, message.touched))
            added, removed = self._decided_by(version, took), self._decided_by(version, dropped)
            self._set_at.update(dict.fromkeys((*added, *removed), version))
            added, removed = added - files, removed & files
        else:
            assert isinstance(message, Placement)
            if version < exact:
                return None
            self.exact, target = version, set(message.files)
            added = self._decided_by(version, target - files)
            removed = self._decided_by(version, files - target)
        if added or removed:
            files |= added
            files -= removed
            self._whole = None
        self._close_holes()
        return (added, removed) if newer or added or removed or self.exact > exact else None

    def _decided_by(self, version: int, files: Iterable[int]) -> set[int]:
        """Return those files for which this version is the latest word."""
        return {file for file in files if self._set_at.get(file, 0) < version}

    def _close_holes(self) -> None:
        ahead, set_at, latest = self._ahead, self._set_at, self.latest
        while ahead and ahead[0][0] <= self.exact:
            _, version, files = heappop(ahead)
            self.exact = max(self.exact, version)
            for file in files:
                if set_at.get(file) == version:
                    del set_at[file]
        if isinstance(latest, Changes) and not self.lacks and len(self.files) != latest.holds:
            self.exact = 0
