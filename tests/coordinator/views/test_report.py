import json
import shutil
from xml.etree import ElementTree

import pytest

from cachefleet import load_scenario, simulate
from cachefleet.cli.main import main
from cachefleet.coordinator.record.reader import StoredRun
from cachefleet.coordinator.views.report.figures import plot_grid, plot_hit, plot_map
from cachefleet.coordinator.views.report.replay import replay
from cachefleet.coordinator.views.report.writer import replay_all
from support import literal, pages


@pytest.fixture
def record(tmp_path):
    return shutil.copytree(pages.FORMAT_1, tmp_path / "village")


def lines_of(record):
    return (record / "events.jsonl").read_text().splitlines(keepends=True)


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def kill(record, text):
    """Leave what a kill leaves, with a result.json that still says converged."""
    edit_json(record / "run.json", ended=None)
    (record / "events.jsonl").write_text(text)


def last_frame(record):
    return [*pages.fleets_in(replay(StoredRun(record), bound=False).page)][-1]


@pytest.mark.slow
def test_a_record_of_format_1_opens(record, capsys):
    assert main(["report", str(record)]) == 0
    assert "village: Converged" in capsys.readouterr().out
    (run,) = pages.runs_in(record / "report.html")
    result, last = json.loads((record / "result.json").read_text()), [*pages.fleets_in(run)][-1]
    assert last["hit"] == pytest.approx(result["hit_probability"])
    assert (last["moves"], last["harmful"]) == (result["moves"], result["harmful_moves"])
    assert dict(zip(run["scene"]["ids"], last["files"], strict=True)) == result["placements"]
    assert set(last["states"]) == {"settled"}
    assert sum(count for _, count in run["chart"]["harmful"]) == result["harmful_moves"] > 0
    faults = [mark["t"] for mark in run["chart"]["marks"] if mark["kind"] == "fault"]
    assert faults == [40, 60, 100]
    assert run["chart"]["levels"][-1]["bound"] >= last["hit"]
    assert pages.HOSTILE not in (record / "report.html").read_text()


def test_every_frame_is_right_through_a_failure_and_a_popularity_shift(record):
    stored = StoredRun(record)
    shares, zipf = literal.shares_of(stored.scenario.game.regions), literal.zipf(40)
    ranking = [29, 30, *(file for file in range(40) if file not in (29, 30))]
    shifted = [zipf[ranking.index(file)] for file in range(40)]
    events = [json.loads(line) for line in lines_of(record)]
    frames = [*pages.fleets_in(replay(stored, bound=False).page)]
    assert {event["t"] for event in events} <= {frame["t"] for frame in frames}
    for frame in frames:
        held = dict.fromkeys(stored.scenario.ids, ())
        for event in events:
            if event["t"] <= frame["t"] and event["event"] in ("join", "move", "leave"):
                held[event["station"]] = [rank - 1 for rank in event.get("files", ())]
        placements, weights = list(held.values()), shifted if frame["t"] >= 60 else zipf
        assert frame["hit"] == pytest.approx(literal.hit_probability(shares, weights, placements))
        local = pages.literal_local_hits(shares, weights, placements)
        assert frame["local"] == pytest.approx(local, abs=5.1e-5)
        assert (frame["states"][3] == "offline") == (40 <= frame["t"] < 100)
        assert frame["verdict"]["kind"] != "converged" or frame["t"] == frames[-1]["t"]


@pytest.mark.slow
def test_a_station_shown_as_settled_has_no_better_move(tmp_path):
    scenario = load_scenario("town", delay="exp:700ms", events=[{"at": 4, "fail": "s02"}])
    simulate(scenario, out=tmp_path)
    shares, mixed = literal.shares_of(scenario.game.regions), 0
    for frame in pages.fleets_in(replay(StoredRun(tmp_path), bound=False).page):
        held = [[rank - 1 for rank in files] for files in frame["files"]]
        mixed += {"settled", "moving"} <= set(frame["states"])
        for station, state in enumerate(frame["states"]):
            if state == "settled":
                assert literal.best_gain(shares, literal.zipf(200)[:40], held, station, 3) < 1e-11
    assert mixed > 20


