"""A guard's own messages, and the example that is built on them."""

import json
from collections import Counter
from pathlib import Path
from random import Random

import pytest

from cachefleet import Guard, InputError, Simulation, load_scenario, run, simulate
from cachefleet.broker.codec import Codec, Rejected
from cachefleet.broker.messages import GuardMessage
from cachefleet.cli.main import main
from support import literal
from support.fleets import held_in
from support.pages import runs_in

MGM = str(Path(__file__).parents[2] / "examples" / "mgm.py")


def traced(folder):
    lines = (folder / "messages.jsonl").read_text().splitlines()
    return [entry for entry in map(json.loads, lines) if entry.get("kind") == "message"]


def test_they_suffer_the_links_faults_and_are_counted_traced_and_drawn(tmp_path):
    calls = []

    class Chatty(Guard):
        def on_wake(self, now):
            calls.append(("wake", self.station, now))
            self.send(self.neighbours[0], f"{self.station} {now!r}".encode() + b" \xff")

        def on_message(self, neighbour, data, now):
            sender, sent, junk = data.split()
            assert (sender.decode(), junk) == (neighbour, b"\xff")
            assert now - float(sent) == pytest.approx(2)
            calls.append(("message", self.station, now))

    settings = {"delay": "2s", "loss": 0.25, "duplicate": 0.1, "events": [{"at": 1000, "loss": 0}]}
    result = simulate("pair", guard=Chatty, out=tmp_path, trace=True, **settings)
    counts, entries = Counter(call[0] for call in calls), traced(tmp_path)
    assert counts["wake"] == pytest.approx(2000, rel=0.1), "even with nothing to gain"
    assert counts["message"] / counts["wake"] == pytest.approx(0.75 * 1.1, abs=0.05)
    events = Counter(entry["event"] for entry in entries)
    assert (events["sent"], events["arrived"]) == (counts["wake"], counts["message"])
    assert events["lost"] / events["sent"] == pytest.approx(0.25, abs=0.05)
    assert 0 <= result.messages - counts["message"] <= 2 * (2 + result.moves)
    assert result.bytes > 60 * counts["message"] and result.mean_delay == pytest.approx(2)
    assert main(["report", str(tmp_path), "--plots", "svg"]) == 0
    (page,) = runs_in(tmp_path / "report.html")
    assert sum(a[4] == "message" for a in page["trace"]["arrows"]) == len(entries) - events["sent"]


def test_on_wake_comes_before_permits_and_neighbours_match_the_view():
    calls = []

    class Watch(Guard):
        def on_wake(self, now):
            calls.append((self.station, now))

        def permits(self, gain, now):
            assert calls[-1] == (self.station, now)
            assert self.neighbours == tuple(scenario.ids[each.sender] for each in self.view.heard)
            return True

    scenario = load_scenario("town", guard=Watch)
    assert simulate(scenario).moves > 5


@pytest.mark.parametrize(
    ("to", "data", "problem"),
    [
        ("s02", "text", "takes bytes"),
        ("s02", bytes(1025), "up to 1,024 bytes"),
        ("s01", b"", "one of `self.neighbours`"),
        ("s02", b"", "must define `on_message`"),
    ],
)
def test_a_bad_message_is_explained(to, data, problem):
    members = {"on_wake": lambda self, now: self.station == "s01" and self.send(to, data)}
    members |= {} if "on_message" in problem else {"on_message": lambda *_: None}
    with pytest.raises(InputError, match=f"(?s)Station s01.*{problem}"):
        simulate("pair", guard=type("Mine", (Guard,), members), events=[{"at": 50, "loss": 0}])


def test_guards_that_answer_without_end_are_stopped():
    class Echo(Guard):
        def on_wake(self, now):
            self.send(self.neighbours[0], b"")

        def on_message(self, neighbour, data, now):
            self.send(neighbour, data)

    with pytest.raises(InputError, match="without end"):
        simulate("pair", guard=Echo)


def test_the_wire_keeps_any_bytes_and_refuses_too_many():
    codec = Codec(load_scenario("pair"))
    data = bytes(range(256)) * 4
    assert codec.decode(GuardMessage, 1, codec.encode(GuardMessage(data=data))).data == data
    with pytest.raises(Rejected):
        codec.decode(GuardMessage, 1, codec.encode(GuardMessage(data=data + b"!")))


def assert_equilibrium(scenario, result):
    assert result.converged, result.reason
    shares, weights = literal.shares_of(scenario.game.regions), literal.zipf(200)
    held = held_in(scenario, result.placements)
    for station in map(scenario.index.get, result.placements):
        assert literal.best_gain(shares, weights, held, station, 3) < 1e-11


@pytest.mark.parametrize("seed", range(8))
def test_mgm_does_no_harm_under_any_link_fault_and_outlives_failures(seed):
    pick = Random(seed).choice
    faults = {"delay": pick([0, "exp:5s"]), "loss": pick([0, 0.3]), "duplicate": pick([0, 0.3])}
    scenario = load_scenario("town", guard=MGM, seed=seed, heartbeat="2s", **faults)
    result = simulate(scenario)
    assert_equilibrium(scenario, result)
    assert result.harmful_moves == result.stale_moves == 0
    stepped = Simulation(scenario).advance(pick([2, 30])).inject(fail="s04,s09")
    stepped.advance(pick([1, 200])).inject(recover="s04").advance(20).inject(
        restart=seed % 2, loss=0
    )
    assert_equilibrium(scenario, stepped.advance().result())


def test_with_requests_too():
    result = simulate("town", guard=MGM, requests="zipf", request_count=1500, wake="100ms")
    assert result.status == "completed" and result.moves > 12 and result.messages > 5 * result.moves


@pytest.mark.slow
def test_mgm_over_mqtt(tmp_path):
    faults = {"wake": "30ms", "delay": "exp:5ms", "loss": 0.05, "heartbeat": "200ms"}
    scenario = load_scenario("town", count=6, guard=MGM, time_limit="100s", **faults)
    result = run(scenario, out=tmp_path, trace=True)
    assert_equilibrium(scenario, result)
    assert result.harmful_moves == result.dropped == 0
    arrived = [entry for entry in traced(tmp_path) if entry["event"] == "arrived"]
    assert arrived and all(0 <= entry["t"] - entry["sent"] < 30 for entry in arrived)
