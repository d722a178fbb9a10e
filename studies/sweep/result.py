"""What a sweep returns: a row for each run, a summary of each point, and warnings about them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from ...coordinator.display import html_table
from ...coordinator.result import MEASURES
from ...topologies.scenario import Scenario
from ...topologies.settings.effects import no_effect
from ...topologies.tables.findings import counted
from .rows import Row, ending, filled, lacking, overview

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_PACE = no_effect("pace", "in virtual time")


@dataclass(frozen=True)
class Sweep:
    """`runs` has a row for each simulation, and `summary` one for each point and measure.

    The summary's measures are over converged and stopped runs, or with requests completed ones.
    The others are counted, and without requests have the one measure
    `unconverged_mean_hit_probability` to themselves.

    `warnings` are those of the inputs at any point, of values that made no difference, and of
    unproved equilibria. `reused` counts the runs that the folder held already.
    """

    varied: list[str]
    runs: list[Row]
    summary: list[Row]
    warnings: list[str]
    reused: int = field(default=0, compare=False)

    def __repr__(self) -> str:
        return f"<{self._title}>"

    def _repr_html_(self) -> str:
        note = f"Means of {ending(self.summary)} runs ± 95% intervals."
        return html_table(self._title, *overview(self.varied, self.summary), [note, *self.warnings])

    @property
    def _title(self) -> str:
        return f"Sweep over {', '.join(self.varied) or 'seeds'}: {counted(len(self.runs), 'run')}"

    def rows(self) -> list[Row]:
        """Return a flat row for each run, as runs.csv has them."""
        return [dict(row) for row in self.runs]

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Return the plot, and save it if given a .png, .svg or .pdf path."""
        from ...coordinator.views.figure_style import finished
        from .plot import plot_sweep

        return finished(plot_sweep(self.varied, self.summary), path)


def input_warnings(scenarios: Sequence[Scenario]) -> dict[str, bool]:
    """Return each warning that is known before any run, and whether it holds at every point."""
    counts = Counter(line for each in scenarios for line in dict.fromkeys(each.warnings))
    counts.update(_NO_PACE for each in scenarios if not each.settings.agents.pace)
    return {line: count == len(scenarios) for line, count in counts.items()}


def alike_values(varied: Sequence[str], points: Sequence[tuple[Row, list[Row]]]) -> Iterator[str]:
    """Warn of values that gave the very same runs, on every seed and at every other setting.

    This goes by the runs, and so needs no list of which settings override which.
    """
    # A measure that an earlier release didn't store would set its rows apart.
    unstored = {key for _, rows in points for row in rows for key in filled(row) if key not in row}
    outcome_keys = [key for key in ("status", *MEASURES) if key not in unstored]
    for name in varied:
        outcomes: dict[str, list[object]] = {}
        for point, rows in points:
            runs = (tuple(map(row.get, outcome_keys)) for row in rows)
            outcomes.setdefault(str(point[name]), []).extend(runs)
        groups: dict[tuple[object, ...], list[str]] = {}
        for value, outcome in outcomes.items():
            groups.setdefault(tuple(outcome), []).append(value)
        for *first, last in groups.values():
            if first:
                extent = "has no effect" if len(groups) == 1 else "has no effect for some values"
                yield (
                    f"--vary {name} {extent}: {', '.join(first)} and {last} gave identical runs. "
                    "They mean the same, or make no difference under the other settings."
                )


def unproved_equilibria(runs: Sequence[Row]) -> Iterator[str]:
    """Warn of converged runs in which some best response was not proved."""
    gaps = [row["equilibrium_gap"] or 0 for row in runs if row["status"] == "converged"]
    if unproved := sum(gap > 0 for gap in gaps):
        yield (
            f"In {unproved:,} of {counted(len(gaps), 'converged run')} the equilibrium is not "
            f"proved: a station might still gain {max(gaps):.2g}. See `equilibrium_gap`."
        )


def missing_measures(points: Sequence[tuple[Row, list[Row]]]) -> Iterator[str]:
    """Warn of means that are over fewer runs than their neighbours in the table."""
    counts = Counter(name for _, rows in points for row in rows for name in lacking(row))
    for name, count in counts.items():
        yield (
            f"`{name}` is missing from {counted(count, 'run')} that an earlier release made, so "
            "its means leave those out. Choose another --out to run them again."
        )
