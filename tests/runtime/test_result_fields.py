"""Every field of the result, worked out again from the messages alone by the literal formulas."""

import json
import re
from itertools import pairwise

import pytest

from cachefleet import Result, load_scenario, simulate
from cachefleet.broker.codec import Codec
from cachefleet.broker.messages import Placement
from cachefleet.cli.main import main
from cachefleet.coordinator.events import Converged
from cachefleet.game import hard_knapsack, knapsack
from cachefleet.runtime.engines import new_engine
from cachefleet.runtime.narration import summarise
from support import literal
from support.fleets import Tap, assert_equilibrium, held_in, reference

EVENTS = [
    {"at": 60, "fail": ["s02"]},
    {"at": 120, "zipf": 0.7, "promote": [9]},
    {"at": 180, "recover": ["s02"]},
    {"at": 240, "fail": ["s05"]},
]


def weights_at(t):
    if t < 120:
        return literal.zipf(30)
    first, *others = literal.zipf(30, 0.7)
    return [*others[:8], first, *others[8:]]


def outdated_at(versions, seen):
    """Return when the version that was seen gave way. 0 stands for an empty cache."""
    return [t for (_, old), (t, _) in pairwise([(0, 0), *versions]) if old == seen][-1]


@pytest.fixture
def spied(request):
    """Run a fleet, and keep what was sent and delivered. The coordinator's link takes 2 s."""
    scenario = load_scenario(
        "town", count=6, density=4, files=30, capacity=2, events=EVENTS, seed=request.param
    ).with_settings(delay="uniform:0.2,0.8", coordinator_delay=2)
    sent, delivered, verdicts = [], [], []

    def note_sent(message, now):
        if not message.repeat:
            sent.append((message, list(engine.stations[message.sender].view.heard)))

    def note_arrived(message, receiver, now):
        if isinstance(message, Placement):
            delivered.append((message, now))

    def note_event(event):
        if isinstance(event, Converged):
            verdicts.append(event.t)

    engine = new_engine(scenario, [note_event], trace=Tap(note_sent, note_arrived))
    return scenario, engine.run(), sent, delivered, verdicts[-1]


