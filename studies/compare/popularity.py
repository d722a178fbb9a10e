"""Policies on a fixed popularity: the rules, the baselines, the optimum and the upper bound."""

import math
from collections.abc import Callable, Sequence
from functools import partial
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
from ..convergence import convergence_of, is_cut_off
from ..trials import SkippedError, Trial, simulate, timer
from .contest import Contest, means_of
from .outcome import PolicyResult
from .policies import POLICIES, TOLD_RULES

DEFAULT_BUDGET = 20.0
_NOT_RANDOM = ("popular", "greedy", "optimum", "bound")

_BOUND_SECONDS = 3.0
NAMED_OPTIMUM_SECONDS = 120.0
_PROVABLE_SIZE = 100_000
_DRAWS = 20
_Value = TypeVar("_Value")


class PopularityContest(Contest):
    """The budget is for each run, and for the search for the optimum."""

    POLICIES, RULES, REFERENCES = POLICIES, TOLD_RULES, ("bound",)

    @classmethod
    def usual(cls, scenario: Scenario) -> Sequence[str]:
        equal = scenario.game.catalogue.sizes is None
        left_out = ("bound", "paper-fill") if equal else ("bound",)
        return [name for name in POLICIES if name not in left_out]

    def obstacle(self, name: str) -> str | None:
        return None if name in POLICIES else "It needs --requests: a log file, zipf or shot-noise."

    def is_random(self, name: str) -> bool:
        return name not in _NOT_RANDOM

    def count(self, name: str) -> int:
        return len(self._seeds) if self.is_random(name) else 1

    def measure(self, name: str) -> PolicyResult:
        if self.is_rule(name):
            return self._rule(name)
        try:
            return self._reference(name)
        except InputError as reason:
            raise SkippedError(str(reason)) from None

    @property
    def _budget(self) -> float:
        return self._given_budget or (math.inf if self._named else DEFAULT_BUDGET)

    def _reference(self, name: str) -> PolicyResult:
        game = self._scenario.game
        if name == "bound":
            return PolicyResult(kind="bound", hit_probability=upper_bound(game, _BOUND_SECONDS))
        if name == "optimum":
            return self._optimum()
        if name in _NOT_RANDOM:
            placements = game.popular() if name == "popular" else greedy(game, timer(self._budget))
            return PolicyResult(kind="baseline", hit_probability=game.hit_probability(placements))
        hits = self._each_seed(partial(_run_baseline, name, self._budget), self._scenario)
        means = means_of([{"hit_probability": hit} for hit in hits])
        return PolicyResult(kind="baseline", runs=len(hits), **means)

    def _rule(self, name: str) -> PolicyResult:
        played = self._lineup.playing(self._scenario, name)
        results = self._each_seed(partial(_run_rule, name, self._budget), played)
        converged = [each for each in results if each.converged]
        runs = [each.rows()[0] for each in results]
        scored = [run for run in runs if not is_cut_off(run)]
        return PolicyResult(
            kind="rule",
            runs=len(results),
            not_converged=len(results) - len(converged),
            stopped=len(scored) - len(converged),
            equilibrium_gap=max((each.equilibrium_gap or 0 for each in converged), default=None),
            setting=",".join(self._lineup.param(name)) or None,
            **means_of(scored),
            **convergence_of(runs),
        )

    def _each_seed(self, play: Callable[[Scenario], _Value], scenario: Scenario) -> list[_Value]:
        trials = {seed: Trial(play, scenario, {"seed": seed}) for seed in self._seeds}
        return list(self._trials.run(trials).values())

    def _optimum(self) -> PolicyResult:
        insistent = self._named or self._given_budget is not None
        if not insistent and (size := programme_size(self._scenario.game)) > _PROVABLE_SIZE:
            raise SkippedError(
                f"Its integer programme, of {size:,} coefficients, is too large to prove."
            )
        seconds = self._budget if math.isfinite(self._budget) else NAMED_OPTIMUM_SECONDS
        solution = optimum(self._scenario.game, seconds)
        return PolicyResult(
            kind="optimum",
            hit_probability=solution.hit_probability if solution.proven else None,
            proven=solution.proven,
            best_found=solution.hit_probability,
        )


def _run_rule(name: str, budget: float, scenario: Scenario) -> Result:
    try:
        return simulate(scenario, budget)
    except InputError as error:
        # One of our rules may decline a scenario.
        if name in BUILT_IN_RULES and not isinstance(error, MistakeInCode):
            raise SkippedError(str(error)) from None
        raise


def _run_baseline(name: str, budget: float, scenario: Scenario) -> float:
    game, seed, check_cancelled = scenario.game, scenario.settings.run.seed, timer(budget)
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
