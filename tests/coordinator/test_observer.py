from dataclasses import replace

import pytest

from support import literal
from support.scripts import Script

WEIGHTS = literal.zipf(200)
ONE_SET, BOTH_SETS, NEXT_SET = sum(WEIGHTS[:3]), sum(WEIGHTS[:6]), sum(WEIGHTS[3:6])


def test_stations_content_with_stale_views_are_not_converged():
    script = Script()
    script.play("wake s01; beat s02")
    assert not script.converged, "an equilibrium, but the other station might yet move"
    script.play("deliver s01 s02; wake s02")
    assert script.converged


def test_a_station_that_claims_falsely_to_be_settled_is_found_out():
    script = Script()
    for station in script.stations:
        script.observer.receive(replace(station.status(), settled=True))
    assert not script.converged
    assert "the geometry shows a better move" in script.observer.result(9).reason


def test_a_dead_stations_last_words_in_flight_hold_back_the_verdict():
    script = Script()
    script.play("wake s02; crash s02; beat s01")
    assert not script.converged
    script.settle()
    assert script.converged
    result = script.observer.result(script.now)
    assert (result.offline, result.placements) == (["s02"], {"s01": [1, 2, 3]})


def test_a_restart_withdraws_the_verdict_and_an_empty_fleet_has_none():
    script = Script()
    script.play("crash s02")
    script.settle()
    assert script.converged
    script.play("recover s02")
    assert not script.converged
    script.play("crash s01; crash s02")
    assert not script.converged


def test_the_measures_of_a_scripted_collision():
    script = Script()
    script.play("wait 1s; wake s01; wake s02")  # the second on a view that is 1 s out of date
    script.play("deliver s02 s01; wake s01")  # back at 5
    script.play("deliver s01 s02 2; wake s02")  # content at 7
    assert script.converged
    result = script.observer.result(10)
    assert (result.moves, result.harmful_moves, result.stale_moves) == (3, 1, 1)
    assert (result.converged_at, result.time_to_99, result.detection_lag) == (5, 5, 2)
    assert (result.max_age, result.mean_age) == (1, pytest.approx(1 / 3))
    assert (result.messages, result.files_fetched) == (4, 9)
    average = (2 * ONE_SET + BOTH_SETS + 2 * NEXT_SET + 5 * BOTH_SETS) / 10
    assert result.mean_hit_probability == pytest.approx(average, abs=1e-5)


def test_an_oscillation_names_its_stations_and_files():
    script = Script()
    for order in ("wake s01; wake s02", "wake s02; wake s01") * 30:
        script.deliver_all()
        script.play(order)
    oscillation = script.observer.result(script.now).oscillation
    assert sorted(oscillation.stations) == ["s01", "s02"]
    assert sorted(oscillation.files) == [1, 2, 3, 4, 5, 6]
    assert "--guard" in oscillation.suggestion
    script.settle()
    assert script.converged and script.observer.result(script.now).oscillation is None
