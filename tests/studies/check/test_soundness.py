"""`verified` is a proof, so the search must merge only states that can't behave differently."""

import functools
import itertools
import os
import random
import sys
import time
from collections import deque
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pytest

from cachefleet import Guard, InputError, check, load_scenario
from cachefleet.runtime.schedules.scripted import ScriptedEngine
from cachefleet.studies.check.bounds import Budget, Faults
from cachefleet.studies.check.freezing import freeze
from cachefleet.studies.check.graph import Graph
from cachefleet.studies.check.judge import Judge
from cachefleet.studies.check.machine import Machine
from cachefleet.studies.check.model import Model
from cachefleet.studies.check.paths import steps_of
from cachefleet.studies.check.playing import possible_steps


def searched(scenario, faults, sparing=False):
    machine, kept = Machine(scenario, lambda *_: None), set()
    while True:
        graph = Graph(Model(machine, faults, kept, sparing), Judge(scenario.game))
        graph.explore(Budget(10**6, True, lambda *_: None))
        if graph.model.review():
            return graph


def played(scenario, steps):
    engine = ScriptedEngine(scenario)
    engine.start()
    for step in steps:
        engine.take(step)
    return engine


def outcome(engine):
    """Each station's files, and the versions that it has seen, as far as they count its moves."""
    return tuple(
        station
        and (station.view.own.files, tuple(each and each.moves for each in station.view.heard))
        for station in engine.stations
    )


class Twice(Guard):
    """A message that changes nothing now may do so later: only a second wake-up listens."""

    wakes = heard = 0

    def on_wake(self, now):
        if self.wakes == 0:
            self.send(self.neighbours[0], b"go")
        self.wakes = min(2, self.wakes + 1)

    def on_message(self, neighbour, data, now):
        self.heard |= self.wakes == 2

    def permits(self, gain, now):
        return self.heard and self.view.own.moves == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("guard", "settings", "faults", "depth"),
    [
        ("lock", {}, Faults(), 4),
        ("lock", {"fifo": True}, Faults(1, 1), 4),
        ("lock", {}, Faults(crashes=1), 4),
        ("mgm", {"fifo": True}, Faults(1), 4),
        (Twice, {}, Faults(), 5),
    ],
)
def test_a_search_that_merges_nothing_reaches_the_same_outcomes(
    guard, settings, faults, depth, mgm
):
    scenario = load_scenario("pair", guard=mgm if guard == "mgm" else guard, **settings)
    plain, level = set(), [[]]
    for length in range(depth + 1):
        longer = []
        for steps in level:
            plain.add(outcome(engine := played(scenario, steps)))
            if length < depth:
                left = reduce(Faults.after, (step.verb for step in steps), faults)
                # A status goes to no station.
                more = (each for each in possible_steps(engine, left) if each.kind != "status")
                longer += [[*steps, step] for step in more]
        level = longer
    graph, merged = searched(scenario, faults), set()
    for state in range(len(graph.states)):
        if len(path := graph.path_to(state)) <= depth:
            merged.add(outcome(played(scenario, steps_of(graph.model, path))))
    assert merged == plain and len(plain) > 1


@pytest.mark.slow
@pytest.mark.parametrize("fifo", [False, True])
@pytest.mark.parametrize("network", ["pair", "line"])
def test_the_engine_follows_any_path_of_the_model(network, fifo, mgm):
    guard, faults = ("lock", Faults(1, 0, 1)) if network == "pair" else (mgm, Faults(1, 1))
    scenario = load_scenario(network, guard=guard, fifo=fifo)
    graph = searched(scenario, faults, sparing=True)
    for state in random.Random(0).sample(range(len(graph.states)), 200):
        engine = played(scenario, steps_of(graph.model, graph.path_to(state)))
        assert tuple(engine.held) == graph.model.holdings(graph.states[state])


@pytest.mark.slow
def test_the_triangle_ends_in_each_of_its_six_equilibria():
    graph = searched(load_scenario("triangle", guard="lock", fifo=True), Faults(), sparing=True)
    at_rest = np.flatnonzero(~graph.may_move((), if_unknown=True))
    ends = {graph.model.holdings(graph.states[state]) for state in at_rest}
    assert ends == set(itertools.permutations([(0,), (1,), (2,)]))


def test_a_message_that_matters_only_later_is_not_forgotten():
    result = check("pair", guard=Twice)
    assert "harmful_move" in {violation.property for violation in result.violations}


@dataclass(slots=True)
class Slotted:
    value: int


class Hidden:
    def __init__(self, value):
        self.value = value

    def __getstate__(self):
        return None


def closed_over(value):
    return lambda: value


