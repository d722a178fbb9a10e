"""Policies on a fixed popularity: the rules, the baselines, the optimum and the upper bound."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import islice
from statistics import fmean
from typing import TypeVar

from ...agents.plugins.mistakes import MistakeInCode
from ...coordinator.result import Result
from ...game.errors import InputError
from ...game.reference.baselines import greedy, paper_fill, probabilistic
from ...game.reference.bound import upper_bound
from ...game.reference.lru import LRU_POLICIES, lru_hit_probability
from ...game.reference.optimum import optimum, programme_size
from ...topologies.scenario import Scenario
from ...topologies.settings.annealing import BUILT_IN_RULES
from ..statistics import interval
from ..workers import run_jobs
from .budget import SkippedError, run_within, timer
from .lineup import Lineup
from .outcome import PolicyResult
from .policies import TOLD_RULES

DEFAULT_BUDGET = 20.0
NOT_RANDOM = ("popular", "greedy", "optimum", "bound")

_BOUND_SECONDS = 3.0
_NAMED_OPTIMUM_SECONDS = 120.0
_PROVABLE_SIZE = 100_000
_DRAWS = 20
_Value = TypeVar("_Value")


class PopularityRunner:
    """Measures policies on one scenario. Each gets every seed or none, so figures reproduce."""

    def __init__(
        self,
        scenario: Scenario,
        seeds: Sequence[int],
        budget: float | None,
        named: bool,
        workers: int | None,
        lineup: Lineup,
    ) -> None:
        self._lineup = lineup
        self._scenario, self._game, self._seeds = scenario, scenario.game, seeds
        self._budget = budget or (math.inf if named else DEFAULT_BUDGET)
        self._workers = workers
        self._insistent = named or budget is not None

    def count(self, name: str) -> int:
        """Return how many runs a policy takes."""
        return 1 if name in NOT_RANDOM else len(self._seeds)

    def measure(self, name: str, report: Callable[[int], None]) -> PolicyResult:
        """Return a policy's outcome, reporting how many of its runs are done."""
        report(0)
        if name in (*TOLD_RULES, *self._lineup.own):
            return self._rule(name, report)
        try:
            return self._measure(name, report)
        except InputError as reason:
            raise SkippedError(str(reason)) from None

    def _measure(self, name: str, report: Callable[[int], None]) -> PolicyResult:
        game = self._game
        if name == "bound":
            return PolicyResult(kind="bound", hit_probability=upper_bound(game, _BOUND_SECONDS))
        if name == "optimum":
            return self._optimum()
        if name in NOT_RANDOM:
            placements = game.popular() if name == "popular" else greedy(game, timer(self._budget))
            return PolicyResult(kind="baseline", hit_probability=game.hit_probability(placements))
        hit = interval(self._each_seed(_run_baseline, self._scenario, name, report))
        return PolicyResult(
            kind="baseline", hit_probability=hit.mean, low=hit.low, high=hit.high, runs=hit.count
        )

    def _rule(self, name: str, report: Callable[[int], None]) -> PolicyResult:
        played = self._lineup.playing(self._scenario, name)
        results, runs = self._each_seed(_run_rule, played, name, report), len(self._seeds)
        converged = [each for each in results if each.converged]
        scored = [each for each in results if each.converged or each.stopped]
        if not scored:
            return PolicyResult(kind="rule", hit_probability=None, runs=runs, not_converged=runs)
        hit = interval(result.hit_probability or 0.0 for result in scored)
        return PolicyResult(
            kind="rule",
            hit_probability=hit.mean,
            low=hit.low,
            high=hit.high,
            runs=runs,
            not_converged=runs - len(converged),
            stopped=len(scored) - len(converged),
            moves=fmean(result.moves for result in scored),
            messages=fmean(result.messages for result in scored),
            converged_at=fmean(each.converged_at or 0 for each in converged) if converged else None,
            equilibrium_gap=max((each.equilibrium_gap or 0 for each in converged), default=None),
            setting=",".join(self._lineup.param(name)) or None,
        )

    def _each_seed(
        self,
        run: Callable[[Scenario, str, int, float], _Value],
        scenario: Scenario,
        name: str,
        report: Callable[[int], None],
    ) -> list[_Value]:
        jobs = {seed: (scenario, name, seed, self._budget) for seed in self._seeds}
        values = {}
        with closing(run_jobs(run, jobs, self._workers)) as finished:
            for seed, value in finished:
                values[seed] = value
                report(len(values))
        return [values[seed] for seed in self._seeds]

    def _optimum(self) -> PolicyResult:
        if not self._insistent and (size := programme_size(self._game)) > _PROVABLE_SIZE:
            raise SkippedError(
                f"Its integer programme, of {size:,} coefficients, is too large to prove."
            )
        seconds = self._budget if math.isfinite(self._budget) else _NAMED_OPTIMUM_SECONDS
        solution = optimum(self._game, seconds)
        return PolicyResult(
            kind="optimum",
            hit_probability=solution.hit_probability if solution.proven else None,
            proven=solution.proven,
            best_found=solution.hit_probability,
        )


def _run_rule(scenario: Scenario, name: str, seed: int, budget: float) -> Result:
    try:
        return run_within(scenario.with_settings(seed=seed), budget)
    except InputError as error:
        # One of our rules may decline a scenario.
        if name in BUILT_IN_RULES and not isinstance(error, MistakeInCode):
            raise SkippedError(str(error)) from None
        raise


def _run_baseline(scenario: Scenario, name: str, seed: int, budget: float) -> float:
    game, check_cancelled = scenario.game, timer(budget)
    for policy in LRU_POLICIES:
        if name == policy:
            return lru_hit_probability(game, policy, seed, check_cancelled=check_cancelled)
    if name == "paper-fill":
        return game.hit_probability(paper_fill(game, seed, check_cancelled))
    hits = []
    for placements in islice(probabilistic(game, seed), _DRAWS):
        check_cancelled()
        hits.append(game.hit_probability(placements))
    return fmean(hits)
