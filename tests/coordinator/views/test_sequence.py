"""The message sequence chart's excerpt, against what the coordinator saw of the same run."""

import json
import shutil

import pytest

from cachefleet import InputError
from cachefleet.cli.main import main
from cachefleet.coordinator.events import Moved
from cachefleet.coordinator.record.reader import StoredRun
from cachefleet.coordinator.views.report.writer import replay_all
from cachefleet.coordinator.views.sequence import excerpt
from support import pages


def traced(folder, *options):
    main(["simulate", "town", "--delay=1s", "--trace", "--no-bound", f"--out={folder}", *options])
    return StoredRun(folder)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return traced(tmp_path_factory.mktemp("traced"))


def test_moves_cross_when_they_are_less_than_the_delay_apart(run):
    index, neighbours = run.scenario.index, run.scenario.game.regions.neighbours
    last, expected = {}, set()
    for _, event in run.events():
        if isinstance(event, Moved):
            t, m = event.t, index[event.station]
            expected |= {(round(t, 4), m, n) for n in neighbours[m] if t - last.get(n, -9) < 1}
            last[m] = t
    trace = excerpt.excerpt_of(run)
    assert {(round(t, 4), m, n) for t, m, _, n in trace["crossings"]} == expected
    start, end = trace["opening"]
    assert any(start < t < end and {m, n} == set(trace["chosen"]) for t, m, n in expected)
    assert all(arrow.t - arrow.sent == pytest.approx(1, abs=1e-5) for arrow in trace["arrows"])


@pytest.mark.slow
def test_no_moves_cross_under_the_lock_even_with_loss(tmp_path):
    trace = excerpt.excerpt_of(traced(tmp_path, "--guard=lock", "--loss=0.3"))
    assert trace["crossings"] == []
    assert {arrow.kind for arrow in trace["arrows"]} == {"placement", "ask", "token"}
    lines = (tmp_path / "messages.jsonl").read_text().splitlines()
    lost = sum(json.loads(line)["event"] == "lost" for line in lines)
    assert sum(bool(arrow.lost) for arrow in trace["arrows"]) == lost > 0


def test_crossing_moves_may_reach_the_trace_swapped(run, tmp_path):
    folder = shutil.copytree(run.folder, tmp_path / "run")
    sendings = [(0, "s02", 0), (0, "s11", 0), (2.001, "s02", 1), (2, "s11", 1)]
    entries = [
        {"t": t, "event": "sent", "from": name, "kind": "placement", "files": [1 + n], "moves": n}
        for t, name, n in sendings
    ]
    (folder / "messages.jsonl").write_text("\n".join(map(json.dumps, entries)))
    trace = excerpt.excerpt_of(StoredRun(folder))
    assert (trace["crossings"], trace["chosen"]) == ([(2.001, 1, 2, 10)], [10, 1])
    assert [move[0] for move in trace["moves"]] == [0, 0, 2, 2.001]


def test_a_long_trace_is_bounded_and_says_so(run, monkeypatch):
    monkeypatch.setattr(excerpt, "_MOST_ITEMS", 100)
    trace = excerpt.excerpt_of(run)
    assert len(trace["arrows"]) <= 100 and "Messages after" in " ".join(trace["notes"])


@pytest.mark.parametrize(
    ("tail", "words"), [('{"t":9,"eve', "torn"), ('{"t":9,"event":"cut"}\n', "cut")]
)
def test_a_trace_that_stops_early_opens(run, tmp_path, tail, words):
    folder = shutil.copytree(run.folder, tmp_path / "run")
    lines = (folder / "messages.jsonl").read_text().splitlines(keepends=True)
    (folder / "messages.jsonl").write_text("".join(lines[:150]) + tail)
    trace = excerpt.excerpt_of(StoredRun(folder))
    assert trace["arrows"] and words in trace["notes"][-1]


@pytest.mark.slow
def test_stations_are_chosen_beforehand(run, tmp_path):
    report = tmp_path / "r.html"
    options = ["--stations=s09, s05", "--plots=svg", "--no-bound", f"--out={report}"]
    assert main(["report", str(run.folder), *options]) == 0
    assert pages.runs_in(report)[0]["trace"]["chosen"] == [8, 4]
    assert "s09" in (tmp_path / "r-messages.svg").read_text()
    with pytest.raises(InputError, match="no station 'nobody'"):
        replay_all([run], False, ["s01,nobody"])
    with pytest.raises(InputError, match="--trace"):
        replay_all([StoredRun(pages.FORMAT_1)], False, ["s01"])
