"""The one runner under every study. A study plans trials, and this runs and counts them."""

import math
import pickle
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Generic, TypeVar

from ..coordinator.events import Listener
from ..coordinator.result import Result
from ..game.reference.baselines import CancelCheck
from ..runtime.engines import new_engine
from ..topologies.scenario import Scenario
from .workers import run_jobs, wanted

Progress = Callable[[int, int], None]
"""Told the trials that are done, and the trials in all."""
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class SkippedError(Exception):
    """A trial was given up. The message says why, and how to get it anyway."""


@dataclass(frozen=True, slots=True)
class Trial(Generic[_Value]):
    """`play` is given the scenario with these `changes`, such as a seed.

    That may be in another process, so it must be a module's own function or a `partial` of one.
    """

    play: Callable[[Scenario], _Value]
    scenario: Scenario
    changes: Mapping[str, object] = field(default_factory=dict)


class Trials:
    """Runs batches of trials in `workers` processes, or on the Dask cluster at `scheduler`."""

    def __init__(
        self,
        progress: Progress | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        self.done = self.total = 0
        """The study sets `total`, and adds to `done` whatever it doesn't run here."""
        self._progress, self._workers, self._scheduler = progress, workers, scheduler

    def advance(self, count: int) -> None:
        """Count so many more trials as done, and tell of the progress."""
        self.done += count
        if self._progress:
            self._progress(self.done, self.total)

    def run(
        self,
        trials: Mapping[_Key, Trial[_Value]],
        on_done: Callable[[_Key, _Value], None] = lambda key, value: None,
    ) -> dict[_Key, _Value]:
        """Return each trial's value, in the order given. `on_done` is told of each as it ends."""
        parcels = {id(trial.scenario): _Parcel(trial.scenario) for trial in trials.values()}
        jobs = {
            key: (each.play, parcels[id(each.scenario)], each.changes)
            for key, each in trials.items()
        }
        values = {}
        with closing(run_jobs(_play, jobs, self._workers, self._scheduler)) as finished:
            for key, value in finished:
                values[key] = value
                on_done(key, value)
                self.advance(1)
        return {key: values[key] for key in trials}


def timer(budget: float) -> CancelCheck:
    """Return a check that raises after so much processor time, or when the trial is called off."""
    deadline = time.thread_time() + budget

    def check_cancelled() -> None:
        if time.thread_time() > deadline or not wanted():
            raise SkippedError(f"One run takes over {budget:g}s here; raise --budget.")

    return check_cancelled


def simulate(
    scenario: Scenario, budget: float = math.inf, listeners: Sequence[Listener] = ()
) -> Result:
    """Simulate within a budget. The placements are dropped, as no study needs them back."""
    check_cancelled = timer(budget)

    def keep_going() -> bool:
        check_cancelled()
        return True

    return new_engine(scenario, listeners).run(keep_going).model_copy(update={"placements": {}})


class _Parcel:
    """A scenario that is packed once for all its trials, and only if it leaves this process."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def __reduce__(self) -> tuple[object, ...]:
        return _unpack, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        return pickle.dumps(self.scenario)


@lru_cache(maxsize=1)
def _unpack(packed: bytes) -> _Parcel:
    return _Parcel(pickle.loads(packed))


def _play(
    play: Callable[[Scenario], _Value], parcel: _Parcel, changes: Mapping[str, object]
) -> _Value:
    return play(parcel.scenario.with_settings(**changes) if changes else parcel.scenario)
