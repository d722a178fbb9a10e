"""Each measure alone, on cases small enough to work out on paper."""

import pytest

from cachefleet import load_scenario
from cachefleet.broker.messages import SILENT, Placement
from cachefleet.coordinator.measures.hit import HitTracker
from cachefleet.coordinator.measures.oscillation import OscillationWatch
from cachefleet.coordinator.measures.staleness import Staleness
from support.literal import CASES, zipf


def test_the_mean_counts_from_the_origin():
    tracker = HitTracker(load_scenario(CASES / "one_station.csv").game, 100.0)
    tracker.place(0, (0,), 101.0)
    tracker.place(0, (0, 1), 103.0)
    first, second = zipf(200)[:2]
    assert tracker.mean(100.0, 104.0) == pytest.approx((3 * first + second) / 4)


def test_only_the_fifteenth_harmful_move_without_a_new_high_shows_an_oscillation():
    watch = OscillationWatch()
    assert not any(watch.harm(0, (1,), (2,)) for _ in range(14))
    watch.progress(0.5)
    assert [watch.harm(0, (1,), (2 + n,)) for n in range(16)] == [False] * 14 + [True, False]
    watch.progress(0.6)
    assert watch.oscillating and watch.stations() == [0]
    assert watch.files()[0] == 1 and len(watch.files()) == 10


def test_staleness_counts_each_misjudged_neighbour_from_when_it_changed():
    staleness = Staleness(3)
    for sender, version, sent in [(0, 10, 0), (0, 11, 2), (0, 12, 3), (1, 20, 0), (2, 30, 0)]:
        placement = Placement(
            boot=2, version=version, files=(), sent=sent, started=0, sender=sender
        )
        staleness.changed(placement)
    staleness.died(2, 30, 4.0)
    views = {
        (12, 20, -30): ([], 0),
        (12, 20, SILENT): ([], 0),
        (12, 20, 30): ([2], 1),
        (11, 20, -30): ([0], 2),
        (10, 20, 30): ([0, 2], 3),
    }
    for seen, expected in views.items():
        assert staleness.measure((0, 1, 2), seen, 5.0) == expected
        assert staleness.is_current((0, 1, 2), seen) == (not expected[0])
    assert staleness.measure((0,), (10,), 1.0) == ([], 0)
    assert not staleness.is_current((0, 1), (13, 20))
