"""A sweep's summary as people read it."""

from collections.abc import Sequence

from ...coordinator.measure import Shown
from ...coordinator.result import measures
from .rows import Row


def ending(summary: Sequence[Row], with_stopped: bool = True) -> str:
    """Return the word for the runs that the means are over."""
    serving = {row.get("completed") is not None for row in summary}
    words = ["completed" if each else "converged" for each in sorted(serving)]
    stopped = with_stopped and any(row["stopped"] for row in summary)
    return " or ".join([*words, "stopped"] if stopped else words)


def overview(varied: Sequence[str], summary: Sequence[Row]) -> tuple[list[str], list[list[str]]]:
    """Return headings, and a line of the main measures for each point."""
    points: dict[Sequence[str], dict[str, Row]] = {}
    for row in summary:
        points.setdefault(tuple(str(row[name]) for name in varied), {})[row["measure"]] = row
    measured = {row["measure"] for row in summary}
    shown = [each for each in measures(Shown.TABLES) if each.name in measured]
    lines = []
    for values, rows in points.items():
        counts = rows["moves"]
        ended = f"{counts['runs'] - counts['not_converged']}/{counts['runs']}"
        for kind in ("oscillating", "stopped"):
            ended += f" ({counts[kind]} {kind})" if counts[kind] else ""
        figures = (_figure(rows.get(each.name), each.style) for each in shown)
        lines.append([*values, ended, *figures])
    headings = (each.title for each in shown)
    return [*varied, ending(summary, with_stopped=False), *headings], lines


def _figure(row: Row | None, style: str) -> str:
    if row is None or not row["n"]:
        return "–"
    margin = f" ± {row['high'] - row['mean']:{style}}" if row["n"] > 1 else ""
    return f"{row['mean']:{style}}{margin}"
