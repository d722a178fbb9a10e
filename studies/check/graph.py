"""Every state that the fleet can reach, nearest first, as far as a budget allows."""

from array import array
from collections.abc import Collection, Iterator
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from ...runtime.schedules.schedule import CRASHES
from .bounds import Budget
from .judge import Judge
from .model import Model

Flags = NDArray[np.bool_]
"""One for each state."""
FAULTS = ("lose", "duplicate", *CRASHES)
_STATIONS_IN_A_STATE = 4
"""The state of a larger fleet takes more memory, and so counts as several."""


class Graph:
    """States go by their places in `states`. A path is a list of the model's actions."""

    def __init__(self, model: Model, judge: Judge) -> None:
        self.model = model
        self.states = [model.start]
        self.harm: list[int] | None = None
        """A shortest path that ends in a harmful move: without a crash, if there is one."""
        self._harm_is_final = False
        self.failure: list[int] | None = None
        """A shortest path that ends in an error of the code."""
        self._judge = judge
        self._parents, self._vias = array("i", [0]), array("i", [0])
        self._offsets, self._actions, self._targets = array("q", [0]), array("i"), array("i")

    @property
    def expanded(self) -> int:
        """How many states have had all their steps tried."""
        return len(self._offsets) - 1

    def explore(self, budget: Budget) -> None:
        """Search until no step leads to a new state or the code fails, or else raise Spent."""
        model, states, numbers = self.model, self.states, {self.model.start: 0}
        weight = 1 + (len(model.start) - 2) // _STATIONS_IN_A_STATE
        is_notable = cache(
            lambda action: model.actions[action].moves or model.actions[action].failed
        )
        for number, state in enumerate(states):
            known, steps = len(states), list(model.steps(state))
            for action, after in steps:
                target = numbers.setdefault(after, len(states))
                if target == len(states):
                    states.append(after)
                    self._parents.append(number)
                    self._vias.append(action)
                self._actions.append(action)
                self._targets.append(target)
            self._offsets.append(len(self._targets))
            for action, after in steps:
                if is_notable(action) and self._note(number, action, numbers[after], budget):
                    return
            budget.spend(weight * (len(states) - known))

    def edges(self, state: int) -> Iterator[tuple[int, int]]:
        """Return the action and the target of each step from a state, if it has been expanded."""
        span = slice(*self._offsets[state : state + 2]) if state < self.expanded else slice(0)
        return zip(self._actions[span], self._targets[span], strict=True)

    def all_edges(self) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]:
        """Return every step's source, action and target."""
        sources = np.repeat(np.arange(self.expanded, dtype=np.int32), np.diff(self._offsets))
        return sources, np.array(self._actions, np.int32), np.array(self._targets, np.int32)

    def path_to(self, state: int) -> list[int]:
        """Return a shortest path from the start."""
        path = []
        while state:
            path.append(self._vias[state])
            state = self._parents[state]
        return path[::-1]

    @cached_property
    def can_gain(self) -> Flags:
        """In which states some live station could gain. Ask only when `explore` has ended."""
        holdings = map(self.model.holdings, self.states)
        return np.fromiter((bool(self._judge.gainers(each)) for each in holdings), bool)

    def may_move(self, without: Collection[str], if_unknown: bool) -> Flags:
        """Tell from which states a move can be reached by steps of other verbs than these."""
        (sources, actions, targets), known = self.all_edges(), self.model.actions
        allowed = np.array([each.verb not in without for each in known], bool)[actions]
        moves = np.array([each.moves for each in known], bool)[actions]
        flags = np.zeros(len(self.states), bool)
        flags[self.expanded :] = if_unknown
        flags[sources[allowed & moves]] = True
        while True:
            open_ = allowed & ~flags[sources]
            sources, targets, allowed = sources[open_], targets[open_], allowed[open_]
            if not (reaching := flags[targets]).any():
                return flags
            flags[sources[reaching]] = True

    def path_to_a_move(self, state: int, without: Collection[str]) -> list[int]:
        """Return a shortest path from a state that ends in a move, or else an empty one."""
        paths: dict[int, list[int]] = {state: []}
        waiting = [state]
        for source in waiting:
            for action, target in self.edges(source):
                if self.model.actions[action].verb in without:
                    continue
                if self.model.actions[action].moves:
                    return [*paths[source], action]
                if target not in paths:
                    paths[target] = [*paths[source], action]
                    waiting.append(target)
        return []

    def deadlock(self) -> list[int] | None:
        """Return a shortest path to where a station could gain, but no move can follow."""
        stuck = np.flatnonzero(self.can_gain & ~self.may_move(FAULTS, if_unknown=True))
        return self.path_to(int(stuck[0])) if len(stuck) else None

    def _note(self, source: int, action: int, target: int, budget: Budget) -> bool:
        """Look at a move or a failure, and say whether the search must end."""
        model, station = self.model, self.model.actions[action].station
        if model.actions[action].failed:
            self.failure = [*self.path_to(source), action]
            return True
        crashed = self.states[source][-1].crashes < model.start[-1].crashes
        if self.harm is None or not (crashed or self._harm_is_final):
            mover = model.machine.locals[model.locals_of(self.states[target])[station]]
            before, after = (model.holdings(self.states[each]) for each in (source, target))
            if not mover.annealing and self._judge.is_harm(station, before, after):
                self.harm = [*self.path_to(source), action]
                self._harm_is_final = not crashed
                if not crashed:
                    budget.wind_up()
        return False
