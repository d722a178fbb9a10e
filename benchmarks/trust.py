"""Whether `online` keeps what prompt news is worth, and is no worse than `silent` with late news.

Its cases are those of requests.py.
"""

from statistics import fmean

import cachefleet
from cachefleet.studies.news.point import NEVER
from cachefleet.studies.news.runner import usual_delays

from .measuring import report
from .requests import LARGE, PUBLISHED, SHOT_NOISE, hit_ratios, lead, scenarios, with_interval


def faults(scenario: cachefleet.Scenario) -> dict[str, dict[str, object]]:
    """Return the settings of each delay that `news` plays, and of 50% loss."""
    late: dict[str, dict[str, object]] = {
        f"delay {each}": {"loss": 1} if each == NEVER else {"delay": each}
        for each in usual_delays(scenario.demand)
    }
    return late | {"50% loss": {"loss": 0.5}}


def measure(name: str, scenario: cachefleet.Scenario) -> None:
    """Print each lead in % beside its target."""
    believing, silent = hit_ratios(scenario, param="trust=1"), hit_ratios(scenario, rule="silent")
    print(f"  {name}: trust=1 {fmean(believing):.4f}, silent {fmean(silent):.4f}")
    for fault, settings in faults(scenario).items():
        online = hit_ratios(scenario, **settings)
        if fault == "delay 0":
            report(f"  {fault}, % over trust=1", lead(online, believing), at_least=-0.5)
        what = f"  {fault}, {fmean(online):.4f}, {with_interval(online, silent)}, % over silent"
        report(what, lead(online, silent), at_least=-1)


def main() -> None:
    """Print the figures of docs/reference/learning.md for late and lost news."""
    for each in scenarios((*PUBLISHED, *SHOT_NOISE, *LARGE)):
        measure(*each)
