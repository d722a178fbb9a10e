"""A run's twin: the same fleet on the same requests, with perfect links and no surprise failures.

It is the control against which a fault is measured. Requests vary far more from one minute to the
next than most faults change the hit ratio, and only the same requests take that out.

Theory of operation: the twin is a simulation that follows behind the fleet. Whenever the fleet's
running totals come, it plays up to the same request, and gives its own. It has the scenario's timed
events, and of the injected ones those that are no failure. Nothing that it does reaches the fleet.
"""

import asyncio
import time
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from heapq import heappop
from random import Random

from ..broker.clocks import steady_time
from ..broker.faults import Links
from ..broker.injection import Injection
from ..broker.messages import Totals
from ..coordinator.events import Event, Injected
from ..coordinator.service import Coordinator
from ..topologies.scenario import Scenario
from ..topologies.settings.schema import FaultChange, FleetChange, LinkSettings
from ..topologies.timeline import TimedEvent
from .engines import ServingEngine

# Beside a real fleet it works in short slices, which hold up no message for long.
_SLICE_SECONDS, _PAUSE_SECONDS = 0.002, 0.002
_LONGEST_HOLD = 1.0
"""The seconds for which the fleet's totals wait for the twin's, before they are shown alone."""
_PATIENCE = 15.0
"""The seconds in which a twin that has fallen behind must have gained on the fleet."""


class _FaultlessEngine(ServingEngine):
    def __init__(self, scenario: Scenario, endless: bool) -> None:
        scenario = copy(scenario)
        scenario.timeline = [replace(e, fail=()) if e.unplanned else e for e in scenario.timeline]
        super().__init__(scenario, endless=endless)
        self._links = Links(scenario, Random(0), gap=0.0, network=LinkSettings.model_validate({}))

    def inject_at(self, at: float, change: FleetChange) -> None:
        injection = Injection(FaultChange(), change)
        self._schedule(max(at, self.now), lambda *_: self.inject(injection), 0)

    def play_to(self, played: int, keep_going: Callable[[], bool]) -> bool:
        while self.radio.played < played and keep_going():
            self.now, _, action, station, payload = heappop(self._queue)
            action(station, payload)
        return self.radio.played == played

    def _apply(self, event: TimedEvent) -> None:
        super()._apply(replace(event, faults=FaultChange()))

    def _count_requests(self) -> None:
        """Nobody reads its observer."""


class Twin:
    """A listener of the fleet's events. Once `why` says something, it plays no more."""

    def __init__(self, scenario: Scenario) -> None:
        self.why = ""
        self._scenario = scenario
        self._engine: _FaultlessEngine | None = None
        self._started = 0.0
        self._changes: list[tuple[float, FleetChange]] = []

    def __call__(self, event: Event) -> None:
        """Note an injected event. A restart or a new popularity is no fault, so both have it."""
        if isinstance(event, Injected) and (change := event.change) and event.at is not None:
            kept = change.model_dump(include={"recover", "promote", "restart"})
            self._changes.append((event.at, FleetChange(**kept)))

    def catch_up(
        self, totals: Totals, late: float = 0.0, keep_going: Callable[[], bool] = lambda: True
    ) -> Totals | None:
        """Return the twin's totals at the same request, unless it stops short of that.

        The fleet's stream is `late` by so many seconds on the run's clock.
        """
        engine = self._engine or self._begin(totals)
        if totals.started != self._started:
            self.why = self.why or "the requests began again, on caches that were already filled"
        if self.why:
            return None
        while self._changes:
            at, change = self._changes.pop(0)
            engine.inject_at(at - late, change)
        reached = engine.play_to(totals.played, keep_going)
        return engine.radio.totals(totals.sent) if reached else None

    async def follow(self, coordinator: Coordinator) -> None:
        """Play beside a fleet on MQTT, until cancelled."""
        waiting: asyncio.Queue[tuple[Totals, float]] = asyncio.Queue()
        coordinator.take_totals = lambda totals: waiting.put_nowait((totals, steady_time()))
        observer, told, behind = coordinator.observer, None, None
        while True:
            totals, came = await waiting.get()
            twins = await self._keep_up(totals, came, came - observer.origin)
            if twins is not None or self.why:
                behind = None
            elif behind is None or came - behind[0] > _PATIENCE:
                lag = totals.played - (self._engine.radio.played if self._engine else 0)
                if behind is not None and lag >= behind[1]:
                    self.why = "it can't keep up with the requests; lower --request-rate"
                behind = came, lag
            if told != self.why:
                observer.note_twin(told := self.why, max(steady_time(), observer.origin))
            coordinator.count(totals, twins, steady_time() - came)

    async def _keep_up(self, totals: Totals, came: float, t: float) -> Totals | None:
        """The last totals of a stream wait for as long as it takes, as the result needs them."""
        demand, last = self._scenario.demand, totals.played == totals.count
        # The next request is the one that is due, but a log has none past its end.
        due = totals.played if demand.log is None else min(totals.played, demand.count - 1)
        late = t - demand.time_of(due)
        while True:
            twins = self.catch_up(totals, late, _for_a_slice())
            if twins or self.why or (not last and steady_time() - came > _LONGEST_HOLD):
                return twins
            await asyncio.sleep(_PAUSE_SECONDS)

    def _begin(self, totals: Totals) -> _FaultlessEngine:
        self._engine = engine = _FaultlessEngine(self._scenario, endless=not totals.count)
        self._started = totals.started
        if totals.stream == engine.radio.stream.digest:
            engine.start()
        else:
            self.why = "the requests come from another program, or from users with other settings"
        return engine


def _for_a_slice() -> Callable[[], bool]:
    deadline = time.monotonic() + _SLICE_SECONDS
    return lambda: time.monotonic() < deadline
