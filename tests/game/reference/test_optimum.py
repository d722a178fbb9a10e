import signal
import subprocess
import threading

import numpy as np
import pytest

from cachefleet import load_scenario
from cachefleet.game.catalogue import Catalogue
from cachefleet.game.errors import InputError
from cachefleet.game.game import Game
from cachefleet.game.reference import solver
from cachefleet.game.reference.baselines import greedy
from cachefleet.game.reference.optimum import optimum
from cachefleet.game.regions import Regions
from support.games import (
    all_fit,
    brute_force,
    literal_hit,
    random_game,
    reference_game,
    with_log_normal_sizes,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "known"),
    [("small-8", 0.476607391), ("small-12", 0.452715978), ("sparse-30", 0.405863827)],
)
def test_finds_the_known_optima(name, known):
    solution = optimum(reference_game(name), time_limit=200)
    assert solution.proven
    assert solution.hit_probability == pytest.approx(known, abs=1e-9)


@pytest.mark.slow
def test_finds_the_chequerboard_on_the_torus():
    solution = optimum(load_scenario("torus").game)
    assert solution.proven
    assert solution.hit_probability == pytest.approx(0.268243332, abs=1e-9)
    black, white = set(solution.placements)
    assert sorted(black + white) == [0, 0, 1, 2, 3, 4]


@pytest.mark.slow
@pytest.mark.parametrize("sized", [False, True])
def test_agrees_with_brute_force(sized, monkeypatch):
    monkeypatch.setattr(
        "cachefleet.game.reference.optimum.solve", solver.solve_here
    )  # spares the start-up
    for seed in range(30):
        game = random_game(seed, stations=3 + seed % 2, files=7 - 2 * (seed % 2), sized=sized)
        solution = optimum(game, start=[()] * len(game))
        assert solution.proven
        assert all_fit(game, solution.placements)
        assert literal_hit(game, solution.placements) == pytest.approx(solution.hit_probability)
        assert solution.hit_probability == pytest.approx(brute_force(game), abs=1e-9)


@pytest.mark.slow
def test_minute_popularities_are_not_taken_for_zero():
    game = reference_game("small-8")
    weights = np.append(game.catalogue.weights * 1e-5, 1 - 1e-5)
    sizes = np.append(np.ones(100), 9)  # the one popular file fits nowhere
    solution = optimum(game.with_catalogue(Catalogue(weights, sizes)))
    assert solution.hit_probability == pytest.approx(0.476607391e-5, abs=1e-9)


@pytest.mark.slow
def test_the_solvers_tolerance_does_not_overfill_a_cache():
    catalogue = Catalogue(np.array([0.5, 0.4, 0.1]), np.array([1, 1 + 1e-12, 1]))
    solution = optimum(Game(Regions.from_areas(1, {(0,): 1}), catalogue, [2]))
    assert (solution.placements, solution.proven) == ([(0, 2)], True)


def test_when_nothing_fits_the_optimum_is_empty():
    catalogue = Catalogue(np.array([1.0]), np.array([5.0]))
    solution = optimum(Game(Regions.from_areas(2, {(0, 1): 1}), catalogue, [1, 2]))
    assert (solution.placements, solution.proven) == ([(), ()], True)


@pytest.mark.slow
def test_out_of_time_it_is_unproven_and_no_worse_than_greedy():
    game = reference_game("sparse-30")
    solution = optimum(game, time_limit=1e-9)
    assert not solution.proven
    assert solution.hit_probability >= game.hit_probability(greedy(game))


def test_a_programme_too_large_is_refused():
    with pytest.raises(InputError, match="upper bound"):
        optimum(reference_game("dense-62", 200))


@pytest.fixture
def solvers(monkeypatch):
    """The solver processes that a test starts."""
    started = []

    class Recorded(subprocess.Popen):
        def communicate(self, *arguments, **keywords):
            started.append(self)
            return super().communicate(*arguments, **keywords)

    monkeypatch.setattr(subprocess, "Popen", Recorded)
    return started


@pytest.mark.slow
def test_ctrl_c_ends_the_solver(solvers):
    game = with_log_normal_sizes(reference_game("sparse-30"))

    def interrupt():
        while not solvers:
            threading.Event().wait(0.1)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            optimum(game, time_limit=200)
    finally:
        signal.signal(signal.SIGINT, before)
    assert solvers[0].wait() == -signal.SIGKILL


@pytest.mark.slow
def test_a_solver_that_overruns_is_ended(solvers, monkeypatch):
    monkeypatch.setattr(solver, "GRACE", -200)
    assert not optimum(reference_game("sparse-30"), time_limit=200).proven
    assert solvers[0].wait() == -signal.SIGKILL
