"""A compact status that stays under the log lines in a terminal."""

import asyncio
import io
import sys
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from typing import TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.rule import Rule
from rich.segment import Segment, Segments
from rich.text import Text

from ..coordinator.views.fold.history import Frame
from ..coordinator.views.fold.thinning import Point
from ..coordinator.views.live.run import LiveRun, Throttled
from ..topologies.settings.durations import format_duration
from ..topologies.tables.findings import printable

_REDRAW_SECONDS = 0.1
_SPARK_WIDTH = 24
_BARS = "▁▂▃▄▅▆▇█"
_TONES = {"converged": "green", "paused": "green", "moving": "cyan", "failed": "red"}
_TONES |= {"completed": "green", "serving": "cyan", "ended": "cyan"}


class _HeldLines(io.StringIO):
    """Stands in for the terminal, so that the status is redrawn once for many log lines."""

    def take(self) -> str:
        """Return the whole lines written so far, and forget them."""
        lines, end, rest = self.getvalue().rpartition("\n")
        self.seek(0)
        self.truncate()
        self.write(rest)
        return lines + end


async def keep_showing(run: LiveRun, stream: str, url: str | None) -> None:
    """Draw the status on `stdout` or `stderr` until cancelled, and then wipe it."""
    terminal: TextIO = getattr(sys, stream)
    console, held = Console(file=terminal), _HeldLines()
    plain = console.options.ascii_only
    status = Throttled(lambda: render(run.frame(), run.history.curve(), url, plain))
    live = Live(
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    # Whatever else reaches this terminal, such as a warning, must go above the status too.
    out = held if stream == "stdout" else sys.stdout
    err = held if sys.stderr.isatty() else sys.stderr
    try:
        with live, redirect_stdout(out), redirect_stderr(err):
            console.show_cursor()  # or a kill would leave the terminal without one
            while True:
                live.update(status(), refresh=True)
                if lines := held.take():
                    console.print(Segments([Segment(lines)]), crop=False)
                await asyncio.sleep(_REDRAW_SECONDS)
    finally:
        terminal.write(held.getvalue())
        terminal.flush()


def render(frame: Frame, curve: Sequence[Point], url: str | None, plain: bool = False) -> Group:
    """Return four lines, which are cut rather than wrapped in a narrow terminal."""
    verdict, counts = frame.verdict, Counter(frame.states)
    measures = frame.headline()
    figures = Text.assemble(
        (verdict["title"], f"bold {_TONES.get(verdict['kind'], 'yellow')}"),
        f"  {format_duration(frame.t)}  ",
        *(Text.assemble(name, (f" {value:.4f}  ", "bold")) for name, value in measures.items()),
        ("" if plain else sparkline(curve, frame.t), "cyan"),
    )
    states = ", ".join(f"{counts[state]:,} {state}" for state in frame.STATES if counts[state])
    tally = Text(f"Stations: {states}  Moves: {frame.moves_in_words()}")
    lines = (figures, tally, Text(printable(verdict["detail"]), "dim"))
    for line in lines:
        line.no_wrap, line.overflow = True, "crop" if plain else "ellipsis"
    return Group(Rule(Text(url or ""), style="dim", align="right"), *lines)


def sparkline(curve: Sequence[Point], end: float) -> str:
    """Return the curve at even steps of time, scaled to its own range."""
    if not curve:
        return ""
    times = [t for t, _ in curve]
    steps = (end * (step + 1) / _SPARK_WIDTH for step in range(_SPARK_WIDTH))
    values = [curve[max(bisect_right(times, t) - 1, 0)][1] for t in steps]
    low, spread = min(values), max(values) - min(values) or 1.0
    return "".join(_BARS[round((value - low) / spread * (len(_BARS) - 1))] for value in values)
