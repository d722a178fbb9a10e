from random import Random

import pytest

from cachefleet.agents.clock import Pace, WakeClock
from support.bench import NEXT, POPULAR, Bench


def test_a_station_moves_only_when_it_wakes_after_news():
    bench = Bench()
    bench.wake(0)
    bench.deliver()
    assert bench.held == [POPULAR, POPULAR]
    bench.wake(0)
    assert bench.held == [NEXT, POPULAR]


def test_old_and_duplicate_placements_change_nothing():
    bench = Bench()
    first = bench.take()
    bench.deliver(first)
    bench.wake(0)
    bench.deliver()
    bench.deliver(first)
    bench.wake(1)
    assert bench.held == [NEXT, POPULAR]


def test_a_dead_neighbour_stays_empty_until_it_restarts():
    bench = Bench()
    first = bench.take()
    bench.deliver(first)
    bench.wake(0)
    bench.kill(1)
    will = bench.take()
    bench.deliver(will + first)
    bench.wake(0)
    assert bench.held == [POPULAR]
    bench.start(1, boot=200)
    bench.deliver(bench.take() + will)
    bench.wake(0)
    assert bench.held == [NEXT, POPULAR]


def test_a_neighbour_whose_clock_went_back_is_heard_once_it_is_known_to_be_alive():
    bench = Bench()
    bench.kill(1)
    bench.deliver()
    bench.start(1, boot=50)
    bench.stations[0].expect(1, 50)
    bench.deliver()
    bench.wake(0)
    assert bench.held == [NEXT, POPULAR]


def test_unguarded_neighbours_jump_together_and_back():
    bench = Bench()
    for expected in (NEXT, POPULAR, NEXT):
        bench.deliver()
        bench.wake(0, 1)
        assert bench.held == [expected, expected]


def test_under_lock_only_one_of_two_rivals_moves_even_if_its_token_is_lost():
    bench = Bench(guard="lock")
    bench.deliver()
    bench.wake(1)
    bench.deliver()
    assert bench.take(), "the token is on its way, and now lost"
    bench.wake(0)
    for _ in range(3):
        bench.repeat(0, 1)
        bench.deliver(bench.take() * 2)
    assert sorted(bench.held) == [POPULAR, NEXT]
    assert bench.observer.counters.moves == 1


def test_a_lock_that_dies_with_its_holder_is_not_waited_for():
    bench = Bench(3, guard="lock")
    bench.deliver()
    bench.wake(1)
    bench.take()
    assert bench.held == [POPULAR] * 3
    bench.kill(0)
    bench.deliver()
    assert bench.held == [NEXT, POPULAR]


def test_round_robin_takes_a_restarted_station_back():
    bench = Bench(3, rule="rrbr")

    def play(rounds):
        for _ in range(rounds):
            bench.wake(*bench.stations)
            bench.deliver()

    play(30)
    bench.kill(1)
    play(10)
    bench.start(1, boot=200)
    bench.repeat(0, 2, 0, 2)
    play(12)
    assert bench.converged
    assert sorted(file for files in bench.held for file in files) == list(range(9))


@pytest.mark.parametrize("kind", ["exponential", "periodic", "lockstep"])
def test_every_clock_keeps_its_mean_interval(kind):
    clock, now = WakeClock(kind, 0.1, Random(3)), 0.0
    for _ in range(20_000):
        now = clock.next_after(now)
    assert now == pytest.approx(2000, rel=0.02)
    assert (abs(now - 2000) < 1e-6) == (kind == "lockstep")


def test_pace_skips_wake_ups_for_queueing_but_not_for_a_clock_offset():
    pace = Pace(Random(0))

    def share_allowed(now):
        return sum(pace.allows(1.0, now) for _ in range(10_000)) / 10_000

    for now in range(50):
        pace.observe(0, now - 3600, now)
    assert share_allowed(50) == 1
    for _ in range(50):
        pace.observe(0, 60 - 3602, 60)
    assert share_allowed(60) == pytest.approx(0.05, abs=0.01)
    assert share_allowed(100) == 1
