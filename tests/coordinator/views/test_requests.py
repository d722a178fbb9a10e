"""Requests and injected events, in the history and in a report."""

import json
import pickle
from dataclasses import replace

import pytest

from cachefleet import load_scenario
from cachefleet.broker.messages import Score
from cachefleet.cli.main import main
from cachefleet.coordinator.events import Injected, Served, StationTotals
from cachefleet.coordinator.record.reader import StoredRun
from cachefleet.coordinator.record.writer import RunRecord
from cachefleet.coordinator.views.fold.request_history import RequestHistory
from cachefleet.coordinator.views.report.replay import replay
from cachefleet.runtime.arguments import injection_from
from cachefleet.runtime.engine import Engine
from support import pages


def served(second):
    """100 requests a second, of which 40 hit until the 600th second, and 30 after it."""
    hits = 30 * second + 10 * min(second, 600)
    score = Score(requests=100 * second, hits=hits, fetches=110 * second - hits)
    stations = StationTotals(*([value] * 12 for value in ([second], second, 100 * second, hits, 0)))
    return Served(second, 0.0, 100 * second, None, score, score, second, 0.0, stations)


def history_of(seconds):
    history = RequestHistory(load_scenario("town", requests="shot-noise", rule="online"))
    for second in seconds:
        history(served(second))
        if second == 600:
            history(Injected(600.2, 0.0, "delay=3s"))
    return history


@pytest.mark.parametrize("step", [1, 50])
def test_curves_and_means_are_the_same_however_few_totals_are_kept(step):
    history = history_of(range(step, 1001, step))
    chart = history.chart(1000)
    means = [(mean["end"], mean["hit_ratio"], mean["backhaul"]) for mean in chart["means"]]
    assert means == [(600.2, 0.4, 0.7), (1000, 0.3, 0.8)] and not chart["mirrored"]
    assert {hit for t, hit in chart["curve"] if t < 600} == {0.4}
    assert {backhaul for t, backhaul in chart["backhaul"] if t >= 610} == {0.8}
    assert history.local() == [0.3] * 12


@pytest.mark.slow
def test_memory_and_the_chart_stay_flat_in_an_endless_run():
    def sizes(seconds):
        history = history_of(range(1, seconds))
        kept = [v for k, v in vars(history).items() if k not in ("scenario", "_marks", "recent")]
        return len(pickle.dumps(kept)), len(history.curve()), len(history.recent[0])

    assert all(late < 1.2 * early for early, late in zip(sizes(1400), sizes(7000), strict=True))


@pytest.mark.slow
def test_a_report_of_a_log_gives_the_scored_totals(tmp_path, capsys):
    rows = (f"{i},film{i * i % 23}\n" for i in range(1500))
    (tmp_path / "log.csv").write_text("time,file\n" + "".join(rows))
    run = tmp_path / "run"
    words = ["--requests", str(tmp_path / "log.csv"), "--rule=multi-lru-one", "--out", str(run)]
    assert main(["simulate", *words, "--log-level=warning"]) == 0
    (tmp_path / "log.csv").unlink()
    assert main(["report", str(run), "--plots=svg"]) == 0
    result = json.loads((run / "result.json").read_text())
    assert f"Completed. Hit ratio {result['hit_ratio']:.4f}" in capsys.readouterr().out
    (page,) = pages.runs_in(run / "report.html")
    last, scored = [*pages.fleets_in(page)][-1], page["chart"]["means"][-1]
    assert all(scored[name] == result[name] for name in ("hit_ratio", "backhaul"))
    assert page["chart"]["mirrored"]
    assert [own for _, _, own in last["counts"]] == list(result["hits_served"].values())
    assert page["chart"]["levels"] == []
    assert main(["report", str(run), str(pages.FORMAT_1), "--out", str(tmp_path)]) == 2
    assert "Make a report for each" in capsys.readouterr().err


def test_nothing_is_drawn_before_the_first_request():
    history = RequestHistory(load_scenario("town", requests="shot-noise", rule="online"))
    assert history.chart(12)["means"] == []
    history(replace(served(1), t=15))
    chart = history.chart(15)
    assert chart["curve"][0][0] == chart["means"][0]["start"] == 14


def test_a_replay_follows_injected_events(tmp_path):
    scenario = load_scenario("town", events=[{"at": "90s", "zipf": 0.5, "restart": True}])
    record = RunRecord(tmp_path, scenario, "simulate")
    engine = Engine(scenario, [record.add])
    engine.start()
    for options in ({"promote": "50", "fail": "s03"}, {"restart": True, "delay": "10ms"}):
        while not engine.observer.converged:
            engine.advance(engine.now + 1)
        engine.inject(injection_from(options))
        engine.advance(engine.now + 1)
    engine.advance(scenario.time_limit)
    record.end(result := engine.result())
    page = replay(StoredRun(tmp_path), bound=False).page
    first, *_, last = pages.fleets_in(page)
    assert result.converged and last["hit"] == pytest.approx(result.hit_probability)
    assert (first["faults"], last["faults"]) == ({"delay": "0"}, {"delay": "10ms"})
    marks = [mark for mark in page["chart"]["marks"] if mark["kind"] in ("fault", "back")]
    assert [mark["kind"] for mark in marks] == ["fault"] * 4
    popular = page["chart"]["levels"][-1]["popular"]
    assert popular == pytest.approx(result.live_popular_hit_probability)
