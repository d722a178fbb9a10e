import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cachefleet import load_scenario
from cachefleet.cli.main import main
from cachefleet.game.errors import InputError
from cachefleet.studies.paper import replication as paper
from cachefleet.studies.paper import runs as paper_runs
from cachefleet.studies.paper.claims import judge
from cachefleet.studies.paper.plots import figures
from cachefleet.studies.paper.runs import Repeats, Trace, density_of, load_network, measure
from support import literal
from support.plots import bars, error_bars, labelled

pytestmark = pytest.mark.slow

FEW = Repeats(seeds=2, torus_seeds=3, layouts=2, size_draws=2)
SITES = literal.REFERENCE / "small-8.csv"


@pytest.fixture(scope="module")
def runs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper_runs, "SSA_WAKES", 20)  # the full schedule would take most of the time
        return measure(load_network(SITES), FEW)


def find(runs, words):
    (claim,) = [claim for claim in judge(runs) if words in claim.claim]
    return claim


def with_hits(runs, experiment, policy, hit):
    traces = [replace(trace, hit=hit) for trace in runs.traces[experiment, policy]]
    return replace(runs, traces=runs.traces | {(experiment, policy): traces})


@pytest.mark.parametrize(
    ("words", "measured", "verdict"),
    [
        ("The placement shown", "an equilibrium, 0.265750 against 0.268243", "agrees"),
        ("The chequerboard", "0.268243", "agrees"),
        ("The formula", "δ = -0.4965", "disagrees"),
        ("caches of 10", "620 files, and 42.04%", "agrees"),
        ("caches of 20", "1,240 files, and 36.31%", "disagrees"),
        ("As the overlap", "{1,2,4} from 25%, {1,4,5} from 60%, {4,5,6} from 8", "agrees"),
    ],
)
def test_known_answers(runs, words, measured, verdict):
    claim = find(runs, words)
    assert measured in claim.measured
    assert claim.verdict == verdict


def test_two_discs_turn_at_the_exact_overlaps(runs):
    for overlap, files in runs.responses:
        values = [(1 - overlap if file < 3 else 1) / (file + 1) for file in range(9)]
        assert sum(values[file] for file in files) == pytest.approx(sum(sorted(values)[-3:]))


def test_verdicts_follow_the_measurements(runs):
    assert find(runs, "DSA reaches").verdict == "agrees"
    assert find(with_hits(runs, "torus", "dsa", 0.26), "DSA reaches").verdict == "disagrees"
    for hit, verdict in ((0.1, "agrees"), (0.9, "disagrees")):
        changed = with_hits(runs, "network", "robr", hit)
        assert find(changed, "Poisson layouts reach").verdict == verdict


def test_what_the_runs_cannot_decide_is_untested(runs):
    unproven = with_hits(
        with_hits(runs, "torus", "optimum", math.nan), "small", "optimum", math.nan
    )
    for words in ("The chequerboard", "On irregular networks", "A local optimum"):
        assert find(unproven, words).verdict == "untested"
    generated = replace(runs, network=load_network(None))
    for words in ("Poisson layouts reach", "On the real network"):
        assert find(generated, words).verdict == "untested"


@pytest.mark.parametrize(
    ("losses", "verdict"),
    [((0.001, 0.0011), "agrees"), ((0.1, 0.101), "disagrees"), ((0.001, 0.1), "untested")],
)
def test_a_loss_is_judged_by_its_interval(runs, losses, verdict):
    equal = runs.traces["sizes 0", "paper-fill"]
    unequal = [Trace(trace.hit * (1 - loss)) for trace, loss in zip(equal, losses, strict=True)]
    changed = replace(runs, traces=runs.traces | {("sizes 4", "paper-fill"): unequal})
    assert find(changed, "negligible").verdict == verdict


