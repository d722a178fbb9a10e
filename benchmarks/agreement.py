"""Whether a fleet on real MQTT behaves as the simulation says. It needs a quiet machine."""

import cachefleet
from cachefleet.studies.statistics import interval

from .measuring import DENSE, spread

WAKE, REAL_RUNS, SIMULATIONS = 2.0, 6, 40


def main() -> None:
    """Print both clocks' 95% intervals, and whether they overlap."""
    for ratio in (0.1, 0.3):
        scenario = cachefleet.load_scenario(
            DENSE, wake=WAKE, delay=spread(ratio * WAKE), pace=False
        )
        real = [cachefleet.run(scenario, seed=seed) for seed in range(REAL_RUNS)]
        virtual = [cachefleet.simulate(scenario, seed=seed) for seed in range(SIMULATIONS)]
        assert all(result.converged for result in real + virtual)
        for measure in ("moves", "hit_probability", "mean_delay"):
            a, b = (interval(getattr(r, measure) for r in results) for results in (real, virtual))
            assert a.low and a.high and b.low and b.high
            verdict = "agree" if a.low <= b.high and b.low <= a.high else "differ"
            print(
                f"  ratio {ratio}, {measure}: MQTT {a.mean:.4g} ± {a.high - a.mean:.2g}, "
                f"simulated {b.mean:.4g} ± {b.high - b.mean:.2g}: {verdict}",
                flush=True,
            )
