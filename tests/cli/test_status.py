"""The status under the log lines, and the page that stays up, in a real terminal."""

import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest
from rich.console import Console

from cachefleet.cli.status import render, sparkline
from cachefleet.coordinator.views.fold.popularity_history import PopularityFrame
from cachefleet.coordinator.views.fold.request_history import RequestFrame
from support import pages


def test_the_status_keeps_its_height_and_shows_names_as_text():
    verdict = {"kind": "moving", "title": "Still moving", "detail": "[red]a\x1b[2J " * 20}
    frame = PopularityFrame(3.0, 0.41234, 1200, ["moving", "settled", "moving"], verdict, {}, 7)
    console = Console(width=70, color_system=None)
    with console.capture() as capture:
        console.print(render(frame, [(0.0, 0.3)], None))
    _, figures, counters, detail = capture.get().splitlines()
    assert figures.startswith("Still moving  3s  hit probability 0.4123")
    assert counters == "Stations: 1 settled, 2 moving  Moves: 1,200 (7 harmful)"
    assert detail.startswith(r"[red]a\x1b[2J")


def test_with_requests_the_status_gives_hit_ratio_and_backhaul():
    verdict = {"kind": "serving", "title": "Serving", "detail": ""}
    traffic = {"played": 300, "backhaul": 0.625}
    frame = RequestFrame(3.0, 0.4, 90, ["serving", "offline"], verdict, {}, traffic)
    console = Console(width=70, color_system=None)
    with console.capture() as capture:
        console.print(render(frame, [], None))
    _, figures, counters, _ = capture.get().splitlines()
    assert figures.strip() == "Serving  3s  recent hit ratio 0.4000  backhaul 0.6250"
    assert counters == "Stations: 1 serving, 1 offline  Moves: 90"


def test_the_sparkline_follows_the_curve():
    assert sparkline([(0, 0.3), (8.5, 0.4), (16.5, 0.5)], 24)[::8] in ("▁▄█", "▁▅█")
    assert sparkline([], 1) == ""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_in_a_terminal_the_page_outlives_the_run_until_ctrl_c(tmp_path):
    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    code = (
        "import os, sys; os.login_tty(os.dup(0))\n"
        "from cachefleet.cli.main import main; sys.exit(main())"
    )
    words = ["run", "--wake=100ms", "--web", "--web-port=0", "--out", tmp_path / "run"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    command = [sys.executable, "-c", code, *words]
    process = subprocess.Popen(command, stdin=theirs, stdout=theirs, env=environment)
    log = tmp_path / "screen"
    served = pages.Served(process, log)

    def screen():
        with log.open("ab") as file, suppress(BlockingIOError):
            file.write(os.read(ours, 65536))
        return re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", log.read_text(errors="replace"))

    try:
        pages.wait_for(lambda: "until Ctrl-C" in screen())
        assert re.search(r"Stations: \d+ \w+.*Moves: \d+", screen())
        state = served.state()
        assert state["ended"] and state["verdict"]["kind"] == "converged"
        assert len(re.findall(r"s\d\d +dropped", screen())) == state["moves"]
        os.write(ours, b"\x03")
        assert process.wait(pages.PATIENCE) == 0
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)
