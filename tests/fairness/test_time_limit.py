"""When a run is given up, and how one that was is summed up."""

import json
from itertools import pairwise

import pytest

import cachefleet
from cachefleet import Guard, Simulation, compare, simulate, sweep
from cachefleet.cli.main import main
from cachefleet.coordinator.record.reader import StoredRun
from cachefleet.coordinator.views.report.replay import replay
from cachefleet.runtime.narration import summarise
from support import literal

FIRST = 200 + 10 * 5
"""For `town` with no delay: 200 wake intervals and ten heartbeats."""


class After(Guard):
    """Lets a station move only once in each `gap` seconds."""

    parameters = {"gap": 1.0}  # noqa: RUF012
    last = 0.0

    def permits(self, gain, now):
        if now - self.last < self.parameters["gap"]:
            return False
        self.last = now
        return True


@pytest.mark.slow
def test_a_guard_that_does_nothing_cures_nothing(tmp_path, capsys):
    guards = f"guard=none,{literal.CASES / 'always.py'}"
    words = ["sweep", "town", "--delay", "5s", "--vary", guards, "--seeds", "6"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    plain, guarded = ([w[1:] for w in lines if w[:1] == [name]] for name in ("none", "always.py"))
    assert plain == guarded[:2] and " ".join(guarded[2]).count("identical") == 5
    assert " ".join(plain[0]).startswith("2/6 (4 oscillating) 4% to 78% 850 > 850 0.3461")
    assert "676.4 (0.0 to 850.0)" in " ".join(plain[1])


@pytest.mark.slow
def test_the_limit_doubles_while_a_fleet_gains_and_a_given_one_never_does():
    slow = simulate(guard=After, gap=200)
    assert slow.converged and FIRST <= slow.time_limit / 2 < slow.elapsed < slow.time_limit
    assert slow.time_limit in (2 * FIRST, 4 * FIRST, 8 * FIRST)
    assert Simulation(guard=After, gap=200).advance(300).advance().result() == slow
    held = simulate(guard=After, gap=200, time_limit=FIRST)
    assert (held.converged, held.elapsed, held.time_limit) == (False, FIRST, FIRST)
    idle = simulate(guard=After, gap=1e9)
    assert (idle.moves, idle.elapsed, idle.time_limit) == (0, FIRST, FIRST)


@pytest.mark.slow
def test_the_limit_doubles_five_times_at_most():
    class Wandering(cachefleet.Annealing):
        """It anneals for ever, so its losses never count as an oscillation."""

        budget = 1

        def wake(self, view):
            return [self.random.randrange(200)]

    result = simulate({"x": [0], "y": [0]}, rule=Wandering)
    assert result.elapsed == result.time_limit == 32 * (FIRST + 3)


@pytest.mark.slow
def test_a_real_fleet_is_given_more_time_too():
    first = cachefleet.load_scenario("town", count=4, wake=0.02, heartbeat=0.1)
    result = cachefleet.run(first, guard=Late, broker="embedded")
    assert result.converged and result.time_limit > first.time_limit < result.elapsed


class Late(Guard):
    """Only the first station moves at once. The others wait out the first limit, of 5 s."""

    began = None

    def permits(self, gain, now):
        self.began = self.began or now
        return self.view.neighbourhood.station == 0 or now > self.began + 5.2


@pytest.mark.slow
def test_an_oscillating_run_is_summed_up_by_its_mean_over_time(tmp_path, capsys):
    swinging = {"delay": "10s", "time_limit": 200}
    result = simulate(**swinging)
    points = result.curve()
    area = sum(a["hit_probability"] * (b["time"] - a["time"]) for a, b in pairwise(points))
    assert (
        area / 200 == pytest.approx(result.mean_hit_probability) == pytest.approx(0.300, abs=1e-3)
    )
    mean, last = f"{result.mean_hit_probability:.4f}", f"{result.hit_probability:.4f}"
    assert last == "0.3359" and mean in repr(result) and last not in repr(result)
    assert result._repr_html_().index(mean) < result._repr_html_().index(last)

    assert main(["simulate", "--delay=10s", "--time-limit=200s", "--out", str(tmp_path)]) == 3
    assert f"Hit probability  {result.mean_hit_probability:.6f} as a" in capsys.readouterr().out
    replayed = replay(StoredRun(tmp_path))
    assert replayed.last_frame.sentence().endswith(f"mean hit probability {area / 200:.6f}.")
    # The frames before it work their means out from the events.
    frame = replayed.page["frames"][-2]
    steps = ((a, min(b["time"], frame["t"]) - a["time"]) for a, b in pairwise(points))
    before = sum(point["hit_probability"] * span for point, span in steps if span > 0)
    assert frame["mean"] == pytest.approx(before / frame["t"])
    assert replayed.page["frames"][1]["mean"] is None

    robr = compare("town", ["robr"], seeds=1, workers=1, **swinging).policies["robr"]
    assert robr.cut_off_hit_probability == result.mean_hit_probability
    assert (robr.median_time, robr.median_is_longer, robr.longest_limit) == (200, True, 200)
    assert robr.all_harmful_moves == result.harmful_moves and mean in robr.remark
    assert mean in sweep("town", {}, seeds=1, workers=1, **swinging)._repr_html_()


@pytest.mark.slow
def test_runs_that_an_earlier_release_gave_more_time_are_made_again(tmp_path):
    def again():
        return sweep("town", "guard=none,lock", seeds=2, out=tmp_path, workers=1)

    fresh, journal = again(), tmp_path / "runs.jsonl"
    entries = [json.loads(line) for line in journal.read_text().splitlines()]
    for entry in entries:
        del entry["row"]["time_limit"], entry["row"]["curve"]
    entries[-1]["row"] |= {"converged_at": 9000.0, "elapsed": 9001.0}
    journal.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    done = again()
    assert done.reused == 3 and done.runs[-1] == fresh.runs[-1]
    assert (tmp_path / "earlier" / "1" / "runs.csv").is_file()
    assert "An earlier release made 3 runs" in " ".join(done.warnings)
    assert {row["guard"] for row in done.curves} == {"lock"}


FAILURE = {"events": [{"at": 190, "fail": [f"s0{n}" for n in range(1, 7)]}], "time_limit": 230}


@pytest.mark.slow
def test_after_an_event_the_mean_is_of_the_time_since(tmp_path):
    result = simulate(delay="10s", out=tmp_path, **FAILURE)
    steps = ((a, b["time"] - max(a["time"], 190)) for a, b in pairwise(result.curve()))
    mean = sum(point["hit_probability"] * span for point, span in steps if span > 0) / 40
    assert mean < result.live_popular_hit_probability < result.mean_hit_probability
    assert f"{mean:.6f} as a mean since the last event" in summarise(result)
    assert replay(StoredRun(tmp_path)).last_frame.mean == pytest.approx(mean)
    done = sweep("town", "delay=0,10s", seeds=2, workers=1, **FAILURE)
    assert done.summary[-1]["cut_off_hit_probability"] == pytest.approx(mean, abs=0.02)
    assert (done.differences[0]["measure"], done.differences[0]["verdict"]) == (
        "mean_hit_probability",
        "lower",
    )


@pytest.mark.slow
def test_a_late_verdict_alone_makes_no_difference():
    done = sweep("town", "coordinator_delay=0,50s", seeds=3, workers=1, time_limit=40)
    assert [row["status"] == "converged" for row in done.runs] == [True] * 3 + [False] * 3
    assert done.differences[0]["verdict"] == "identical"


@pytest.mark.slow
def test_heavy_loss_is_given_time_for_its_repeats():
    assert simulate(guard="lock", delay="1s", loss=0.9).converged


def test_a_heartbeat_that_does_not_scale_is_pointed_out():
    quick = cachefleet.load_scenario("town", wake="100ms", loss=0.2)
    assert "repeated only every 2s" in " ".join(quick.warnings)
    for change in ({"loss": 0}, {"heartbeat": 0.5}, {"wake": 1}):
        assert not quick.with_settings(**change).warnings
