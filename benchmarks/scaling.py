"""Time and memory to a verified equilibrium, on Poisson layouts with 8 neighbours on average."""

import math
import time
from itertools import pairwise

import cachefleet

from .measuring import in_fresh_process, peak_megabytes, report

NEIGHBOURS, REACH_KM = 8, 1.4


def poisson(count: int) -> dict[str, object]:
    """Return a layout with 8 neighbours on average, stations at its edges included."""
    density = unbounded = NEIGHBOURS / (math.pi * REACH_KM**2)
    for _ in range(5):
        reach = REACH_KM / math.sqrt(count / density)
        # The mean share of a station's reach that lies inside the square.
        density = unbounded / (1 - 8 * reach / (3 * math.pi) + reach**2 / (2 * math.pi))
    return {"layout": "poisson", "count": count, "density": density}


def measure(source: str, settings: dict[str, object]) -> tuple[float, float, float, str]:
    """Return a run's CPU seconds, its peak MB, the MB before it began, and a description."""
    cachefleet.simulate("town")
    idle, start = peak_megabytes(), time.process_time()
    scenario = cachefleet.load_scenario(source, **settings)
    result = cachefleet.simulate(scenario, log=source != "town")
    seconds = time.process_time() - start
    assert result.converged, result.reason
    count = len(scenario.ids)
    return (
        seconds,
        peak_megabytes(),
        idle,
        f"{count:,} stations, {2 * len(scenario.game.regions.pairs) / count:.1f} neighbours each",
    )


def main() -> None:
    """Print each size, and the cost of each tenfold step."""
    costs = []
    for count, repeats in ((1_000, 5), (10_000, 3), (100_000, 1)):
        seconds, peak, idle, text = min(
            in_fresh_process(measure, "town", poisson(count)) for _ in range(repeats)
        )
        print(
            f"  {text}: {seconds:.2f} s, {peak:,.0f} MB ({idle:.0f} MB before loading)", flush=True
        )
        costs.append((count, seconds, peak))
    for (_, seconds, peak), (count, more_seconds, higher_peak) in pairwise(costs):
        report(f"step to {count:,}, time", more_seconds / seconds, at_most=12)
        report(f"step to {count:,}, memory", higher_peak / peak, at_most=12)
