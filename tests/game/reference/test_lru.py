from itertools import pairwise, product

import numpy as np
import pytest
from scipy.optimize import brentq

from cachefleet.game.catalogue import Catalogue
from cachefleet.game.errors import InputError
from cachefleet.game.game import Game
from cachefleet.game.reference.lru import LRU_POLICIES, LruNetwork, lru_hit_probability
from cachefleet.game.regions import Regions
from support import literal
from support.games import all_fit, random_game, reference_game, with_log_normal_sizes

ALONE = Regions.from_areas(1, {(0,): 1})


def che(catalogue, capacity):
    weights, sizes = catalogue.weights, 1 if catalogue.sizes is None else catalogue.sizes
    time = brentq(lambda t: (sizes * -np.expm1(-weights * t)).sum() - capacity, 0, 1e12)
    return weights @ -np.expm1(-weights * time)


def lru_curve(game, policy, after, seed=0):
    """Return the exact hit probability after each of these numbers of requests, from empty."""
    network, curve = LruNetwork(game, policy, seed), []
    for earlier, later in pairwise([0, *after]):
        network.serve(later - earlier)
        curve.append(network.hit_probability())
    return curve


def markov_chain(game, policy):
    """Return the exact long-run hit probability. A cache is a tuple, the most recent first."""

    def outcomes(state, group, file):
        for asked in [[m] for m in group] if policy == "lru" else [list(group)]:
            holders = [m for m in asked if file in state[m]]
            chosen = holders or asked
            for touched in [chosen] if policy == "multi-lru-all" else [[m] for m in chosen]:
                after = list(state)
                for m in touched:
                    after[m] = (file, *(f for f in state[m] if f != file))[: game.capacities[m]]
                yield tuple(after), bool(holders)

    states, moves, hits = [((),) * len(game)], [], []
    for state in states:
        hits.append(0)
        for (group, share), (file, weight) in product(
            literal.shares_of(game.regions).items(), enumerate(game.catalogue.weights)
        ):
            results = list(outcomes(state, group, file))
            for after, hit in results:
                if after not in states:
                    states.append(after)
                moves.append((len(hits) - 1, states.index(after), share * weight / len(results)))
                hits[-1] += hit * moves[-1][2]
    matrix = np.zeros((len(states), len(states)))
    for before, after, probability in moves:
        matrix[before, after] += probability
    return np.linalg.matrix_power(matrix, 4096)[0] @ hits


@pytest.mark.slow
@pytest.mark.parametrize(("files", "exponent", "capacity"), [(1000, 1, 50), (100_000, 0.8, 5000)])
def test_one_cache_agrees_with_ches_approximation(files, exponent, capacity):
    game = Game(ALONE, Catalogue.zipf(files, exponent), [capacity])
    assert lru_hit_probability(game, "lru") == pytest.approx(
        che(game.catalogue, capacity), abs=0.005
    )


@pytest.mark.slow
def test_one_cache_of_unequal_files_agrees_with_ches_approximation():
    game = with_log_normal_sizes(Game(ALONE, Catalogue.zipf(2000, 1), [200]), 0.5)
    assert lru_hit_probability(game, "lru") == pytest.approx(che(game.catalogue, 200), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("policy", LRU_POLICIES)
def test_two_caches_agree_with_the_exact_markov_chain(policy):
    regions = Regions.from_areas(2, {(0,): 1, (1,): 2, (0, 1): 4})
    game = Game(regions, Catalogue.zipf(4, 1), [2, 1])
    exact = markov_chain(game, policy)
    assert lru_hit_probability(game, policy) == pytest.approx(exact, abs=0.005)
    curve = lru_curve(game, policy, range(0, 20_000, 10))
    assert curve[0] == 0
    assert np.mean(curve[5:]) == pytest.approx(exact, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("policy", LRU_POLICIES)
def test_no_drift_is_left_after_the_warm_up(policy):
    network = LruNetwork(reference_game("small-8", 20_000, 300), policy)
    network.warm_up()
    early = network.serve(30_000) / 30_000
    network.serve(60_000)
    assert early == pytest.approx(network.serve(30_000) / 30_000, abs=0.012)


def test_the_warm_up_ends_when_everything_fits():
    game = Game(ALONE, Catalogue.zipf(20, 1), [20])
    assert lru_hit_probability(game, "lru", requests=1000) == 1


@pytest.mark.parametrize("policy", LRU_POLICIES)
def test_unequal_files_never_overfill_a_cache(policy):
    game = random_game(2, stations=5, files=30, sized=True, largest=4)
    network = LruNetwork(game, policy)
    for _ in range(200):
        network.serve(5)
        assert all_fit(game, network.placements())
    assert any(network.placements())


def test_a_seed_gives_one_curve_however_it_is_sampled():
    game = reference_game("small-8")
    curves = [lru_curve(game, "multi-lru-one", after, 4) for after in ([500], [3, 77, 500])]
    assert curves[0][-1] == curves[1][-1] != lru_curve(game, "multi-lru-one", [500], 5)[0]


def test_an_unknown_policy_is_refused():
    with pytest.raises(InputError, match="multi-lru-one"):
        LruNetwork(random_game(0), "fifo")


def test_a_miss_goes_to_any_one_of_the_covering_stations():
    game = Game(Regions.from_areas(3, {(0, 1, 2): 1.0}), Catalogue.zipf(3000, 0), [400] * 3)
    network = LruNetwork(game, "multi-lru-one")
    network.serve(600)
    assert all(150 < len(files) < 220 for files in network.placements())