@pytest.mark.slow
def test_a_killed_run_is_converged_only_if_its_last_word_says_so(record):
    lines = lines_of(record)
    verdicts = [number for number, line in enumerate(lines) if '"converged"' in line]
    assert len(verdicts) > 1
    for kept in {0, 1, 20, *verdicts, *(number + 1 for number in verdicts[:-1])}:
        for torn in ("", lines[kept][:-9], "\0" * 40):
            kill(record, "".join(lines[:kept]) + torn)
            assert last_frame(record)["verdict"]["title"] == "Not converged"
    kill(record, "".join(lines))
    assert last_frame(record)["verdict"]["title"] == "Converged"
    leave = {"t": 500, "event": "unsettled", "hit": json.loads(lines[-1])["hit"]}
    for more in ('{"t":500,"ev', json.dumps(leave), lines[-1].replace("converged", "join")):
        kill(record, "".join(lines) + more)
        assert last_frame(record)["verdict"]["title"] == "Not converged"


def test_a_result_that_the_events_do_not_bear_out_is_not_believed(record):
    (record / "events.jsonl").write_text("".join(lines_of(record)[:-1]))
    assert last_frame(record)["verdict"]["title"] == "Not converged"


@pytest.mark.parametrize("text", [None, "", '{"status": "conv'])
def test_the_events_stand_in_for_a_lost_result(record, text):
    (record / "result.json").unlink()
    if text is not None:
        (record / "result.json").write_text(text)
    verdict = last_frame(record)["verdict"]
    assert verdict["title"] == "Converged" and "no final result" in verdict["detail"]


def test_the_fleets_shutdown_is_not_part_of_the_replay(record):
    lines, before = lines_of(record), last_frame(record)
    goodbye = {"t": before["t"], "event": "leave", "station": "e", "hit": 0.1}
    lines += [json.dumps(goodbye) + "\n", json.dumps({"t": 900, "event": "unsettled", "hit": 0.1})]
    (record / "events.jsonl").write_text("".join(lines))
    edit_json(record / "run.json", ended={"events": len(lines), "elapsed": before["t"]})
    assert last_frame(record) == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_record_that_went_through_windows_reads_the_same(record, encoding):
    before = last_frame(record)
    for name in ("run.json", "result.json", "events.jsonl"):
        text = (record / name).read_text(encoding="utf-8")
        (record / name).write_text(text + "\n", encoding=encoding, newline="\r\n")
    assert last_frame(record) == before


def replace_in(path, old, new):
    path.write_text(path.read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda r: edit_json(r / "run.json", format=2), "has format 2"),
        (lambda r: (r / "run.json").write_text("[1"), "run.json is damaged"),
        (lambda r: (r / "run.json").unlink(), "is not a run record"),
        (shutil.rmtree, "no such folder"),
        (lambda r: shutil.rmtree(r / "scenario"), "scenario.toml is missing"),
        (lambda r: replace_in(r / "events.jsonl", '"hit"', "hit"), "events.jsonl, line 1:"),
        (lambda r: replace_in(r / "events.jsonl", '"alone"', '"who"'), "by line 6"),
        (lambda r: replace_in(r / "events.jsonl", "[1,2,3]", '[1,2,"x"]'), "don't fit"),
        (lambda r: replace_in(r / "scenario" / "scenario.toml", "700", "650"), "don't fit"),
    ],
)
def test_a_bad_record_gets_one_message(record, capsys, damage, message):
    damage(record)
    assert main(["report", str(record)]) == 2
    assert message in capsys.readouterr().err
    assert not (record / "report.html").exists()


@pytest.mark.slow
def test_a_long_oscillation_makes_a_small_report(tmp_path):
    result = simulate("town", delay="10s", clock="lockstep", time_limit="6000s", out=tmp_path)
    assert result.moves > 2000 and main(["report", str(tmp_path)]) == 0
    (run,) = pages.runs_in(tmp_path / "report.html")
    assert len(run["frames"]) < 450 and len(run["chart"]["curve"]) <= 2100
    assert run["frames"][-2]["verdict"]["kind"] == "oscillating"
    assert (tmp_path / "report.html").stat().st_size < 500_000


