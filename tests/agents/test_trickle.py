"""Under `lock`, repeats are spaced out. That must never look like a death, or hold up a repair."""

import math
from itertools import pairwise
from random import Random

import pytest

from cachefleet import load_scenario, simulate
from cachefleet.agents.building import build_station
from cachefleet.broker.messages import Placement
from cachefleet.runtime.engines import new_engine
from support.fleets import Tap, assert_equilibrium, reference


@pytest.mark.parametrize("heartbeat", [0.25, 2, 3, 5, 30])
def test_a_station_is_never_silent_for_as_long_as_counts_as_death(heartbeat):
    times = {}

    def note(message, now):
        if isinstance(message, Placement):
            times.setdefault(message.sender, []).append(now)

    scenario = load_scenario("town", guard="lock", delay=heartbeat / 3, heartbeat=heartbeat)
    engine = new_engine(scenario, trace=Tap(note))
    engine.start()
    for number, station in enumerate(engine.stations):
        station.trickle = build_station(scenario, number, Random(0), origin=1e9).trickle
    engine.play(math.inf)
    engine.advance(engine.now + 30 * heartbeat, to_verdict=False)
    longest = max(b - a for sent in times.values() for a, b in pairwise(sent))
    assert 1.9 * heartbeat < longest < max(5 * heartbeat, 10) - 5.9


def test_repeats_are_rare_without_loss_and_frequent_with_it():
    scenario = reference("small-12", guard="lock", delay="uniform:5,15")
    rates = []
    for loss in (0, 0.3):
        result = simulate(scenario, loss=loss)
        assert_equilibrium(scenario, result)
        links = 2 * len(scenario.game.regions.pairs) * (1 - loss)
        rates.append(result.repeats / links / (result.elapsed / scenario.heartbeat))
    assert rates[0] < 0.35 and rates[1] > 0.6
