"""`online` against the rivals on real logs and generated streams, and the cost of a request.

REQUEST_LOGS gives the folder of the real logs, which are third-party data.
"""

import os
import tempfile
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import cachefleet
from cachefleet.topologies.settings.demand import RIVALS

from .measuring import ROOT, cpu_seconds, report

LOGS = Path(os.environ.get("REQUEST_LOGS", ROOT.parent / "shared" / "data"))
COLUMNS = {"nasa-1995-08-01.tsv": "size=", "movietweetings.dat": "user=1,file=2,time=4"}
NASA, MOVIES = COLUMNS
SEEDS = 5
CASES = (
    ("small-12", NASA, 10),
    ("sparse-30", NASA, 10),
    ("dense-62", NASA, 3),
    ("small-12", MOVIES, 20),
    ("sparse-30", MOVIES, 20),
    ("dense-62", MOVIES, 5),
)
"""Network, log and capacity."""


def load(network: str = "small-12", capacity: int = 10, **settings: Any) -> cachefleet.Scenario:
    """Return a reference network that serves requests."""
    path = ROOT / "tests" / "reference" / f"{network}.csv"
    return cachefleet.load_scenario(path, radius=700, capacity=capacity, rule="online", **settings)


def lead(name: str, scenario: cachefleet.Scenario, at_least: float) -> float:
    """Print and return the lead in % over the rival and setting that do best on the first seed."""
    rival, outcome = cachefleet.compare(scenario, RIVALS, seeds=1).ranked()[0]
    params = {"param": outcome.setting} if outcome.setting else {}
    study = cachefleet.sweep(scenario, {"rule": [rival, "online"]}, seeds=SEEDS, **params)
    theirs, ours = (row["mean"] for row in study.summary if row["measure"] == "hit_ratio")
    paired = study.differences[0]
    what = f"{name}: {ours:.3f} against {theirs:.3f} for {outcome.label(rival)}"
    what += f", by {paired['low']:.4f} to {paired['high']:.4f}; lead in %"
    report(what, percent := 100 * (ours / theirs - 1), at_least=at_least)
    return float(percent)


def real_logs() -> None:
    """Print the lead on each case, and their mean."""
    leads = []
    for network, log, capacity in CASES:
        scenario = load(network, capacity, requests=LOGS / log, request_columns=COLUMNS[log])
        leads.append(lead(f"{network}, {log}", scenario, 0))
    report("mean lead in %", fmean(leads), at_least=6)


def write_repeats(path: Path, count: int = 20_000) -> Path:
    """Write a log in which three requests in four are a user's repeat of an earlier one."""
    random, firsts = np.random.RandomState(0), count // 4
    weights = np.arange(1, 20_001) ** -0.6
    files = random.choice(len(weights), firsts, p=weights / weights.sum())
    users, starts = random.randint(500, size=firsts), random.uniform(0, count, firsts)
    rows = np.repeat(np.arange(firsts), random.geometric(0.25, firsts))
    times = 1_700_000_000 + starts[rows] + random.lognormal(np.log(100), 1.5, len(rows))
    lines = (f"{t:.0f},f{files[r]},u{users[r]}\n" for t, r in zip(times, rows, strict=True))
    path.write_text("time,file,user\n" + "".join(lines))
    return path


def generated() -> None:
    """Print the lead on streams of several kinds."""
    for life, volume in ((3000, 150), (300, 10), (1000, 3), (10_000, 30)):
        scenario = load(requests="shot-noise", shot_life=life, shot_volume=volume)
        lead(f"shot-noise, life {life}, volume {volume}", scenario, -1)
    lead("zipf", load(requests="zipf"), -1)
    with tempfile.TemporaryDirectory() as folder:
        lead("repeats", load(requests=write_repeats(Path(folder) / "log.csv")), -1)


def speed() -> None:
    """Print the time of 100,000 requests, and how it grows."""
    scenario = load(requests="zipf")
    short, long, responding = cpu_seconds(
        lambda: cachefleet.simulate(scenario, request_count=10_000),
        lambda: cachefleet.simulate(scenario, request_count=100_000),
        lambda: cachefleet.simulate(scenario, request_count=100_000, rule="robr"),
        repeats=1,
    )
    report("seconds for 100,000 requests", long, at_most=5)
    report("100,000 / 10,000 requests", long / short, at_most=12)
    print(f"  robr / online: {responding / long:.2f}", flush=True)


def main() -> None:
    """Print every figure of docs/learning.md."""
    if all((LOGS / log).exists() for log in COLUMNS):
        real_logs()
        lead("NASA with sizes", load(requests=LOGS / NASA), 0)
    else:
        print("  real logs skipped: they are third-party data; set REQUEST_LOGS to their folder")
    generated()
    speed()
