"""The history of a fleet that is told the popularity: its hit probability, and its verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from ....topologies.scenario import Scenario
from ....topologies.timeline import TimedEvent
from ... import events
from ...result import Label, Result, is_swinging
from . import captions
from .history import RECENT_MOVES, Frame, History, Json
from .local_hits import LocalHits
from .reference_lines import Period, ReferenceLines
from .thinning import CurvePiece, Mark, Point, Thinned

_STRETCHES, _HARMFUL_MARKS = 700, 300
_PERIODS, _TOGETHER_SECONDS = 50, 0.1
# Budgets for one report: the time to work out its frames, and the size of the page.
_REGION_VISITS, _STATION_ENTRIES, _MOVES_SHOWN = 2e8, 3e5, 1e5
_SAME_HIT = 1e-6


@dataclass(frozen=True)
class PopularityFrame(Frame):
    """`hit` is the hit probability, and `harmful` counts the moves that lowered it.

    While the fleet oscillates, `mean` leads instead: the mean of `hit` since the start, or
    `after_event` since the conditions last changed.
    """

    STATES = ("settled", "moving", "offline", "missing", "disputed", "stopped")
    harmful: int
    mean: float | None = None
    after_event: bool = False

    def headline(self) -> dict[str, float]:
        if self.mean is None:
            return {"hit probability": self.hit}
        return {"mean hit probability": self.mean}

    def sentence(self) -> str:
        ((label, figure),) = self.headline().items()
        return f"{self.verdict['title']}, {label} {figure:.6f}."

    def moves_in_words(self) -> str:
        return f"{self.moves:,} ({self.harmful:,} harmful)"


class PopularityHistory(History):
    """`game` has the popularity that is now in force."""

    _JOINED = "moving"

    def __init__(self, scenario: Scenario, bound: bool = True, real_time: bool = False) -> None:
        super().__init__(scenario, bound, real_time)
        self.game = scenario.game
        self._harmful, self._valued_at = 0, -1
        self._last_move = self._gap = 0.0
        self._announced = False
        """Whether the last verdict was `converged`, whatever has happened since."""
        self._converged_at: float | None = None
        self._advice: str | None = None
        """What to try, while the fleet oscillates."""
        self._mean_since = self._integral = 0.0
        """The hit probability summed over time, from the last change of conditions up to `t`."""
        self._stopped: list[str] = []
        """The stations that could still gain when the rule last came to rest."""
        self._periods: list[Period] = [(0.0, scenario.game.catalogue, frozenset())]
        self._changed_at: float | None = None
        self._curve: Thinned[CurvePiece] = Thinned(_STRETCHES)
        self._harmful_marks: Thinned[Mark] = Thinned(_HARMFUL_MARKS)

    def __call__(self, event: events.Event) -> None:
        self._integral += self.hit * max(0.0, event.t - self.t)
        super().__call__(event)

    @cached_property
    def reference_lines(self) -> ReferenceLines:
        """What the hit probability is drawn against."""
        return ReferenceLines(self.scenario, self._bound)

    def prepare(self) -> None:
        _ = self.reference_lines

    def restore(self, result: Result) -> None:
        super().restore(result)
        self.hit = result.hit_probability or 0.0

    def bears_out(self, result: Result) -> bool:
        return self._announced or not result.converged

    def check(self) -> None:
        if abs(self._valued().overall - self.hit) > _SAME_HIT:
            raise ValueError("the placements have another hit probability")

    def frame(self, t: float) -> PopularityFrame:
        words = captions.so_far(
            self.scenario, self._states, self._era, self._converged, self._advice, self._gap
        )
        return self._frame(t, words)

    def last_frame(self, t: float, result: Result | None, torn: bool = False) -> PopularityFrame:
        """With no result, only the last of the events can make it say `converged`."""
        if result is not None:
            self._final_phases = result.phases
            self._all_moves, self._harmful = result.moves, result.harmful_moves or 0
            self._states, self._converged_at = self._final_states(result), result.converged_at
            frame = self._frame(t, captions.final(self.scenario, result))
            if not is_swinging(result):
                return replace(frame, mean=None)
            if (mean := result.last_mean_hit_probability) is None:  # of an earlier release
                return self._with_mean(frame)
            return replace(frame, mean=mean, after_event=mean != result.mean_hit_probability)
        if self._converged and not torn and self._era == len(self.scenario.timeline):
            self._converged_at, frame = self._last_move, self.frame(t)
            frame.verdict["detail"] += " The record stops there, with no final result."
            return frame
        doing = " while the fleet was oscillating" if self._advice else ""
        if "stopped" in self._states and "moving" not in self._states:
            doing = " with the rule at rest away from an equilibrium"
        words = captions.failed(f"the record stops{doing}: the run was killed, or is still going")
        return self._frame(t, words)

    def by_station(self) -> Json:
        return {"local": self._valued().values}

    def scale(self) -> Json:
        return {"span": self._valued().span}

    def outcome(self) -> Json:
        return {"converged_at": self._converged_at}

    def periods(self) -> list[Period]:
        """Return when the conditions changed. A station never heard is absent throughout."""
        periods = self._periods.copy()
        if self._changed_at is not None:
            periods.append((self._changed_at, self.game.catalogue, frozenset(self._offline)))
        unheard = set(range(len(self.files))) - self._heard if self._heard else set()
        return [(t, catalogue, absent | unheard) for t, catalogue, absent in periods]

    def curve(self) -> list[Point]:
        """Return the steps of the hit probability, thinned out but with every extreme."""
        return [point for stretch in self._curve.items for point in stretch.points()]

    def chart(self, end: float, thorough: bool = False) -> Json:
        return super().chart(end) | {
            "harmful": [(mark.t, mark.count) for mark in self._harmful_marks.items],
            "levels": self.reference_lines.over_time(self.periods(), thorough),
        }

    def affordable_frames(self, event_count: int) -> float:
        game = self.game
        return min(
            _REGION_VISITS / (len(game.regions.members) * min(max(game.capacities), 100)),
            _STATION_ENTRIES / len(game),
            _MOVES_SHOWN / (RECENT_MOVES * len(game)) if event_count > _MOVES_SHOWN else math.inf,
        )

    def _follow(self, event: events.Event) -> None:
        index, hit = self.scenario.index, event.hit
        match event:
            case events.Moved():
                self._move(event)
            case events.Stale():
                self.with_news.add(station := index[event.station])
                if recent := self.recent.get(station):
                    recent[-1] = recent[-1] | {
                        "stale": event.neighbours,
                        "age": event.age,
                        "misjudged": event.misjudged,
                    }
            case events.Settled():
                self._states[index[event.station]] = "settled"
            case events.Joined() | events.Left():
                if isinstance(event, events.Left) or index[event.station] in self._offline:
                    self._begin_period()
                self._change_conditions()
            case events.Due() | events.Injected():
                self._change_conditions()
            case events.Oscillating():
                self._advice = event.suggestion
                self._mark("oscillating", "oscillation found")
            case events.Converged():
                self._announced = self._converged = True
                self._all_moves, self._gap = event.moves, event.gap
                self._come_to_rest([])
                self._mark("converged", f"convergence proved, at a hit probability of {hit:.4f}")
            case events.Unsettled():
                self._announced = self._converged = False
            case events.Stopped():
                self._stopped = event.stations
                self._come_to_rest(event.stations)
                self._mark(
                    "stopped",
                    f"stopped away from an equilibrium, at a hit probability of {hit:.4f}",
                )
        super()._follow(event)
        if hit != self.hit:
            self._curve.add(CurvePiece.at(self.t, hit))

    def _move(self, event: events.Moved) -> None:
        station = self.scenario.index[event.station]
        self.moves[station] += 1
        self._all_moves, self._last_move = self._all_moves + 1, event.t
        self._note_change(station, event.files, gain=event.gain, harmful=event.harmful)
        self.with_news.add(station)
        self._place(event.station, event.files, "moving")
        if event.harmful:
            self._harmful += 1
            self._harmful_marks.add(Mark(self.t))

    def _place(self, name: str, files: list[Label], state: str) -> int:
        station = super()._place(name, files, state)
        self._unsettle(self.game.regions.neighbours[station])
        return station

    def _enter(self, event: TimedEvent) -> None:
        super()._enter(event)
        if event.number or event.shifts or event.restart:
            self._unsettle(range(len(self._states)))
        elif event.fail or event.recover:
            self._converged = False
        if event.catalogue is not self.game.catalogue:
            self._begin_period()
            self.game = self.game.with_catalogue(event.catalogue)
            self.changes += 1

    def _unsettle(self, stations: Iterable[int]) -> None:
        self._converged, states = False, self._states
        for station in stations:
            if states[station] in ("settled", "stopped"):
                states[station] = "moving"

    def _come_to_rest(self, could_gain: list[str]) -> None:
        self._advice = None
        self._states = [
            "settled" if each in ("moving", "stopped") else each for each in self._states
        ]
        for name in could_gain:
            self._states[self.scenario.index[name]] = "stopped"

    def _final_states(self, result: Result) -> list[str]:
        """Correct the last known states by the result."""
        ids, absent = self.scenario.ids, self._absent_in(result)
        if result.converged or result.stopped:
            stopped = dict.fromkeys(self._stopped if result.stopped else (), "stopped")
            return [absent.get(name) or stopped.get(name, "settled") for name in ids]
        return [
            absent.get(name) or ("moving" if state in ("offline", "missing") else state)
            for name, state in zip(ids, self._states, strict=True)
        ]

    def _frame(self, t: float, words: captions.Caption) -> PopularityFrame:
        states, faults = self._states.copy(), self.faults(t)
        frame = PopularityFrame(t, self.hit, self._all_moves, states, words, faults, self._harmful)
        return self._with_mean(frame) if self._advice else frame

    def _with_mean(self, frame: PopularityFrame) -> PopularityFrame:
        if frame.t <= self._mean_since:
            return frame
        mean = (self._integral + self.hit * (frame.t - self.t)) / (frame.t - self._mean_since)
        return replace(frame, mean=mean, after_event=self._mean_since > 0)

    def _change_conditions(self) -> None:
        self._advice = None
        if self._all_moves:
            self._mean_since, self._integral = self.t, 0.0

    @cached_property
    def _local(self) -> LocalHits:
        return LocalHits(self.scenario.game)

    def _valued(self) -> LocalHits:
        if self._valued_at != self.changes:
            self._valued_at = self.changes
            self._local.update(self.game, self.files)
        return self._local

    def _begin_period(self) -> None:
        """Call this before a change. Changes that come together, as in one event, count as one."""
        if self._changed_at is not None and self.t - self._changed_at > _TOGETHER_SECONDS:
            periods = self._periods
            periods.append((self._changed_at, self.game.catalogue, frozenset(self._offline)))
            if len(periods) > _PERIODS:
                inner = range(1, len(periods) - 1)
                del periods[min(inner, key=lambda i: periods[i + 1][0] - periods[i][0])]
            self._changed_at = None
        if self._changed_at is None:
            self._changed_at = self.t
