"""Hit ratio against delay, and under it the lead over the best rival."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...coordinator.views.figure_style import PALETTE, new_figure
from ..compare.outcome import PolicyResult
from ..compare.plot import wrapped
from .point import NEVER, NewsPoint


def plot_news(title: str, points: Sequence[NewsPoint], name: str, rival: PolicyResult) -> Figure:
    """Draw the delays evenly spaced, as they run from none to for ever."""
    figure, (top, bottom) = new_figure(2, 1, (8, 7))
    _curve(top, points, "hit_ratio")
    label = f"{rival.label(name)}, the best rival that needs no messages"
    top.axhline(rival.hit_ratio or 0, color=PALETTE[1], linestyle="--", label=label)
    if rival.hit_ratio_low is not None and rival.hit_ratio_high is not None:
        top.axhspan(rival.hit_ratio_low, rival.hit_ratio_high, color=PALETTE[1], alpha=0.12, lw=0)
    top.set_ylabel("Hit ratio")
    top.set_title(wrapped(title, 85), fontsize="medium")
    top.tick_params(labelbottom=False)
    _curve(bottom, points, "lead")
    bottom.axhline(0, color=PALETTE[1], linestyle="--")
    bottom.set_ylabel("Lead over the rival,\non the same requests")
    bottom.set_xlabel("Delay of news, and the network's requests in that time (not to scale)")
    figure.suptitle("What is news from the neighbours worth?", fontweight="bold")
    caption = "Means over seeds, with 95% intervals."
    if rival.tried:
        caption += " The rival's setting was chosen in hindsight on the first seed."
    lines, labels = top.get_legend_handles_labels()
    figure.legend(lines, labels, title=caption, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _curve(axes: Axes, points: Sequence[NewsPoint], measure: str) -> None:
    means = [getattr(point, measure) for point in points]
    margins = [
        [0 if (end := getattr(p, name)) is None else abs(end - getattr(p, measure)) for p in points]
        for name in (f"{measure}_low", f"{measure}_high")
    ]
    axes.errorbar(range(len(means)), means, margins, fmt="o", capsize=3, label="online")
    # No delay lies between the longest and never, so no line does.
    arriving = sum(point.delay != NEVER for point in points)
    axes.plot(means[:arriving], color=PALETTE[0])
    crowded = len(points) > 9 or any(len(point.delay) > 10 for point in points)
    axes.set_xticks(range(len(points)), map(_tick, points), rotation=45 if crowded else 0)
    axes.set_xlim(-0.5, len(points) - 0.5)


def _tick(point: NewsPoint) -> str:
    if point.delay == NEVER:
        return "never\narrives"
    return point.delay + (f"\n{point.delay_requests:,.0f}" if point.delay_requests else "")
