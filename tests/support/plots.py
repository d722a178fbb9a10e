"""Reading back what a matplotlib figure shows."""

from matplotlib.container import BarContainer, ErrorbarContainer


def error_bars(axes):
    """Return each series of points with error bars, as rows of x, y, low and high."""
    series = []
    for each in axes.containers:
        if isinstance(each, ErrorbarContainer):
            ends = (segment[:, 1] for segment in each.lines[2][0].get_segments())
            points = zip(each.lines[0].get_xydata(), ends, strict=True)
            series.append([(*point, *bar) for point, bar in points])
    return series


def bars(axes):
    return [bar for each in axes.containers if isinstance(each, BarContainer) for bar in each]


def marked(axes, marker):
    """Return the points that are drawn with a marker."""
    lines = (line for line in axes.lines if line.get_marker() == marker)
    return [tuple(point) for line in lines for point in line.get_xydata()]


def labelled(axes):
    """Return the heights of each line by its label."""
    return {line.get_label(): list(line.get_ydata()) for line in axes.lines}
