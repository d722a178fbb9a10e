"""Large caches are valued on arrays. That must change nothing but the speed."""

from random import Random

import pytest

from cachefleet import load_scenario, simulate
from cachefleet.game import bulk
from cachefleet.game.bulk import BulkResponder
from cachefleet.game.catalogue import Catalogue
from cachefleet.game.neighbourhood import Neighbourhood
from cachefleet.game.regions import Regions
from support import literal
from support.fleets import assert_equilibrium


@pytest.mark.parametrize("seed", range(12))
def test_values_and_responses_agree_with_the_literal_formula(seed):
    random = Random(seed)
    count, files, capacity = random.choice([1, 5, 70, 140]), random.choice([8, 300]), 8
    areas = {(0,): random.choice([1e-9, 1])} | {(0, m): 0.1 for m in range(1, count)}
    for _ in range(random.choice([0, 150])):
        areas[tuple({0, *random.choices(range(count), k=4)})] = random.random()
    regions, catalogue = (
        Regions.from_areas(count, areas),
        Catalogue.zipf(files, random.choice([0, 1])),
    )
    shares, held = literal.shares_of(regions), [()] * count
    responder = BulkResponder(Neighbourhood(regions, 0), catalogue, capacity)

    def draw():
        among = range(min(files, random.choice([10, 40, 300])))
        return tuple(sorted(random.sample(among, random.randint(0, capacity))))

    def hit(own):
        return literal.hit_probability(shares, catalogue.weights.tolist(), [own, *held[1:]])

    for step in range(6):
        for other in random.sample(range(1, count), (count - 1) * (step + 1) // 6):
            old, held[other] = held[other], draw()
            responder.replace(other - 1, old, held[other])
        if step == 3:
            catalogue = catalogue.shifted(0.7, [files - 1])
            responder.shift(catalogue)
        old, new, file = draw(), draw(), random.randrange(files)
        assert responder.gain(old, new) == pytest.approx(hit(new) - hit(old), abs=1e-12)
        assert responder.value(file) == pytest.approx(hit((file,)) - hit(()), abs=1e-12)
        most = literal.best_gain(shares, catalogue.weights.tolist(), [(), *held[1:]], 0, capacity)
        best = responder.best()
        assert len(best) == capacity and hit(best) - hit(()) == pytest.approx(most, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{}, {"zipf": 0}, {"rule": "ssa", "anneal_wakes": 10}, {"delay": "1s", "guard": "backoff"}],
)
def test_a_run_makes_the_same_moves_either_way(settings, monkeypatch):
    events = [{"at": 20, "fail": "s09"}]
    scenario = load_scenario("town", files=500, capacity=40, events=events, **settings)
    on_arrays = simulate(scenario)
    assert_equilibrium(scenario, on_arrays)
    monkeypatch.setattr(bulk, "LARGE_CACHE", 10**6)
    monkeypatch.setattr("cachefleet.coordinator.measures.hit.LARGE_CACHE", 10**6)
    in_loops = simulate(scenario)
    assert (on_arrays.placements, on_arrays.moves) == (in_loops.placements, in_loops.moves)
    assert on_arrays.harmful_moves == in_loops.harmful_moves
    assert on_arrays.mean_hit_probability == pytest.approx(in_loops.mean_hit_probability, rel=1e-12)
