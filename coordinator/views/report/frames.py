"""A report's frames: the fleet at chosen moments, each given as its changes since the last."""

from abc import ABC, abstractmethod
from itertools import islice
from typing import Any

from ....game.errors import InputError
from ...observer import Event
from ...record.reader import StoredRun
from ..fold.captions import Caption
from ..fold.history import History, Json


class Frames(ABC):
    """Follows the stations' states through a record's events, and takes frames when asked."""

    def __init__(self, run: StoredRun, history: History) -> None:
        self.history = history
        self.frames: list[Json] = []
        self.shown: dict[str, list[Any]] = {}
        self._run, self._scenario = run, run.scenario
        self._states = ["missing"] * len(run.scenario.ids)
        self._moves = self._line = 0
        self._with_news: set[int] = set()

    @abstractmethod
    def affordable(self) -> float:
        """Return how many frames there is time and room for."""

    @abstractmethod
    def take(self, t: float) -> None:
        """Add a frame of the fleet as it stands."""

    @abstractmethod
    def finish(self, end: float, bound: bool) -> Json:
        """Add the last frame, and return the page's `chart` and whatever else it needs."""

    @abstractmethod
    def _follow(self, event: Event) -> None: ...

    def apply(self, line: int, event: Event) -> None:
        """Take the next event."""
        self._line = line
        try:
            self.history(event)
            self._follow(event)
        except (LookupError, TypeError, ValueError):
            raise self._mismatch() from None
        for station in self.history.happened.recover if self.history.happened else ():
            if self._states[station] == "offline":
                self._states[station] = "missing"

    def _add(self, t: float, words: Caption, figures: Json, by_station: Json) -> None:
        history = self.history
        moved_before = self.shown.get("moved", [0] * len(self._states))
        recent = []
        for station in sorted(self._with_news.intersection(history.recent)):
            # A move that was shown already comes again if its staleness has only now been told.
            moves = history.recent[station]
            news = max(1, sum(move["number"] > moved_before[station] for move in moves))
            recent.append((station, [*islice(reversed(moves), news)][::-1]))
        self._with_news.clear()
        now: Json = {"states": self._states, "files": history.files, "moved": history.moves}
        now |= by_station
        changes = {name: _changes(self.shown.get(name), values) for name, values in now.items()}
        self.shown = {name: values.copy() for name, values in now.items()}
        frame = {"t": t, "hit": history.hit, "moves": self._moves, "faults": history.faults(t)}
        self.frames.append(
            frame | figures | {"verdict": words, "changes": changes, "recent": recent}
        )

    def _mismatch(self) -> InputError:
        return InputError(
            f"{self._run.events_path}, by line {self._line}: the events don't fit the stations and "
            f"files in {self._run.folder / 'scenario'}. Restore whichever has been edited."
        )


def _changes(before: list[Any] | None, now: list[Any]) -> list[tuple[int, Any]]:
    if before is None:
        return list(enumerate(now))
    return [] if before == now else [(m, new) for m, new in enumerate(now) if new != before[m]]
