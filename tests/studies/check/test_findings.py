"""What `check` finds, and doesn't: in our own code, and in faults that are planted in it."""

import inspect
import textwrap

import pytest

from cachefleet import Guard, check, simulate
from cachefleet.agents.guards.lock import Lock
from cachefleet.agents.station import Station
from cachefleet.coordinator.proof import Proof


def broken(result):
    assert (result.status == "violated") == bool(result.violations)
    return {violation.property: violation.steps for violation in result.violations}


def test_the_unguarded_rule_does_harm_in_two_steps_and_goes_round_and_both_replay():
    found = broken(check())
    assert found.keys() == {"harmful_move", "cycle"}
    assert found["harmful_move"] == ["wake s01", "wake s02"]
    assert simulate("pair").harmful_moves == 0, "so the schedule is what does the harm"
    assert simulate("pair", schedule=found["harmful_move"]).harmful_moves == 1
    events = []
    result = simulate("pair", schedule=found["cycle"], on_event=events.append)
    assert result.moves > 80 and any(event["event"] == "oscillating" for event in events)


@pytest.mark.parametrize("faults", [{}, {"losses": 1, "duplicates": 1}, {"fifo": True}], ids=str)
@pytest.mark.parametrize("name", ["lock", "mgm"])
def test_lock_and_mgm_are_verified_on_the_pair(name, faults, mgm):
    assert check("pair", guard=mgm if name == "mgm" else name, **faults).status == "verified"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lock", "mgm"])
def test_and_on_the_line_and_the_triangle(name, mgm):
    result = check(guard=mgm if name == "mgm" else name)
    assert [each.status for each in result.networks] == ["verified"] * 3
    assert result.states == sum(each.states for each in result.networks) > 2000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lock", "mgm"])
def test_with_a_crash_the_only_fault_is_a_move_made_in_ignorance_of_it(name, mgm):
    result = check("pair", guard=mgm if name == "mgm" else name, crashes=1)
    ((property, steps),) = broken(result).items()
    assert property == "harmful_move" and steps[0].startswith("crash")
    assert result.networks[0].covered == f"all {result.states:,} states"


def test_harm_that_needs_no_crash_is_preferred():
    class Late(Guard):
        asked = 0

        def permits(self, gain, now):
            self.asked = min(2, self.asked + 1)
            return self.asked == 2

    steps = broken(check("pair", guard=Late, crashes=1))["harmful_move"]
    assert sorted(steps) == ["wake s01", "wake s01", "wake s02", "wake s02"]


def plant(monkeypatch, owner, name, old, new):
    method = getattr(owner, name)
    source, made = textwrap.dedent(inspect.getsource(method)), {}
    assert source.count(old) == 1
    exec(source.replace(old, new), method.__globals__, made)
    monkeypatch.setattr(owner, name, made[name])


NO_SECOND_OPINION = Proof, "holds", " and not self._disputed", ""
# On the pair, the station that holds the token can always end the game alone.
LOSSY_LINE = {"scenario": "line", "losses": 1, "fifo": True}
PLANTED = {
    "both ends start with the token": (
        [(Lock, "_pair", "held=older", "held=True")], {}, "harmful_move"
    ),
    "a token's placement is ignored": (
        [(Station, "receive_token", "self.view.learn(slot, token.placement)", "False")],
        {},
        "harmful_move",
    ),
    "a token is kept as it is handed over": (
        [(Lock, "_yield_if_due", "pair.passes + 1, False", "pair.passes + 1, True")],
        {},
        "harmful_move",
    ),
    "nobody starts with the token": ([(Lock, "_pair", "held=older", "held=False")], {}, "deadlock"),
    "a lost request is never repeated": (
        [(Lock, "repeat", "if self.waiting", "if False")], LOSSY_LINE, "deadlock"
    ),
    "a lost token is never sent again": (
        [(Lock, "receive", "if token.repeat and not pair.held", "if False")],
        LOSSY_LINE,
        "deadlock",
    ),
    "the proof ignores what a station has seen": (
        [(Proof, "_vouches", "status.seen == latest or", "True or"), NO_SECOND_OPINION],
        {"guard": "none"},
        "false_verdict",
    ),
    "the proof ignores whether a station is settled": (
        [(Proof, "_vouches", " or not (status.settled or status.resting)", ""), NO_SECOND_OPINION],
        {},
        "false_verdict",
    ),
    "the proof asks only the geometry": (
        [(Proof, "_vouches", "if version < 0:", "if version:")], {"guard": "none"}, "false_verdict"
    ),
    "the proof forgets to wait for a station that returns": (
        [(Proof, "expect", "self._set(station, UNHEARD, ())", "pass")],
        {"crashes": 1, "coordinator_delay": "1s", "fifo": True, "max_states": 60_000},
        "false_verdict",
    ),
}  # fmt: skip


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_caught(fault, monkeypatch):
    edits, settings, expected = PLANTED[fault]
    settings = {"scenario": "pair", "guard": "lock"} | settings
    assert expected not in broken(check(**settings)), "the control, with nothing planted"
    for edit in edits:
        plant(monkeypatch, *edit)
    assert expected in broken(check(**settings))


class InOrder(Guard):
    """The first station has one turn and then hands over, behind the news of its move."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.mine, self.moved = self.station < self.neighbours[0], False

    def on_wake(self, now):
        if self.mine and self.moved:
            self.mine = False
            self.send(self.neighbours[0], b"yours")

    def permits(self, gain, now):
        self.moved |= self.mine
        return self.mine

    def on_message(self, neighbour, data, now):
        self.mine = True


def test_a_guard_that_needs_its_messages_in_order():
    assert check("pair", guard=InOrder, fifo=True).status == "verified"
    steps = broken(check("pair", guard=InOrder))["harmful_move"]
    assert steps == ["wake s01", "wake s01", "deliver s01 s02 message", "wake s02"]
    assert simulate("pair", guard=InOrder, schedule=steps).harmful_moves == 1
    with pytest.warns(UserWarning, match="step 3.*no longer applies: under --fifo"):
        assert simulate("pair", guard=InOrder, schedule=steps, fifo=True).harmful_moves == 0


def test_a_timeout_in_heartbeats_is_caught_though_it_repeats_its_request():
    class Impatient(Guard):
        beats = 0

        def permits(self, gain, now):
            return self.station == "s01" or self.beats == 5

        def repeat(self, now):
            self.beats = min(5, self.beats + 1)
            self.send(self.neighbours[0], b"anyone?")

        def on_message(self, neighbour, data, now):
            pass

    assert len(broken(check("pair", guard=Impatient))["harmful_move"]) == 7


def test_a_timeout_in_seconds_is_caught_by_a_random_schedule_which_is_shrunk():
    class Impatient(Guard):
        since = None

        def permits(self, gain, now):
            self.since = now if self.since is None else self.since
            return self.station == "s01" or now - self.since > 500

    steps = broken(check("pair", guard=Impatient, max_states=300_000))["harmful_move"]
    assert sorted(steps) == ["wait 1000.0s", "wake s01", "wake s02", "wake s02"]


def test_a_guard_that_never_permits_is_stuck_from_the_start():
    class Never(Guard):
        def permits(self, gain, now):
            return False

    (violation,) = check("pair", guard=Never).violations
    assert (violation.property, violation.steps) == ("deadlock", [])
    assert "s01" in violation.summary and "s02" in violation.summary
