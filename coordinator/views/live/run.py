"""A running coordinator, as the live page, the metrics and the terminal status see it.

Nothing is pushed. Viewers ask, and share one answer until it is worth working out again, so
neither their number nor their speed changes what the coordinator does.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ....broker.clocks import steady_time
from ....topologies.scenario import Scenario
from ...result import Result
from ...service import Coordinator
from ..fold import captions, request_captions
from ..fold.history import Json
from ..fold.request_history import RequestHistory, history_for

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


@dataclass(frozen=True)
class Snapshot:
    """The fleet at one moment. Only one that serves requests has `traffic`."""

    t: float
    hit: float
    moves: int
    harmful: int
    states: list[str]
    verdict: captions.Caption
    faults: dict[str, str] = field(default_factory=dict)
    traffic: Json | None = None


class LiveRun:
    """Give `history` to the observer as a listener, and set `coordinator` once there is one."""

    coordinator: Coordinator

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.history = history_for(scenario)
        self.result: Result | None = None

    def snapshot(self) -> Snapshot:
        """Look at every station, or at the result once the run has ended."""
        observer, history, result = self.coordinator.observer, self.history, self.result
        states = list(map(observer.state, range(len(self.scenario.ids))))
        t = max(history.t, steady_time() - observer.origin) if history.changes else 0.0
        t = t if result is None else result.elapsed
        if isinstance(history, RequestHistory):
            return self._with_requests(history, t, states)
        if result is not None:
            return Snapshot(
                t,
                result.hit_probability or 0.0,
                result.moves,
                result.harmful_moves or 0,
                captions.final_states(self.scenario, result, states, history.stopped),
                captions.final(self.scenario, result),
                history.faults(t),
            )
        oscillation = observer.oscillation()
        advice = oscillation.suggestion if oscillation else None
        words = captions.so_far(
            self.scenario, states, history.era, observer.converged, advice, observer.proof.gap
        )
        return Snapshot(
            t,
            history.hit,
            observer.counters.moves,
            observer.counters.harmful,
            states,
            words if self.coordinator.online else captions.BROKER_LOST,
            history.faults(t),
        )

    def station(self, station: int) -> Json:
        """Return a station's recent moves, and what its last report had not yet seen."""
        observer, view = self.coordinator.observer, None
        seen = observer.proof.seen_by(station)
        playing = self.result is None and not self.scenario.has_requests
        if seen is not None and observer.boots[station] and playing:
            neighbours = self.scenario.game.regions.neighbours[station]
            stale, age = observer.staleness.measure(neighbours, seen, steady_time())
            view = {"stale": stale, "age": age}
        return {"recent": list(self.history.recent.get(station, ())), "view": view}

    def _with_requests(self, history: RequestHistory, t: float, states: list[str]) -> Snapshot:
        result, traffic = self.result, history.traffic(self.result)
        if result is None:
            moves = self.coordinator.observer.counters.moves
            words = request_captions.so_far(self.scenario, states, traffic)
            words = words if self.coordinator.online else captions.BROKER_LOST
        else:
            moves, states = result.moves, request_captions.final_states(self.scenario, result)
            words = request_captions.final(result, traffic)
        return Snapshot(t, history.hit, moves, 0, states, words, history.faults(t), traffic)
