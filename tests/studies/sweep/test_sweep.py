import csv
import json
import shutil
from pathlib import Path
from statistics import fmean

import pytest
from scipy import stats

import cachefleet
from cachefleet import InputError, load_scenario, simulate
from cachefleet.cli.main import main
from cachefleet.studies.sweep.runner import sweep

TOWN = load_scenario("town", time_limit=60)
VARY = {"delay": ["0", "20s"], "capacity": [2, 3]}


@pytest.fixture(scope="module")
def done():
    return sweep(TOWN, VARY, 4, workers=1)


def test_rows_are_the_simulations_themselves(done):
    assert len(done.runs) == 16
    for row in done.runs[::5]:
        result = simulate(TOWN, delay=row["delay"], capacity=row["capacity"], seed=row["seed"])
        assert (row["hit_probability"], row["moves"]) == (result.hit_probability, result.moves)


def test_intervals_are_student_t_and_leave_out_runs_that_hit_the_limit(done):
    rows = {(row["delay"], row["capacity"], row["measure"]): row for row in done.summary}
    times = [row["converged_at"] for row in done.runs[:4]]
    low, high = stats.t.interval(0.95, 3, fmean(times), stats.sem(times))
    quick, stuck = rows["0", 2, "converged_at"], rows["20s", 2, "hit_probability"]
    assert (quick["n"], quick["low"], quick["high"]) == (4, pytest.approx(low), pytest.approx(high))
    assert (stuck["not_converged"], stuck["n"], stuck["mean"]) == (4, 0, None)


@pytest.mark.slow
def test_more_workers_give_the_same_rows(done):
    assert sweep(TOWN, VARY, 4, workers=3) == done


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_rows(done):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as cluster:
        assert sweep(TOWN, VARY, 4, scheduler=cluster.scheduler_address) == done


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_where_it_stopped(done, tmp_path):
    def interrupt(finished, _):
        if finished == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(TOWN, VARY, 4, out=tmp_path, workers=2, progress=interrupt)
    with (tmp_path / "runs.jsonl").open("a") as journal:
        journal.write('{"point": "torn')
    counts = []
    assert sweep(TOWN, VARY, 4, out=tmp_path, progress=lambda n, _: counts.append(n)) == done
    assert counts == list(range(6, 17))
    sweep(TOWN, VARY, 4, out=tmp_path, progress=lambda n, _: counts.append(n))
    assert counts[11:] == [16]
    with pytest.raises(InputError, match="another scenario"):
        sweep(TOWN.with_settings(zipf=0.5), VARY, 4, out=tmp_path)


@pytest.mark.slow
def test_a_format_1_sweep_opens_whole(tmp_path):
    stored = Path(__file__).parents[2] / "records" / "sweep-format-1"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    cachefleet.sweep("town", {"delay": ["0", "20s"]}, seeds=2, out=tmp_path, time_limit=60)
    assert (tmp_path / "runs.jsonl").read_text() == (stored / "runs.jsonl").read_text()
    for name in ("runs.csv", "summary.csv"):
        with (stored / name).open() as old, (tmp_path / name).open() as new:
            for before, after in zip(csv.DictReader(old), csv.DictReader(new), strict=True):
                for column, text in before.items():
                    # That release printed intervals that reached below zero.
                    assert after[column] == text or float(after[column]) == pytest.approx(
                        max(0, float(text))
                    )


@pytest.mark.slow
def test_the_command_writes_tables_and_a_plot(tmp_path, capsys):
    vary = ["--vary", "delay=0,uniform:10ms,30ms", "--vary", "guard=none,lock"]
    assert main(["sweep", *vary, "--seeds", "2", "--out", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["varied"] == ["delay", "guard"]
    with (tmp_path / "runs.csv").open() as file:
        assert [row["delay"] for row in csv.DictReader(file)] == ["0"] * 4 + [
            "uniform:10ms,30ms"
        ] * 4
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "vary", [{"dealy": [1]}, {"seed": [1]}, {"loss": [0, 7]}, {"loss": [0, 0]}]
)
def test_a_bad_plan_is_refused_before_anything_is_written(vary, tmp_path):
    with pytest.raises(InputError):
        sweep(TOWN, vary, 2, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
