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
from .curves import mean_curves
from .differences import paired_differences
from .rows import Point, Row, column_of, filled, lacking, summarise
from .tables import Table, tables_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_PACE = no_effect("pace", "in virtual time")


@dataclass(frozen=True)
class Sweep:
    """`runs` has a row for each simulation, and `summary` one for each point and measure.

    The summary's measures are over converged and stopped runs, or with requests completed ones.
    The others are counted, and without requests have the one measure
    `unconverged_mean_hit_probability` to themselves. `curves` has the hit probability or hit ratio
    over time, and `differences` says whether points differ.

    `warnings` are those of the inputs at any point, of values that made no difference, and of
    unproved equilibria. `reused` counts the runs that the folder held already.
    """

    varied: list[str]
    runs: list[Row]
    summary: list[Row]
    warnings: list[str]
    reused: int = field(default=0, compare=False)
    curves: Sequence[Row] = ()
    differences: Sequence[Row] = ()

    def __repr__(self) -> str:
        return f"<{self._title}>"

    def _repr_html_(self) -> str:
        first, *others = self._tables()
        shown = [
            html_table(f"{self._title}. {first.title}", first.headings, first.lines, self.warnings)
        ]
        return "".join([*shown, *(html_table(*each[:3]) for each in others)])

    def _tables(self) -> Iterator[Table]:
        return tables_of(self._columns, self.summary, self.differences)

    @property
    def _columns(self) -> list[str]:
        return list(map(column_of, self.varied))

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

        return finished(plot_sweep(self._columns, self.summary), path)

    def plot_curves(self, path: str | Path | None = None) -> "Figure":
        """Return the plot of `curves`, and save it if given a .png, .svg or .pdf path."""
        from ...coordinator.views.figure_style import finished
        from .curve_plot import plot_curves

        serving = {row.get("completed") is not None for row in self.summary}
        names = (
            "hit ratio of the recent requests" if each else "hit probability"
            for each in sorted(serving)
        )
        return finished(plot_curves(self._columns, self.curves, " or ".join(names)), path)


def sweep_of(varied: Sequence[str], points: Sequence[Point]) -> Sweep:
    """Return the tables of these runs, with no warnings."""
    # A varied `time_limit` is also a measure, and must stay as it was given.
    runs = [point | filled(row) | point for point, rows in points for row in rows]
    named = [({column_of(k): v for k, v in point.items()}, rows) for point, rows in points]
    summary = [point | row for point, rows in named for row in summarise(rows)]
    return Sweep(
        list(varied),
        _aligned(runs),
        _aligned(summary),
        [],
        curves=mean_curves(named),
        differences=paired_differences(list(map(column_of, varied)), named),
    )


def _aligned(rows: list[Row]) -> list[Row]:
    """Give all rows the same columns, though only some of them may have requests."""
    widest = max(rows, key=len)
    return [dict.fromkeys(widest) | row for row in rows]


def input_warnings(scenarios: Sequence[Scenario]) -> dict[str, bool]:
    """Return each warning that is known before any run, and whether it holds at every point."""
    counts = Counter(line for each in scenarios for line in dict.fromkeys(each.warnings))
    counts.update(_NO_PACE for each in scenarios if not each.settings.agents.pace)
    return {line: count == len(scenarios) for line, count in counts.items()}


def unequal_heartbeats(scenarios: Sequence[Scenario]) -> Iterator[str]:
    """Warn if lost messages are repaired sooner at some points, though nobody asked for that."""
    beats = {
        each.heartbeat
        for each in scenarios
        if each.loses_messages and not each.settings.agents.heartbeat
    }
    if len(beats) > 1:
        yield (
            f"A lost message is repeated at a heartbeat, whose default runs from {min(beats):.3g} "
            f"to {max(beats):.3g} s in this sweep. Give --heartbeat to make it the same for all."
        )


def alike_values(varied: Sequence[str], points: Sequence[Point]) -> Iterator[str]:
    """Warn of values that gave the very same runs, on every seed and at every other setting.

    This goes by the runs, and so needs no list of which settings override which.
    """
    # A measure that an earlier release didn't store would set its rows apart.
    unstored = {key for _, rows in points for row in rows for key in filled(row) if key not in row}
    outcome_keys = [key for key in ("status", *MEASURES) if key not in {*unstored, "time_limit"}]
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


def missing_measures(points: Sequence[Point]) -> Iterator[str]:
    """Warn of means that are over fewer runs than their neighbours in the table."""
    counts = Counter(name for _, rows in points for row in rows for name in lacking(row))
    for name, count in counts.items():
        yield (
            f"`{name}` is missing from {counted(count, 'run')} that an earlier release made, so "
            "its means leave those out. Choose another --out to run them again."
        )
    if count := sum("curve" not in row for _, rows in points for row in rows):
        yield (
            f"An earlier release made {counted(count, 'run')}, and stored neither their curves nor "
            "their time limits. Choose another --out to run them again."
        )