def test_a_curve_runs_from_most_popular_to_the_result(runs):
    start, end = runs.curve("network", "robr", [0, 1e9])
    assert start == pytest.approx(0.311895829)
    assert end == pytest.approx(runs.mean("network", "robr"))
    assert Trace(0.3, (0, 0, 2), (0.1, 0.2, 0.3)).at([0, 1.9, 2]).tolist() == [0.2, 0.2, 0.3]


def test_the_plots_show_the_measurements(runs):
    panels = {number: figure.axes for number, figure in figures(runs)}
    assert [axes.get_title()[-8:] for axes in panels[1]] == ["0.265750", "0.268243"]
    for number, experiment in ((2, "poisson"), (6, "large"), (8, "torus")):
        for axes in panels[number]:
            for line in axes.lines:
                if (traces := runs.traces.get((experiment, line.get_label()))) and traces[0].times:
                    times = line.get_xdata()
                    assert_allclose(
                        line.get_ydata(), np.mean([t.at(times) for t in traces], axis=0)
                    )
                else:
                    hit = np.mean([trace.hit for trace in traces]) if traces else 0.268243332
                    assert_allclose(line.get_ydata(), hit)
    heights = list(labelled(panels[5][0]).values())
    for experiment, curve, level in (("network", *heights[:2]), ("layouts", *heights[2:])):
        assert curve[-1] == pytest.approx(runs.curve(experiment, "robr", [12])[0])
        assert level[0] == runs.mean(experiment, "probabilistic")
    for series, policy in zip(error_bars(panels[7][0]), ("paper-fill", "size-aware"), strict=True):
        for variance, *shown in series[1:]:
            hits = runs.hits(f"sizes {variance:g}", policy)
            ends = np.clip(stats.t.interval(0.95, 1, hits.mean(), stats.sem(hits)), 0, 1)
            assert_allclose(shown, [hits.mean(), *ends])
    assert sum(bar.get_height() for bar in bars(panels[8][1])) == 2 * FEW.torus_seeds
    starts = sorted({bar.get_x() for bar in bars(panels[9][0])})
    assert_allclose(starts, [0, 1 / 4, 3 / 5, 5 / 6], atol=0.011)


def test_the_command_writes_the_table_and_plots(runs, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(paper, "measure", lambda *_: runs)
    assert main(["paper", "--sites", str(SITES), "--out", str(tmp_path)]) == 0
    assert "disagrees" in capsys.readouterr().out
    plots = sorted(path.name for path in tmp_path.glob("*.png"))
    assert plots == [f"figure-{number}.png" for number in (1, 2, 5, 6, 7, 8, 9)]
    with (tmp_path / "claims.csv").open(encoding="utf-8") as file:
        assert [row["claim"] for row in csv.DictReader(file)] == [c.claim for c in judge(runs)]
    assert main(["paper", "--sites", str(SITES), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == json.loads((tmp_path / "paper.json").read_bytes())
    written = {path.name for path in tmp_path.iterdir()}
    monkeypatch.setattr("cachefleet.studies.paper.plots.figures", lambda _: ())
    assert main(["paper", "--sites", "town", "--out", str(tmp_path)]) == 0
    assert {path.name for path in (tmp_path / "earlier" / "1").iterdir()} == written


def test_bad_input_is_refused_before_any_run(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    assert main(["paper", "--sites", str(tmp_path / "absent.csv")]) == 2
    assert main(["paper", "--out", str(tmp_path / "file" / "below")]) == 2
    monkeypatch.setattr(paper_runs, "MOST_STATIONS", 7)
    with pytest.raises(InputError, match="has 8 stations"):
        load_network(SITES)


def test_only_the_stations_of_a_scenario_are_used():
    network = load_network("torus")
    assert (len(network.ids), len(network.game.catalogue)) == (16, 200)


def test_density_is_over_the_bounding_box(tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("lat,lon\n60,10\n60.01,10.02\n60.005,10.01\n")
    assert density_of(load_scenario(sites)) == pytest.approx(3 / 1.114**2, rel=0.01)
