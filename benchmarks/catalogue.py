"""The cost of a run must not depend on the size of the catalogue."""

import cachefleet

from .measuring import DENSE, cpu_seconds, report


def main() -> None:
    """Print the time at 100,000 files over the time at 200."""
    small, large = cpu_seconds(
        lambda: cachefleet.simulate(DENSE, files=200),
        lambda: cachefleet.simulate(DENSE, files=100_000),
        repeats=9,
    )
    print(f"  200 files: {small * 1000:.0f} ms; 100,000 files: {large * 1000:.0f} ms")
    report("100,000 / 200", large / small, at_most=1.2)
