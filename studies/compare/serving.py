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

_LADDERS = {
    "qlru-lazy": [
        f"q={q:g}" for q in (1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 3e-4, 1e-4, 3e-5, 1e-5)
    ],
    "2lru-lazy": [f"c={2.0**power:g}" for power in range(-12, 13)],
}
_TRIED_FIRST = {"qlru-lazy": slice(0, 4), "2lru-lazy": slice(12, 16)}
"""A rival tries these rungs of its ladder of settings, and then the next beyond any best one."""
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
        best, tried = candidates[0], None
        runs: dict[tuple[_Setting, int], Figures] = {}
        if len(candidates) > 1:
            best, runs = self._tune(name, candidates, first)
            ratios = {setting[0]: run["hit_ratio"] or 0.0 for (setting, _), run in runs.items()}
            tried = {rung: ratios[rung] for rung in _LADDERS[name] if rung in ratios}
        runs |= self._play(name, [best], others if runs else self._seeds)
        served = [runs[best, seed] for seed in self._seeds]
        kind: Kind = "rival" if name in RIVALS else "rule" if self.is_rule(name) else "fixed"
        setting, means = ",".join(best) or None, means_of(served)
        return PolicyResult(
            kind=kind, runs=len(served), setting=setting, tried=tried, **means
        ), served

    def _tune(
        self, name: str, candidates: Sequence[_Setting], seed: int
    ) -> tuple[_Setting, dict[tuple[_Setting, int], Figures]]:
        """Return a setting that no neighbour on its ladder beats, and all the runs that it took."""
        ladder, runs = _LADDERS[name], self._play(name, candidates, [seed])
        while True:
            best = max(runs, key=lambda key: runs[key]["hit_ratio"] or 0.0)[0]
            rung = ladder.index(best[0])
            beside = [(each,) for each in ladder[max(0, rung - 1) : rung + 2]]
            if not (untried := [each for each in beside if (each, seed) not in runs]):
                return best, runs
            self._trials.total += len(untried)
            runs |= self._play(name, untried, [seed])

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
        if given or name not in _LADDERS:
            return [given]
        return [(each,) for each in _LADDERS[name][_TRIED_FIRST[name]]]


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
