"""One network under `check`: first the search that can prove, and then what else may find fault."""

import gc
from contextlib import suppress
from itertools import count
from random import Random

from ...runtime.engine import collector_paused
from ...runtime.schedules.schedule import Schedule, Step
from ...topologies.scenario import Scenario
from .audit import Audit, Property, confirmed, shrunk
from .bounds import Budget, Faults, Progress, Spent
from .freezing import Inexact
from .graph import Graph
from .judge import Judge
from .machine import Machine
from .model import Model
from .outside import Outside
from .paths import Path, steps_of
from .playing import go_round, longer_by_one, other_draws, wander
from .verdicts import false_verdict

_SHARE_FOR_ALL_REPEATS = 10
"""The search with no bound on repeats gets this part of the budget, before the sparing one."""
_COST_FOR_A_NEIGHBOUR = 5
"""Running a station once takes about the time of so many states."""
_STATES_FOR_A_SCHEDULE, _STATES_FOR_A_RANDOM_STEP = 1000, 30
_BYTES_FOR_A_STATE = 400
_ROUNDS_TRIED = 30
_FIRST_RUNS_WATCHED, _RUNS_BETWEEN_LOOKS = 50, 200


class Examination:
    """Its attributes tell what has been found and covered so far, even if `run` is interrupted."""

    def __init__(
        self,
        scenario: Scenario,
        faults: Faults,
        max_states: int,
        thorough: bool,
        progress: Progress,
    ) -> None:
        self.scenario, self.judge = scenario, Judge(scenario.game)
        self.found: dict[Property, Schedule] = {}
        self.complete = self.sparing = False
        self.moved = False
        """Whether any station has moved in any of it."""
        self.inexact = ""
        """What the code does that rules out a proof."""
        self.depth = self.walks = self._schedules = 0
        self._faults, self._max_states = faults, max_states
        self._thorough, self._progress = thorough, progress
        self._graph: Graph | None = None
        self._outside, self._runs = Outside(scenario), count(1)
        self._cost = _COST_FOR_A_NEIGHBOUR * (1 + max(map(len, scenario.game.regions.neighbours)))

    @property
    def states(self) -> int:
        """How many were visited, in the last search."""
        return len(self._graph.states) if self._graph else self._schedules

    @property
    def shares_state(self) -> bool:
        """Whether each schedule may have been influenced by those that were played before it."""
        return self._outside.changed

    @property
    def has_failed(self) -> bool:
        """Whether enough has been found. Harm after a crash is not: no guard can prevent that."""
        return any(
            broken != "harmful_move" or not schedule.has_a_crash
            for broken, schedule in self.found.items()
        )

    def run(self) -> None:
        """Look for a violation of each property."""
        self._audit()  # so that a mistake in the code's first lines is explained as in `simulate`
        try:
            self._outside.check_reach()
            machine, kept = Machine(self.scenario, self._work), set[tuple[int, int]]()
            self._search(machine, kept, self._max_states // _SHARE_FOR_ALL_REPEATS)
            if not self.complete and (self._thorough or not self.has_failed):
                self.sparing = True
                self._search(machine, kept, self._max_states)
        except Inexact as reason:
            self.inexact, self.complete, self._graph = str(reason), False, None
            self._try_short_schedules()
        if not self.complete:
            self._try_rounds()
            if self._thorough or not self.has_failed:
                self._try_random_schedules()

    @collector_paused()
    def _search(self, machine: Machine, kept: set[tuple[int, int]], limit: int) -> None:
        closed = False
        with suppress(Spent):
            while not closed:
                self._budget = Budget(limit, self._thorough, self._progress)
                if self.has_failed:
                    self._budget.wind_up()
                model = Model(machine, self._faults, kept, self.sparing)
                self._graph = graph = Graph(model, self.judge)
                try:
                    graph.explore(self._budget)
                finally:
                    self.moved |= any(action.moves for action in model.actions)
                    self._confirm("harmful_move", graph.harm)
                if graph.failure is not None:
                    self._audit().play(steps_of(model, graph.failure))
                    raise Inexact("reads the time")  # as it works with real ones
                closed = model.review()
        self._outside.check_unchanged()
        if self._graph is not None:
            self._confirm("deadlock", self._graph.deadlock())
            with suppress(Spent):
                budget = Budget(
                    self._max_states if closed else limit, self._thorough, self._progress
                )
                if self.has_failed and not closed:
                    budget.wind_up()
                self._confirm("false_verdict", false_verdict(self._graph, budget))
                self.complete = closed

    def _work(self, runs: int, size: int) -> None:
        if runs and (
            (run := next(self._runs)) <= _FIRST_RUNS_WATCHED or run % _RUNS_BETWEEN_LOOKS == 0
        ):
            self._outside.check_unchanged()
            gc.collect(0)  # the stations that have been thrown away since the last time
        self._budget.spend(runs * self._cost + size // _BYTES_FOR_A_STATE)

    def _confirm(self, broken: Property, path: Path | list[int] | None) -> None:
        if path is None or self._graph is None:
            return
        if not self._keep(broken, Schedule(steps_of(self._graph.model, path))):
            raise Inexact("does something else in `simulate` than in the search")

    def _keep(self, broken: Property, schedule: Schedule) -> bool:
        if real := confirmed(self.scenario, self.judge, broken, schedule):
            self.found[broken] = real
            if broken != "deadlock":  # a shorter one might only seem stuck
                self.found[broken] = shrunk(self.scenario, self.judge, broken, real)
        return real is not None

    def _audit(self) -> Audit:
        return Audit(self.scenario, self.judge)

    def _take_findings(self, audit: Audit) -> None:
        self.moved |= any(each.moves for each in audit.happenings)
        for broken in audit.broken.keys() - self.found.keys():
            self._keep(broken, Schedule(audit.steps))

    def _try_short_schedules(self) -> None:
        most = max(1, self._max_states // _STATES_FOR_A_SCHEDULE)
        level: list[list[Step]] = [[]]
        for depth in count():
            longer: list[list[Step]] = []
            for steps in level:
                if self._schedules == most:
                    return
                self._schedules += 1
                self._progress("short schedules", self._schedules, most)
                (audit := self._audit()).play(steps)
                self._take_findings(audit)
                level += other_draws(audit)
                longer += longer_by_one(audit, self._faults) if len(longer) <= most else ()
            self.depth, level = depth, longer

    def _try_rounds(self) -> None:
        tries = max(1, _ROUNDS_TRIED * 3 // max(3, len(self.scenario.ids)))
        for attempt in range(tries):
            self._progress("tries for a cycle", attempt, tries)
            audit = self._audit()
            cycle = go_round(audit, self._random(attempt) if attempt else None)
            self._take_findings(audit)
            if cycle and self._keep("cycle", cycle):
                return

    def _try_random_schedules(self) -> None:
        taken, most = 0, max(1, self._max_states // _STATES_FOR_A_RANDOM_STEP)
        while taken < most:
            self._progress("random steps", taken, most)
            wander(audit := self._audit(), self._faults, self._random(self.walks))
            self._take_findings(audit)
            self.walks, taken = self.walks + 1, taken + 1 + len(audit.happenings)

    def _random(self, attempt: int) -> Random:
        return Random(f"check {self.scenario.settings.run.seed} {attempt}")