@pytest.mark.slow
def test_several_runs_are_told_apart_and_exported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate("torus", out="_a/run")
    simulate("torus", guard="lock", out="$b$/run")
    assert main(["report", "_a/run", "$b$/run", "--plots", "png,SVG,pdf"]) == 0
    labels = ["_a/run (guard none)", "$b$/run (guard lock)"]
    assert [run["label"] for run in pages.runs_in(tmp_path / "report.html")] == labels
    for name in ("hit", "map-1", "map-2"):
        assert (tmp_path / f"report-{name}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in (tmp_path / f"report-{name}.pdf").read_bytes()
        assert ElementTree.parse(tmp_path / f"report-{name}.svg").getroot().tag.endswith("svg")
    assert all(label in (tmp_path / "report-hit.svg").read_text() for label in labels)


@pytest.mark.slow
def test_the_plots_show_the_record_with_units(record):
    (run,) = replay_all([StoredRun(record)])
    axes = plot_hit([run.page]).axes[0]
    assert axes.get_xlabel() == "Time (s)"
    last = json.loads(lines_of(record)[-1])
    assert axes.lines[0].get_xydata()[-1].tolist() == pytest.approx([last["t"], last["hit"]])
    axes = plot_map(run).axes[0]
    assert axes.get_xlabel() == "East (km)" and len(axes.collections[0].get_paths()) == 6


def test_the_sectors_of_a_mast_are_marked_apart(tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("id,x,y,azimuth,beam_width\nnorth,0,0,0,90\neast,0,0,90,90\n")
    simulate(sites, out=tmp_path / "run")
    (run,) = replay_all([StoredRun(tmp_path / "run")], bound=False)
    scene = run.page["scene"]
    assert scene["y"][0] > 50 > abs(scene["x"][0]) and scene["x"][1] > 50 > abs(scene["y"][1])
    north, east = plot_map(run).axes[0].collections[0].get_paths()
    assert north.contains_point((0, 0.5)) and not east.contains_point((0, 0.5))


@pytest.mark.slow
def test_a_run_with_no_event_still_gets_its_plots(record):
    kill(record, "")
    assert main(["report", str(record), "--plots", "svg", "--out", str(record / "x.html")]) == 0
    assert (record / "x-map.svg").exists()
    assert set(last_frame(record)["states"]) == {"missing"}


def test_a_new_run_moves_the_old_report_aside(record):
    assert main(["report", str(record), "--no-bound"]) == 0
    simulate("town", out=record)
    assert not (record / "report.html").exists()
    assert (record / "earlier" / "1" / "report.html").exists()
    assert last_frame(record / "earlier" / "1")["verdict"]["title"] == "Converged"


def test_the_grid_shows_the_final_placements(tmp_path):
    result = simulate("town", out=tmp_path)
    axes = plot_grid(replay(StoredRun(tmp_path), bound=False)).axes[0]
    files = [int(label.get_text()) for label in axes.get_xticklabels()]
    shown = {
        label.get_text(): {file for file, held in zip(files, row, strict=True) if held}
        for label, row in zip(axes.get_yticklabels(), axes.collections[0].get_array(), strict=True)
    }
    assert shown == {name: set(held) for name, held in result.placements.items()}


def test_a_rule_that_stops_is_shown_as_that_and_without_its_path(tmp_path):
    rule = tmp_path / "fixed.py"
    rule.write_text(pages.FIXED_RULE)
    simulate("town", rule=rule, out=tmp_path / "run")
    page = replay(StoredRun(tmp_path / "run"), bound=False).page
    assert page["scene"]["settings"]["rule"] == "fixed.py"
    assert tmp_path.name not in json.dumps(page)
    last = last_frame(tmp_path / "run")
    assert last["verdict"]["kind"] == "stopped" and last["states"] == ["stopped"] * 12
