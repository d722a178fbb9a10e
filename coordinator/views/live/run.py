"""A running coordinator, as the live page, the metrics and the terminal status see it.

Nothing is pushed. Viewers ask, and share one answer until it is worth working out again, so
neither their number nor their speed changes what the coordinator does.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

from ....broker.clocks import steady_time
from ....topologies.scenario import Scenario
from ...result import Result
from ...service import Coordinator
from ..fold import history_for
from ..fold.captions import BROKER_LOST
from ..fold.history import Frame, Json

_FRESH_SECONDS = 0.2
_SHARE_OF_TIME = 0.02
_T = TypeVar("_T")


class Throttled(Generic[_T]):
    """A value that is worked out on demand, using at most 2% of the time."""

    def __init__(self, work: Callable[[], _T], clock: Callable[[], float] = time.monotonic) -> None:
        self._work, self._clock = work, clock
        self._good_until = -math.inf

    def __call__(self) -> _T:
        if self._clock() >= self._good_until:
            began = time.thread_time()
            self._value = self._work()
            cost = time.thread_time() - began
            self._good_until = self._clock() + max(_FRESH_SECONDS, cost / _SHARE_OF_TIME)
        return self._value

    def expire(self) -> None:
        """Work it out afresh next time."""
        self._good_until = -math.inf


class LiveRun:
    """Give `history` to the observer as a listener, and set `coordinator` once there is one."""

    coordinator: Coordinator

    def __init__(self, scenario: Scenario, bound: bool = True) -> None:
        self.scenario = scenario
        self.history = history_for(scenario, bound, real_time=True)
        self.result: Result | None = None

    def frame(self) -> Frame:
        """Return the fleet as it stands, or as its result has it once the run has ended."""
        observer, history, result = self.coordinator.observer, self.history, self.result
        states = list(map(observer.state, range(len(self.scenario.ids))))
        history.correct(states, observer.counters.moves, observer.converged)
        if result is not None:
            history.restore(result)
            return history.last_frame(result.elapsed, result)
        frame = history.frame(
            max(history.t, steady_time() - observer.origin) if history.changes else 0.0
        )
        return frame if self.coordinator.online else replace(frame, verdict=BROKER_LOST)

    def station(self, station: int) -> Json:
        """Return a station's recent moves, and what its last report had not yet seen."""
        view = None if self.result else self.coordinator.observer.view_of(station, steady_time())
        return {
            "recent": list(self.history.recent.get(station, ())),
            "view": view and {"stale": view[0], "age": view[1]},
        }
