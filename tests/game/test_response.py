from itertools import combinations
from math import acos, pi, sqrt
from random import Random

import pytest

from cachefleet import load_scenario
from cachefleet.game.catalogue import Catalogue
from cachefleet.game.game import Game
from cachefleet.game.regions import Regions
from support import literal
from support.fleets import KNOWN, reference


def random_game(random, stations, regions):
    areas = {frozenset({station}): random.random() for station in range(stations)}
    for _ in range(regions):
        areas[frozenset(random.sample(range(stations), random.randint(1, stations)))] = (
            random.random()
        )
    capacities = [random.randint(1, 3) for _ in range(stations)]
    return Game(
        Regions.from_areas(stations, areas), Catalogue.zipf(9, random.uniform(0, 2)), capacities
    )


@pytest.mark.parametrize("seed", range(30))
def test_best_response_and_its_gain_match_brute_force(seed):
    random = Random(seed)
    # The larger case takes the path for stations with many regions.
    game = random_game(random, *((9, 200) if seed % 3 == 0 else (5, 12)))
    shares, weights = literal.shares_of(game.regions), game.catalogue.weights.tolist()
    held = [tuple(sorted(random.sample(range(9), size))) for size in game.capacities]
    responder = game.responder(0, held)

    def hit_with(files):
        return literal.hit_probability(shares, weights, [files, *held[1:]])

    for _ in range(4):
        assert game.hit_probability(held) == pytest.approx(hit_with(held[0]), abs=1e-13)
        most = max(map(hit_with, combinations(range(9), game.capacities[0])))
        assert hit_with(responder.best()) == pytest.approx(most, abs=1e-13)
        assert responder.gain(held[0], responder.best()) == pytest.approx(
            most - hit_with(held[0]), abs=1e-13
        )
        neighbour = random.choice(game.regions.neighbours[0])
        files = tuple(
            sorted(random.sample(range(9), random.randint(0, game.capacities[neighbour])))
        )
        responder.replace(responder.neighbourhood.slot(neighbour), held[neighbour], files)
        held[neighbour] = files


def two_discs(folder, overlap, **settings):
    """Return the game of two equal discs that share this fraction of each."""
    near, far = 0.0, 1.0
    for _ in range(60):
        half = (near + far) / 2
        lens = 2 * (acos(half) - half * sqrt(1 - half**2)) / pi
        near, far = (half, far) if lens > overlap else (near, half)
    (folder / "two.csv").write_text(f"id,x,y\na,0,0\nb,{1400 * near!r},0\n")
    return load_scenario(folder / "two.csv", **settings).game


@pytest.mark.parametrize(
    ("threshold", "below", "above"),
    [(1 / 4, (0, 1, 2), (0, 1, 3)), (3 / 5, (0, 1, 3), (0, 3, 4)), (5 / 6, (0, 3, 4), (3, 4, 5))],
)
def test_two_discs_change_their_response_at_the_known_overlaps(tmp_path, threshold, below, above):
    def responder(overlap):
        return two_discs(tmp_path, overlap).responder(1, [(0, 1, 2), ()])

    assert responder(threshold - 1e-6).best() == below
    assert responder(threshold + 1e-6).best() == above
    assert responder(threshold).improvement(below) is None, "a tie is no reason to move"
    assert responder(threshold).improvement(above) is None


def test_a_gain_within_epsilon_is_no_reason_to_move(tmp_path):
    popular = [(0, 1, 2)] * 2
    _, gain = two_discs(tmp_path, 0.5).responder(1, popular).improvement(popular[1])
    assert two_discs(tmp_path, 0.5, epsilon=gain * 1.001).is_equilibrium(popular)
    assert not two_discs(tmp_path, 0.5, epsilon=gain * 0.999).is_equilibrium(popular)


def test_of_equally_valuable_files_the_more_popular_is_taken():
    game = Game(Regions.from_areas(2, {(0,): 1.0, (0, 1): 1.0}), Catalogue.zipf(5, 1), [1, 1])
    assert game.responder(0, [(), (0,)]).best() == (0,)


def test_the_torus_has_a_poor_equilibrium_and_a_better_chequerboard():
    game = load_scenario("torus").game
    a, b, c, d = (0, 1, 3), (0, 2, 4), (0, 1, 2), (0, 3, 4)
    figure_1 = [a, b, a, b, b, a, c, a, a, c, d, c, b, a, c, a]
    chequerboard = [(a, b)[(cell + cell // 4) % 2] for cell in range(16)]
    assert {len(neighbours) for neighbours in game.regions.neighbours} == {4}
    assert game.is_equilibrium(figure_1) and game.is_equilibrium(chequerboard)
    assert not game.is_equilibrium(game.popular())
    assert game.hit_probability(figure_1) == pytest.approx(0.265749565, abs=1e-9)
    assert game.hit_probability(chequerboard) == pytest.approx(0.268243332, abs=1e-9)


@pytest.mark.parametrize(("capacity", "missed"), [(10, 0.4204), (20, 0.3631)])
def test_always_missed_share(capacity, missed):
    assert Catalogue.zipf(100_000, 1).always_missed(62 * capacity) == pytest.approx(
        missed, abs=5e-5
    )


@pytest.mark.parametrize("name", KNOWN)
def test_reference_lists_have_their_known_area_pairs_and_popular_hit(name):
    _, area, pairs, popular, _ = KNOWN[name]
    game = reference(name).game
    assert game.regions.covered_area == pytest.approx(area, rel=1e-6)
    assert len(game.regions.pairs) == pairs
    assert game.hit_probability(game.popular()) == pytest.approx(popular, abs=1e-9)


def test_a_response_reads_only_the_head_of_the_catalogue():
    game = load_scenario("town", files=1_000_000).game
    game.responder(0, game.popular()).best()
    assert len(game.catalogue.head(1)) <= 12


def test_a_shift_reorders_popularity_and_keeps_file_numbers():
    shifted = Catalogue.zipf(5, 1).shifted(2, [3])
    assert shifted.order.tolist() == [3, 0, 1, 2, 4]
    assert shifted.weights[shifted.order].tolist() == pytest.approx(literal.zipf(5, 2))
