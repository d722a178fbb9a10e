from dataclasses import replace

import pytest

from support import literal
from support.bench import Bench

WEIGHTS = literal.zipf(200)
ONE_SET, BOTH_SETS, NEXT_SET = sum(WEIGHTS[:3]), sum(WEIGHTS[:6]), sum(WEIGHTS[3:6])


def settle(bench):
    for number in [*bench.stations] * 3:
        bench.deliver()
        bench.wake(number)


def test_stations_content_with_stale_views_are_not_converged():
    bench = Bench()
    bench.wake(0, 1)
    assert not bench.converged
    bench.deliver()
    bench.wake(0)
    assert not bench.converged, "an equilibrium, but the other station might yet move"
    bench.deliver()
    bench.wake(1)
    assert bench.converged


def test_a_station_that_claims_falsely_to_be_settled_is_found_out():
    bench = Bench()
    bench.deliver()
    for station in bench.stations.values():
        bench.observer.receive(replace(station.status(), settled=True))
    assert not bench.converged
    assert "the geometry shows a better move" in bench.observer.result(9).reason


def test_a_dead_stations_last_words_in_flight_hold_back_the_verdict():
    bench = Bench()
    bench.wake(0)
    bench.kill(1)
    assert not bench.converged
    settle(bench)
    assert bench.converged
    result = bench.observer.result(bench.now)
    assert (result.offline, result.placements) == (["s02"], {"s01": [1, 2, 3]})


def test_a_restart_withdraws_the_verdict_and_an_empty_fleet_has_none():
    bench = Bench()
    settle(bench)
    assert bench.converged
    bench.start(1, boot=200)
    assert not bench.converged
    bench.kill(0)
    bench.kill(1)
    assert not bench.converged


def test_the_measures_of_a_scripted_collision():
    bench = Bench()
    bench.deliver()  # t = 1
    bench.wake(0, 1)  # both move, at 2 and 3; the second on a view that is 1 s out of date
    bench.deliver()
    bench.wake(0)  # back at 5
    bench.deliver()
    bench.wake(1)  # content at 7
    assert bench.converged
    result = bench.observer.result(10)
    assert (result.moves, result.harmful_moves, result.stale_moves) == (3, 1, 1)
    assert (result.converged_at, result.time_to_99, result.detection_lag) == (5, 5, 2)
    assert (result.max_age, result.mean_age) == (1, pytest.approx(1 / 3))
    assert (result.messages, result.files_fetched) == (5, 9)
    average = (2 * ONE_SET + BOTH_SETS + 2 * NEXT_SET + 5 * BOTH_SETS) / 10
    assert result.mean_hit_probability == pytest.approx(average, abs=1e-5)


def test_an_oscillation_names_its_stations_and_files():
    bench = Bench()
    for _ in range(30):
        bench.deliver()
        bench.wake(0, 1)
        bench.deliver()
        bench.wake(1, 0)
    oscillation = bench.observer.result(bench.now).oscillation
    assert sorted(oscillation.stations) == ["s01", "s02"]
    assert sorted(oscillation.files) == [1, 2, 3, 4, 5, 6]
    assert "--guard" in oscillation.suggestion
    settle(bench)
    assert bench.converged and bench.observer.result(bench.now).oscillation is None
