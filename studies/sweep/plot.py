"""A sweep as a plot: the first varied setting along x, the second in colour, others in rows."""

import math
from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ...coordinator.measure import Shown
from ...coordinator.result import measures
from ...coordinator.views.figure_style import MARKERS, PALETTE, new_figure
from ...topologies.settings.durations import names_file, parse_delay
from .rows import UNCONVERGED_HIT, Row, ending, is_partial

_DURATIONS = ("delay", "coordinator_delay", "delay_per_km", "wake", "heartbeat", "time_limit")
_MOST_ROWS = 12


def plot_sweep(varied: Sequence[str], summary: Sequence[Row]) -> Figure:
    """Draw means with 95% intervals. Runs that were cut off have marks of their own."""
    along, colour, rest = varied[:1], varied[1:2], varied[2:]
    groups = list(grouped(summary, rest).items())[:_MOST_ROWS]
    labels = list(grouped(summary, along, bare=True))
    # A warm-up's shares and times have no common scale.
    timed = "warm_up" in along and any(label[-1:].isalpha() for label in labels)
    numbers = [] if timed else _as_numbers(labels)
    places = dict(zip(labels, numbers or range(len(labels)), strict=True))
    ended, measured = ending(summary), {row["measure"] for row in summary}
    # Times come next to the share of runs that ended, as the two are read together.
    plotted = sorted(measures(Shown.PLOTS), key=lambda each: each.unit != "s")
    shown = {"converged": f"runs that {ending(summary, with_stopped=False)} (%)"}
    shown |= {each.name: each.caption for each in plotted if each.name in measured}
    size = (3.25 * len(shown), 0.7 + 2.9 * len(groups))
    figure, panels = new_figure(len(groups), len(shown), size)
    for index, (title, group) in enumerate(groups):
        row = panels[index * len(shown) :]
        for axes, (measure, caption) in zip(row, shown.items(), strict=False):
            styles = zip(cycle(PALETTE), cycle(MARKERS))
            for (name, rows), style in zip(grouped(group, colour).items(), styles, strict=False):
                placed = [(places[_name(r, along, bare=True)], r) for r in rows]
                _draw(axes, sorted(placed, key=lambda p: p[0]), measure, name, style, bool(numbers))
            _label_axes(axes, "".join(along), labels, numbers, caption)
        row[0].set_ylim(-5, 105)
        row[0].set_title(title, loc="left", fontweight="bold")
    if colour:
        lines, names = panels[0].get_legend_handles_labels()
        figure.legend(lines, names, loc="outside upper right", ncols=6, frameon=False)
    caption = f"Means of {ended} runs, with 95% Student-t intervals."
    if UNCONVERGED_HIT in measured:
        caption += " Shares have exact binomial intervals."
    if any(row["measure"] == UNCONVERGED_HIT and row["n"] for row in summary):
        caption += (
            "\nWhere runs were cut off, × marks their hit probability as a mean over time, and the "
            "median time of all runs. ▲ marks a time that this median exceeds."
        )
    if any(row["stopped"] for row in summary):
        caption += " A ring marks a mean with runs that stopped away from an equilibrium."
    partial = {row["measure"] for row in summary if is_partial(row)}
    caption += "".join(f" Only some runs have a {shown[n]}." for n in shown if n in partial)
    figure.supxlabel(caption, fontsize="small")
    return figure


