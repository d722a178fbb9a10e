"""Figures that must hold under restarts, changes of popularity and odd settings."""

import pytest

from cachefleet import Simulation, load_scenario, score, simulate


@pytest.mark.slow
def test_the_backhaul_counts_what_restarted_caches_fetch():
    start = {"a": list(range(1, 51)), "b": list(range(51, 101))}
    restarts = [{"at": second, "restart": True} for second in range(1, 10)]
    settings = {"requests": "zipf", "request_count": 1000, "warm_up": 0, "rule": "online"}
    sites = {"id": ["a", "b"], "x": [0, 500], "y": [0, 0]}
    result = simulate(sites, capacity=50, start=start, events=restarts, **settings)
    assert result.backhaul == pytest.approx(1 - result.hit_ratio + 9 * 100 / 1000)


def test_a_volume_that_cannot_be_played_is_reported_as_it_is():
    scenario = load_scenario("town", requests="shot-noise", shot_life=3000, shot_volume=2100)
    assert any("2,100 is played as 3,000" in line for line in scenario.warnings)
    stream = scenario.new_stream(endless=True)
    files = {stream[number][0] for number in range(90_000)}
    assert 90_000 / len(files) == pytest.approx(3000, rel=0.05)
    assert not scenario.with_settings(shot_volume=150).warnings


def test_a_result_is_scored_by_the_popularity_at_its_end():
    scenario = load_scenario("town", events=[{"at": 10, "promote": [50, 51]}])
    stepped = Simulation(scenario)
    early, last = stepped.advance(9).result(), stepped.advance().result()
    injected = stepped.inject(promote=[70]).advance().result()
    for result in (early, last, injected):
        scored = score(scenario, result)
        assert scored.equilibrium and scored.hit_probability == pytest.approx(
            result.hit_probability
        )
    assert score(scenario, last.placements) == score(scenario, last)