@pytest.mark.parametrize(
    "make",
    [
        *(Slotted, Hidden, closed_over, itertools.count, random.Random, np.float64),
        lambda n: [1, True][n],
        lambda n: [0.0, -0.0][n],
        lambda n: [(), []][n],
        lambda n: dict.fromkeys(["ab", "ba"][n]),
        lambda n: deque([n]),
        lambda n: deque(maxlen=n),
        lambda n: np.array([n]),
        lambda n: bytearray([n]),
        lambda n: partial(max, n),
        lambda n: [n].append,
        lambda n: iter(range(n, 5)),
        lambda n: [[]] * 2 if n else [[], []],
    ],
)
def test_objects_freeze_alike_only_if_they_are_alike(make):
    assert freeze(make(0)) == freeze(make(0)) != freeze(make(1))


class First(Guard):
    """It is safe on the pair, since only one station ever moves."""

    def permits(self, gain, now):
        self.use(now)
        return self.station == "s01"

    def use(self, now):
        self.last = now - 1


SHARED = []


@functools.cache
def memory(station):
    return []


def hushed(self, now):
    try:
        bool(now)
    except BaseException:
        self.hushed = True


@pytest.mark.parametrize(
    ("use", "reason"),
    [
        (lambda self, now: now > 5, "reads the time"),
        (lambda self, now: f"{now:.1f}", "reads the time"),
        (lambda self, now: self.view.own.sent in {1.0}, "reads the time"),
        (lambda self, now: isinstance(now, float), "reads the time"),
        (hushed, "reads the time"),
        (lambda self, now: time.time(), "reads a clock"),
        (lambda self, now: self.random.randrange(5), "at random"),
        (lambda self, now: random.random(), "can draw at random"),
        (lambda self, now: np.random.rand(), "can draw at random"),
        (lambda self, now: hash(self.station), "calls hash()"),
        (lambda self, now: os.getpid(), "asks the operating system"),
        (lambda self, now: memory(self.station).append(1), "a function with a cache"),
        (lambda self, now: SHARED.append(1), "keeps state in its class or its module"),
        (lambda self, now: setattr(self, "it", (n for n in "ab")), "holds a generator"),
    ],
)
def test_code_whose_states_cannot_be_told_apart_is_never_verified(use, reason):
    result = check("pair", guard=type("Mine", (First,), {"use": use}), max_states=20_000)
    assert result.status == "no_violation_found" and reason in result.networks[0].covered


def test_equal_answers_to_different_questions_are_all_delivered():
    class Asker(Guard):
        """s02's answers are alike, and leave it as it was."""

        asked, answers = False, 0

        def on_wake(self, now):
            if self.station == "s01" and not self.asked:
                self.asked = True
                self.send("s02", b"one?")
                self.send("s02", b"two?")

        def on_message(self, neighbour, data, now):
            if data.endswith(b"?"):
                self.send(neighbour, b"yes")
            else:
                self.answers += 1

        def permits(self, gain, now):
            return self.answers == 2

    scenario = load_scenario("pair", guard=Asker)
    graph = searched(scenario, Faults())
    inboxes = (graph.model.nodes[state[0]][1] for state in graph.states)
    assert max(map(len, inboxes)) == 2
    assert check(scenario).status == "verified"


def test_a_large_state_uses_up_the_budget_sooner():
    def states(size):
        def use(self, now):
            self.table = [getattr(self, "table", [0.5])[0] + 1] * size

        return check("pair", guard=type("Mine", (First,), {"use": use}), max_states=20_000).states

    assert states(10_000) < states(1) / 10


def test_a_proof_in_which_nobody_moves_says_so():
    assert check("pair", capacity=6).networks[0].covered.endswith("no station ever moved")


def test_a_guard_that_exits_is_a_mistake_and_no_success():
    with pytest.raises(InputError, match="SystemExit"):
        check("pair", guard=type("Mine", (First,), {"use": lambda *_: sys.exit(0)}))


def test_to_store_the_time_is_not_to_read_it():
    assert check("pair", guard=First).status == "verified"


def test_states_without_end_are_a_partial_search():
    def use(self, now):
        self.count = getattr(self, "count", 0) + 1

    result = check("pair", guard=type("Mine", (First,), {"use": use}), max_states=3000)
    assert result.status == "no_violation_found" and 0 < result.states < 3000


def test_an_error_in_some_order_is_explained_with_its_steps():
    def use(self, now):
        return 1 / (1 - self.view.heard[0].moves)

    class Eager(type("Mine", (First,), {"use": use})):
        def on_wake(self, now):
            self.use(now)

    with pytest.raises(
        InputError, match=r"(?s)ZeroDivisionError.*deliver s01 s02 placement; wake s02"
    ):
        check("pair", guard=Eager)
