"""What the two kinds of comparison share: their policies' seeds, and the means over them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from ...coordinator.measure import Shown
from ...coordinator.result import Result, measures, runs_of
from ...game.errors import InputError
from ...topologies.scenario import Scenario
from ..convergence import Run, mean_of
from ..trials import Trials
from .lineup import Lineup
from .outcome import PolicyResult

MOST_SEEDS = 10_000

Figures = Mapping[str, float | None]
"""One run's measures, by name."""


class Contest(ABC):
    """Measures policies on one scenario. Each gets every seed or none, so figures reproduce.

    `named` says that the user chose the policies.
    """

    POLICIES: ClassVar[tuple[str, ...]]
    RULES: ClassVar[tuple[str, ...]]
    """Those of the policies that stations play."""
    REFERENCES: ClassVar[tuple[str, ...]] = ()
    """What is measured beside any policy."""

    def __init__(
        self,
        scenario: Scenario,
        seeds: Sequence[int],
        lineup: Lineup,
        trials: Trials,
        budget: float | None = None,
        named: bool = False,
    ) -> None:
        self._scenario, self._seeds, self._lineup, self._trials = scenario, seeds, lineup, trials
        self._given_budget, self._named = budget, named

    @classmethod
    @abstractmethod
    def usual(cls, scenario: Scenario) -> Sequence[str]:
        """Return the policies to measure if the user names none."""

    @abstractmethod
    def obstacle(self, name: str) -> str | None:
        """Say why one of our policies makes no sense here, if it doesn't."""

    @abstractmethod
    def count(self, name: str) -> int:
        """Return how many trials a policy takes."""

    @abstractmethod
    def measure(self, name: str) -> PolicyResult:
        """Return a policy's outcome, or raise SkippedError."""

    def is_rule(self, name: str) -> bool:
        """Say whether stations play this policy."""
        return name in self.RULES or name in self._lineup.own

    def is_random(self, name: str) -> bool:
        """Say whether a policy's outcome depends on the seed."""
        return True


def seeds_of(scenario: Scenario, count: int) -> list[int]:
    """Return so many seeds, from the scenario's own."""
    if not 1 <= count <= MOST_SEEDS:
        raise InputError(f"--seeds must be from 1 to {MOST_SEEDS:,}, not {count}.")
    return [scenario.settings.run.seed + offset for offset in range(count)]


def figures_of(result: Result) -> Figures:
    """Return the measures of a run that a comparison shows."""
    return {
        each.name: getattr(result, each.name) for each in measures(Shown.TABLES, runs_of(result))
    }


def means_of(runs: Sequence[Run]) -> dict[str, Any]:
    """Return the fields of a policy's outcome, each over the runs that have a value for it."""
    means: dict[str, Any] = {}
    for each in measures(Shown.TABLES):
        found = mean_of(each.name, runs)
        if found and each.name == "hit_probability":
            means |= {each.name: found.mean, "low": found.low, "high": found.high}
        elif found:
            means |= found.named(each.name) if each.of_score else {each.name: found.mean}
    return means
