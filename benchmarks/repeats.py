"""What the `lock` guard sends on a dense network, at a delay of ten wake intervals."""

from statistics import median

import cachefleet

from .measuring import DENSE, spread

SEEDS = 10


def main() -> None:
    """Print medians without loss and with it."""
    scenario = cachefleet.load_scenario(DENSE, guard="lock", delay=spread(10))
    for loss in (0, 0.2):
        results = [cachefleet.simulate(scenario, loss=loss, seed=seed) for seed in range(SEEDS)]
        assert all(result.converged for result in results)
        print(
            f"  loss {loss:.0%}: {median(r.messages + r.repeats for r in results):,.0f} in all, "
            f"{median(r.repeats for r in results):,.0f} of them repeats; "
            f"verdict after {median(r.elapsed for r in results):,.0f} s",
            flush=True,
        )
