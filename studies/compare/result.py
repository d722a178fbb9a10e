"""A comparison of policies, and its files. docs/reference/baselines.md defines each field."""

import math
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict

from ...coordinator.display import html_table
from ...coordinator.measure import Measure, Runs, Shown
from ...coordinator.result import measures
from ...topologies.scenario import Scenario
from ...topologies.tables.findings import counted
from ..convergence import FIELDS
from ..study_result import StudyResult
from .outcome import PolicyResult, fields_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = {
    "compare.json": rb'(?s)"upper_bound":.*"policies":.*"skipped":',
    "compare.csv": rb"\Apolicy,kind,hit_(probability|ratio),",
}
_FIRST_COLUMNS = {
    Runs.POPULARITY: (
        *("kind", "hit_probability", "low", "high", "runs", "not_converged", "moves", "messages"),
        *("converged_at", "proven", "best_found", "equilibrium_gap", "stopped"),
    ),
    Runs.REQUESTS: (
        *("kind", "hit_ratio", "hit_ratio_low", "hit_ratio_high"),
        *("backhaul", "backhaul_low", "backhaul_high"),
        *("setting", "runs", "moves", "messages", "hit_probability", "low", "high"),
    ),
}
"""The columns of format 1, in their order. Any newer measure follows them."""


class Stream(BaseModel):
    """The requests of one seed. The first `warm_up` of the `count` aren't scored."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    source: str
    count: int
    warm_up: int

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Describe a scenario's requests."""
        demand = scenario.settings.demand
        source = str(demand.requests) if demand.log is None else demand.log.name
        warm_up = scenario.new_stream().warm_up
        return cls(source=source, count=scenario.demand.count, warm_up=warm_up)

    def __str__(self) -> str:
        return f"{counted(self.count, 'request')} from {self.source}"


class Comparison(StudyResult):
    """Policies side by side on one scenario. `skipped` gives the reason for each that isn't."""

    _stem = "compare"
    _signatures = FILES

    scenario: str
    stations: int
    files: int | None
    seeds: list[int]
    upper_bound: float | None
    policies: dict[str, PolicyResult]
    skipped: dict[str, str]
    notes: list[str]
    requests: Stream | None = None

    @property
    def optimum(self) -> float | None:
        """The optimum's hit probability, if it was proven."""
        outcome = self.policies.get("optimum")
        return None if outcome is None else outcome.hit_probability

    @property
    def title(self) -> str:
        """The scenario, in one line."""
        demand = self.requests or counted(self.files or 0, "file")
        return f"{self.scenario}: {counted(self.stations, 'station')}, {demand}"

    @property
    def _runs(self) -> Runs:
        return Runs.REQUESTS if self.requests else Runs.POPULARITY

    def ranked(self) -> list[tuple[str, PolicyResult]]:
        """Return the policies, the best first and those without a figure last."""
        rows = [(name, each) for name, each in self.policies.items() if each.kind != "bound"]
        if self.requests:
            return sorted(rows, key=lambda row: -(row[1].hit_ratio or 0))
        return sorted(
            rows, key=lambda row: (-round(row[1].hit_probability or 0, 9), row[0] != "optimum")
        )

    def rows(self) -> list[dict[str, Any]]:
        """Return a flat row for each policy and for the bound, as compare.csv has them."""
        rows, runs = dict(self.policies), self._runs
        columns = dict.fromkeys((*_FIRST_COLUMNS[runs], *fields_of(measures(Shown.TABLES, runs))))
        if runs is Runs.POPULARITY:
            columns |= dict.fromkeys(FIELDS)
        if self.upper_bound is not None:
            rows["bound"] = PolicyResult(kind="bound", hit_probability=self.upper_bound)
        return [
            {"policy": name} | {column: getattr(each, column) for column in columns}
            for name, each in rows.items()
        ]

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.policies)} on {self.title}>"

    def _repr_html_(self) -> str:
        main, *others = (each.name for each in tabled(self._runs))
        shown = [
            main,
            *(f"{main}_{end}" if self.requests else end for end in ("low", "high")),
            *others,
        ]
        rows = self.ranked()
        if self.upper_bound is not None:
            ceiling = math.ceil(self.upper_bound * 1e4) / 1e4  # so that it stays a bound as shown
            rows.insert(0, ("bound", PolicyResult(kind="bound", hit_probability=ceiling)))
        cells = [
            [each.label(name), *(getattr(each, measure) for measure in shown), each.remark]
            for name, each in rows
        ]
        notes = [*(f"Skipped {name}. {why}" for name, why in self.skipped.items()), *self.notes]
        title = f"{self.title}, {counted(len(self.seeds), 'seed')}"
        return html_table(title, ["policy", *shown, "remark"], cells, notes)

    def figure(self) -> "Figure":
        """Return the plot: a bar for each policy."""
        from .plot import plot_popularity, plot_requests

        rows = self.ranked()
        if self.upper_bound is None:
            return plot_requests(self.title, rows)
        return plot_popularity(self.title, rows, self.upper_bound)


def tabled(runs: Runs) -> list[Measure]:
    """Return the measures of a comparison's table for people, the main one first.

    With requests, nearly every miss is a move, so only those that are worth plotting are shown.
    """
    return measures(Shown.PLOTS if runs is Runs.REQUESTS else Shown.TABLES, runs)
