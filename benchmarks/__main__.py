"""Run the benchmarks. With no names, it runs those of docs/reference/performance.md."""

import argparse
import os
import platform
from importlib import import_module

SPEED = (
    "throughput",
    "catalogue",
    "large_caches",
    "meanfield",
    "transport",
    "agent_start",
    "first_run",
    "literal",
    "scaling",
    "france",
    "mqtt",
    "coordinator",
    "sweep",
    "startup",
)
ON_REQUEST = (
    "million",
    "guards",
    "agreement",
    "rules",
    "requests",
    "trust",
    "real_sizes",
    "repeats",
)

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SPEED + ON_REQUEST))
    names = parser.parse_args().names or SPEED
    if unknown := set(names) - {*SPEED, *ON_REQUEST}:
        parser.error(f"there is no benchmark {min(unknown)}")
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
    for name in names:
        print(f"\n{name}", flush=True)
        import_module(f"benchmarks.{name}").main()
