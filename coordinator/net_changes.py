"""What each station has taken and dropped, on balance, since the last look."""

from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

_File = TypeVar("_File", bound=Hashable)


class NetChanges(Generic[_File]):
    """A file that was taken and dropped again, or the reverse, is no change."""

    def __init__(self, stations: int) -> None:
        self._took: list[dict[_File, bool]] = [{} for _ in range(stations)]

    def add(self, station: int, took: Iterable[_File], dropped: Iterable[_File]) -> None:
        """Note a change that follows those so far."""
        known = self._took[station]
        for files, taken in ((took, True), (dropped, False)):
            for file in files:
                if known.pop(file, None) is None:
                    known[file] = taken

    def forget(self, station: int) -> None:
        """Start afresh for a station."""
        self._took[station].clear()

    def pop(self) -> tuple[list[list[_File]], list[list[_File]]]:
        """Return what each station took, and what each dropped, and start afresh."""
        stations, self._took = self._took, [{} for _ in self._took]
        took = [[file for file, taken in known.items() if taken] for known in stations]
        return took, [[file for file, taken in known.items() if not taken] for known in stations]
