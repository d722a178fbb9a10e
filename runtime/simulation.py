"""A run in virtual time, with the logs and record of a real one."""

import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from datetime import timedelta
from typing import Self

from ..agents.log import StationLog
from ..coordinator.result import Result
from ..game.errors import InputError
from ..topologies.scenario import Scenario
from ..topologies.timeline import resolve_files
from .arguments import duration, injection_from
from .engine import Engine, StationLogs, collector_paused
from .engines import ServingEngine, new_engine
from .outputs import Outputs
from .progress import TimeLeft, can_draw, line_timer, passing_bar
from .schedules.scripted import DoesNotApply, ScriptedEngine
from .schedules.story import Story


def run_simulation(
    scenario: Scenario,
    outputs: Outputs,
    bound: bool,
    keep_going: Callable[[], bool] = lambda: True,
) -> Result:
    """Simulate to the verdict, the time limit, or until `keep_going` says no."""
    logs, engine = outputs.logs, _engine_for(scenario, outputs)
    radio = engine.radio if isinstance(engine, ServingEngine) else None
    is_due, left = line_timer(), TimeLeft()
    with_bar = radio is not None and can_draw() and logs.leaves_room_for_a_bar()
    with passing_bar("Playing requests") if with_bar else nullcontext() as show_bar:

        def show_progress() -> bool:
            if radio is not None:
                (show_bar or left.note)(radio.played, scenario.demand.count)
            # Until the first request, only the line says what a large fleet is doing.
            if not (show_bar and engine.now) and is_due():
                activity = left.after(engine.activity())
                logs.coordinator.info("working:", t=engine.now, description=activity)
            return keep_going()

        result = engine.run(show_progress)
    return outputs.finish(result, engine.observer, bound)


def _engine_for(scenario: Scenario, outputs: Outputs) -> Engine:
    """Return an engine that writes to these outputs."""
    logs = outputs.logs

    def station_log(station: int) -> StationLog | None:
        return StationLog(scenario, logs.of(station)) if logs.wants(station) else None

    if outputs.schedule is not None:
        return _ScheduledEngine(scenario, outputs, station_log)
    engine = new_engine(scenario, outputs.listeners, station_log, outputs.trace)
    if outputs.twin and isinstance(engine, ServingEngine):
        engine.twin = outputs.twin.catch_up
    return engine


class _ScheduledEngine(ScriptedEngine):
    """Plays the outputs' schedule as part of its start, and tells of each step in the log."""

    def __init__(self, scenario: Scenario, outputs: Outputs, station_log: StationLogs) -> None:
        super().__init__(scenario, outputs.listeners, station_log, outputs.trace)
        self._outputs = outputs

    def start(self, keep_going: Callable[[], bool] = lambda: True) -> bool:
        logs, story = self._outputs.logs, Story(self.scenario)
        if not super().start(keep_going):
            return False
        for number, step in enumerate(self._outputs.schedule or (), 1):
            if not keep_going():
                return False
            try:
                words = story.tell(self.take(step))
            except DoesNotApply as reason:
                problem = f"step {number}, `{step}`, no longer applies: {reason}. The run goes on."
                logs.coordinator.warning("schedule:", t=self.now, description=problem)
                if self._outputs.silent:
                    warnings.warn(f"The schedule's {problem}", stacklevel=5)
                break
            logs.coordinator.info("schedule:", t=self.now, description=f"{number}. {words}")
        self.release()
        return True


class SteppedRun:
    """A simulation that goes on only when it is told to."""

    def __init__(self, scenario: Scenario, outputs: Outputs, bound: bool) -> None:
        self.scenario = scenario
        self._outputs, self._bound = outputs, bound
        self._engine = _engine_for(scenario, outputs)
        self._limit = self._engine.observer.limit
        self._clock = 0.0
        self._engine.start()

    @property
    def now(self) -> float:
        """Seconds on the run's clock."""
        return self._clock

    @property
    def finished(self) -> bool:
        """Whether the run has reached its verdict or its time limit."""
        return self._engine.observer.finished or self.now >= self._limit.seconds

    def advance(self, seconds: float | str | timedelta | None = None) -> Self:
        """Play on for this long, or else to the verdict. The clock stops at the time limit.

        A fleet that has its verdict only waits, so its result stays that of a run in one go.
        """
        span = duration("advance: seconds", seconds)
        until = math.inf if span is None else self._clock + span
        with collector_paused():
            self._engine.play(until)
        waited = max(self._clock, self._engine.now) if span is None else until
        self._clock = min(waited, self._limit.seconds)
        return self

    def inject(self, **change: object) -> Self:
        """Change the fleet now, as `cachefleet inject` does. The time limit starts anew."""
        injection, scenario = injection_from(change), self.scenario
        cut_off = [name for cut in injection.partitions or () for name in cut.stations]
        for name in (*cut_off, *injection.fleet.fail, *injection.fleet.recover):
            scenario.station(name, "inject")
        if injection.fleet.promote and not scenario.demand.by_popularity:
            raise InputError("inject: only `zipf` requests follow a change of popularity.")
        resolve_files(scenario.game.catalogue, injection.fleet.promote, "inject")
        self._engine.advance(self._clock, to_verdict=False)
        self._engine.inject(injection)
        faults = injection.faults.changes()
        limit = scenario.with_settings(**faults).time_limit if faults else scenario.time_limit
        self._limit.seconds = max(self._limit.seconds, self.now + limit)
        return self

    def result(self) -> Result:
        """Return the run so far. It can go on afterwards."""
        with self._outputs as outputs:
            return outputs.finish(self._engine.result(), self._engine.observer, self._bound)
