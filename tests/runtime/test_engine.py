import json
import os
import subprocess
import sys
from statistics import fmean

import pytest

from cachefleet import load_scenario, simulate
from cachefleet.runtime.engine import Engine
from support import literal
from support.fleets import KNOWN, assert_equilibrium, reference, spread


@pytest.mark.slow
@pytest.mark.parametrize("faults", [{}, {"delay": "exp:3s", "duplicate": 0.2, "heartbeat": "300s"}])
@pytest.mark.parametrize("name", KNOWN)
def test_round_robin_gives_the_sequential_result_under_any_delay(name, faults):
    result = simulate(reference(name, rule="rrbr", **faults))
    assert result.converged
    assert result.hit_probability == pytest.approx(KNOWN[name][4], abs=1e-8)
    assert result.harmful_moves == result.stale_moves == 0


@pytest.mark.slow
def test_random_order_has_the_known_mean_and_counts_its_messages():
    scenario = reference("small-12")
    results = [simulate(scenario, seed=seed) for seed in range(60)]
    assert fmean(result.hit_probability for result in results) == pytest.approx(0.4460, abs=0.0015)
    events = []
    result = simulate(scenario, on_event=events.append)
    assert_equilibrium(scenario, result)
    neighbours = scenario.game.regions.neighbours
    senders = [event["station"] for event in events if event["event"] in ("join", "move")]
    assert result.messages == sum(len(neighbours[scenario.index[name]]) for name in senders)


@pytest.mark.slow
def test_the_result_holds_on_geometry_that_shares_no_code_with_ours():
    scenario = reference("small-8")
    result = simulate(scenario)
    shares = literal.shapely_shares(
        literal.read_points(literal.REFERENCE / "small-8.csv"), 700, 256
    )
    held = [[rank - 1 for rank in files] for files in result.placements.values()]
    weights = literal.zipf(100)
    assert literal.hit_probability(shares, weights, held) == pytest.approx(
        result.hit_probability, abs=1e-6
    )
    assert max(literal.best_gain(shares, weights, held, m, 3) for m in range(8)) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "settings", "expected"),
    [
        ("berlin-tu-62.csv", {}, 0.5703),
        ("berlin-tu-62.csv", {"files": 100_000, "capacity": 10}, 0.3742),
        ("melbourne-cbd-sites.csv", {"radius": 150}, 0.4487),
    ],
)
def test_real_networks_give_their_known_results(file, settings, expected):
    result = simulate(literal.real_data(file), rule="rrbr", **settings)
    assert result.hit_probability == pytest.approx(expected, abs=2e-3)


@pytest.mark.slow
def test_a_dense_network_stands_a_short_delay_and_oscillates_under_a_long_one():
    short = simulate(reference("dense-62", delay=spread(0.1)))
    assert short.converged and short.mean_delay == pytest.approx(0.1, rel=0.02)
    slow = reference("dense-62", delay=spread(10))
    long = simulate(slow, seed=1, time_limit=slow.time_limit / 15)
    assert (long.status, long.converged_at) == ("not_converged", None)
    assert "oscillating" in long.reason and long.oscillation.stations and long.oscillation.files


@pytest.mark.slow
@pytest.mark.parametrize("faults", [{}, {"loss": 0.2, "duplicate": 0.2}])
@pytest.mark.parametrize("guard", ["backoff", "lock"])
def test_guards_cure_the_oscillation(guard, faults):
    scenario = reference("small-8", guard=guard, delay=spread(30), **faults)
    for seed in range(5):
        result = simulate(scenario, seed=seed)
        assert_equilibrium(scenario, result)
        assert guard == "backoff" or result.harmful_moves == result.stale_moves == 0
    assert not simulate(scenario, guard="none", loss=0, delay=30, time_limit=1000).converged


@pytest.mark.parametrize("guard", ["backoff", "lock"])
def test_guards_learn_nothing_of_the_delay_from_the_heartbeat(guard):
    assert simulate(reference("small-8", guard=guard, delay=spread(30), heartbeat="5s")).converged


def test_backoff_costs_nothing_without_delay():
    scenario = reference("sparse-30")
    assert simulate(scenario, guard="backoff").converged_at == simulate(scenario).converged_at


@pytest.mark.slow
def test_lockstep_oscillates_even_without_delay():
    assert simulate(reference("small-8", clock="lockstep")).oscillation is not None


def test_a_slow_link_to_the_coordinator_delays_the_verdict_and_changes_no_figure():
    quick, slow = (simulate("town", coordinator_delay=delay) for delay in (0, "30s"))
    assert slow.detection_lag == pytest.approx(quick.detection_lag + 30)
    assert (slow.placements, slow.moves, slow.converged_at) == (
        quick.placements,
        quick.moves,
        quick.converged_at,
    )


def test_a_partition_holds_back_the_verdict_until_it_heals():
    assert not simulate("town", partition="s01,s02").converged
    healed = simulate("town", partition="s01,s02@0s-500s")
    assert healed.converged and healed.elapsed > 500


def test_timed_events_report_their_recovery_and_backhaul():
    timeline = [
        {"at": 50, "fail": "s01"},
        {"at": 100, "promote": [150]},
        {"at": 150, "recover": "s01"},
    ]
    scenario, events = load_scenario("town", events=timeline, delay="exp:100ms"), []
    result = simulate(scenario, on_event=events.append)
    weights = literal.zipf(200)
    weights.insert(149, weights.pop(0))
    assert_equilibrium(scenario, result, weights)
    assert [event["live"] for event in events if event["event"] == "converged"] == [12, 11, 11, 12]
    held, fetched, last_move = {}, [0] * 4, [0] * 4
    for event in events:
        period = int(event["t"] // 50)
        if "files" in event:
            fetched[period] += len(set(event["files"]) - held.get(event["station"], set()))
            last_move[period] = event["t"] % 50
        if event["event"] in ("join", "move", "leave"):
            held[event["station"]] = set(event.get("files", ()))
    assert [recovery.files_fetched for recovery in result.events] == fetched[1:]
    assert [recovery.converged_after for recovery in result.events] == pytest.approx(last_move[1:])


@pytest.mark.slow
def test_one_seed_gives_the_same_bytes_in_any_process():
    def output(hash_seed, seed):
        faults = [
            "--delay",
            "exp:2s",
            "--loss",
            "0.1",
            "--guard",
            "lock",
            "--partition",
            "s01,s05@1s-9s",
        ]
        command = [
            sys.executable,
            "-m",
            "cachefleet",
            "simulate",
            "--json",
            "--seed",
            seed,
            *faults,
        ]
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.run(command, env=environment, capture_output=True, check=True).stdout

    first = output("1", "7")
    assert json.loads(first)["status"] == "converged"
    assert first == output("2", "7") != output("1", "8")


def test_a_long_run_says_what_it_is_doing_and_an_unfinished_check_is_no_verdict():
    engine, said = Engine(load_scenario("town", count=400, density=0.3)), []

    def until_the_check():
        said.append(engine.activity())
        return not said[-1].startswith("checking the equilibrium")

    result = engine.run(until_the_check)
    assert "100 of 400 stations set up" in said and any(s.endswith("online") for s in said)
    assert said[-1].startswith("checking the equilibrium")
    assert (result.status, result.reason) == ("not_converged", "interrupted")


def test_a_run_can_be_interrupted_while_the_stations_announce_themselves():
    engine = Engine(load_scenario("town", layout="grid", count=900))
    result = engine.run(lambda: engine.observer.proof.live == 0)
    assert result.reason == "interrupted" and 0 < len(result.placements) <= 100
