import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from cachefleet.game.catalogue import Catalogue
from cachefleet.game.game import Game
from cachefleet.game.reference import bound, prices
from cachefleet.game.reference.baselines import greedy, settle
from cachefleet.game.reference.bound import cheap_upper_bound, upper_bound
from cachefleet.game.regions import Regions
from support import literal
from support.games import brute_force, random_game, reference_game, with_log_normal_sizes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def relaxation(game):
    """The linear relaxation over every file that fits somewhere, with no cut."""
    shares, catalogue = literal.shares_of(game.regions), game.catalogue
    sizes = np.ones(len(catalogue)) if catalogue.sizes is None else catalogue.sizes
    small = sizes <= max(game.capacities)
    weights, sizes, count = catalogue.weights[small], sizes[small], int(small.sum())
    covers = np.array([[m in group for m in range(len(game))] for group in shares], dtype=float)
    served = np.hstack((-np.kron(covers, np.eye(count)), np.eye(len(shares) * count)))
    held = np.hstack((np.kron(np.eye(len(game)), sizes), np.zeros((len(game), len(served)))))
    costs = np.append(np.zeros(len(game) * count), np.kron(list(shares.values()), weights))
    limits = np.append(np.zeros(len(served)), game.capacities)
    return -linprog(-1e4 * costs, np.vstack((served, held)), limits, bounds=(0, 1)).fun / 1e4


@pytest.mark.slow
@pytest.mark.parametrize("sized", [False, True])
def test_is_never_below_the_optimum(sized):
    for seed in range(30):
        game = random_game(seed, sized=sized)
        assert cheap_upper_bound(game) >= brute_force(game)


@pytest.mark.slow
@pytest.mark.parametrize("sized", [False, True])
def test_comes_down_to_the_relaxation_and_no_further(sized):
    for seed in range(5):
        game = random_game(seed, stations=6, files=40, sized=sized, largest=5)
        assert 0 <= upper_bound(game, 0.3) - relaxation(game) < 3e-4


@pytest.mark.slow
@pytest.mark.parametrize("sized", [False, True])
def test_holds_for_any_cut_any_groups_and_unfinished_prices(sized, monkeypatch):
    rng = np.random.default_rng(0)
    values = []
    value_at_prices = bound._value_at_prices

    def any_edges(files, cut, groups):
        return np.unique(np.append(0, rng.integers(1, len(files.densities) + 1, 4)))

    def recorded(*arguments):
        values.append(value_at_prices(*arguments))
        return values[-1]

    monkeypatch.setattr(bound._Files, "edges", any_edges)
    monkeypatch.setattr(bound, "_value_at_prices", recorded)
    monkeypatch.setattr(bound, "_STEPS_BETWEEN_CHECKS", 7)
    for seed in range(20):
        game = random_game(seed, stations=4, files=15, sized=sized, largest=4)
        values.clear()
        cheap_upper_bound(game)
        assert min(values) >= relaxation(game) - 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "known"),
    [("small-8", 0.476607391), ("small-12", 0.452955603), ("sparse-30", 0.406355994)],
)
def test_matches_the_known_relaxations(name, known):
    game = reference_game(name)
    assert known - 1e-9 <= upper_bound(game, 1) <= known + 1e-5
    assert known - 1e-9 <= cheap_upper_bound(game) <= known + 3e-4


@pytest.mark.slow
def test_is_tight_on_dense_62():
    game = reference_game("dense-62", 200)
    assert 0.598 < upper_bound(game, 2) <= 0.5991
    assert cheap_upper_bound(game) == cheap_upper_bound(game) < 0.601


@pytest.mark.slow
def test_stays_close_with_large_caches_and_unequal_sizes():
    game = with_log_normal_sizes(reference_game("small-12", 50_000, 400))
    found = game.hit_probability(greedy(game))
    assert found <= cheap_upper_bound(game) < 1.02 * found


@pytest.mark.parametrize(("files", "exponent"), [(3, 1), (20, 0), (5000, 0), (100, 30), (100, 400)])
def test_extreme_popularity(files, exponent):
    game = reference_game("small-12").with_catalogue(Catalogue.zipf(files, exponent))
    found = game.hit_probability(settle(game, greedy(game)))
    assert found <= cheap_upper_bound(game) <= min(1.05 * found, 1)


@pytest.mark.slow
def test_many_blocks_give_what_one_does(monkeypatch):
    game = reference_game("sparse-30")
    whole = cheap_upper_bound(game)
    monkeypatch.setattr(prices, "_BLOCK", 20)
    monkeypatch.setattr(prices, "_STORED_ENTRIES", 500)
    assert cheap_upper_bound(game) == pytest.approx(whole, abs=1e-6)


def test_a_large_network_has_a_bound_but_not_a_cheap_one():
    count = 20_000
    areas = {(m,): 1.0 for m in range(count)} | {(m, m + 1): 1.0 for m in range(count - 1)}
    game = Game(Regions.from_areas(count, areas), Catalogue.zipf(50, 1), [1] * count)
    assert cheap_upper_bound(game) is None
    alternating = game.hit_probability([(m % 2,) for m in range(count)])
    assert max(alternating, game.hit_probability(game.popular())) <= upper_bound(game, 0) < 0.3


def test_without_overlaps_it_is_the_most_popular_files():
    game = replace(random_game(1), regions=Regions.from_areas(3, {(0,): 1, (1,): 2, (2,): 3}))
    assert upper_bound(game) == pytest.approx(game.hit_probability(game.popular()), abs=1e-8)


@pytest.mark.slow
def test_needs_numpy_only():
    code = (
        "import sys, cachefleet.game.reference.bound\n"
        "sys.exit(bool({'scipy', 'highspy'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
