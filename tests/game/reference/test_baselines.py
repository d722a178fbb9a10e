import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize

from cachefleet import load_scenario
from cachefleet.game.catalogue import Catalogue
from cachefleet.game.errors import InputError
from cachefleet.game.game import Game
from cachefleet.game.reference.baselines import (
    greedy,
    holding_probabilities,
    paper_fill,
    poisson_coverage,
    probabilistic,
    settle,
)
from cachefleet.game.regions import Regions
from support import literal
from support.games import (
    all_fit,
    literal_hit,
    random_game,
    reference_game,
    room,
    with_log_normal_sizes,
)

ALONE = Regions.from_areas(1, {(0,): 1})


def literal_greedy(game):
    placements = [()] * len(game)
    while True:
        before, options = literal_hit(game, placements), []
        for station, held in enumerate(placements):
            for file in set(range(len(game.catalogue))).difference(held):
                if room(game, (*held, file)) <= game.capacities[station]:
                    after = [*placements[:station], (*held, file), *placements[station + 1 :]]
                    options.append(
                        ((literal_hit(game, after) - before) / room(game, [file]), after)
                    )
        if not options:
            return [tuple(sorted(held)) for held in placements]
        placements = max(options)[1]


@pytest.mark.slow
@pytest.mark.parametrize("sized", [False, True])
def test_lazy_greedy_chooses_what_plain_greedy_does(sized):
    for seed in range(25):
        game = random_game(seed, stations=5, files=12, sized=sized, largest=3)
        weights = np.random.default_rng(seed).dirichlet(np.ones(12))  # no ties
        game = game.with_catalogue(Catalogue(weights, game.catalogue.sizes))
        assert greedy(game) == literal_greedy(game)


@pytest.mark.parametrize("coverage", [0.5, 3, 28])
def test_holding_probabilities_maximise_the_poisson_hit_probability(coverage):
    catalogue = Catalogue.zipf(30, 1)
    best = minimize(
        lambda held: 1e3 * catalogue.weights @ np.exp(-coverage * held),
        np.full(30, 0.1),
        bounds=[(0, 1)] * 30,
        constraints={"type": "eq", "fun": lambda held: held.sum() - 3},
        tol=1e-12,
    )
    found = holding_probabilities(catalogue, 3, coverage)
    assert np.pad(found, (0, 30 - len(found))) == pytest.approx(best.x, abs=1e-3)


def test_coverage_is_recovered_from_poisson_depths():
    areas = {tuple(range(n)): 1.7**n / math.factorial(n) for n in range(1, 25)}
    assert poisson_coverage(Regions.from_areas(24, areas)) == pytest.approx(1.7)


@pytest.mark.slow
def test_draws_fill_each_cache_and_average_to_the_closed_form():
    game = replace(reference_game("small-8"), capacities=[1, 2, 3, 4] * 2)
    coverage = poisson_coverage(game.regions)
    held = [holding_probabilities(game.catalogue, k, coverage) for k in game.capacities]
    missing = np.array([1 - np.pad(each, (0, 100 - len(each))) for each in held])
    expected = sum(
        share * game.catalogue.weights @ (1 - missing[list(group)].prod(axis=0))
        for group, share in literal.shares_of(game.regions).items()
    )
    draws = list(islice(probabilistic(game, seed=-1), 1500))
    assert all([len(files) for files in draw] == game.capacities for draw in draws)
    assert np.mean([game.hit_probability(d) for d in draws]) == pytest.approx(expected, abs=0.004)


def test_a_lone_station_draws_the_most_popular_files():
    game = Game(ALONE, Catalogue(np.array([0.1, 0.4, 0.2, 0.3, 0.0])), [2])
    assert next(probabilistic(game)) == [(1, 3)]
    assert next(probabilistic(replace(game, capacities=[5]))) == [(0, 1, 2, 3)]


def test_equally_popular_files_are_equally_likely():
    found = holding_probabilities(Catalogue.zipf(10, 0), 3, 0)
    assert found == pytest.approx([0.3] * 10)


def test_baselines_that_do_not_apply_are_refused():
    with pytest.raises(InputError, match="equal size"):
        probabilistic(random_game(0, sized=True))
    with pytest.raises(InputError, match="unequal size"):
        paper_fill(random_game(0))


def test_settling_ends_where_no_station_can_gain():
    game = reference_game("small-12")
    shares, placements = literal.shares_of(game.regions), settle(game, game.popular(), 3)
    gains = [literal.best_gain(shares, literal.zipf(100), placements, m, 3) for m in range(12)]
    assert max(gains) < 1e-12


def test_paper_fill_passes_over_a_file_that_is_too_large():
    catalogue = Catalogue(Catalogue.zipf(6, 1).weights, np.array([2, 2, 0.5, 0.5, 0.5, 0.5]))
    assert paper_fill(Game(ALONE, catalogue, [3])) == [(0, 2)]


@pytest.mark.parametrize("spread", [0.1, 0.5, 1])
def test_the_size_aware_response_converges_fits_and_beats_paper_fill(spread):
    game = with_log_normal_sizes(reference_game("small-12", 100_000, 20), spread)
    aware, blind = settle(game, game.popular()), paper_fill(game)
    assert game.is_equilibrium(aware)
    assert all_fit(game, aware) and all_fit(game, blind)
    assert game.hit_probability(aware) > game.hit_probability(blind)


def test_greedy_gives_a_tie_to_the_least_overlapped_station():
    chain = Regions.from_areas(3, {(0, 1): 1, (0, 2): 1, (1,): 1, (2,): 1})
    game = Game(chain, Catalogue(np.array([0.6, 0.4])), [1, 1, 1])
    assert greedy(game) == [(1,), (0,), (0,)]


def test_greedy_breaks_ties_on_a_symmetric_layout_and_fills_every_cache():
    game = load_scenario("torus").game
    placements = greedy(game)
    assert {len(files) for files in placements} == {3}
    assert game.hit_probability(placements) > game.hit_probability(game.popular())
