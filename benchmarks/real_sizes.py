"""Requests at real sizes: `town` on a recommender's log, beside release 0.2.0.

REQUEST_LOGS gives the folder of the log, which is third-party data. The release comes from git.
"""

import json
import lzma
import os
import runpy
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path

import cachefleet
from cachefleet.topologies.settings.demand import RIVALS

from .measuring import ROOT, report
from .requests import LOGS

LOG, LENGTH = LOGS / "scarab-recs.csv.xz", 1_245_184
RELEASE = "0c1aeb7"
SHORT, LONG = 60_000, 400_000
"""Requests that fill caches of 1,000 several times over, and caches of 10,000 twice."""


def head(folder: Path, count: int) -> Path:
    """Write the log's first requests as plain text, which the release can read too."""
    with lzma.open(LOG, "rt") as lines:
        (path := folder / f"{count}.csv").write_text("".join(islice(lines, count + 1)))
    return path


def play(
    log: Path, rule: str, capacity: int, *more: str, tree: Path | None = None
) -> dict[str, float]:
    """Return the cost of a simulation in a new process, with the package in `tree` if given."""
    # -P keeps this folder's modules from hiding libraries of the same names.
    script = Path(__file__).with_name("one_play.py")
    command = [sys.executable, "-P", str(script), str(log), rule, str(capacity), *more]
    environment = os.environ | ({"PYTHONPATH": str(tree)} if tree else {})
    figures: dict[str, float] = json.loads(subprocess.check_output(command, env=environment))
    return figures


def capacities(folder: Path) -> None:
    """Print how the time of a request grows with the capacity."""
    log = head(folder, LONG)
    for rule in ("online", *RIVALS, "robr"):
        small, large = (play(log, rule, each)["seconds"] / LONG * 1e6 for each in (10, 10_000))
        what = f"{rule}: {large:.0f} µs a request with caches of 10,000, {small:.0f} with 10; ratio"
        report(what, large / small, at_most=3 if rule == "robr" else 1.5)


def against_the_release(folder: Path) -> None:
    """Print the speed and the bytes of `online` beside the release's."""
    log, tree = head(folder, SHORT), folder / "release"
    runpy.run_path(str(ROOT / "tests/releases/unchanged.py"))["lay_out_commit"](RELEASE, tree)
    for capacity, repeats, at_least in ((10, 5, 1), (1000, 3, 10)):
        turns = [
            [play(log, "online", capacity, tree=each)["seconds"] for each in (None, tree)]
            for _ in range(repeats)
        ]
        ours, theirs = (SHORT / min(seconds) for seconds in zip(*turns, strict=True))
        what = f"caches of {capacity:,}: {ours:,.0f} requests a second against {theirs:,.0f}; ratio"
        report(what, ours / theirs, at_least=at_least)
    ours, theirs = (
        play(log, "online", 1000, "bytes", tree=t)["bytes"] / SHORT for t in (None, tree)
    )
    what = f"caches of 1,000: {ours:,.0f} bytes a request against {theirs:,.0f}; in %"
    report(what, 100 * ours / theirs, at_most=10)


def whole_log(folder: Path) -> None:
    """Print the memory that the whole log takes, and its time against a tenth's."""
    tenth, whole = (play(log, "online", 1000) for log in (head(folder, LENGTH // 10), LOG))
    report("the whole log, in MB", whole["megabytes"], at_most=1000)
    what = f"the whole log in {whole['seconds']:.0f} s, against a tenth of it"
    report(what, whole["seconds"] / tenth["seconds"], at_most=12)


def over_mqtt(folder: Path) -> None:
    """Print whether a real fleet keeps up with 1,000 requests a second, and scores as it should."""
    settings = {"rule": "online", "capacity": 1000, "request_rate": 1000}
    scenario = cachefleet.load_scenario("town", requests=head(folder, SHORT), **settings)
    simulated = cachefleet.simulate(scenario).hit_ratio or 0
    for broker in ("auto", "embedded"):
        result = cachefleet.run(scenario, broker=broker)
        report(
            f"{broker} broker: seconds beyond the stream's {SHORT // 1000}",
            result.elapsed - SHORT / 1000,
            at_most=1,
        )
        what = f"hit ratio {result.hit_ratio:.4f} against {simulated:.4f}; difference in points"
        report(what, 100 * abs((result.hit_ratio or 0) - simulated), at_most=1)


def main() -> None:
    """Print every figure of docs/reference/performance.md on requests."""
    if not LOG.exists():
        print("  skipped: the log is third-party data; set REQUEST_LOGS to its folder")
        return
    with tempfile.TemporaryDirectory() as folder:
        for part in (capacities, against_the_release, whole_log, over_mqtt):
            part(Path(folder))