@pytest.mark.parametrize("spied", range(4), indirect=True)
def test_every_field_follows_from_the_messages(spied):
    scenario, result, sent, delivered, verdict_at = spied
    shares, neighbours = literal.shares_of(scenario.game.regions), scenario.game.regions.neighbours
    changes = [(message.sent, message.sender, message, heard) for message, heard in sent]
    changes += [(60, 1, None, None), (120, None, None, None), (240, 4, None, None)]
    held, latest, curve, moves, fetched = [()] * 6, [None] * 6, [(0.0, 0.0)], [], []
    history = [[] for _ in range(6)]
    for t, station, message, heard in sorted(changes, key=lambda change: change[0]):
        if station is not None:
            old, held[station] = held[station], message.files if message else ()
            if message and t > 0:
                fetched += [t] * len(set(message.files) - set(old))
        hit = literal.hit_probability(shares, weights_at(t), held)
        if message and message.moves:
            outdated = [
                outdated_at(history[other], known.version if known else 0)
                for other, known in zip(neighbours[station], heard, strict=True)
                if (known and known.version) != (latest[other] and latest[other].version)
            ]
            moves.append((t, hit < curve[-1][1] - 1e-12, t - min(outdated, default=t)))
        if station is not None:
            latest[station] = message
            history[station].append((t, message.version if message else 0))
        curve.append((t, hit))

    final, end, weights = curve[-1][1], result.elapsed, weights_at(240)
    steps = list(pairwise([*curve, (end, final)]))
    news = [(message, t) for message, t in delivered if not message.repeat]
    popular = [(0, 8)] * 6
    ages = [age for _, _, age in moves]
    expected = {
        "format": 1,
        "status": "converged",
        "reason": None,
        "hit_probability": final,
        "popular_hit_probability": literal.hit_probability(shares, weights, popular),
        "live_popular_hit_probability": literal.hit_probability(
            shares, weights, [*popular[:4], (), popular[5]]
        ),
        "equilibrium_gap": 0,
        "converged_at": moves[-1][0],
        "elapsed": verdict_at,
        "last_mean_hit_probability": sum(
            hit * max(0, until - max(t, 240)) for (t, hit), (until, _) in steps
        )
        / (end - 240),
        "time_limit": scenario.time_limit,
        "detection_lag": verdict_at - curve[-1][0],
        "time_to_99": max(until for (_, hit), (until, _) in steps if hit < 0.99 * final),
        "mean_hit_probability": sum(hit * (until - t) for (t, hit), (until, _) in steps) / end,
        "moves": len(moves),
        "harmful_moves": sum(harmful for _, harmful, _ in moves),
        "stale_moves": sum(age > 0 for age in ages),
        "unobserved_moves": 0,
        "mean_age": sum(ages) / len(ages),
        "max_age": max(ages),
        "files_fetched": len(fetched),
        "messages": len(news),
        "repeats": len(delivered) - len(news),
        "bytes": sum(len(Codec(scenario).encode(message)) for message, _ in news),
        "dropped": 0,
        "skipped_wakes": 0,
        "mean_delay": sum(t - message.sent for message, t in news) / len(news),
        "oscillation": None,
    }
    got = result.model_dump()
    assert {name: got[name] for name in expected} == pytest.approx(expected, abs=1e-9)
    assert result.harmful_moves and result.stale_moves and result.detection_lag >= 2
    assert (result.offline, result.missing) == (["s05"], [])
    assert held_in(scenario, result.placements) == [list(files) for files in held]
    assert_equilibrium(scenario, result, weights)
    for recovery, (start, stop) in zip(
        result.events, pairwise([60, 120, 180, 240, 1e9]), strict=True
    ):
        times = [t for t, _, _ in moves if start <= t < stop]
        assert (recovery.at, recovery.moves) == (start, len(times))
        assert recovery.files_fetched == sum(start <= t < stop for t in fetched)
        assert recovery.converged_after == pytest.approx(max(times, default=start) - start)
    elsewhere = {"upper_bound", "live_upper_bound", "coverage", "overall_hit_probability"}
    elsewhere |= {"requests", "hit_ratio", "backhaul", "uncovered_requests", "hits_served"}
    elsewhere |= {"byte_hit_ratio", "twin_hit_ratio", "phases"}
    listed = {"offline", "missing", "placements", "events"}
    assert {*expected, *elsewhere, *listed} == {*Result.model_fields}, "pin the new field too"


@pytest.mark.parametrize("seed", range(3))
def test_time_to_99_is_when_the_last_percent_began(seed):
    curve = []
    result = simulate(reference("small-12", seed=seed), on_event=curve.append)
    low = max(i for i, event in enumerate(curve) if event["hit"] < 0.99 * result.hit_probability)
    assert 0 < result.time_to_99 == curve[low + 1]["t"] <= result.converged_at


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_and_their_percentage_agree_with_brute_force(seed):
    events = [{"at": 20, "fail": "s02", "zipf": 0.5}]
    scenario = load_scenario(
        "town", count=4, density=5, layout_seed=seed, files=9, capacity=1, events=events
    )
    result = simulate(scenario, bound=True)
    shares, weights = literal.shares_of(scenario.game.regions), literal.zipf(9, 0.5)
    whole, live = (literal.optimum(shares, weights, [1, room, 1, 1]) for room in (1, 0))
    assert whole <= result.upper_bound < 1.03 * whole
    assert live <= result.live_upper_bound < min(1.03 * live, whole)
    said = float(re.search(r"at most ([\d.]+)% below .* live", summarise(result))[1])
    assert 0 <= said - 100 * (1 - result.hit_probability / result.live_upper_bound) <= 0.01


def test_the_percentage_matches_a_known_optimum():
    result = simulate(reference("small-8", rule="rrbr"), bound=True)
    said = float(re.search(r"at most ([\d.]+)% below", summarise(result))[1])
    assert 0 <= said - 100 * (1 - 0.460093082 / 0.476607391) < 0.3
    assert result.live_upper_bound == result.upper_bound
    assert result.live_popular_hit_probability == pytest.approx(0.353421999)


def test_after_a_failure_the_summary_compares_with_the_survivors():
    summary = summarise(simulate(literal.CASES / "six_fail.toml", bound=True))
    assert "0.121527  (most popular at the live stations: 0.120584)" in summary
    assert re.search(r"at most 0\.0\d% below", summary)


HARD = {"popularity": literal.CASES / "hard_sizes.csv", "size_unit": 10000, "capacity": 100}


