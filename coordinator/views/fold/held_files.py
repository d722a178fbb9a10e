"""What every station holds, as a history follows it, and as a page catches up with it."""

from collections import deque
from collections.abc import Sequence
from itertools import islice

from ...result import Label

FileChange = tuple[int, Sequence[Label], Sequence[Label]]
"""A station, the files that it took, and those that it dropped."""
_KEPT_FOR_EACH_STATION = 64


class HeldFiles:
    """A change costs time only for its own files. `serial` counts the calls that changed any."""

    def __init__(self, stations: int) -> None:
        self.serial = 0
        self._lists: list[list[Label]] = [[] for _ in range(stations)]
        self._changing: dict[int, dict[Label, None]] = {}
        self._unlisted: set[int] = set()
        self._journal: deque[FileChange] = deque(maxlen=_KEPT_FOR_EACH_STATION * stations)

    def lists(self) -> list[list[Label]]:
        """Return each station's files. A list is never changed afterwards, only replaced."""
        for station in self._unlisted:
            files = [*self._changing[station]]
            self._lists[station] = sorted(files) if files and isinstance(files[0], int) else files
        self._unlisted.clear()
        return self._lists

    def replace(self, station: int, files: list[Label]) -> None:
        """Note all that a station holds."""
        self._lists[station] = files
        self._changing.pop(station, None)
        self._unlisted.discard(station)
        self._journal.clear()
        self.serial += 1

    def change(self, station: int, took: Sequence[Label], dropped: Sequence[Label]) -> None:
        """Note a change."""
        if (files := self._changing.get(station)) is None:
            files = self._changing[station] = dict.fromkeys(self._lists[station])
        for file in dropped:
            files.pop(file, None)
        files.update(dict.fromkeys(took))
        self._unlisted.add(station)
        self._journal.append((station, took, dropped))
        self.serial += 1

    def since(self, serial: int) -> list[FileChange] | None:
        """Return the changes that followed a `serial`, or None if they are no longer known."""
        if not 0 <= (count := self.serial - serial) <= len(self._journal):
            return None
        return [*islice(reversed(self._journal), count)][::-1]
