"""The coordinator's real proof, under every order in a graph: does it ever hold too soon?

Theory of operation: the stations never hear the coordinator, so their graph is made without it, and
the proof is then walked along that graph. It is walked first along a far smaller one, which merges
all states that look alike to it. That has every real path and some more, so if the proof is never
wrong there, it is never wrong. Only otherwise is the real graph walked, for a real path.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from ...broker.messages import Placement, Presence, Status
from ...coordinator.proof import Proof
from ...runtime.schedules.schedule import CRASHES
from .bounds import Budget
from .freezing import freeze
from .graph import Graph
from .judge import Holdings, files_of
from .model import Model
from .paths import Hearing, Path, Vouching

_COST_OF_A_PROOF = 5
_Edges = Callable[[int], Iterable[tuple[int, int]]]
_Waiting = tuple[tuple[int, bool], ...]
"""The reports on their way to the coordinator, and whether a newer status has overtaken each."""


class _Look(NamedTuple):
    """All of a state that bears on a verdict. A verdict is false in one that is `unfinished`."""

    statuses: tuple[int, ...]
    holdings: Holdings
    unfinished: bool


def false_verdict(graph: Graph, budget: Budget) -> Path | None:
    """Return a shortest path to a false verdict, and on to the move that shows it to be false."""
    model, locals_ = graph.model, graph.model.machine.locals
    unfinished = graph.can_gain | graph.may_move(CRASHES, if_unknown=False)
    numbers: dict[_Look, int] = {}

    @cache
    def look_of(states: tuple[int, ...], is_unfinished: bool) -> int:
        statuses = tuple(locals_[each].status for each in states)
        holdings = tuple(locals_[each].files for each in states)
        return numbers.setdefault(_Look(statuses, holdings, is_unfinished), len(numbers))

    own_states = (tuple(model.locals_of(state)) for state in graph.states)
    kinds = list(map(look_of, own_states, unfinished.tolist()))
    looks, coordinators = list(numbers), _Coordinators(model, budget)
    # The merged graph has loops that the real one lacks, in which delayed reports would pile up.
    if not coordinators.delayed:
        merged = _merged(graph, kinds)
        if not _walk(coordinators, merged.__getitem__, looks.__getitem__, budget):
            return None
    found = _walk(coordinators, graph.edges, lambda state: looks[kinds[state]], budget)
    return found and [*found[0], *graph.path_to_a_move(found[1], CRASHES)]


def _merged(graph: Graph, kinds: list[int]) -> dict[int, list[tuple[int, int]]]:
    """Return the steps between the looks, with one action for all that report the same."""
    actions, first = graph.model.actions, dict[tuple[int, ...], int]()
    alike = np.array([first.setdefault(each.reports, n) for n, each in enumerate(actions)], int)
    sources, taken, targets = graph.all_edges()
    look, size = np.array(kinds), max(kinds) + 1
    edges = defaultdict(list)
    for code in np.unique((alike[taken] * size + look[sources]) * size + look[targets]).tolist():
        (action, source), target = divmod(code // size, size), code % size
        if source != target or actions[action].reports:
            edges[source].append((action, target))
    return edges


def _walk(
    coordinators: "_Coordinators", edges: _Edges, look_of: Callable[[int], _Look], budget: Budget
) -> tuple[Path, int] | None:
    """Return a shortest path to a false verdict, and the state in which it ends."""
    actions, told = coordinators.model.actions, coordinators.told
    start = 0, coordinators.start
    origins: dict[tuple[int, int], tuple[tuple[int, int], int | Vouching | Hearing]] = {}
    waiting = [start]
    for here in waiting:
        state, coordinator = here
        look, known = look_of(state), len(waiting)
        if coordinators.is_wrong(coordinator, look):
            path: Path = []
            while here != start:
                here, step = origins[here]
                path.insert(0, step)
            return path, state
        steps: list[tuple[int | Vouching | Hearing, int, int]] = [
            (action, target, told(coordinator, actions[action].reports))
            for action, target in edges(state)
        ]
        steps += [
            (step, state, after) for step, after in coordinators.own(coordinator, look.statuses)
        ]
        for step, target, after in steps:
            if (target, after) not in origins:
                origins[target, after] = here, step
                waiting.append((target, after))
        budget.spend(len(waiting) - known)
    return None


class _Coordinators:
    """The states of the coordinator, by number: its proof, and the reports on their way to it."""

    def __init__(self, model: Model, budget: Budget) -> None:
        self.model, self._budget, self._messages = model, budget, model.machine.messages
        network = model.machine.scenario.settings.network
        self.delayed, self._fifo = bool(network.coordinator_delay.mean), network.fifo
        self._proofs = [(Proof(model.machine.scenario.game), False)]
        """Each with whether it holds."""
        self._proof_numbers: dict[Hashable, int] = {}
        self._states: list[tuple[int, _Waiting]] = []
        self._numbers: dict[tuple[int, _Waiting], int] = {}
        self._serials = count(3)
        self.told, self._heard = cache(self._told), cache(self._hear)
        self._hearings = cache(lambda number: list(self._find_hearings(number)))
        first = tuple((report, False) for report in model.first_reports)
        self.start = self._number(self._heard(0, first), ())
        for outcome in model.opening:
            self.start = self.told(self.start, outcome.reports)

    def is_wrong(self, number: int, look: _Look) -> bool:
        proof, holds = self._proofs[self._states[number][0]]
        return holds and (look.unfinished or proof.files != files_of(look.holdings))

    def own(self, number: int, statuses: Iterable[int]) -> Iterator[tuple[Vouching | Hearing, int]]:
        """Yield the steps that change the coordinator alone."""
        waiting = self._states[number][1]
        for station, status in enumerate(statuses):
            if status >= 0 and not (waiting and any(status == report for report, _ in waiting)):
                yield Vouching(station), self.told(number, (status,))
        yield from self._hearings(number)

    def _told(self, number: int, reports: tuple[int, ...]) -> int:
        """The broker itself tells of a connection's start and end, so those are never delayed."""
        proof, waiting = self._states[number]
        late = [r for r in reports if self.delayed and not isinstance(self._messages[r], Presence)]
        now = tuple((report, False) for report in reports if report not in late)
        waiting += tuple((report, False) for report in late)
        in_order = sorted(waiting, key=lambda each: self._messages[each[0]].sender)
        return self._number(self._heard(proof, now) if now else proof, tuple(in_order))

    def _find_hearings(self, number: int) -> Iterator[tuple[Hearing, int]]:
        proof, waiting = self._states[number]
        senders = [self._messages[report].sender for report, _ in waiting]
        for place, each in enumerate(waiting):
            first = senders.index(senders[place])
            if place == first or not self._fifo:
                overtakes = isinstance(self._messages[each[0]], Status)
                passed = (
                    (report, old or (overtakes and isinstance(self._messages[report], Status)))
                    for report, old in waiting[first:place]
                )
                rest = (*waiting[:first], *passed, *waiting[place + 1 :])
                hearing = Hearing(senders[place], place - first + 1)
                yield hearing, self._number(self._heard(proof, (each,)), rest)

    def _hear(self, number: int, reports: _Waiting) -> int:
        """Do to a copy of a proof what the observer does. The engine confirms what comes of it."""
        self._budget.spend(_COST_OF_A_PROOF)
        proof = copy(self._proofs[number][0])
        for name, part in vars(proof).items():
            if isinstance(part, list | set | dict):
                setattr(proof, name, part.copy())
        for report, overtaken in reports:
            message = self._messages[report]
            if isinstance(message, Presence):
                (proof.expect if message.online else proof.bury)(message.sender, message.boot)
            elif isinstance(message, Status):
                proof.receive(replace(message, serial=2 if overtaken else next(self._serials)))
            else:
                assert isinstance(message, Placement)
                proof.receive(message)
        holds = proof.holds()
        number = self._proof_numbers.setdefault((freeze(proof), holds), len(self._proofs))
        if number == len(self._proofs):
            self._proofs.append((proof, holds))
        return number

    def _number(self, proof: int, waiting: _Waiting) -> int:
        number = self._numbers.setdefault((proof, waiting), len(self._states))
        if number == len(self._states):
            self._states.append((proof, waiting))
            self._budget.spend(len(waiting))
        return number
