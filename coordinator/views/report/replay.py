"""From a run record to frames: the fleet at chosen moments, each given as its changes.

Every frame is exact. A short run gets one for each moment at which something happened; a long one
gets fewer, spread both over its time and over its events.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...observer import Event
from ...record.reader import StoredRun
from ..fold import captions
from ..fold.history import RECENT_MOVES, History, Json
from ..fold.local_hits import LocalHits
from ..fold.reference_lines import ReferenceLines
from ..scene import scene_of
from .frames import Frames
from .request_frames import RequestFrames

_MOST_FRAMES, _FEWEST_FRAMES = 300, 16
# Budgets for one run: the time to work out its frames, and the size of the page.
_REGION_VISITS, _STATION_ENTRIES, _MOVES_SHOWN = 2e8, 3e5, 1e5
_SAME_HIT = 1e-6
_DISTURBING = ("join", "move", "leave")
_UNPROVED = ("moving", "stopped")
_LANDMARKS = ("leave", "event", "inject", "converged", "stopped", "oscillating")


@dataclass(frozen=True)
class Replay:
    """`page` is what the report holds for a run. `last` has each station's figures at the end."""

    page: Json
    last: dict[str, list[Any]]


def replay(run: StoredRun, bound: bool = True) -> Replay:
    """Read a record's events once, in a fixed amount of memory."""
    builder = RequestFrames(run) if run.scenario.has_requests else _GameFrames(run)
    outcome = run.outcome
    budget = max(_FEWEST_FRAMES, int(min(_MOST_FRAMES, builder.affordable())))
    end = outcome.elapsed if outcome else run.last_time
    stride, tick = math.ceil(run.count / budget), end / (budget // 3)
    history, unframed, landmark, ticks = builder.history, 0, False, 0
    for line, event in run.events():
        t, kind = event["t"], event["event"]
        # A fleet that is shut down leaves after the moment that its result describes.
        if outcome and (
            t > end or (t == end and kind == "leave" and event["station"] in outcome.placements)
        ):
            break
        if t > history.t:
            due = unframed >= stride or (landmark and len(builder.frames) < 2 * budget)
            if unframed and (due or not builder.frames):
                builder.take(history.t)
                unframed, landmark = 0, False
            while tick > 0 and ticks * tick < min(t, end):
                if not builder.frames or ticks * tick > builder.frames[-1]["t"]:
                    builder.take(max(history.t, ticks * tick))
                ticks += 1
        builder.apply(line, event)
        unframed, landmark = unframed + 1, landmark or kind in _LANDMARKS
    end = max(end, history.t)
    header = run.header
    source = (header.command, header.started[:10], f"cachefleet {header.version}")
    page = builder.finish(end, bound) | {
        "source": " · ".join(filter(None, source)),
        "scene": scene_of(run.scenario),
        "frames": builder.frames,
        "messages": outcome.messages if outcome else None,
    }
    return Replay(page, builder.shown)


class _GameFrames(Frames):
    """The frames of a fleet that was told the popularity, each checked against the geometry."""

    def __init__(self, run: StoredRun) -> None:
        super().__init__(run, History(run.scenario))
        self.local = LocalHits(run.scenario.game)
        self.converged_at: float | None = None
        self._harmful = 0
        self._last_move = self._gap = 0.0
        self._valued_at = -1
        self._announced = self._converged = False
        """Whether the last verdict was `converged`, and whether nothing has happened since."""
        self._advice: str | None = None

    def affordable(self) -> float:
        """Return how many frames there is time and room for."""
        game = self._scenario.game
        return min(
            _REGION_VISITS / (len(game.regions.members) * min(max(game.capacities), 100)),
            _STATION_ENTRIES / len(game),
            _MOVES_SHOWN / (RECENT_MOVES * len(game))
            if self._run.count > _MOVES_SHOWN
            else math.inf,
        )

    def take(self, t: float) -> None:
        """Add a frame of the fleet as it stands."""
        history, states = self.history, self._states
        words = captions.so_far(
            self._scenario, states, history.era, self._converged, self._advice, self._gap
        )
        self._add_frame(t, words)

    def finish(self, end: float, bound: bool) -> Json:
        """Add the last frame. Only the record's last word can make it say `converged`."""
        run, scenario, outcome = self._run, self._scenario, self._run.outcome
        if outcome and (self._announced or outcome.status != "converged"):
            self._moves, self._harmful = outcome.moves, outcome.harmful_moves or 0
            self._states = captions.final_states(
                scenario, outcome, self._states, self.history.stopped
            )
            self.converged_at, words = outcome.converged_at, captions.final(scenario, outcome)
        elif self._converged and not run.torn and self.history.era == len(scenario.timeline):
            self.converged_at = self._last_move
            words = captions.so_far(scenario, self._states, self.history.era, True, None, self._gap)
            words["detail"] += " The record stops there, with no final result."
        else:
            doing = " while the fleet was oscillating" if self._advice else ""
            if "stopped" in self._states and "moving" not in self._states:
                doing = " with the rule at rest away from an equilibrium"
            words = captions.failed(
                f"the record stops{doing}: the run was killed, or is still going"
            )
        self._add_frame(end, words)
        levels = ReferenceLines(scenario, bound).over_time(self.history, thorough=True)
        chart = self.history.chart(end) | {"levels": levels}
        return {"chart": chart, "span": self.local.span, "converged_at": self.converged_at}

    def _follow(self, event: Event) -> None:
        kind, states = event["event"], self._states
        change = self.history.happened
        if change and (change.number or change.shifts or change.restart):
            self._unsettle(range(len(states)))
            self._converged = False
        if kind in _DISTURBING or (change and (change.fail or change.recover)):
            self._converged = False
        if kind in ("join", "leave", "event", "inject", "converged", "stopped"):
            self._advice = None
        if kind in ("join", "move", "leave"):
            station = self._scenario.index[event["station"]]
            self._unsettle(self._scenario.game.regions.neighbours[station])
            states[station] = "offline" if kind == "leave" else "moving"
        if kind in ("move", "stale"):
            self._with_news.add(self._scenario.index[event["station"]])
        if kind == "move":
            self._moves += 1
            self._harmful += event["harmful"]
            self._last_move = event["t"]
        elif kind == "settled":
            states[self._scenario.index[event["station"]]] = "settled"
        elif kind == "oscillating":
            self._advice = event["suggestion"]
        elif kind == "stopped":
            states[:] = ("settled" if state in _UNPROVED else state for state in states)
            for name in event["stations"]:
                states[self._scenario.index[name]] = "stopped"
        elif kind == "unsettled":
            self._announced = self._converged = False
        elif kind == "converged":
            self._announced = self._converged = True
            self._moves, self._gap = event["moves"], event.get("gap", 0.0)
            states[:] = ("settled" if state in _UNPROVED else state for state in states)

    def _unsettle(self, stations: Sequence[int]) -> None:
        states = self._states
        for station in stations:
            if states[station] in ("settled", "stopped"):
                states[station] = "moving"

    def _add_frame(self, t: float, words: captions.Caption) -> None:
        history = self.history
        if self._valued_at != history.changes:
            self._valued_at = history.changes
            try:
                self.local.update(history.game, history.files)
            except (LookupError, TypeError):
                raise self._mismatch() from None
            if abs(self.local.overall - history.hit) > _SAME_HIT:
                raise self._mismatch()
        self._add(t, words, {"harmful": self._harmful}, {"local": self.local.values})
