from random import Random

import pytest

from cachefleet.agents.clock import Pace, WakeClock
from cachefleet.broker.messages import Placement
from support.scripts import NEXT, POPULAR, Script


def test_a_station_moves_only_when_it_wakes_after_news():
    script = Script()
    script.play("wake s01; wake s02; deliver s01 s02")
    assert script.held == [NEXT, NEXT]
    script.play("wake s02")
    assert script.held == [NEXT, POPULAR]


def test_old_and_duplicate_placements_change_nothing():
    script = Script()
    script.play("beat s01; duplicate s01 s02; wake s01; deliver s01 s02 3")
    script.play("deliver s01 s02; deliver s01 s02; wake s02")
    assert script.held == [NEXT, POPULAR]


def test_a_dead_neighbour_stays_empty_until_it_restarts():
    script = Script()
    script.play("wake s01; beat s02; crash s02; deliver s02 s01 death; deliver s02 s01; wake s01")
    assert script.held == [POPULAR, None]
    script.play("recover s02; deliver s02 s01; wake s01")
    assert script.held == [NEXT, POPULAR]


def test_the_late_notice_of_an_earlier_death_is_ignored():
    script = Script()
    script.play(
        "crash s02; recover s02; deliver s02 s01 placement; deliver s02 s01 death; wake s01"
    )
    assert script.held == [NEXT, POPULAR]


def test_a_neighbour_whose_clock_went_back_is_heard_once_it_is_known_to_be_alive():
    script = Script()
    script.play("crash s02; deliver s02 s01")
    station = script.stations[0]
    station.expect(1, 50)
    station.take(Placement(boot=50, version=50, files=POPULAR, sent=0, started=0, sender=1), 2.0)
    script.play("wake s01")
    assert script.held[0] == NEXT


def test_unguarded_neighbours_jump_together_and_back():
    script = Script()
    for expected in (NEXT, POPULAR, NEXT):
        script.deliver_all()
        script.play("wake s01; wake s02")
        assert script.held == [expected, expected]


def test_under_lock_only_one_of_two_rivals_moves_even_if_its_token_is_lost():
    script = Script(guard="lock")
    script.play("wake s02; deliver s02 s01; lose s01 s02 token; wake s01")
    for _ in range(3):
        script.play("beat s01; beat s02; duplicate s01 s02; duplicate s02 s01")
        script.deliver_all()
    assert sorted(script.held) == [POPULAR, NEXT]
    assert script.observer.counters.moves == 1


def test_a_lock_that_dies_with_its_holder_is_not_waited_for():
    script = Script(3, guard="lock")
    script.play("wake s02; crash s01")
    assert script.held == [None, POPULAR, POPULAR]
    script.deliver_all()
    assert script.held == [None, NEXT, POPULAR]


def test_round_robin_takes_a_restarted_station_back():
    script = Script(3, rule="rrbr")
    script.settle(30)
    script.play("crash s02")
    script.settle(10)
    script.play("recover s02")
    script.settle(12)
    assert script.converged
    assert sorted(file for files in script.held for file in files) == list(range(9))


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
