import csv
import json
import shutil

import pytest

from cachefleet import load_scenario, simulate
from cachefleet.cli.main import main
from cachefleet.game.errors import InputError
from cachefleet.studies.compare import popularity as module
from cachefleet.studies.compare.outcome import rounded_up
from cachefleet.studies.compare.result import Comparison
from cachefleet.studies.compare.runner import compare
from support.fleets import leave_gaps
from support.literal import REFERENCE

SMALL = REFERENCE / "small-8.csv"


@pytest.fixture(autouse=True)
def quick_bound(monkeypatch, tmp_path):
    monkeypatch.setattr(module, "_BOUND_SECONDS", 0.05)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_every_policy_lies_under_the_optimum_and_the_bound():
    steps = []
    found = compare(load_scenario(SMALL, files=100), seeds=2, progress=lambda *s: steps.append(s))
    hits = {name: outcome.hit_probability for name, outcome in found.policies.items()}
    assert set(hits) == {
        *("robr", "rrbr", "ssa", "dsa", "meanfield"),
        *("popular", "probabilistic", "lru", "multi-lru-one", "multi-lru-all", "greedy", "optimum"),
    }
    known = {"popular": 0.353421999, "rrbr": 0.460093082, "optimum": 0.476607391}
    assert {name: hits[name] for name in known} == pytest.approx(known, abs=1e-9)
    assert max(hits.values()) <= found.optimum + 1e-9 <= found.upper_bound + 1e-9
    assert hits["lru"] < hits["multi-lru-all"] < hits["multi-lru-one"] < hits["robr"]
    assert found.policies["lru"].low < hits["lru"] < found.policies["lru"].high
    assert steps == sorted(steps) and steps[-1][0] == steps[-1][1]


@pytest.mark.slow
def test_runs_that_did_not_converge_are_counted_and_never_averaged():
    scenario = load_scenario(SMALL, time_limit=5, seed=7)
    results = [simulate(scenario.with_settings(seed=seed)) for seed in range(7, 19)]
    hits = [result.hit_probability for result in results if result.converged]
    assert 0 < len(hits) < 12
    outcome = compare(scenario, "robr", seeds=12).policies["robr"]
    assert (outcome.runs, outcome.not_converged) == (12, 12 - len(hits))
    assert outcome.hit_probability == pytest.approx(sum(hits) / len(hits))


@pytest.mark.slow
def test_a_rule_that_never_converged_has_no_figure(capsys):
    assert main(["compare", str(SMALL), "--policies", "robr", "--time-limit", "10ms"]) == 0
    shown = capsys.readouterr().out
    assert "5 of 5 runs did not converge" in shown
    assert [line.split() for line in shown.splitlines() if "robr*" in line] == [["robr*", "-"]]


@pytest.mark.slow
def test_the_number_of_workers_changes_no_figure():
    scenario = load_scenario("town")
    one, two = (compare(scenario, "robr,probabilistic", workers=count) for count in (1, 2))
    assert one == two


@pytest.mark.slow
def test_an_unproven_optimum_is_not_given_as_the_optimum():
    found = compare(load_scenario(REFERENCE / "sparse-30.csv"), ["optimum"], budget=1e-9)
    outcome = found.policies["optimum"]
    assert (found.optimum, outcome.hit_probability, outcome.proven) == (None, None, False)
    assert 0 < outcome.best_found < found.upper_bound


@pytest.mark.slow
def test_what_is_too_costly_is_skipped_with_a_reason(monkeypatch):
    monkeypatch.setattr(module, "DEFAULT_BUDGET", -1.0)
    scenario = load_scenario(REFERENCE / "dense-62.csv")
    found = compare(scenario)
    assert "--budget" in found.skipped["meanfield"]
    assert "too large" in found.skipped["optimum"]
    assert "popular" in found.policies
    assert not found.skipped.keys() & found.policies.keys()
    assert not compare(scenario, "robr", seeds=1).skipped


