"""`online`'s trust in its news, and `silent`, which has none."""

from random import Random

import numpy as np
import pytest

from cachefleet import InputError, load_scenario, simulate
from cachefleet.agents.learning.trust import NewsCheck
from cachefleet.agents.rules.online import Online
from support import literal

SHOTS = {"requests": "shot-noise", "request_count": 2000}


def decisions(*scenario, **settings):
    result = simulate(*scenario, **SHOTS | settings)
    return result.hit_ratio, result.moves, result.placements


def trusts(monkeypatch, **settings):
    """Return every station's trust at each request that it hears."""
    seen, hear = [], Online.hear
    with monkeypatch.context() as patch:
        patch.setattr(Online, "hear", lambda *given: seen.append(given[0].trust) or hear(*given))
        simulate(rule="online", **SHOTS | settings)
    return seen


@pytest.mark.parametrize(
    ("settings", "hit_ratio", "moves"),
    [
        ({}, 0.3375, 1152),
        ({"delay": "exp:2s", "loss": 0.3}, 0.324375, 1163),
        ({"requests": "zipf", "size_variance": 1, "capacity": 5}, 0.476875, 969),
        # So many files that the estimate forgets some.
        (
            {"requests": "zipf", "files": 100_000, "zipf": 0.6, "request_count": 6000}
            | {"count": 2, "density": 50},
            29 / 4800,
            1658,
        ),
    ],
)
def test_full_trust_gives_the_figures_of_the_release(settings, hit_ratio, moves):
    assert decisions(rule="online", param="trust=1", **settings)[:2] == (hit_ratio, moves)


def test_silent_sends_nothing_and_is_online_with_no_trust():
    silent = decisions(rule="silent")
    assert silent == decisions(rule="silent", delay="5s", loss=0.5)
    assert silent == decisions(rule="online", param="trust=0")
    assert silent != decisions(rule="online", param="trust=0.5")
    assert simulate(rule="silent", **SHOTS).messages == 0


def test_a_lone_station_gains_nothing_from_either_rule():
    one = literal.CASES / "one_station.csv"
    released = decisions(one, rule="online", param="trust=1")
    assert decisions(one, rule="silent") == released == decisions(one, rule="online")


def test_trust_follows_the_weight_that_least_squares_gives():
    random, check, rows = Random(0), NewsCheck(), []
    for _ in range(500):
        news, record = random.random(), random.random()
        own = random.random() < 0.85 * news + 0.15 * record
        rows.append((news - record, own - record))
        trust = check.trust_after(news, record, own)
    faded = np.array(rows) * np.sqrt(0.996 ** np.arange(499, -1, -1))[:, None]
    (weight,) = np.linalg.lstsq(faded[:, :1], faded[:, 1])[0]
    assert 0 < trust < 1 and trust == pytest.approx(3 * weight - 2, abs=0.01)


@pytest.mark.slow
def test_trust_falls_with_a_delay_and_returns_after_it(monkeypatch):
    events = [{"at": "60s", "delay": "10s"}, {"at": "120s", "delay": 0}]
    seen = np.array_split(trusts(monkeypatch, request_count=30_000, events=events), 10)
    prompt, late, again = (seen[part].mean() for part in (1, 3, 9))
    assert prompt > 0.8 and late < 0.1 and again > 0.8


def test_a_given_trust_stays_as_it_is(monkeypatch):
    assert set(trusts(monkeypatch, param="trust=0.25", delay="5s", request_count=300)) == {0.25}


@pytest.mark.slow
def test_with_late_news_online_stays_near_silent_and_full_trust_does_not():
    late = {"request_count": 10_000, "delay": "3s"}
    silent, online, believing = (
        np.mean([decisions(seed=seed, **late, **rule)[0] for seed in range(2)])
        for rule in ({"rule": "silent"}, {"rule": "online"}, {"rule": "online", "param": "trust=1"})
    )
    assert online > 0.98 * silent > believing


@pytest.mark.parametrize("text", ["1.5", "-0.1", "nan", "high"])
def test_an_impossible_trust_is_refused(text):
    with pytest.raises(InputError, match="a number from 0 to 1, or auto"):
        load_scenario("town", rule="online", param=f"trust={text}", **SHOTS)
