import csv
import json
from statistics import fmean

import pytest

from cachefleet import InputError, simulate, sweep
from cachefleet.cli.main import main

SHORT = {"request_count": 200, "count": 3}


@pytest.mark.slow
def test_completed_runs_are_scored_and_resumed(tmp_path):
    vary = {"requests": ["shot-noise", "zipf"]}
    found = sweep("town", vary, seeds=2, workers=1, out=tmp_path, rule="online", **SHORT)
    rows = {row["measure"]: row for row in found.summary if row["requests"] == "shot-noise"}
    runs = [simulate(requests="shot-noise", rule="online", seed=n, **SHORT) for n in (0, 1)]
    assert rows["hit_ratio"]["mean"] == pytest.approx(fmean(run.hit_ratio for run in runs))
    assert rows["backhaul"]["mean"] == pytest.approx(fmean(run.backhaul for run in runs))
    assert (rows["hit_ratio"]["completed"], rows["hit_ratio"]["not_converged"]) == (2, 0)
    assert not {"hit_probability", "converged_at"} & rows.keys()
    assert [row["requests"] for row in found.runs] == ["shot-noise"] * 2 + ["zipf"] * 2
    again = sweep("town", vary, seeds=2, workers=1, out=tmp_path, rule="online", **SHORT)
    assert again == found and again.reused == 4


@pytest.mark.slow
def test_runs_with_and_without_requests_share_a_table(tmp_path):
    sweep("town", {"requests": [None, "zipf"]}, seeds=1, workers=1, out=tmp_path, **SHORT)
    with (tmp_path / "runs.csv").open() as file:
        rows = [(row["status"], bool(row["hit_ratio"])) for row in csv.DictReader(file)]
    assert rows == [("converged", False), ("completed", True)]


def test_a_run_that_is_cut_short_is_in_no_mean():
    found = sweep("town", {}, seeds=1, requests="zipf", time_limit="1s", **SHORT)
    assert {(row["n"], row["completed"], row["not_converged"]) for row in found.summary} == {
        (0, 0, 1)
    }


@pytest.mark.slow
def test_a_log_is_known_by_its_content_and_not_its_path(tmp_path):
    def run(name, files):
        lines = (f"{1_700_000_000 + n},{files[n % 4]}\n" for n in range(200))
        (tmp_path / name).write_text("time,file\n" + "".join(lines))
        return sweep("town", {}, seeds=1, out=tmp_path / "out", count=3, requests=tmp_path / name)

    assert [run(name, "abac").reused for name in ("one.csv", "two.csv")] == [0, 1]
    with pytest.raises(InputError, match="another scenario"):
        run("one.csv", "aabc")


@pytest.mark.slow
def test_the_table_shows_what_was_measured(tmp_path, capsys):
    words = ["sweep", "--requests", "shot-noise", "--request-count", "200", "--seeds", "1"]
    assert main([*words, "--vary", "rule=online,sieve-lazy", "--out", str(tmp_path)]) == 0
    heading, first, *_ = capsys.readouterr().out.splitlines()
    assert (
        " ".join(heading.split())
        == "rule completed limit (s) hit ratio backhaul byte hit ratio moves messages"
    )
    assert first.split()[:2] == ["online", "1/1"]


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "reused"), [(10, 0), (None, 1)])
def test_a_released_run_is_made_again_if_its_unit_of_size_misled_it(unit, reused, tmp_path):
    log = {"file": list("abcabc"), "size": [1000, 2000, 3000] * 2}
    settings = {"requests": log, "rule": "2lru-lazy", "size_unit": unit, "capacity": 500}
    sweep("town", {}, seeds=1, out=tmp_path, **settings)
    entry = json.loads((tmp_path / "runs.jsonl").read_text())
    del entry["row"]["time_limit"]
    (tmp_path / "runs.jsonl").write_text(json.dumps(entry))
    assert sweep("town", {}, seeds=1, out=tmp_path, **settings).reused == reused
