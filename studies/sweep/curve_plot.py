"""A sweep's curves as a plot: a line for each value of the first varied setting.

Each combination of the other settings has a panel of its own.
"""

import math
import textwrap
from collections.abc import Sequence
from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from ...coordinator.views.figure_style import PALETTE, new_figure
from .curves import COLUMNS
from .plot import grouped
from .rows import Row

_MOST_PANELS, _MOST_COLUMNS, _MOST_LINES = 12, 3, 32
_DASHES = ("-", "--", ":", "-.")


def plot_curves(varied: Sequence[str], curves: Sequence[Row], measure: str) -> Figure:
    """Draw each point's mean over its seeds, in a band of its 95% intervals."""
    groups, names = list(grouped(curves, varied[1:]).items()), list(grouped(curves, varied[:1]))
    whole = len(groups) <= _MOST_PANELS and len(names) <= _MOST_LINES
    groups, names = groups[:_MOST_PANELS] or [("", [])], names[:_MOST_LINES]
    columns = min(len(groups), _MOST_COLUMNS)
    rows = math.ceil(len(groups) / columns)
    size = (3.3 + 4.2 * columns, max(1.2 + 3.0 * rows, 0.25 * len(names)))
    figure, panels = new_figure(rows, columns, size)
    legend = {}
    for axes, (title, group) in zip(panels, groups, strict=False):
        lines = grouped(group, varied[:1])
        for number, name in enumerate(names):
            if name in lines:
                legend[name] = _draw(axes, lines[name], number)
        if axes is not panels[0]:
            axes.sharex(panels[0])
            axes.sharey(panels[0])
        axes.set_ylabel(measure.capitalize())
        axes.set_title(textwrap.fill(title, 45), loc="left", fontweight="bold", fontsize="medium")
    for axes in panels[len(groups) :]:
        axes.set_visible(False)
    time_label = _scale_time(panels[0], list(grouped(curves, varied).values()))
    for axes in panels:
        axes.set_xlabel(time_label)
    panels[0].autoscale(axis="y")
    if varied and legend:
        labels = [textwrap.fill(name, 32) for name in legend]
        figure.legend(legend.values(), labels, loc="outside right upper", frameon=False)
    caption = "Means over seeds, with 95% intervals. A line ends where its first run was cut off."
    caption += "" if whole else "\nOnly the first settings are drawn; curves.csv has all."
    figure.supxlabel(caption if curves else "No run has a stored curve.", fontsize="small")
    return figure


def _draw(axes: Axes, rows: Sequence[Row], number: int) -> Line2D:
    times, means, lows, highs = ([row[column] for row in rows] for column in COLUMNS)
    turn, colour = divmod(number, len(PALETTE))
    if None not in lows:
        axes.fill_between(times, lows, highs, color=PALETTE[colour], alpha=0.2, linewidth=0)
    return axes.plot(times, means, color=PALETTE[colour], linestyle=_DASHES[turn], lw=1.4)[0]


def _scale_time(axes: Axes, lines: Sequence[Sequence[Row]]) -> str:
    """Return the axis's label. It is logarithmic if a line would else change only at its edge."""
    end = max((line[-1]["time"] for line in lines), default=0)
    last_changes = [
        max((b["time"] for a, b in pairwise(line) if a["mean"] != b["mean"]), default=end)
        for line in lines
    ]
    label = "Time (s)"
    if end > 20 * (soonest := min(last_changes, default=end)):
        linear = 10 ** math.floor(math.log10(soonest / 3))
        axes.set_xscale("symlog", linthresh=linear, linscale=0.7)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        label = f"Time (s; logarithmic above {linear:g})"
    axes.set_xlim(0, end or 1)
    return label
