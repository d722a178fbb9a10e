"""A progress bar on standard error, or plain lines when that is not a terminal."""

import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from importlib.util import find_spec
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from rich.progress import Progress

_SECONDS_BETWEEN_LINES = 5.0
_SECONDS_BEFORE_A_BAR, _SECONDS_BETWEEN_BARS = 2.0, 0.2


def line_timer() -> Callable[[], bool]:
    """Return a function that says whether another line of progress is due."""
    shown_at = time.monotonic()

    def is_due() -> bool:
        nonlocal shown_at
        if time.monotonic() - shown_at < _SECONDS_BETWEEN_LINES:
            return False
        shown_at = time.monotonic()
        return True

    return is_due


class TimeLeft:
    """Expects the work to go on at its mean pace. What was done before it began doesn't count."""

    def __init__(self) -> None:
        self._first: tuple[float, int] | None = None
        self._seconds: float | None = None

    def note(self, done: int, total: int) -> None:
        """Take the latest count."""
        now = time.monotonic()
        if self._first is None or done == self._first[1] == 0:  # still setting up
            self._first = now, done
        began, before = self._first
        known = before < done < total
        self._seconds = (now - began) * (total - done) / (done - before) if known else None

    def after(self, text: str) -> str:
        """Return the text, followed by the time left if that can be told."""
        if self._seconds is None:
            return text
        minutes, seconds = divmod(max(1, round(self._seconds)), 60)
        hours, minutes = divmod(minutes, 60)
        left = f"{minutes}min {seconds}s" if minutes else f"{seconds}s"
        return f"{text}, about {f'{hours:,}h {minutes}min' if hours else left} left"


def can_draw() -> bool:
    """Say whether standard error can show a bar. The Docker image has no rich."""
    terminal = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return terminal and find_spec("rich") is not None


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with (done, total)."""
    if not can_draw():
        is_due, left = line_timer(), TimeLeft()

        def print_line(done: int, total: int) -> None:
            left.note(done, total)
            if done == total or is_due():
                print(left.after(f"{description}: {done:,}/{total:,}"), file=sys.stderr, flush=True)

        yield print_line
        return
    with _new_bar(description, passing=False) as bar:
        yield lambda done, total: bar.update(
            bar.task_ids[0], completed=done, total=total, refresh=True
        )


@contextmanager
def passing_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """As `progress_bar` on a terminal, for work that may be short and that prints lines.

    The bar appears only after a while, stays under the lines, and is wiped at the end.
    """
    bar: Progress | None = None
    due = time.monotonic() + _SECONDS_BEFORE_A_BAR
    with ExitStack() as stack:

        def show(done: int, total: int) -> None:
            nonlocal bar, due
            if time.monotonic() < due:
                return
            due = time.monotonic() + _SECONDS_BETWEEN_BARS
            if bar is None:
                bar = _new_bar(description, passing=True, done=done)
                stack.callback(bar.live.stop)
                stack.enter_context(redirect_stderr(_AboveBar(sys.stderr, bar)))
                if sys.stdout.isatty():
                    stack.enter_context(redirect_stdout(_AboveBar(sys.stdout, bar)))
            bar.update(bar.task_ids[0], completed=done, total=total, refresh=True)
            if not bar.live.is_started:
                bar.start()
                bar.console.show_cursor()  # or a kill would leave the terminal without one

        yield show


class _AboveBar(io.StringIO):
    """Stands in for a terminal, and wipes the bar before each write. The next update redraws it."""

    def __init__(self, terminal: TextIO, bar: "Progress") -> None:
        super().__init__()
        self._terminal, self._bar = terminal, bar

    def write(self, text: str) -> int:
        self._bar.live.stop()
        written = self._terminal.write(text)
        self._terminal.flush()
        return written


def _new_bar(description: str, passing: bool, done: int = 0) -> "Progress":
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(file=sys.stderr),
        auto_refresh=False,  # no thread, because the caller may fork workers
        transient=passing,
        # rich would wrap a log's lines, and move them from a file to the terminal.
        redirect_stdout=not passing,
        redirect_stderr=not passing,
    )
    bar.add_task(description, completed=done)
    return bar
