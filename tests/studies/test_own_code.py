"""Users' rules and guards in sweeps and comparisons."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import cachefleet
from cachefleet import InputError, compare, simulate, sweep
from cachefleet.cli.main import main
from support.clusters import local_cluster

GUARD = Path(__file__).parents[2] / "examples" / "guard.py"
SITES = "id,x,y,radius\na,0,0,100\nb,60,0,100\nc,120,0,100\n"
FIXED = """from cachefleet import Rule

class Fixed(Rule):
    leading = True
    parameters = {"first": 0}

    def start(self, responder):
        return [self.parameters["first"], %s]

RULE = Fixed
"""


class Still(cachefleet.Rule):
    leading = True


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text(SITES)
    Path("mine.py").write_text(FIXED % 5)


def zipf_share(*ranks):
    return sum(1 / rank for rank in ranks) / sum(1 / rank for rank in range(1, 13))


def swept(vary, **settings):
    return sweep("sites.csv", vary, **{"seeds": 1, "files": 12, "zipf": 1, "workers": 1} | settings)


def tabled(column):
    with Path("out/runs.csv").open(encoding="utf-8-sig") as file:
        return [row[column] for row in csv.DictReader(file)]


@pytest.mark.slow
def test_a_parameter_is_crossed_with_rules_that_lack_it_and_stopped_runs_are_scored():
    done = swept({"rule": ["robr", Path("mine.py").absolute(), Still], "first": [0, 1]}, workers=2)
    assert [row["rule"] for row in done.rows()[::2]] == ["robr", "mine.py", "Still"]
    mine = [r for r in done.summary if (r["rule"], r["measure"]) == ("mine.py", "hit_probability")]
    assert [row["mean"] for row in mine] == pytest.approx([zipf_share(1, 6), zipf_share(2, 6)])
    assert {(row["converged"], row["stopped"]) for row in mine} == {(0, 1)}
    assert "0/1 (1 stopped)" in done._repr_html_()
    with pytest.raises(InputError, match=r"Did you mean .?first"):
        swept({"rule": ["robr", "mine.py"], "frist": [0, 1]})


def test_a_given_parameter_reaches_a_varied_guard():
    done = swept({"guard": ["none", GUARD]}, param="p=0.05")
    alone = simulate("sites.csv", files=12, zipf=1, guard=GUARD, p=0.05)
    assert done.runs[1]["converged_at"] == alone.converged_at != done.runs[0]["converged_at"]


@pytest.mark.slow
def test_moved_code_resumes_and_edited_code_leaves_no_stale_row():
    swept({"capacity": [2, 3]}, rule="mine.py", out="out")
    shutil.copy("mine.py", "moved.py")
    assert swept({"capacity": [2, 3]}, rule="moved.py", out="out").reused == 2
    Path("mine.py").write_text(FIXED % 7)
    assert swept({"capacity": [2]}, rule="mine.py", out="out").reused == 0
    assert list(map(float, tabled("hit_probability"))) == pytest.approx([zipf_share(1, 8)])


@pytest.mark.slow
def test_a_start_file_is_known_by_its_content():
    for name, file, reused in (("a.csv", 1, 0), ("b.csv", 1, 1), ("b.csv", 9, 0)):
        Path(name).write_text(f"station,file\na,{file}\n")
        assert swept({"delay": [0]}, start=name, out="out").reused == reused


@pytest.mark.slow
def test_a_folder_never_loads_code():
    swept({"rule": ["robr", "mine.py"]}, out="out")
    Path("mine.py").write_text("open('loaded', 'w').close()")
    swept({"rule": ["robr"]}, out="out")
    assert not Path("loaded").exists()
    assert tabled("rule") == ["robr"]


@pytest.mark.slow
def test_dask_workers_are_sent_the_code():
    with local_cluster(workers=1, threads=1) as cluster:
        there = {"scheduler": cluster.scheduler_address, "rule": "mine.py", "guard": GUARD}
        done = swept({"first": [1]}, **there)
        assert done.runs[0]["hit_probability"] == pytest.approx(zipf_share(2, 6))
        Path("mine.py").write_text(FIXED % "1 // 0")
        with pytest.raises(InputError, match=r"Station a.*ZeroDivisionError"):
            swept({"first": [1]}, **there)


@pytest.mark.slow
def test_compare_scores_a_stopped_rule_beside_ours():
    given = {"files": 12, "zipf": 1, "seeds": 2, "param": "first=1", "guard": GUARD}
    done = compare("sites.csv", ["mine.py", Still, "robr"], **given)
    assert list(done.policies) == ["mine.py", "Still", "robr"]
    mine = done.policies["mine.py"]
    assert mine.hit_probability == pytest.approx(zipf_share(2, 6))
    assert (mine.stopped, mine.not_converged, mine.converged_at) == (2, 2, None)


@pytest.mark.slow
def test_with_requests_a_rule_joins_the_defaults_and_a_rival_gets_its_parameter(capsys):
    options = "--requests zipf --request-count 200 --files 12 --seeds 1 --workers 1 --json"
    given = "--rule mine.py --param q=0.3 --param first=1"
    assert main(["compare", "sites.csv", *options.split(), *given.split()]) == 0
    done = json.loads(capsys.readouterr().out)
    settings = {name: each["setting"] for name, each in done["policies"].items()}
    assert (settings["mine.py"], settings["qlru-lazy"]) == ("first=1", "q=0.3")
    assert done["notes"] == []


@pytest.mark.slow
@pytest.mark.parametrize("command", ["sweep", "compare --policies robr,greedy", "compare"])
def test_a_mistake_in_a_worker_is_one_message(command, capsys):
    Path("mine.py").write_text(FIXED % "1 // 0")
    Path("bad.py").write_text(GUARD.read_text().replace("self.random.random()", "1 // 0"))
    code = "--guard bad.py" if "robr" in command else "--rule mine.py"
    assert main(f"{command} sites.csv {code} --seeds 2 --workers 2".split()) == 2
    errors = capsys.readouterr().err
    assert errors.count("ZeroDivisionError") == 1
    assert "1 // 0" in errors and "Skipped" not in errors and "Traceback" not in errors
