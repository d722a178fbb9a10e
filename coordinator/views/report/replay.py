"""From a run record to frames: the fleet at chosen moments, each given as its changes.

Every frame is exact. A short run gets one for each moment at which something happened; a long one
gets fewer, spread both over its time and over its events.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ....game.errors import InputError
from ...events import BrokerLost, Converged, Due, Event, Injected, Left, Oscillating, Stopped
from ...record.reader import StoredRun
from ..fold import history_for
from ..fold.history import Frame, History, Json
from ..scene import scene_of

_MOST_FRAMES, _FEWEST_FRAMES = 300, 16
_LANDMARKS = (Left, BrokerLost, Due, Injected, Converged, Stopped, Oscillating)
"""The events that get a frame of their own, while there is room."""


@dataclass(frozen=True)
class Replay:
    """`page` is what the report holds for a run. `last` has each station's figures at the end."""

    page: Json
    last: dict[str, list[Any]]
    last_frame: Frame


def replay(run: StoredRun, bound: bool = True) -> Replay:
    """Read a record's events once, in a fixed amount of memory."""
    history = history_for(run.scenario, bound, real_time=run.header.command != "simulate")
    outcome = run.outcome
    reel = _Reel(run, history)
    budget = max(_FEWEST_FRAMES, int(min(_MOST_FRAMES, history.affordable_frames(run.count))))
    end = outcome.elapsed if outcome else run.last_time
    stride, tick = math.ceil(run.count / budget), end / (budget // 3)
    frames, unframed, landmark, ticks = reel.frames, 0, False, 0
    for line, event in run.events():
        t = event.t
        # A fleet that is shut down leaves after the moment that its result describes.
        if outcome and (
            t > end
            or (t == end and isinstance(event, Left) and event.station in outcome.placements)
        ):
            break
        if t > history.t:
            due = unframed >= stride or (landmark and len(frames) < 2 * budget)
            if unframed and (due or not frames):
                reel.add(history.frame(history.t))
                unframed, landmark = 0, False
            while tick > 0 and ticks * tick < min(t, end):
                if not frames or ticks * tick > frames[-1]["t"]:
                    reel.add(history.frame(max(history.t, ticks * tick)))
                ticks += 1
        reel.follow(line, event)
        unframed, landmark = unframed + 1, landmark or isinstance(event, _LANDMARKS)

    end = max(end, history.t)
    believed = outcome if outcome and history.bears_out(outcome) else None
    reel.add(last := history.last_frame(end, believed, run.torn))
    header = run.header
    source = (header.command, header.started[:10], f"cachefleet {header.version}")
    page = {
        "chart": history.chart(end, thorough=True) | {"end": end},
        **history.scale(),
        **history.outcome(),
        "source": " · ".join(filter(None, source)),
        "scene": scene_of(run.scenario),
        "frames": frames,
        "messages": outcome.messages if outcome else None,
    }
    return Replay(page, reel.shown, last)


class _Reel:
    """A history's frames as the page holds them: each with only what changed for any station."""

    def __init__(self, run: StoredRun, history: History) -> None:
        self.frames: list[Json] = []
        self.shown: dict[str, list[Any]] = {}
        self._run, self._history, self._line = run, history, 0

    def follow(self, line: int, event: Event) -> None:
        self._line = line
        with self._blaming_the_record():
            self._history(event)

    def add(self, frame: Frame) -> None:
        history, fields = self._history, vars(frame).copy()
        with self._blaming_the_record():
            history.check()
        now = {"states": fields.pop("states"), "files": history.files, "moved": history.moves}
        now |= history.by_station()
        changes = {name: _changes(self.shown.get(name), values) for name, values in now.items()}
        self.frames.append(fields | {"changes": changes, "recent": self._new_moves()})
        self.shown = {name: values.copy() for name, values in now.items()}

    def _new_moves(self) -> list[tuple[int, list[Json]]]:
        history, found = self._history, []
        shown = self.shown.get("moved", [0] * len(history.moves))
        for station in sorted(history.with_news.intersection(history.recent)):
            # A move that was shown already comes again if its staleness has only now been told.
            moves = history.recent[station]
            count = max(1, sum(move["number"] > shown[station] for move in moves))
            found.append((station, [*islice(reversed(moves), count)][::-1]))
        history.with_news.clear()
        return found

    @contextmanager
    def _blaming_the_record(self) -> Iterator[None]:
        try:
            yield
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"{self._run.events_path}, by line {self._line}: the events don't fit the stations "
                f"and files in {self._run.folder / 'scenario'}. Restore whichever has been edited."
            ) from None


def _changes(before: list[Any] | None, now: list[Any]) -> list[tuple[int, Any]]:
    if before is None:
        return list(enumerate(now))
    return [] if before == now else [(m, new) for m, new in enumerate(now) if new != before[m]]
