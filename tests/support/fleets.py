"""Scenarios with known answers, and an independent check of results."""

from cachefleet import load_scenario
from cachefleet.runtime.engine import Engine
from support import literal

# name: files, covered m², overlapping pairs, `popular`, `rrbr`
KNOWN = {
    "small-8": (100, 4_498_345.7, 28, 0.353421999, 0.460093082),
    "small-12": (100, 7_275_006.2, 37, 0.353421999, 0.445760159),
    "sparse-30": (100, 25_413_497.4, 76, 0.353421999, 0.401524454),
    "dense-62": (200, 8_234_983.9, 1597, 0.311895829, 0.580331867),
}


def reference(name, **settings):
    return load_scenario(literal.REFERENCE / f"{name}.csv", files=KNOWN[name][0], **settings)


def spread(mean):
    """Return delays that are uniform within ±50% of the mean."""
    return f"uniform:{mean / 2},{mean * 1.5}"


def held_in(scenario, placements):
    """Return a result's placements as the literal formulas take them."""
    return [[rank - 1 for rank in placements.get(name, ())] for name in scenario.ids]


def assert_equilibrium(scenario, result, weights=None):
    """Check a verdict and its hit probability by the literal formulas."""
    assert result.status == "converged", result.reason
    shares = literal.shares_of(scenario.game.regions)
    weights = weights or scenario.game.catalogue.weights.tolist()
    held = held_in(scenario, result.placements)
    assert abs(literal.hit_probability(shares, weights, held) - result.hit_probability) < 1e-10
    for name in result.placements:
        station = scenario.index[name]
        gain = literal.best_gain(shares, weights, held, station, scenario.game.capacities[station])
        assert gain <= scenario.game.epsilon + 1e-11, f"{name} can gain {gain}"


class Tap:
    """A trace that hands each message to a test as it is sent or arrives, with the time."""

    def __init__(self, sent=lambda message, now: None, arrived=lambda message, to, now: None):
        self.sent, self.arrived = sent, arrived

    def lost(self, message, receiver, now, why):
        pass


def leave_gaps(monkeypatch):
    """Make each simulation claim an equilibrium only within a hundredth of its seed."""
    run = Engine.run

    def unproved(engine, *arguments):
        gap = engine.scenario.settings.run.seed / 100
        return run(engine, *arguments).model_copy(update={"equilibrium_gap": gap})

    monkeypatch.setattr(Engine, "run", unproved)
