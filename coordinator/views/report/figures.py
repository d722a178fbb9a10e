"""A report's chart, map and grid as figures for a paper."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, PathPatch
from matplotlib.path import Path

from ..figure_style import PALETTE, new_figure
from ..fold.history import Json
from .replay import Replay

_Points = Sequence[tuple[float, float | None]]
"""The steps of a curve. None leaves a gap."""
_GREY, _RED = "#555555", PALETTE[1]
_DASHES = ("-", (0, (5, 1.5)), (0, (1.5, 1)), (0, (5, 1.5, 1, 1.5)))
_LEVELS = (("bound", "upper bound", "--"), ("popular", "most popular everywhere", ":"))
_MARKS = {
    "fault": ("fault or event", PALETTE[3], "-"),
    "reset": ("reset", PALETTE[0], "--"),
    "offline": ("station offline", _RED, "-."),
    "broker": ("broker lost or back", _GREY, ":"),
}
_SHAPES = {
    "settled": "o",
    "serving": "o",
    "moving": "D",
    "disputed": "^",
    "stopped": "v",
    "offline": "X",
    "missing": "s",
}
_MOST_LINKS = 20_000
_MOST_ROWS, _MOST_COLUMNS = 120, 150
_MOST_LABELS, _LETTERS = 40, 18
_MEAN = "mean of a phase"
_TWIN: Json = {"color": _GREY, "linestyle": (0, (3, 2)), "linewidth": 0.8}
_PANES = {"curve": "Hit ratio", "gap": "Fleet − twin", "backhaul": "Backhaul (files a request)"}


def plot_hit(runs: Sequence[Json]) -> Figure:
    """Return hit probability over time. Faults and harmful moves are marked for a single run."""
    figure, (axes,) = new_figure(size=(6.4, 3.6 + 0.1 * len(runs)))
    charts = [run["chart"] for run in runs]
    end = max(chart["end"] for chart in charts) or 1.0
    for number, (run, chart) in enumerate(zip(runs, charts, strict=True)):
        _steps(
            axes,
            chart["curve"],
            chart["end"],
            color=PALETTE[number % len(PALETTE)],
            linestyle="-" if len(chart["curve"]) > 600 else _DASHES[number % len(_DASHES)],
            linewidth=0.7 if len(chart["curve"]) > 600 else 1.5,
            label=_label(run) if len(runs) > 1 else "the fleet",
        )
    heights = _draw_levels(axes, runs, end)
    heights += [chart["lowest"] for chart in charts if chart["curve"]]
    top = max(heights + [hit for chart in charts for _, hit in chart["curve"]])
    padding = 0.08 * max(top - min(heights), 0.002)
    axes.set(xlabel="Time (s)", ylabel="Hit probability (share of requests)")
    axes.set_ylim(min(heights) - padding, top + padding)
    ends = [chart["end"] for chart in charts if chart["end"]]
    if ends and end > 20 * min(ends):
        axes.set_xscale("log")
        axes.set_xlim(min(ends) / 100, end)
    else:
        axes.set_xlim(0, end)
    if len(runs) == 1:
        _draw_marks(axes, charts[0])
    figure.legend(loc="outside lower center", ncols=2 if len(runs) > 1 else 3, frameon=False)
    return figure


def plot_requests(runs: Sequence[Json]) -> Figure:
    """Return the hit ratio over time, with each phase's mean. One run gets its marks and twin.

    Below come the difference from any twin, and any backhaul that the misses don't explain.
    """
    charts = [run["chart"] for run in runs]
    keys = ["curve"]
    keys += ["gap"] if any(chart["twin"] for chart in charts) else []
    keys += [] if all(chart["mirrored"] for chart in charts) else ["backhaul"]
    figure, panes = new_figure(rows=len(keys), size=(6.4, 2.0 + 1.5 * len(keys) + 0.1 * len(runs)))
    end = max(chart["end"] for chart in charts) or 1.0
    for axes, key in zip(panes, keys, strict=True):
        heights = [0.0] if key == "gap" else []
        for number, run in enumerate(runs):
            name = _label(run) if len(runs) > 1 else "recent requests"
            heights += _draw_pane(axes, key, run["chart"], PALETTE[number % len(PALETTE)], name)
        axes.plot([], [], color=PALETTE[0] if len(runs) == 1 else _GREY, lw=2.2, label=_MEAN)
        if key == "gap":
            axes.axhline(0, **_TWIN)
        if len(runs) == 1:
            chart = charts[0]
            if key == "curve" and chart["twin"]:
                _steps(axes, chart["twin"], chart["until"], label="twin, with no faults", **_TWIN)
                heights += _after_the_cold_start(chart["twin"], chart)
            if (scored_from := chart["scored_from"]) != 0:
                axes.axvspan(0, scored_from or end, color="#EEEEEE", zorder=0, label="warm-up")
            _draw_marks(axes, chart)
        low, high = (min(heights), max(heights)) if heights else (0.0, 1.0)
        padding = 0.08 * max(high - low, 0.02)
        axes.set(xlim=(0, end), ylim=(low - padding, high + padding), ylabel=_PANES[key])
    panes[-1].set(xlabel="Time (s)")
    if "gap" in keys:
        panes[0].fill_between([], [], color=PALETTE[0], alpha=0.2, lw=0, label="95% interval")
    entries = panes[0].get_legend_handles_labels()
    figure.legend(
        *entries, loc="outside lower center", ncols=2 if len(runs) > 1 else 3, frameon=False
    )
    return figure


def plot_map(run: Replay) -> Figure:
    """Return the fleet at the end of a run, coloured by local hit probability or hit ratio."""
    scene = run.page["scene"]
    figure, (axes,) = new_figure(size=(5.6, 4.8))
    points = np.column_stack((scene["x"], scene["y"])) / 1000
    states, local = np.array(run.last["states"]), np.array(run.last["local"], dtype=np.float64)
    online = ~np.isin(states, ("offline", "missing"))
    known = local[online & ~np.isnan(local)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    scale = ScalarMappable(
        Normalize(low - 0.001, high + 0.001), colormaps["viridis"].with_extremes(bad="#BBBBBB")
    )
    colours = scale.to_rgba(local)
    fills, edges = colours.copy(), colours.copy()
    fills[:, 3], edges[:, 3] = online * np.clip(0.55 / scene["depth"], 0.015, 0.3), 0.4
    edges[~online] = (0.84, 0.37, 0.0, 1.0)
    areas = [_coverage(scene, station) for station in range(len(points))]
    axes.add_collection(PatchCollection(areas, facecolors=fills, edgecolors=edges, linewidths=0.4))
    pairs = np.array(scene["pairs"], dtype=np.int64).reshape(-1, 2)
    links = points[pairs[online[pairs].all(axis=1)]]
    if scene["torus"]:
        links = links[(np.ptp(links, axis=1) <= np.array(scene["torus"]) / 2000).all(axis=1)]
    if 0 < len(links) <= _MOST_LINKS and not scene["dense"]:
        faint = float(np.clip(len(points) / len(links), 0.04, 0.4))
        axes.add_collection(LineCollection(list(links), color="black", alpha=faint, linewidth=0.4))
    size = float(np.clip(4000 / len(points), 2, 36))
    for state, shape in _SHAPES.items():
        if (chosen := states == state).any():
            fill: Any = {"offline": _RED, "missing": "white"}.get(state, colours[chosen])
            look: Json = {"marker": shape, "edgecolors": "black", "linewidths": size / 70}
            axes.scatter(points[chosen, 0], points[chosen, 1], size, fill, zorder=3, **look)
            key = fill if isinstance(fill, str) else "#BBBBBB"
            axes.scatter([], [], 30, key, label=f"{chosen.sum():,} {state}", **look)
    axes.set(xlabel="East (km)", ylabel="North (km)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.grid(False)
    measure = "Recent hit ratio" if scene["requests"] else "Local hit probability"
    figure.colorbar(scale, ax=axes, label=measure, shrink=0.8)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _label(run: Json) -> str:
    """matplotlib leaves a label that starts with an underscore out of the legend."""
    return f"\N{ZERO WIDTH SPACE}{run['label']}"


def _draw_pane(axes: Axes, key: str, chart: Json, colour: str, name: str) -> list[float]:
    """Draw one run's curve and its phases' means, and return the heights that must be in view."""
    if key == "gap":
        pairs = zip(chart["curve"], chart["twin"], strict=False)
        curve = [(t, None if twin is None else hit - twin) for (t, hit), (_, twin) in pairs]
    else:
        curve = chart[key]
    _steps(axes, curve, chart["until"], color=colour, linewidth=0.8, alpha=0.6, label=name)
    heights = _after_the_cold_start(curve, chart)
    for phase in chart["means"]:
        span, mean = (phase["start"], phase["end"]), phase.get(key, phase["hit_ratio"])
        if key == "gap":
            if phase["twin_hit_ratio"] is None:
                continue
            mean, margin = mean - phase["twin_hit_ratio"], phase["margin"] or 0.0
            axes.fill_between(span, mean - margin, mean + margin, color=colour, alpha=0.2, lw=0)
        axes.plot(span, [mean] * 2, color=colour, lw=2.2, solid_capstyle="butt")
        heights.append(mean)
    return heights


def _after_the_cold_start(points: _Points, chart: Json) -> list[float]:
    return [value for t, value in points if t >= chart["warm"] and value is not None]


def _steps(axes: Axes, points: _Points, end: float, **look: Any) -> None:
    times = [t for t, _ in points]
    values = [math.nan if value is None else value for _, value in points]
    axes.step([*times, end][: 2 * len(times)], values + values[-1:], where="post", **look)


def _draw_levels(axes: Axes, runs: Sequence[Json], end: float) -> list[float]:
    """Draw each distinct line once, in its run's colour if runs differ. Return its values."""
    heights: list[float] = []
    for key, name, dashes in _LEVELS:
        owners: dict[tuple[float, ...], int] = {}
        for number, run in enumerate(runs):
            if (values := tuple(level[key] for level in run["chart"]["levels"]))[0] is not None:
                owners.setdefault(values, number)
        for values, number in owners.items():
            points = [(level["t"], level[key]) for level in runs[number]["chart"]["levels"]]
            colour = PALETTE[number % len(PALETTE)] if len(owners) > 1 else _GREY
            _steps(axes, points, end, color=colour, linestyle=dashes, linewidth=1)
            heights += values
        if owners:
            axes.plot([], [], color=_GREY, linestyle=dashes, linewidth=1, label=name)
    return heights


