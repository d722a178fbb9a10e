"""Policies that serve requests. A seed decides the stream, so all of them meet the same one."""

import math
from collections.abc import Sequence
from functools import partial

from ...coordinator.result import ratios_of
from ...game.errors import InputError
from ...topologies.scenario import Scenario
from ...topologies.settings.demand import RIVALS
from ..trials import SkippedError, Trial, simulate, timer
from .contest import Contest, Figures, figures_of, means_of
from .fixed import placements_of, score
from .outcome import Kind, PolicyResult
from .policies import LEARNING_RULES, PLANNED, REQUEST_POLICIES

TRIED = {
    "qlru-lazy": ("q=1", "q=0.3", "q=0.1", "q=0.03"),
    "2lru-lazy": ("c=1", "c=2", "c=4", "c=8"),
}
"""The settings among which a rival gets its best."""
_NOTHING_SCORED = (
    "No station covers any request after the warm-up, so there is nothing to compare. "
    "Check the log's positions and --radius, or play more requests."
)

_Setting = tuple[str, ...]
"""Values of `param`."""


class ServingContest(Contest):
    """The user chose the stream's length, so there is no budget unless one is given."""

    POLICIES, RULES = REQUEST_POLICIES, LEARNING_RULES

    @classmethod
    def usual(cls, scenario: Scenario) -> Sequence[str]:
        return "online", "robr", *RIVALS, "hindsight"

    def obstacle(self, name: str) -> str | None:
        if name not in REQUEST_POLICIES:
            return "It is measured on a fixed popularity alone; leave out --requests."
        if name in PLANNED and not self._scenario.demand.fixed_files:
            return "It needs a fixed popularity, which shot-noise lacks; see hindsight."
        return None

    def count(self, name: str) -> int:
        return len(self._candidates(name)) + len(self._seeds) - 1

    def measure(self, name: str) -> PolicyResult:
        return self.measure_each(name)[0]

    def measure_each(self, name: str) -> tuple[PolicyResult, list[Figures]]:
        """Return a policy's outcome, and its run on each seed."""
        candidates, (first, *others) = self._candidates(name), self._seeds
        best, tried, runs = candidates[0], None, {}
        if len(candidates) > 1:
            runs = self._play(name, candidates, [first])
            ratios = {each: runs[each, first]["hit_ratio"] or 0.0 for each in candidates}
            tried = {",".join(each): ratio for each, ratio in ratios.items()}
            best = max(ratios, key=ratios.__getitem__)
        runs |= self._play(name, [best], others if runs else self._seeds)
        served = [runs[best, seed] for seed in self._seeds]
        kind: Kind = "rival" if name in RIVALS else "rule" if self.is_rule(name) else "fixed"
        setting, means = ",".join(best) or None, means_of(served)
        return PolicyResult(
            kind=kind, runs=len(served), setting=setting, tried=tried, **means
        ), served

    def _play(
        self, name: str, settings: Sequence[_Setting], seeds: Sequence[int]
    ) -> dict[tuple[_Setting, int], Figures]:
        budget = self._given_budget or math.inf
        trials: dict[tuple[_Setting, int], Trial[Figures]] = {}
        for setting in settings:
            play, scenario = partial(_run_fixed, name, budget), self._scenario
            if self.is_rule(name):
                play = partial(_run_rule, budget)
                scenario = self._lineup.playing(scenario, name, setting)
            trials |= {(setting, seed): Trial(play, scenario, {"seed": seed}) for seed in seeds}
        return self._trials.run(trials)

    def _candidates(self, name: str) -> list[_Setting]:
        given = self._lineup.param(name) if self.is_rule(name) else ()
        return [given] if given or name not in TRIED else [(each,) for each in TRIED[name]]


def _run_rule(budget: float, scenario: Scenario) -> Figures:
    result = simulate(scenario, budget)
    if result.status != "completed":
        raise SkippedError("The time limit came before the last request; raise --time-limit.")
    if not result.requests:
        raise InputError(_NOTHING_SCORED)
    return figures_of(result)


def _run_fixed(name: str, budget: float, scenario: Scenario) -> Figures:
    check_cancelled = timer(budget)
    placements = placements_of(name, scenario, check_cancelled)
    scored = score(scenario, placements, check_cancelled)
    if not scored.requests:
        raise InputError(_NOTHING_SCORED)
    chance = scenario.game.hit_probability(placements) if scenario.demand.by_popularity else None
    return ratios_of(scored) | {"hit_probability": chance}
