"""The message sequence chart as a figure: the stations and the time that the page opens on."""

from matplotlib.figure import Figure

from ..figure_style import PALETTE, new_figure
from ..fold.history import Json

_RED = PALETTE[1]
_LOOKS = {
    "placement": ("placement", PALETTE[0], "-"),
    "ask": ("asks for the token", PALETTE[3], "--"),
    "token": ("token", PALETTE[2], "-"),
    "message": ("guard's message", PALETTE[3], "-"),
    "death": ("death notice", PALETTE[7], ":"),
}
_MOST_ARROWS, _LINES_OF_TEXT = 400, 22
_INCHES_FOR_A_LANE, _INCHES_FOR_A_LABEL, _LETTERS = 1.3, 2.0, 24


def plot_messages(run: Json) -> Figure:
    """Return lifelines with time running down. Repeats that brought no news are left out."""
    trace, ids = run["trace"], run["scene"]["ids"]
    lane = {station: number for number, station in enumerate(trace["chosen"])}
    start, end = trace["opening"]
    arrows = [
        arrow
        for arrow in trace["arrows"]
        if arrow.sender in lane and arrow.receiver in lane and not arrow.repeat
        if arrow.t >= start and arrow.sent <= end
    ]
    if len(arrows) > _MOST_ARROWS:  # show less time, rather than only some of its messages
        end = max(sorted(arrow.sent for arrow in arrows)[_MOST_ARROWS], start + 1e-6)
        arrows = [arrow for arrow in arrows if arrow.sent <= end]
    # The outer lifelines' labels need room, or they would run over the axis.
    between = max(3.0, _INCHES_FOR_A_LANE * (len(lane) - 1))
    margin = _INCHES_FOR_A_LABEL / between * max(1, len(lane) - 1)
    figure, (axes,) = new_figure(size=(between + 2 * _INCHES_FOR_A_LABEL + 0.8, 4.8))
    axes.vlines(list(lane.values()), start, end, color="#555555", linewidth=1)
    for arrow in arrows:
        name, colour, dashes = _LOOKS[arrow.kind]
        source, target = lane[arrow.sender], float(lane[arrow.receiver])
        if arrow.lost:
            target = source + (target - source) * 0.4
        axes.plot([source, target], [arrow.sent, arrow.t], c=colour, ls=dashes, lw=1, label=name)
        if arrow.lost:
            axes.plot(target, arrow.t, "x", color=_RED, label="lost")
        else:
            tail = (target + (source - target) * 0.01, arrow.t + (arrow.sent - arrow.t) * 0.01)
            head = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (target, arrow.t), tail, arrowprops=head)
    crossed = {
        move
        for t, station, earlier_t, other in trace["crossings"]
        if station in lane and other in lane
        for move in ((t, station), (earlier_t, other))
    }
    written = dict.fromkeys(lane, -float("inf"))
    for t, station, words, files, is_start in trace["moves"]:
        if station not in lane or not start <= t <= end:
            continue
        name, colour = ("start", "#999999") if is_start else ("move", "black")
        if (t, station) in crossed:
            name, colour = "moves that cross", _RED
        axes.plot(lane[station], t, "D" if colour == _RED else "o", c=colour, label=name, zorder=4)
        if t - written[station] > 2 * (end - start) / _LINES_OF_TEXT:
            written[station], side = t, 1 if lane[station] else -1
            axes.annotate(
                "\n".join(map(_shortened, (words, f"holds {files or 'nothing'}"))),
                (lane[station], t),
                (8 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                fontsize=8,
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
            )
    axes.set_xticks(list(lane.values()), [ids[station] for station in lane])
    axes.set(xlim=(-margin, len(lane) - 1 + margin), ylim=(end, start), ylabel="Time (s)")
    axes.tick_params(axis="x", labeltop=True, labelbottom=False, length=0)
    axes.spines["bottom"].set_visible(False)
    handles, names = axes.get_legend_handles_labels()
    if keys := dict(zip(names, handles, strict=True)):
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _shortened(line: str) -> str:
    return line if len(line) <= _LETTERS else f"{line[: _LETTERS - 1]}…"
