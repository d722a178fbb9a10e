import csv
import json
import shutil
from pathlib import Path

import pytest

from cachefleet import load_scenario, simulate
from cachefleet.cli.main import main
from cachefleet.game.errors import InputError, ServiceError
from cachefleet.studies import workers
from cachefleet.studies.sweep.runner import sweep
from support.clusters import local_cluster
from support.fleets import leave_gaps
from support.literal import REFERENCE

TOWN = load_scenario("town", time_limit=60)
RELEASED = Path(__file__).parents[2] / "records" / "sweep-format-1"
SMALL = REFERENCE / "small-8.csv"


@pytest.fixture(autouse=True)
def no_plot(monkeypatch):
    plots = dict.fromkeys(("sweep", "curves"), lambda *_: None)
    monkeypatch.setattr("cachefleet.studies.sweep.store._PLOTS", plots)


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def told(vary, seeds, out, scenario=TOWN):
    lines = []
    return sweep(scenario, vary, seeds, out=out, workers=1, tell=lines.append), "\n".join(lines)


@pytest.mark.slow
def test_varied_site_lists_are_the_ones_simulated(tmp_path):
    lists = [SMALL, REFERENCE / "small-12.csv"]
    vary = f"file={lists[0]};{lists[1]}"
    assert main(["sweep", "--vary", vary, "--seeds", "1", "--out", str(tmp_path)]) == 0
    hits = [float(row["hit_probability"]) for row in table(tmp_path / "runs.csv")]
    assert hits == [simulate(path).hit_probability for path in lists]
    with pytest.raises(InputError, match="layout"):
        sweep(TOWN, {"file": lists}, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "vary",
    [
        {"ssa_p": [0.1, 0.9]},
        {"zipf": [0.5, 1.5]},
        {"count": [5, 9]},
        {"delay": ["100ms", "0", "0.1"]},
        {"capacity": ["2", "2.0"]},
        {"pace": [True, False]},
    ],
)
def test_values_that_change_nothing_draw_a_warning(vary, tmp_path):
    views = tmp_path / "views.csv"
    views.write_text("name,count\n" + "".join(f"f{n},{100 - n}\n" for n in range(30)))
    done, said = told(vary | {"wake": [1, 2]}, 1, None, load_scenario(SMALL, popularity=views))
    warning = f"--vary {next(iter(vary))} has no effect"
    assert warning in said and warning in "".join(done.warnings)
    assert "--vary wake" not in said


def test_an_option_that_only_one_varied_rule_uses_is_pointed_out():
    scenario = load_scenario(SMALL, ssa_p=0.9, anneal_wakes=2)
    said = told({"rule": ["robr", "ssa"]}, 1, None, scenario)[1]
    assert "some rows: --ssa-p has no effect under the rule robr" in said


@pytest.mark.slow
def test_a_narrower_sweep_keeps_every_row_and_says_what_it_reused(tmp_path):
    told({"capacity": [1, 2, 3]}, 3, tmp_path)
    before = [table(tmp_path / name) for name in ("runs.csv", "summary.csv")]
    done, said = told({"capacity": [2]}, 2, tmp_path)
    assert (len(done.runs), done.reused, len(before[0])) == (2, 2, 9)
    assert "Reused 2 of 2 runs" in said and "7 runs from earlier" in said
    assert [table(tmp_path / name) for name in ("runs.csv", "summary.csv")] == before


@pytest.mark.parametrize("emptied", [False, True])
def test_a_released_folder_resumes_narrower_even_with_an_empty_header(emptied, tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    if emptied:
        (tmp_path / "sweep.json").write_text("")
    assert told({"delay": ["20s"]}, 1, tmp_path)[0].reused == 1
    old, new = (table(folder / "runs.csv") for folder in (RELEASED, tmp_path))
    assert all(a.items() <= b.items() for a, b in zip(old, new, strict=True))
    assert {row["equilibrium_gap"] for row in new} == {""}


def test_tables_whose_runs_are_gone_move_aside(tmp_path):
    told({"capacity": [1, 2]}, 1, tmp_path)
    before = table(tmp_path / "runs.csv")
    (tmp_path / "runs.jsonl").unlink()
    told({"capacity": [2]}, 1, tmp_path)
    assert table(tmp_path / "earlier" / "1" / "runs.csv") == before


@pytest.mark.parametrize("damage", [{"moves": "many"}, {"hit_probability": None}, {"seed": []}, {}])
def test_a_damaged_run_is_made_again_with_one_message(damage, tmp_path):
    done = told({}, 3, tmp_path)[0]
    lines = (tmp_path / "runs.jsonl").read_bytes().splitlines()
    entry = json.loads(lines[1])
    entry["row"] |= damage
    lines[1] = json.dumps(entry).encode() if damage else b"\xff\x00"
    (tmp_path / "runs.jsonl").write_bytes(b"\n".join(lines))
    again, said = told({}, 3, tmp_path)
    assert (again, again.reused, said.count("1 damaged line, from line 2")) == (done, 2, 1)
    assert "damaged line" not in told({}, 3, tmp_path)[1]


def test_an_unproved_equilibrium_is_remarked_on(monkeypatch):
    leave_gaps(monkeypatch)
    assert "In 1 of 2 converged runs the equilibrium is not proved" in told({}, 2, None)[1]


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_FOR_WORKERS", 0)
    with local_cluster(workers=0, threads=1) as local:
        yield local
        # Closing would wait 30 s for a scheduler that the test has ended.
        with pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "1s"}):
            local.close()


@pytest.mark.slow
def test_a_scheduler_with_no_workers_gets_one_message(cluster):
    with pytest.raises(ServiceError, match="no workers"):
        sweep(TOWN, {}, 2, scheduler=cluster.scheduler_address)


@pytest.mark.slow
def test_a_lost_scheduler_gets_one_message_and_finished_runs_are_kept(cluster, tmp_path):
    def end_scheduler(done, _):
        if done == 2:
            cluster.sync(cluster.scheduler.close)

    cluster.scale(1)
    cluster.wait_for_workers(1)
    with pytest.raises(ServiceError, match="Lost the Dask scheduler"):
        sweep(
            TOWN, {}, 50, out=tmp_path, scheduler=cluster.scheduler_address, progress=end_scheduler
        )
    assert len((tmp_path / "runs.jsonl").read_text().splitlines()) >= 2