def _draw(
    axes: Axes,
    placed: Sequence[tuple[float, Row]],
    measure: str,
    name: str,
    style: tuple[str, str],
    joined: bool,
) -> None:
    def points(wanted: str) -> list[tuple[float, Row]]:
        return [(x, row) for x, row in placed if row["measure"] == wanted]

    look: dict[str, Any] = {"color": style[0], "marker": style[1]}
    look["linestyle"] = "-" if joined else "none"

    def bars(
        figures: Sequence[tuple[float, float, float | None, float | None]], **more: Any
    ) -> None:
        below = [0 if low is None else mean - low for _, mean, low, _ in figures]
        above = [0 if high is None else high - mean for _, mean, _, high in figures]
        places, means = [each[0] for each in figures], [each[1] for each in figures]
        axes.errorbar(places, means, [below, above], capsize=2, **look, **more)

    if measure == "converged":
        bars([(x, *_percentages(row)) for x, row in points("moves")], label=name, fillstyle="none")
        return
    if known := [(x, row) for x, row in points(measure) if row["n"]]:
        bars([(x, row["mean"], row["low"], row["high"]) for x, row in known], markersize=4)
    if measure == "converged_at":
        for x, row in points(measure):
            if row["not_converged"] > row["stopped"] and row.get("median_time") is not None:
                mark = "^" if row["median_is_longer"] else "x"
                axes.plot(x, row["median_time"], mark, color=style[0], markersize=7)
    if measure == "hit_probability":
        for x, row in known:
            if row["stopped"]:
                axes.plot(x, row["mean"], "o", color=style[0], fillstyle="none", markersize=11)
        for x, row in points(UNCONVERGED_HIT):
            if row["n"]:
                axes.plot(x, row.get("cut_off_hit_probability") or row["mean"], "x", color=style[0])


def _percentages(row: Row) -> tuple[float, float | None, float | None]:
    """Return the share of a point's runs that converged or completed, and any interval."""
    low, high = (row.get(f"converged_{end}") for end in ("low", "high"))
    share = 100 * (row["runs"] - row["not_converged"]) / row["runs"]
    return share, low and 100 * low, high and 100 * high


def _label_axes(
    axes: Axes, name: str, labels: Sequence[str], numbers: Sequence[float], caption: str
) -> None:
    plain = FuncFormatter(lambda value, _: f"{value:,.10g}")
    mean = "mean " if name in ("delay", "coordinator_delay", "wake") else ""
    axes.set_xlabel(f"{mean}{name} (s)" if numbers and name in _DURATIONS else name)
    axes.set_ylabel(caption)
    positive = [number for number in numbers if number > 0]
    if not numbers:
        short = [label if len(label) <= 30 else f"…{label[-29:]}" for label in labels]
        axes.set_xticks(range(len(labels)), short, rotation=20 if len(labels) > 3 else 0)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif _calls_for_log(numbers):
        if 0 in numbers:
            axes.set_xscale("symlog", linthresh=min(positive), linscale=0.5)
        else:
            axes.set_xscale("log")
        axes.set_xlim(min(numbers) / 1.5 or -min(positive) / 4, max(numbers) * 1.5)
        if len(numbers) <= 7:
            axes.set_xticks(sorted(numbers))
        axes.xaxis.set_major_formatter(plain)
        axes.xaxis.set_minor_formatter(NullFormatter())
    heights = [y for line in axes.lines for y in line.get_ydata() if line.get_marker() != "_"]  # type: ignore[union-attr]
    if heights and 0 < 30 * min(heights) <= max(heights):  # type: ignore[operator,type-var]
        axes.set_yscale("log")
    axes.yaxis.set_major_formatter(plain)


def _calls_for_log(numbers: Sequence[float]) -> bool:
    """Say whether the values span a wide range, and lie more evenly on a logarithmic axis."""
    positive = sorted(number for number in numbers if number > 0)
    if len(positive) < 2 or min(numbers) < 0 or positive[-1] < 8 * positive[0]:
        return False
    if len(positive) == 2:
        return positive[-1] >= (10 if 0 in numbers else 30) * positive[0]

    def unevenness(places: Sequence[float]) -> float:
        return max(b - a for a, b in pairwise(places)) / (places[-1] - places[0])

    return unevenness([math.log(number) for number in positive]) < unevenness(positive)


def _name(row: Row, names: Sequence[str], bare: bool = False) -> str:
    return ", ".join(str(row[name]) if bare else f"{name} = {row[name]}" for name in names)


def grouped(rows: Sequence[Row], names: Sequence[str], bare: bool = False) -> dict[str, list[Row]]:
    """Return the rows by their values of these settings, in words; if `bare`, with no names."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(_name(row, names, bare), []).append(row)
    return groups


def _as_numbers(labels: Sequence[str]) -> list[float]:
    """Return each label's number or mean duration, or nothing if they aren't distinct numbers."""
    if any(map(names_file, labels)):  # a label may come from a folder that anyone wrote
        return []
    try:
        numbers = [parse_delay(label).mean for label in labels]
    except ValueError:
        return []
    return numbers if len(set(numbers)) == len(numbers) else []
