"""Schedules as text, and on the engine."""

import re
from random import Random

import pytest

from cachefleet import InputError, load_scenario, simulate
from cachefleet.runtime.schedules.schedule import Schedule, load_schedule
from cachefleet.studies.check.audit import Audit
from cachefleet.studies.check.bounds import Faults
from cachefleet.studies.check.judge import Judge
from cachefleet.studies.check.playing import wander
from support import literal
from support.fleets import held_in

FORMAT_1 = """cachefleet schedule 1
# Every kind of step.
wake s01 draw 0.25   # a remark
beat s01
duplicate s01 s02 placement 2
lose s01 s02 placement 3
wait 1min
crash s02
recover s02
loop 2
deliver "s02" s01

--- scenario
[stations]
layout = "grid"
count = 2
spacing = 100
"""


@pytest.mark.parametrize(
    "saved",
    [
        FORMAT_1.encode(),
        FORMAT_1.replace("\n", " \r\n").encode("utf-16"),
        FORMAT_1.replace("wake s01", "\tWake\u00a0s01").encode("utf-8-sig"),
    ],
    ids=["clean", "windows", "retyped"],
)
@pytest.mark.filterwarnings("error")
def test_format_1_plays_however_it_was_saved(saved, tmp_path):
    (tmp_path / "my.schedule").write_bytes(saved)
    result = simulate(schedule=tmp_path / "my.schedule")
    assert [(each.start, each.cause) for each in result.phases] == [
        (0, "start"),
        (65, "s02 goes offline"),
        (66, "s02 is back online"),
    ]
    assert result.converged and result.elapsed > 68


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("cachefleet schedule 2", "upgrade cachefleet"),
        ("awake s01", "a step is one of wake"),
        ("deliver s01", "the sender and then the receiver"),
        ("deliver s01 s02 tokn", "may name placement, token"),
        ("deliver s01 s02 0", "whole number from 1"),
        ("wake s01 draw 1", "from 0 to below 1"),
        ('wake "s01', "isn't closed"),
        ("wait soon", "wait soon"),
        ("loop 999999", "past the limit"),
    ],
)
def test_a_bad_line_is_named(line, problem):
    with pytest.raises(InputError, match=r"line \d.*" + re.escape(problem)):
        load_schedule([line, "wake s01"])


@pytest.mark.parametrize(
    ("steps", "reason"),
    [
        ("wake s09", "pair has no station 's09'"),
        ("recover s01", "s01 is running"),
        ("crash s01; wake s01", "s01 is down"),
        ("crash s01; lose s01 s02", "comes from the broker"),
        ("wake s01; deliver s01 s02 2", "only 1 of that kind"),
        ("report s01", "no message on its way to the coordinator"),
    ],
)
def test_a_step_that_does_not_apply_is_named_and_the_run_goes_on(steps, reason):
    with pytest.warns(UserWarning, match=f"step {steps.count(';') + 1},.*{reason}"):
        assert simulate("pair", schedule=steps.split(";")).converged


def test_timed_events_wait_for_the_schedule():
    result = simulate("pair", schedule=["wait 9s"], events=[{"at": 3, "fail": "s01"}])
    assert result.converged and [each.start for each in result.phases] == [0, 9]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("error")
def test_a_random_schedule_reads_back_plays_the_same_and_runs_on_to_an_equilibrium(seed, tmp_path):
    pick = Random(seed).choice
    settings = {"guard": pick(["lock", "backoff", "none"]), "fifo": pick([False, True])}
    scenario = load_scenario("triangle", coordinator_delay=pick([0, 1]), **settings)
    wander(audit := Audit(scenario, Judge(scenario.game)), Faults(2, 2, 1), Random(seed))
    lines, events = Schedule(audit.steps).lines(), []
    assert load_schedule(lines).steps == audit.steps
    result = simulate(scenario, schedule=lines, on_event=events.append, out=tmp_path, trace=True)
    moves = [(move.event.t, move.event.gain) for each in audit.happenings for move in each.moves]
    assert [(e["t"], e["gain"]) for e in events if e["event"] == "move"][: len(moves)] == moves
    held = held_in(scenario, result.placements)
    shares = literal.shares_of(scenario.game.regions)
    assert result.converged
    for station in map(scenario.index.get, result.placements):
        assert literal.best_gain(shares, literal.zipf(6), held, station, 1) < 1e-11