@pytest.mark.slow
def test_unequal_sizes_bring_paper_fill_and_rule_out_probabilistic():
    scenario = load_scenario(SMALL, size_variance=0.5)
    found = compare(scenario, "robr,paper-fill,probabilistic", seeds=2)
    assert found.policies["robr"].hit_probability > found.policies["paper-fill"].hit_probability
    assert "equal size" in found.skipped["probabilistic"]


def test_timed_events_are_left_out(tmp_path):
    text = '[stations]\nlayout = "torus"\n[[events]]\nat = "20s"\nzipf = 3.0\n'
    (tmp_path / "shift.toml").write_text(text)
    found = compare(load_scenario(tmp_path / "shift.toml"), "robr", seeds=1)
    assert found.policies["robr"].hit_probability <= found.upper_bound
    assert "events" in found.notes[0]


@pytest.mark.slow
def test_json_and_files_hold_the_same_result(tmp_path, capsys):
    sites = shutil.copy(SMALL, tmp_path / r"$\frac{$ [bold]站.csv")
    words = ["compare", str(sites), "--policies", "robr, Greedy,robr", "--seeds", "2"]
    assert main([*words, "--json", "--out", "a/b"]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert (result["format"], list(result["policies"])) == (1, ["robr", "greedy"])
    assert "Comparing" in printed.err
    stored = Comparison.model_validate_json((tmp_path / "a/b/compare.json").read_text())
    assert stored.model_dump() == result
    rows = list(csv.DictReader((tmp_path / "a/b/compare.csv").read_text().splitlines()))
    assert {row["policy"]: float(row["hit_probability"]) for row in rows} == {
        "bound": result["upper_bound"],
        **{name: each["hit_probability"] for name, each in result["policies"].items()},
    }

    assert main(words) == 0
    shown = capsys.readouterr().out
    assert "[bold]" in shown and f"{result['policies']['robr']['hit_probability']:.4f}" in shown
    (plot,) = tmp_path.glob("runs/compare-*/compare.png")
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["--policies", "gredy"], "greedy"),
        (["--policies", ","], "no policy"),
        (["--policies", "paper-fill"], "unequal size"),
        (["--seeds", "0"], "--seeds"),
        (["--workers", "0"], "--workers"),
        (["--budget", "0"], "--budget"),
        (["--budget", "soon"], "--budget"),
        (["--out", str(SMALL / "plots")], "--out"),
    ],
)
def test_bad_options_get_one_message(words, hint, capsys):
    assert main(["compare", *words]) == 2
    assert hint in capsys.readouterr().err.splitlines()[-1]


def test_the_function_refuses_an_empty_list():
    with pytest.raises(InputError, match="no policy"):
        compare(load_scenario("town"), [])


def test_a_ceiling_is_never_rounded_down():
    assert [rounded_up(v, 2) for v in (0.591, 0.599, 0.25, 0)] == ["0.60", "0.60", "0.25", "0.00"]


@pytest.mark.parametrize(
    ("words", "ignored"),
    [
        ("greedy --delay 1s --guard lock --capacity 2", {"--delay", "--guard"}),
        ("robr --rule dsa --ssa-p 0.9 --no-pace --delay 1ms", {"--rule", "--ssa-p", "--pace"}),
        ("robr,ssa --ssa-p 0.9 --anneal-wakes 2", set()),
    ],
)
def test_settings_that_no_policy_uses_are_named(words, ignored, capsys):
    assert (
        main(["compare", str(SMALL), "--json", "--seeds", "1", "--policies", *words.split()]) == 0
    )
    lines = capsys.readouterr().err.removeprefix("input: ").splitlines()
    assert {line.split()[0] for line in lines if "no effect" in line} == ignored


def test_an_unproved_equilibrium_is_remarked_on(monkeypatch):
    leave_gaps(monkeypatch)
    outcome = compare(load_scenario(SMALL), "robr", seeds=3, workers=1).policies["robr"]
    assert "not proved" in outcome.remark and "0.02" in outcome.remark
