"""Policies that serve requests. A seed decides the stream, so all of them meet the same one."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from statistics import fmean
from typing import Any, NamedTuple

from ...game.errors import InputError
from ...topologies.scenario import Scenario
from ...topologies.settings.demand import RIVALS
from ..statistics import interval
from ..workers import run_jobs
from .budget import SkippedError, run_within, timer
from .fixed import placements_of, score
from .lineup import Lineup
from .outcome import Kind, PolicyResult
from .policies import LEARNING_RULES

TRIED = {
    "qlru-lazy": ("q=1", "q=0.3", "q=0.1", "q=0.03"),
    "2lru-lazy": ("c=1", "c=2", "c=4", "c=8"),
}
"""The settings among which a rival gets its best."""


class Served(NamedTuple):
    """One policy on one stream."""

    hit_ratio: float
    backhaul: float
    hit_probability: float | None = None
    moves: int | None = None
    messages: int | None = None


class ServingRunner:
    """Measures policies on one scenario's requests. Each gets every seed or none."""

    def __init__(
        self,
        scenario: Scenario,
        seeds: Sequence[int],
        budget: float | None = None,
        workers: int | None = None,
        lineup: Lineup | None = None,
    ) -> None:
        self._scenario, self._seeds, self._workers = scenario, seeds, workers
        # The user chose the stream's length, so no policy is dropped for it unasked.
        self._budget = budget or math.inf
        self._lineup = lineup or Lineup(scenario)
        self._rules = (*LEARNING_RULES, *self._lineup.own)

    def count(self, name: str) -> int:
        """Return how many runs a policy takes."""
        return len(self._candidates(name)) + len(self._seeds) - 1

    def measure(self, name: str, report: Callable[[int], None]) -> PolicyResult:
        """Return a policy's outcome, reporting how many of its runs are done."""
        return self.measure_each(name, report)[0]

    def measure_each(
        self, name: str, report: Callable[[int], None]
    ) -> tuple[PolicyResult, list[Served]]:
        """Return a policy's outcome, and its run on each seed."""
        runs: dict[tuple[tuple[str, ...], int], Served] = {}
        ruled = name in self._rules

        def play(settings: Sequence[tuple[str, ...]], seeds: Sequence[int]) -> None:
            keys = [(each, seed) for each in settings for seed in seeds if (each, seed) not in runs]
            played = {
                each: self._lineup.playing(self._scenario, name, each) if ruled else self._scenario
                for each in settings
            }
            fixed = None if ruled else name
            jobs = {(each, seed): (played[each], fixed, seed, self._budget) for each, seed in keys}
            with closing(run_jobs(_serve, jobs, self._workers)) as finished:
                for key, served in finished:
                    runs[key] = served
                    report(len(runs))

        candidates, first = self._candidates(name), self._seeds[0]
        best, tried = candidates[0], None
        if len(candidates) > 1:
            play(candidates, [first])
            tried = {",".join(each): runs[each, first].hit_ratio for each in candidates}
            best = max(candidates, key=lambda each: runs[each, first].hit_ratio)
        play([best], self._seeds)
        served = [runs[best, seed] for seed in self._seeds]
        figures = _means(served)
        kind: Kind = "rival" if name in RIVALS else "rule" if ruled else "fixed"
        setting = ",".join(best) or None
        return PolicyResult(kind=kind, setting=setting, tried=tried, **figures), served

    def _candidates(self, name: str) -> list[tuple[str, ...]]:
        given = self._lineup.param(name) if name in self._rules else ()
        return [given] if given or name not in TRIED else [(each,) for each in TRIED[name]]


def _means(runs: Sequence[Served]) -> dict[str, Any]:
    figures: dict[str, Any] = {"runs": len(runs)}
    figures |= interval(run.hit_ratio for run in runs).named("hit_ratio")
    figures |= interval(run.backhaul for run in runs).named("backhaul")
    if chances := [run.hit_probability for run in runs if run.hit_probability is not None]:
        hit = interval(chances)
        figures |= {"hit_probability": hit.mean, "low": hit.low, "high": hit.high}
    if runs[0].moves is not None:
        figures["moves"] = fmean(run.moves or 0 for run in runs)
        figures["messages"] = fmean(run.messages or 0 for run in runs)
    return figures


def _serve(scenario: Scenario, fixed: str | None, seed: int, budget: float) -> Served:
    """Play a `fixed` placement, or else the scenario's rule."""
    nothing = InputError(
        "No station covers any request after the warm-up, so there is nothing to compare. "
        "Check the log's positions and --radius, or play more requests."
    )
    scenario = scenario.with_settings(seed=seed)
    if fixed is None:
        result = run_within(scenario, budget)
        if result.status != "completed":
            raise SkippedError("The time limit came before the last request; raise --time-limit.")
        if result.hit_ratio is None or result.backhaul is None:
            raise nothing
        return Served(result.hit_ratio, result.backhaul, None, result.moves, result.messages)
    check_cancelled = timer(budget)
    placements = placements_of(fixed, scenario, check_cancelled)
    scored = score(scenario, placements, check_cancelled)
    if not scored.requests:
        raise nothing
    zipf = scenario.demand.by_popularity
    chance = scenario.game.hit_probability(placements) if zipf else None
    return Served(scored.hits / scored.requests, scored.fetches / scored.requests, chance)
