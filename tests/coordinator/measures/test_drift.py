"""The hit probability is a running sum. Whether it drifts up or down depends on the processor."""

import tracemalloc

import pytest

from cachefleet import load_scenario
from cachefleet.coordinator.measures.hit import HitTracker
from cachefleet.coordinator.measures.oscillation import HARMFUL_MOVES, OscillationWatch


@pytest.mark.parametrize(
    ("rise", "oscillating"), [(-1e-16, True), (0, True), (1e-16, True), (1e-10, False)]
)
def test_only_a_rise_beyond_rounding_is_progress(rise, oscillating):
    watch = OscillationWatch()
    for cycle in range(2 * HARMFUL_MOVES):
        watch.progress(0.4 + cycle * rise)
        watch.harm(0, (1,), (2,))
    assert watch.oscillating == oscillating


@pytest.mark.slow
def test_a_ledger_that_drifts_upwards_does_not_grow():
    hit_tracker = HitTracker(load_scenario("town").game, 0.0)
    tracemalloc.start()
    try:
        for cycle in range(3000):
            hit_tracker.hit += 1e-16
            hit_tracker.place(0, (0, 1, 2), cycle)
            hit_tracker.place(0, (0, 1, 3), cycle + 0.5)
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 30_000
    hit_tracker.place(0, (0, 1, 2), 4000)
    assert hit_tracker.reached(hit_tracker.hit - 1e-9) == 4000
