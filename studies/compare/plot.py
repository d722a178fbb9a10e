"""A comparison as a plot: a bar for each policy, the best on top."""

import textwrap
from collections.abc import Sequence

from matplotlib.figure import Figure

from ...coordinator.result import SCORES
from ...coordinator.views.figure_style import PALETTE, new_figure
from .outcome import PolicyResult, fields_of, rounded_up

_Rows = Sequence[tuple[str, PolicyResult]]
_SERVING = {
    "rule": ("learns, with messages", PALETTE[0]),
    "rival": ("needs no messages", PALETTE[4]),
    "fixed": ("fixed placement", PALETTE[7]),
}


def plot_popularity(title: str, rows: _Rows, bound: float) -> Figure:
    """Draw how far each policy is below the upper bound, which tells the best ones apart."""

    def gap(hit: float) -> float:
        return 100 * max(1 - hit / bound, 0) if bound else 0.0

    colours = {"rule": PALETTE[0], "baseline": PALETTE[4], "optimum": PALETTE[2]}
    figure, (axes,) = new_figure(size=(8, 2.1 + 0.32 * len(rows)))
    legend, beside = {}, axes.get_yaxis_transform()
    gaps = [gap(each.hit_probability) for _, each in rows if each.hit_probability is not None]
    for place, (_, outcome) in enumerate(rows):
        hit, low, high = outcome.hit_probability, outcome.low, outcome.high
        if hit is not None:
            legend[outcome.kind] = axes.barh(place, gap(hit), 0.7, color=colours[outcome.kind])[0]
            axes.text(1.02, place, f"{gap(hit):.2f}%  ({hit:.4f})", transform=beside, va="center")
        if low is not None and high is not None:
            axes.plot([gap(low), gap(high)], [place, place], "k|-", linewidth=1)
        if outcome.remark:
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(0.01, place, outcome.remark, transform=beside, va="center", bbox=box, size=8)
    scale = ""
    if gaps and max(gaps) > 10 * max(min(gaps), 0.2):
        axes.set_xscale("symlog", linthresh=1, linscale=0.7)
        ticks = [tick for tick in (0, 0.5, 1, 2, 5, 10, 20, 50, 100) if tick <= 1.2 * max(gaps)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        scale = "; logarithmic above 1"
    axes.set_yticks(range(len(rows)), [outcome.label(name) for name, outcome in rows])
    axes.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    axes.set_xlim(left=0)
    axes.set_xlabel(f"Gap to the upper bound of {rounded_up(bound, 4)} (%{scale})")
    axes.set_title(wrapped(title, 60))
    axes.grid(axis="y", visible=False)
    caption = "Shorter is better. Lines are 95% intervals; hit probabilities are in brackets."
    figure.legend(
        legend.values(), legend, title=caption, loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def plot_requests(title: str, rows: _Rows) -> Figure:
    """Draw the ratios of the score side by side."""
    # A comparison that an earlier release stored may lack some.
    shown = [each for each in SCORES if getattr(rows[0][1], each.name) is not None]
    figure, panels = new_figure(1, len(shown), (5 * len(shown), 2.0 + 0.32 * len(rows)))
    legend = {}
    for axes, measure in zip(panels, shown, strict=True):
        for place, (_, outcome) in enumerate(rows):
            mean, low, high = (getattr(outcome, name) for name in fields_of([measure]))
            kind, colour = _SERVING[outcome.kind]
            legend[kind] = axes.barh(place, mean, 0.7, color=colour)[0]
            axes.text(1.01, place, f"{mean:.4f}", transform=axes.get_yaxis_transform(), va="center")
            if low is not None:
                axes.plot([low, high], [place, place], color="black", marker="|", linewidth=1)
        axes.set_yticks([])
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.set_xlim(left=0)
        what = ": ".join(filter(None, (measure.label.capitalize(), measure.unit)))
        axes.set_xlabel(f"{what} ({'more' if measure.more_is_better else 'less'} is better)")
    panels[0].set_yticks(range(len(rows)), [outcome.label(name) for name, outcome in rows])
    panels[0].grid(axis="y", visible=False)
    figure.suptitle(wrapped(title, 90))
    caption = "Means over seeds, with 95% intervals."
    if any(outcome.tried for _, outcome in rows):
        caption += " Rivals have their best setting, chosen in hindsight on the first seed."
    figure.legend(
        legend.values(), legend, title=caption, loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def wrapped(title: str, width: int) -> str:
    """Return a title that holds a user's text, in lines that can be drawn."""
    return textwrap.fill("".join(c if c.isprintable() else " " for c in title), width)