def _draw_marks(axes: Axes, chart: Json) -> None:
    along = axes.get_xaxis_transform()
    if chart["harmful"]:
        times = [t for t, _ in chart["harmful"]]
        look: Json = {"color": _RED, "markersize": 3.5, "transform": along}
        axes.plot(times, [0.02] * len(times), "v", label="harmful move", **look)
    for kind, (name, colour, dashes) in _MARKS.items():
        if times := [mark["t"] for mark in chart["marks"] if mark["kind"] == kind]:
            look = {"colors": colour, "linestyles": dashes, "linewidth": 0.8, "transform": along}
            axes.vlines(times, 0, 1, label=name, **look)


def _coverage(scene: Json, station: int) -> Patch:
    rings = scene["outlines"][station]
    if rings is None:
        centre = (scene["x"][station] / 1000, scene["y"][station] / 1000)
        return Circle(centre, scene["radius"][station] / 1000)
    paths = [Path(np.array(ring) / 1000, closed=True) for ring in rings]
    # matplotlib fills by winding number, so a hole must run against the rings that surround it.
    for number, path in enumerate(paths):
        x, y = np.asarray(path.vertices).T
        depth = sum(other.contains_point((x[0], y[0])) for other in paths if other is not path)
        if (x[:-1] @ y[1:] > x[1:] @ y[:-1]) == bool(depth % 2):
            paths[number] = Path(np.column_stack((x, y))[::-1], closed=True)
    return PathPatch(Path.make_compound_path(*paths))