@pytest.mark.slow
def test_a_hard_knapsack_is_proved():
    result = simulate(literal.CASES / "one_station.csv", **HARD)
    assert (round(result.hit_probability, 6), result.equilibrium_gap) == (0.037386, 0)


def test_a_search_that_is_cut_short_is_not_called_an_equilibrium(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(knapsack, "WORK_LIMIT", 100)
    monkeypatch.setattr(hard_knapsack, "WORK_LIMIT", -1)
    result = simulate(literal.CASES / "one_station.csv", out=tmp_path, **HARD)
    assert result.hit_probability < 0.0373855 < result.hit_probability + result.equilibrium_gap
    assert main(["report", str(tmp_path), "--no-bound"]) == 0
    for text in (summarise(result), capsys.readouterr().out):
        assert "at an equilibrium" not in text
        assert float(re.search(r"gain up to ([\d.e-]*\d)", text)[1]) >= result.equilibrium_gap


def test_a_run_that_has_not_converged_gives_the_gap_that_is_left():
    scenario = reference("small-8", time_limit=0.3)
    result = simulate(scenario)
    shares, held = literal.shares_of(scenario.game.regions), held_in(scenario, result.placements)
    gains = [literal.best_gain(shares, literal.zipf(100), held, m, 3) for m in range(8)]
    assert 0 < max(gains) == pytest.approx(result.equilibrium_gap)


@pytest.mark.parametrize("rule", ["robr", "rrbr", "ssa", "dsa", "meanfield"])
def test_the_first_fill_is_not_a_fetch(rule):
    result = simulate(literal.CASES / "one_station.csv", rule=rule, ssa_p=1)
    assert (result.files_fetched, result.placements) == (0, {"a": [1, 2, 3]})


def test_hits_are_also_given_as_a_share_of_all_demand(tmp_path):
    (tmp_path / "users.csv").write_text("x,y,weight\n0,10,3\n5000,0,1\n")
    result = simulate(literal.CASES / "one_station.csv", users=tmp_path / "users.csv")
    assert result.coverage == pytest.approx(0.75)
    assert result.overall_hit_probability == pytest.approx(0.75 * sum(literal.zipf(200)[:3]))
    assert "75.00% of the demand is covered; hits are 0.233922" in summarise(result)
    assert simulate("town").coverage is None


@pytest.mark.parametrize("sizes", [0, 1])
@pytest.mark.parametrize("rule", ["robr", "rrbr", "ssa", "dsa", "meanfield"])
def test_a_station_of_capacity_zero_holds_nothing(rule, sizes, tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("id,x,y,capacity\na,0,0,0\nb,300,0,2\nc,0,300,\nd,300,300,0\n")
    scenario = load_scenario(sites, rule=rule, size_variance=sizes, anneal_wakes=10, files=20)
    result = simulate(scenario, bound=True)
    assert list(scenario.game.capacities) == [0, 2, 3, 0]
    assert result.converged and result.placements["a"] == result.placements["d"] == []
    assert result.popular_hit_probability <= result.hit_probability <= result.upper_bound
    if not sizes:
        assert_equilibrium(scenario, result)


def test_a_run_in_which_nothing_fits_says_so(tmp_path, capsys):
    (tmp_path / "big.csv").write_text("name,count,size\na,5,7\nb,3,9\n")
    assert main(["simulate", "--popularity", str(tmp_path / "big.csv"), "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["hit_probability"] == 0
    assert "no file fits any cache" in printed.err and "at most" not in printed.err


def test_each_follow_adds_a_station(capsys, monkeypatch):
    monkeypatch.setenv("CACHEFLEET_FOLLOW", "s01")
    assert main(["simulate", "--follow", "s02", "--follow", "s03", "--log-format", "json"]) == 0
    lines = map(json.loads, capsys.readouterr().out.splitlines())
    assert {line.get("station") for line in lines} == {"s02", "s03", None}


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 1e-6, 0.05, 1, "exp:3"])
@pytest.mark.parametrize("clock", ["exponential", "periodic", "lockstep"])
@pytest.mark.parametrize("guard", ["backoff", "lock"])
def test_each_guard_works_under_each_clock(guard, clock, delay):
    for scenario in (load_scenario("town"), reference("small-8")):
        changed = scenario.with_settings(guard=guard, clock=clock, delay=delay)
        assert_equilibrium(changed, simulate(changed))
