"""Our own plots of the paper's experiments, numbered as its figures are."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...coordinator.views.figure_style import MARKERS, PALETTE, new_figure
from ..statistics import interval
from .claims import ranks
from .runs import CHEQUERBOARD, FIGURE_1, SSA_RUNS, SSA_WAKES, VARIANCES, Measurements

_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY, _BLACK, _GREY = PALETTE
_COLOURS = {
    "robr": _BLUE,
    "rrbr": _SKY,
    "dsa": _RED,
    "meanfield": _BLACK,
    "probabilistic": _PINK,
    "multi-lru-one": _GREY,
    "popular": _GREY,
} | dict(zip(SSA_RUNS, (_RED, _ORANGE, _GREEN), strict=True))


def figures(runs: Measurements) -> Iterator[tuple[int, Figure]]:
    """Yield each figure with its number in the paper."""
    plots = {
        1: _equilibria,
        2: _poisson,
        5: _network,
        6: _large,
        7: _sizes,
        8: _torus,
        9: _two_discs,
    }
    for number, plot in plots.items():
        yield number, plot(runs)


def _equilibria(runs: Measurements) -> Figure:
    figure, panels = new_figure(1, 2, (9.5, 4.6))
    kinds = list(dict.fromkeys(FIGURE_1))
    shown = (("A local optimum", FIGURE_1), ("The chequerboard", CHEQUERBOARD))
    for axes, (title, placements) in zip(panels, shown, strict=True):
        for station, files in enumerate(placements):
            row, column = divmod(station, 4)
            colour = PALETTE[kinds.index(files)]
            axes.scatter(column, -row, s=2600, color=colour, alpha=0.35, linewidths=0)
            axes.text(column, -row, ranks(files), ha="center", va="center")
        hit = runs.torus.game.hit_probability(placements)
        axes.set(title=f"{title}: {hit:.6f}", xlim=(-0.9, 3.9), ylim=(-3.6, 0.6), aspect="equal")
        axes.set_axis_off()
    figure.suptitle("Files held on the 4×4 torus, and the hit probability (J = 1,000, K = 3)\n")
    return figure


def _poisson(runs: Measurements) -> Figure:
    figure, (left, right) = new_figure(1, 2, (10.5, 4.8))
    _evolution(left, runs, "poisson", ("robr", "rrbr"), 15)
    _levels(left, runs, "poisson", ("probabilistic", "multi-lru-one"))
    _evolution(right, runs, "poisson", (*SSA_RUNS, "meanfield", "robr"), 1.2 * SSA_WAKES)
    right.set_ylim(bottom=0.93 * runs.mean("poisson", "robr"))
    left.set_title("Best response and baselines")
    right.set_title(f"Annealing (ssa turns to best response after {SSA_WAKES})")
    left.legend(loc="lower right", ncols=2)
    right.legend(loc="lower center", ncols=2)
    figure.suptitle("32 Poisson stations, 8 per km², r = 1,000 m, J = 100, K = 3; means over seeds")
    return figure


def _network(runs: Measurements) -> Figure:
    figure, (axes,) = new_figure()
    layouts = f"{len(runs.traces['layouts', 'robr'])} Poisson layouts"
    times = np.linspace(0, 12, 400)
    for on, name, colour in (("network", runs.network.name, _BLUE), ("layouts", layouts, _RED)):
        axes.plot(times, runs.curve(on, "robr", times), color=colour, label=f"robr, {name}")
        level = runs.mean(on, "probabilistic")
        axes.axhline(level, color=colour, linestyle="--", label=f"probabilistic, {name}")
    _label(axes, times[-1])
    axes.set_title(f"{len(runs.network.ids)} stations, J = 200, K = 3")
    axes.legend(loc="lower right")
    return figure


def _large(runs: Measurements) -> Figure:
    figure, (axes,) = new_figure()
    _evolution(axes, runs, "large", ("robr",), 12)
    _levels(axes, runs, "large", ("probabilistic", "popular"))
    axes.set_title(f"{runs.network.name}, J = 100,000, K = 10")
    axes.legend(loc="best")
    return figure


def _sizes(runs: Measurements) -> Figure:
    figure, (axes,) = new_figure()
    for policy, marker in zip(("paper-fill", "size-aware"), MARKERS, strict=False):
        # With equal sizes, the two are one rule.
        hits = [
            interval(runs.hits(f"sizes {v:g}", policy if v else "paper-fill"), least=0, most=1)
            for v in VARIANCES
        ]
        below = [0 if hit.low is None else hit.mean - hit.low for hit in hits]
        margins = [below, [(hit.high or hit.mean) - hit.mean for hit in hits]]
        means = [hit.mean for hit in hits]
        axes.errorbar(VARIANCES, means, margins, marker=marker, capsize=3, label=policy)
    axes.set(xlabel="variance of the file sizes, whose mean is 1", ylabel="hit probability")
    axes.set_title(f"{runs.network.name}, J = 100,000, K = 20; 95% intervals")
    axes.legend(loc="upper left")
    return figure


def _torus(runs: Measurements) -> Figure:
    figure, (left, right) = new_figure(1, 2, (10.5, 4.5))
    _evolution(left, runs, "torus", ("robr", "dsa"), 60)
    best = runs.torus.game.hit_probability(CHEQUERBOARD)
    left.axhline(best, color=_BLACK, linestyle=":", label="optimum")
    left.set(title="Mean over seeds", ylim=(0.9 * best, 1.005 * best))
    left.legend(loc="lower right")
    counts = {
        rule: Counter(f"{hit:.4f}" for hit in runs.hits("torus", rule)) for rule in ("robr", "dsa")
    }
    ends = sorted({end for each in counts.values() for end in each})
    for offset, (rule, each) in zip((-0.2, 0.2), counts.items(), strict=True):
        heights = [each[end] for end in ends]
        right.bar(np.arange(len(ends)) + offset, heights, 0.4, color=_COLOURS[rule], label=rule)
    right.set_xticks(range(len(ends)), ends)
    right.locator_params(axis="y", integer=True)
    right.set(title="Where runs end", xlabel="hit probability", ylabel="runs")
    right.grid(axis="x", visible=False)
    right.legend(loc="upper left")
    figure.suptitle("The 4×4 torus, J = 1,000, K = 3")
    return figure


def _two_discs(runs: Measurements) -> Figure:
    figure, (axes,) = new_figure(size=(7.0, 3.6))
    turns = [next(group) for _, group in groupby(runs.responses, key=lambda each: each[1])]
    ends = [overlap for overlap, _ in turns[1:]] + [1.0]
    for (start, files), end, colour in zip(turns, ends, PALETTE, strict=False):
        rows = [file + 1 for file in files]
        axes.barh(rows, end - start, 0.7, start, color=colour, label=ranks(files))
    axes.invert_yaxis()
    axes.set(xlim=(0, 1), xlabel="fraction of the disc that the other overlaps", ylabel="file held")
    axes.set_title("Best response to an equal disc that holds {1,2,3} (J = 200, K = 3)")
    figure.legend(loc="outside lower center", ncols=len(turns))
    return figure


def _evolution(
    axes: Axes, runs: Measurements, experiment: str, policies: Sequence[str], until: float
) -> None:
    times = np.linspace(0, until, 400)
    for policy in policies:
        curve = runs.curve(experiment, policy, times)
        axes.plot(times, curve, color=_COLOURS[policy], linewidth=1.3, label=policy)
    _label(axes, until)


def _levels(axes: Axes, runs: Measurements, experiment: str, policies: Sequence[str]) -> None:
    for policy, style in zip(policies, ("--", ":"), strict=True):
        level = runs.mean(experiment, policy)
        axes.axhline(level, color=_COLOURS[policy], linestyle=style, label=policy)


def _label(axes: Axes, until: float) -> None:
    axes.set(xlim=(0, until), xlabel="time, in mean wake intervals", ylabel="hit probability")
