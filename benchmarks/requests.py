"""`online` against `silent` and the other rivals, with prompt news, and the cost of a request.

REQUEST_LOGS gives the folder of the real logs, which are third-party data.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import cachefleet
from cachefleet.studies.statistics import interval
from cachefleet.topologies.settings.demand import RIVALS

from .measuring import ROOT, cpu_seconds, report

LOGS = Path(os.environ.get("REQUEST_LOGS", ROOT.parent / "shared" / "data"))
COLUMNS = {
    "nasa-1995-08-01.tsv": "size=",
    "movietweetings.dat": "user=1,file=2,time=4",
    "web07.csv": (),
}
NASA, MOVIES, WEB = COLUMNS
SEEDS = 5

Case = tuple[str, str, int]
"""Network, requests and capacity."""
PUBLISHED = (
    ("small-12", NASA, 10),
    ("sparse-30", NASA, 10),
    ("dense-62", NASA, 3),
    ("small-12", MOVIES, 20),
    ("sparse-30", MOVIES, 20),
    ("dense-62", MOVIES, 5),
)
SHOT_NOISE = (("small-12", "shot-noise", 3),)
LARGE = (
    ("small-12", NASA, 100),
    ("small-12", MOVIES, 100),
    ("small-12", MOVIES, 1000),
    ("small-12", WEB, 1000),
)


def load(network: str = "small-12", capacity: int = 10, **settings: Any) -> cachefleet.Scenario:
    """Return a reference network that serves requests."""
    path = ROOT / "tests" / "reference" / f"{network}.csv"
    return cachefleet.load_scenario(path, radius=700, capacity=capacity, rule="online", **settings)


def scenarios(cases: Iterable[Case]) -> Iterator[tuple[str, cachefleet.Scenario]]:
    """Yield each case's name and scenario, unless its log is missing."""
    for network, requests, capacity in cases:
        name = f"{network}, {requests}, {capacity}"
        if requests not in COLUMNS:
            yield name, load(network, capacity, requests=requests)
        elif (log := LOGS / requests).exists():
            yield name, load(network, capacity, requests=log, request_columns=COLUMNS[requests])
        else:
            print(f"  {name}: skipped, as the log is third-party data; set REQUEST_LOGS")


def hit_ratios(scenario: cachefleet.Scenario, **settings: Any) -> list[float]:
    """Return the hit ratio on each seed."""
    study = cachefleet.sweep(scenario.with_settings(**settings), {}, seeds=SEEDS)
    return [run["hit_ratio"] for run in study.runs]


def lead(ours: list[float], theirs: list[float]) -> float:
    """Return by how many % one mean exceeds the other."""
    return 100 * (fmean(ours) / fmean(theirs) - 1)


def with_interval(ours: list[float], theirs: list[float]) -> str:
    """Return the lead, and the 95% interval of the differences on each seed."""
    found = interval(100 * (a - b) / fmean(theirs) for a, b in zip(ours, theirs, strict=True))
    return f"{found.mean:+.2f}% ({found.low:+.2f} to {found.high:+.2f})"


def best_classic(scenario: cachefleet.Scenario) -> dict[str, Any]:
    """Return the rule and parameter that do best on the first seed, of all rivals but `silent`."""
    names = [name for name in RIVALS if name != "silent"]
    rival, outcome = cachefleet.compare(scenario, names, seeds=1).ranked()[0]
    return {"rule": rival, "param": outcome.setting or ()}


def worth(name: str, scenario: cachefleet.Scenario) -> tuple[float, float, float]:
    """Print and return in % what the estimate is worth, the messages, and both."""
    best = best_classic(scenario)
    classic = hit_ratios(scenario, **best)
    silent, online = hit_ratios(scenario, rule="silent"), hit_ratios(scenario)
    print(
        f"  {name}: {best['rule']} {best['param'] or ''} {fmean(classic):.3f}, "
        f"silent {fmean(silent):.3f}, online {fmean(online):.3f}; "
        f"estimate {with_interval(silent, classic)}, messages {with_interval(online, silent)}",
        flush=True,
    )
    return lead(silent, classic), lead(online, silent), lead(online, classic)


def real_logs() -> None:
    """Print the figures of each case, and the means of those with small caches."""
    if leads := [worth(*each) for each in scenarios(PUBLISHED)]:
        estimate, messages, both = map(fmean, zip(*leads, strict=True))
        print(f"  means: estimate {estimate:+.2f}%, messages {messages:+.2f}%, both {both:+.2f}%")
    for each in scenarios(LARGE):
        worth(*each)
    if (LOGS / NASA).exists():
        worth("NASA with sizes", load(requests=LOGS / NASA))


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
    """Print the figures on streams of several kinds."""
    for each in scenarios(SHOT_NOISE):
        worth(*each)
    for life, volume in ((3000, 150), (300, 10), (1000, 3), (10_000, 30)):
        scenario = load(requests="shot-noise", shot_life=life, shot_volume=volume)
        worth(f"shot-noise, life {life}, volume {volume}", scenario)
    worth("zipf", load(requests="zipf"))
    with tempfile.TemporaryDirectory() as folder:
        worth("repeats", load(requests=write_repeats(Path(folder) / "log.csv")))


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
    """Print the figures of docs/reference/learning.md for prompt news."""
    real_logs()
    generated()
    speed()
