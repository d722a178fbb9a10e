import errno
import shutil
from pathlib import Path

import pytest

from cachefleet import InputError, load_scenario, simulate
from cachefleet.cli.main import main
from cachefleet.coordinator.record import files
from cachefleet.coordinator.record.parts import claim_logs
from cachefleet.studies.compare import runner as comparing
from cachefleet.studies.paper import replication

RELEASED = Path(__file__).parents[2] / "records" / "format-1"
MINE = b"my own work\n"


def put(folder, name):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(MINE)
    return path


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("simulate", name) for name in ("run.json", "events.jsonl", "result.json", "logs")),
        *(("simulate", name) for name in ("placements.csv", "placements.geojson", "scenario")),
        *(("simulate", name) for name in ("logs/s01.log", "scenario/scenario.toml")),
        *(("sweep", name) for name in ("sweep.json", "runs.csv", "runs.jsonl", "sweep.png")),
        *(("compare", name) for name in ("compare.json", "compare.csv", "compare.png")),
        *(("paper", name) for name in ("paper.json", "claims.csv", "figure-5.png")),
        *(("report", name) for name in ("report.html", "report-map.svg")),
    ],
)
def test_a_users_file_stops_the_command_before_the_work(
    command, name, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(replication, "measure", None)
    monkeypatch.setattr(comparing, "PopularityContest", None)
    path = put(tmp_path, name)
    words = [str(RELEASED), "--plots", "svg"] if command == "report" else []
    assert main([command, *words, "--out", str(tmp_path)]) == 2
    assert str(path) in capsys.readouterr().err
    assert contents(tmp_path) == {name: MINE}


def test_users_files_stay_put_while_records_come_and_go(tmp_path):
    names = ["logs/notes.log", "scenario/plan.toml", "report.html", "report-hit.png", "earlier/1/a"]
    mine = {name: put(tmp_path, name).read_bytes() for name in names}
    simulate("town", out=tmp_path)
    first = {name: data for name, data in contents(tmp_path).items() if name not in mine}
    mine["scenario/stations-file.csv"] = put(tmp_path, "scenario/stations-file.csv").read_bytes()
    mine["logs/console.log"] = first["logs/coordinator.log"]
    (tmp_path / "logs/console.log").write_bytes(mine["logs/console.log"])
    simulate("town", out=tmp_path, seed=1)
    assert contents(tmp_path).items() >= mine.items()
    assert contents(tmp_path / "earlier" / "2") == first


def test_a_file_that_replaced_one_of_ours_is_the_users(tmp_path):
    simulate("town", out=tmp_path)
    put(tmp_path, "placements.csv")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"placements\.csv"):
        simulate("town", out=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("style", ["console", "json"])
def test_logs_are_recognised_whatever_the_ids_and_format(style, tmp_path):
    (tmp_path / "a.csv").write_text("id,x,y\nTor Süd,0,0\ncoordinator,500,0\nb,900,0\n", "utf-8")
    out = tmp_path / "out"
    words = ["simulate", str(tmp_path / "a.csv"), "--log-format", style, "--no-bound"]
    assert main([*words, "--out", str(out)]) == 0
    first = contents(out)
    claim_logs(out / "logs", [path.name for path in (out / "logs").iterdir()])
    assert main([*words, "--out", str(out)]) == 0
    assert contents(out / "earlier" / "1") == first


def test_an_agent_appends_to_no_log_of_a_users(tmp_path):
    put(tmp_path, "s01.log")
    with pytest.raises(InputError, match=r"s01\.log"):
        claim_logs(tmp_path, ["s01.log"])


def test_a_released_record_moves_aside_whole(tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    simulate("town", out=tmp_path)
    assert contents(tmp_path / "earlier" / "1") == contents(RELEASED)


@pytest.mark.slow
def test_a_comparison_keeps_another_scenarios_results(tmp_path, monkeypatch):
    monkeypatch.setattr("cachefleet.studies.compare.popularity._BOUND_SECONDS", 0.01)
    one, two = (comparing.compare(load_scenario("town", zipf=z), "popular") for z in (1, 2))
    one.save(tmp_path)
    first = contents(tmp_path)
    assert one.save(tmp_path) is None
    assert contents(two.save(tmp_path)) == first
    assert (tmp_path / "compare.json").read_text().strip() == two.to_json()


def test_a_full_disk_names_the_path_and_keeps_the_old_file(tmp_path):
    def rows():
        yield ["half"]
        raise OSError(errno.ENOSPC, "No space left on device")

    path = put(tmp_path, "table.csv")
    with pytest.raises(OSError, match=r"table\.csv can't be written: No space left"):
        files.write_csv(path, rows())
    assert contents(tmp_path) == {"table.csv": MINE}


@pytest.mark.parametrize("command", ["simulate", "sweep", "compare", "paper"])
def test_a_full_disk_is_found_before_the_work(command, tmp_path, monkeypatch, capsys):
    def full(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert main([command, "--out", str(tmp_path)]) == 2
    assert f"{tmp_path} can't be written: No space left" in capsys.readouterr().err
    assert not contents(tmp_path)