def plot_grid(run: Replay) -> Figure:
    """Return stations by files. A large fleet shows its middle, and many files share columns.

    page/grid.js lays the page's grid out alike.
    """
    scene, held = run.page["scene"], run.last["files"]
    x, y = np.array(scene["x"]), np.array(scene["y"])
    distances = np.hypot(x - np.median(x), y - np.median(y))
    nearest = set(np.argsort(distances, kind="stable")[:_MOST_ROWS].tolist())
    rows = [station for station in scene["order"] if station in nearest]
    holders = Counter(file for station in rows for file in held[station])
    ranked = not scene["requests"] and all(isinstance(file, int) for file in holders)
    files = sorted(holders, key=lambda f: (0 if ranked else -holders[f], isinstance(f, str), f))
    each = math.ceil(len(files) / _MOST_COLUMNS) or 1
    column = {file: number // each for number, file in enumerate(files)}
    cells = np.zeros((len(rows), math.ceil(len(files) / each) or 1))
    for row, station in enumerate(rows):
        np.add.at(cells[row], [column[file] for file in held[station]], 1)
    cells /= np.bincount(list(column.values()) or [0])

    figure, (axes,) = new_figure(size=(6.4, float(np.clip(1.4 + 0.17 * len(rows), 2.4, 7))))
    shades = LinearSegmentedColormap.from_list("held", ["#F3F5F7", PALETTE[0]])
    gap = 0.6 if max(cells.shape) <= 70 else 0
    mesh = axes.pcolormesh(cells, cmap=shades, vmin=0, vmax=1, edgecolors="white", linewidth=gap)
    for axis, names in (
        (axes.xaxis, files[::each]),
        (axes.yaxis, [scene["ids"][station] for station in rows]),
    ):
        places = range(0, len(names), math.ceil(len(names) / _MOST_LABELS) or 1)
        texts = [_short(str(names[place])) for place in places]
        turned = axis is axes.xaxis and sum(len(text) + 1 for text in texts) > 80
        axis.set_ticks([p + 0.5 for p in places], texts, fontsize=7, rotation=90 * turned)
    part = f" (the middle {len(rows)} of {len(x):,})" if len(rows) < len(x) else ""
    order = "by popularity rank" if ranked else "most holders first"
    axes.set(xlabel=f"Files held, {order}", ylabel=f"Stations{part}", ylim=(len(rows), 0))
    axes.grid(False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    if each > 1:
        figure.colorbar(mesh, ax=axes, label=f"Share held of a column's {each} files", shrink=0.8)
    return figure


def _short(name: str) -> str:
    return name if len(name) <= _LETTERS else f"{name[: _LETTERS - 1]}…"
