"""Another processor changes the last bits of every area. That must not decide an exact tie."""

import numpy as np
import pytest

from cachefleet import simulate
from cachefleet.game.reference.baselines import greedy
from support.fleets import reference, spread


def on_another_processor(seed):
    scenario = reference("dense-62")
    shares = scenario.game.regions.shares
    shares *= 1 + np.random.default_rng(seed).uniform(-1e-14, 1e-14, len(shares))
    return scenario


@pytest.mark.slow
def test_greedy_gives_the_same_placements():
    first, *others = (greedy(on_another_processor(seed).game) for seed in range(3))
    assert others == [first, first]


@pytest.mark.slow
@pytest.mark.parametrize(("guard", "ratio"), [("none", 0.1), ("backoff", 1), ("lock", 1)])
def test_a_run_makes_the_same_moves(guard, ratio):
    first, second = (
        simulate(on_another_processor(seed), guard=guard, delay=spread(ratio)) for seed in range(2)
    )
    assert (first.placements, first.converged_at) == (second.placements, second.converged_at)
