"""A sweep on two cores against one."""

import time

import cachefleet

from .measuring import DENSE, report


def main() -> None:
    """Print the ratio of wall-clock times."""
    scenario, seconds = cachefleet.load_scenario(DENSE), {1: float("inf"), 2: float("inf")}
    for workers in (1, 2, 1, 2):
        start = time.perf_counter()
        cachefleet.sweep(scenario, {"delay": ["0", "100ms", "200ms"]}, seeds=20, workers=workers)
        seconds[workers] = min(seconds[workers], time.perf_counter() - start)
    print(f"  60 runs: {seconds[1]:.1f} s on one core, {seconds[2]:.1f} s on two")
    report("speed-up", seconds[1] / seconds[2], at_least=1.7)
