"""A run's hit probability or hit ratio over time, kept in little memory."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ...topologies.scenario import Scenario
from ..events import Counted, Event
from ..result import MEASURES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_POINTS = 4000
_Point = tuple[float, float]


@dataclass(frozen=True)
class Curve:
    """`measure` names the points' heights."""

    measure: str
    points: tuple[_Point, ...]

    def plot(self, title: str, bound: float | None, path: str | Path | None) -> "Figure":
        """Draw the curve, under the upper bound if there is one."""
        from .figure_style import finished, new_figure

        figure, (axes,) = new_figure(size=(7.0, 3.8))
        style = "steps-post" if self.measure == "hit_probability" else "default"
        axes.plot([t for t, _ in self.points], [hit for _, hit in self.points], drawstyle=style)
        if bound is not None:
            axes.axhline(bound, color="black", linestyle="--", linewidth=1, label="upper bound")
            axes.legend(frameon=False, loc="lower right")
        axes.set(xlabel="Time (s)", ylabel=MEASURES[self.measure].label.capitalize(), title=title)
        return finished(figure, path)


class CurveRecorder:
    """A listener. Whenever it is full it drops every other point, and then takes half as many."""

    def __init__(self) -> None:
        self._points: list[_Point] = []
        self._latest: _Point | None = None
        self._changes, self._stride = 0, 1

    def __call__(self, event: Event) -> None:
        """Note each change of the hit probability."""
        if not self._latest or self._latest[1] != event.hit:
            self._add(event)

    def until(self, end: float) -> Curve:
        """Return the curve so far. It stays level after its last change."""
        points = self._so_far()
        if points and points[-1][0] < end:
            points += ((end, points[-1][1]),)
        return Curve("hit_probability", points)

    def _so_far(self) -> tuple[_Point, ...]:
        return (*self._points, self._latest) if self._latest else ()

    def _add(self, event: Event) -> None:
        # Only the last change of an instant counts, so that the start shows full caches.
        if self._latest and self._latest[0] < event.t:
            if self._changes % self._stride == 0:
                self._points.append(self._latest)
            self._changes += 1
            if len(self._points) > MOST_POINTS - 2:
                self._points, self._stride = self._points[::2], 2 * self._stride
        self._latest = event.t, event.hit


class _RatioRecorder(CurveRecorder):
    def __call__(self, event: Event) -> None:
        if isinstance(event, Counted):
            self._add(event)

    def until(self, end: float) -> Curve:
        return Curve("hit_ratio", self._so_far())


def recorder_for(scenario: Scenario) -> CurveRecorder:
    """Return a recorder of the hit probability, or with requests of the recent hit ratio."""
    return _RatioRecorder() if scenario.has_requests else CurveRecorder()
