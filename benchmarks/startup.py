"""`cachefleet --help` against the start of a bare interpreter."""

import subprocess
import sys
import time
from pathlib import Path

from .measuring import report


def quickest(*command: str | Path) -> float:
    """Return the least wall-clock time of 30 starts."""
    times = []
    for _ in range(30):
        start = time.perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    """Print the ratio. The bare interpreter skips site packages, which would slow it."""
    bare = quickest(sys.executable, "-S", "-c", "pass")
    ours = quickest(Path(sys.executable).with_name("cachefleet"), "--help")
    print(f"  bare interpreter: {bare * 1000:.0f} ms; cachefleet --help: {ours * 1000:.0f} ms")
    report("--help / bare", ours / bare, at_most=10)
