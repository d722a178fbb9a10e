"""Progress, on a clock that the tests move."""

import io
import re
import sys
from itertools import count
from types import SimpleNamespace

import pytest

from cachefleet import simulate
from cachefleet.cli.main import main
from cachefleet.runtime import progress

RUN = ["simulate", "--requests", "zipf", "--request-count", "3000", "--rule", "online"]


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def screen(self):
        """Return the lines that a terminal would be left showing."""
        lines, row = [""], 0
        for part in re.split(r"(\n|\x1b\[[?\d;]*[a-zA-Z])", self.getvalue().replace("\r", "")):
            if part == "\n":
                row += 1
                lines += [""] * (row + 1 - len(lines))
            elif part == "\x1b[1A":
                row -= 1
            elif part == "\x1b[2K":
                lines[row] = ""
            elif not part.startswith("\x1b"):
                lines[row] += part
        return "\n".join(lines).rstrip("\n")


def ticking(monkeypatch, step):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=count(0, step).__next__))


def on_terminal(monkeypatch, step, action):
    ticking(monkeypatch, step)
    monkeypatch.setenv("TERM", "xterm")
    terminal = Terminal()
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, terminal)
    action()
    return terminal


@pytest.mark.slow
def test_only_a_long_run_has_a_bar_and_it_leaves_the_lines_as_they_were(monkeypatch):
    short, long = (
        on_terminal(monkeypatch, step, lambda: main([*RUN, "--follow", "s01"])) for step in (0, 1)
    )
    assert "Playing requests" in long.getvalue() and "Playing" not in short.getvalue()
    assert long.screen() == short.screen() and short.screen().count("kept") > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "action",
    [
        lambda: main([*RUN, "--log-level", "warning"]),
        lambda: main([*RUN, "--log-format", "json"]),
        lambda: simulate(requests="zipf", request_count=3000),
    ],
)
def test_a_quiet_run_has_no_bar(monkeypatch, action):
    assert "Playing" not in on_terminal(monkeypatch, 1, action).getvalue()


@pytest.mark.slow
def test_elsewhere_the_working_line_gives_the_time_left(monkeypatch, capsys):
    ticking(monkeypatch, 1)
    main(RUN)
    printed = capsys.readouterr()
    assert re.search(r"working: .* of 3,000 requests played, about .*s left\n", printed.out)
    assert not printed.err


def test_the_time_left_follows_the_pace_of_the_new_work(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(progress, "time", clock)
    now = 0
    with progress.progress_bar("Runs") as show:
        for now, done in ((0, 500), (10, 501), (20, 600), (40, 990), (41, 1000)):  # noqa: B007
            show(done, 1000)
    assert capsys.readouterr().err.splitlines() == [
        "Runs: 501/1,000, about 1h 23min left",
        "Runs: 600/1,000, about 1min 20s left",
        "Runs: 990/1,000, about 1s left",
        "Runs: 1,000/1,000",
    ]
