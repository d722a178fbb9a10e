"""A sweep's curves, differences and figures of convergence, against single runs and SciPy."""

import csv
from itertools import pairwise
from statistics import fmean, median

import numpy as np
import pytest
from scipy import stats

from cachefleet import Guard, simulate, sweep
from cachefleet.cli.main import main

pytestmark = pytest.mark.slow

SETTINGS = {"count": 8, "time_limit": 60}
DELAYS = ["0", "1.5s", "10s"]
SEEDS = range(5)


@pytest.fixture(scope="module")
def done():
    return sweep("town", {"delay": DELAYS}, seeds=len(SEEDS), workers=1, **SETTINGS)


@pytest.fixture(scope="module")
def results():
    found = {d: [simulate(delay=d, seed=seed, **SETTINGS) for seed in SEEDS] for d in DELAYS}
    all_some_none = [sum(each.converged for each in runs) for runs in found.values()]
    assert all_some_none[0] == 5 > all_some_none[1] > 0 == all_some_none[2]
    return found


def value_at(result, time):
    return [[*point.values()][1] for point in result.curve() if point["time"] <= time][-1]


def assert_curve_of(rows, runs):
    assert len(rows) > 50
    for row in rows:
        values = [value_at(run, row["time"]) for run in runs]
        margin = stats.t.ppf(0.975, len(runs) - 1) * np.std(values, ddof=1) / len(runs) ** 0.5
        expected = np.clip(fmean(values) + np.array([0, -margin, margin]), 0, 1)
        assert [row["mean"], row["low"], row["high"]] == pytest.approx(expected, abs=1e-8)


def test_a_curve_is_the_mean_of_the_runs_own_with_its_interval(done, results):
    for delay, runs in results.items():
        rows = [row for row in done.curves if row["delay"] == delay]
        assert (rows[0]["time"], rows[-1]["time"]) == (0, 60)
        assert_curve_of(rows, runs)


def test_with_requests_it_is_the_recent_hit_ratio():
    settings = {"requests": "zipf", "request_count": 1500, "rule": "online", "count": 3}
    done = sweep("town", {}, seeds=2, workers=1, **settings)
    assert_curve_of(done.curves, [simulate(seed=seed, **settings) for seed in range(2)])
    assert done.curves[-1]["time"] == 15


def test_a_line_ends_where_its_first_run_was_cut_off():
    done = sweep("town", {"time_limit": ["21s", "50s"]}, seeds=2, workers=1, count=5, delay="20s")
    assert {row["time_limit"]: row["time"] for row in done.curves} == {"21s": 21, "50s": 50}
    assert [row["time_limit"] for row in done.runs] == ["21s", "21s", "50s", "50s"]
    # More time alone must make no difference that a reader could take for an effect.
    assert not done.differences


def test_runs_that_were_cut_off_count_as_longer_than_the_limit(done, results):
    for delay, runs in results.items():
        row = next(row for row in done.summary if row["delay"] == delay)
        exact = stats.binomtest(sum(run.converged for run in runs), len(runs))
        shares = [row[f"converged_{name}"] for name in ("share", "low", "high")]
        assert shares == pytest.approx([exact.statistic, *exact.proportion_ci()])
        middle = median(run.converged_at if run.converged else np.inf for run in runs)
        assert (row["median_time"], row["median_is_longer"]) == (min(middle, 60), middle > 60)
        assert row["all_harmful_moves"] == fmean(run.harmful_moves for run in runs)
        assert row["shortest_limit"] == row["longest_limit"] == 60
    assert all(row["low"] >= 0 for row in done.summary if row["n"] > 1)


def test_differences_are_those_of_a_paired_t_test(done, results):
    def figure(run, measure):
        if measure == "mean_hit_probability":
            steps = pairwise([*run.curve(), {"time": 60}])
            return sum(a["hit_probability"] * (b["time"] - a["time"]) for a, b in steps) / 60
        return 60 if measure == "converged_at" and not run.converged else getattr(run, measure)

    assert len(done.differences) == 3 * 5
    for row in done.differences:
        ours, theirs = (
            [figure(r, row["measure"]) for r in results[row[k]]] for k in ("delay", "against")
        )
        test = stats.ttest_rel(ours, theirs)
        most = 60 if row["measure"] == "converged_at" else np.inf
        expected = np.clip(test.confidence_interval(), -most, most)
        assert [row["low"], row["high"]] == pytest.approx(expected)
        sign = "higher" if fmean(ours) > fmean(theirs) else "lower"
        assert row["verdict"] == (sign if test.pvalue < 0.05 else "unclear")
    assert {row["verdict"] for row in done.differences} == {"higher", "lower", "unclear"}


def test_a_parameter_with_a_columns_name_keeps_its_values():
    class Waiting(Guard):
        parameters = {"time": 0}  # noqa: RUF012

        def permits(self, gain, now):
            return now > self.parameters["time"]

    done = sweep("town", {"time": [0, 30]}, guard=Waiting, seeds=1, workers=1, count=3)
    assert {row["param time"] for row in (*done.curves, *done.summary)} == {0, 30}
    assert done.differences[1]["mean"] == pytest.approx(30, abs=4)


def test_heartbeats_that_differ_unasked_are_pointed_out():
    def warnings(**settings):
        done = sweep("town", {"wake": [0.1, 1]}, seeds=1, workers=1, count=3, **settings)
        return " ".join(done.warnings)

    assert "runs from 2 to 5 s" in warnings(loss=0.1)
    assert "heartbeat" not in warnings() + warnings(loss=0.1, heartbeat=3)


def test_the_command_writes_the_curves_in_every_format(done, tmp_path):
    words = [
        "sweep",
        "--vary",
        f"delay={','.join(DELAYS)}",
        "--seeds=5",
        "--count=8",
        "--workers=1",
    ]
    assert main([*words, "--time-limit=60", "--plots=pdf", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "curves.pdf").read_bytes().startswith(b"%PDF")
    for name, rows in (("curves", done.curves), ("differences", done.differences)):
        with (tmp_path / f"{name}.csv").open() as file:
            assert [float(row["mean"]) for row in csv.DictReader(file)] == [r["mean"] for r in rows]
    assert (tmp_path / "curves.csv").read_text().startswith("delay,time,mean,low,high\n")
