"""`score`, `start`, `Simulation` and `trace`."""

import json
from collections import Counter
from random import Random

import pytest

import cachefleet
from cachefleet import InputError, Simulation, load_scenario, score, simulate
from cachefleet.cli.main import main
from support import literal
from support.fleets import assert_equilibrium, held_in, reference

SMALL = reference("small-12")


@pytest.mark.parametrize("seed", range(10))
def test_score_agrees_with_the_literal_formula(seed):
    random = Random(seed)
    live = random.sample(SMALL.ids, random.randint(1, 12))
    placements = {name: random.sample(range(1, 12), random.randint(0, 3)) for name in live}
    shares, weights = literal.shares_of(SMALL.game.regions), literal.zipf(100)
    held, scored = held_in(SMALL, placements), score(SMALL, placements)
    assert scored.hit_probability == pytest.approx(literal.hit_probability(shares, weights, held))
    gains = {name: literal.best_gain(shares, weights, held, SMALL.index[name], 3) for name in live}
    assert scored.gains == pytest.approx(gains) and scored.equilibrium is False


@pytest.mark.slow
def test_a_run_started_from_an_equilibrium_makes_no_move(tmp_path):
    first = simulate(SMALL, rule="meanfield", out=tmp_path / "first")
    table = tmp_path / "first" / "placements.csv"
    for start in (first, first.placements, table, str(table)):
        again = simulate(SMALL, start=start, out=tmp_path / "again")
        assert (again.moves, again.converged, again.placements) == (0, True, first.placements)
        scored = score(SMALL, start)
        assert (scored.equilibrium, scored.hit_probability) == (True, first.hit_probability)
    table.unlink()
    assert main(["report", str(tmp_path / "again"), "--no-bound"]) == 0
    assert simulate(tmp_path / "again" / "scenario" / "scenario.toml").moves == 0


def test_files_go_by_name_where_they_have_names(tmp_path):
    (tmp_path / "p.csv").write_text("name,count\n2,6\n1,3\nx,1\n")
    one = load_scenario(
        literal.CASES / "one_station.csv", popularity=tmp_path / "p.csv", capacity=1
    )
    assert [score(one, {"a": [name]}).hit_probability for name in (1, 2, "x")] == [0.3, 0.6, 0.1]


@pytest.mark.parametrize(
    ("placements", "message"),
    [
        ({"nobody": [1]}, "no station 'nobody'"),
        ({"s01": [0]}, "from 1 to 100"),
        ({"s01": [1, 2, 3, 4]}, "its capacity is 3"),
        ({"s01": None}, "placements"),
        (7, "placements"),
        (literal.REFERENCE / "small-8.csv", "file_1"),
    ],
)
def test_bad_placements_are_refused(placements, message):
    with pytest.raises(InputError, match=message):
        score(SMALL, placements)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"delay": "exp:1s", "guard": "lock", "loss": 0.1},
        {"rule": "dsa", "events": [{"at": 30, "fail": "s01"}]},
        {"delay": "10s", "time_limit": 40},
        {"requests": "zipf", "rule": "online", "request_count": 1500},
    ],
)
def test_a_run_in_steps_equals_the_same_run_in_one_go(settings):
    run, random = Simulation(SMALL, **settings), Random(0)
    while not run.finished:
        run.advance(random.choice([0, 0.1, "700ms", 5])).result()
    assert run.advance(100).result() == simulate(SMALL, **settings)


def test_a_simulation_takes_injections():
    run = Simulation(SMALL)
    settled = run.advance().result()
    assert not run.inject(fail="s03", delay="200ms").finished
    after = run.advance().result()
    assert after.offline == ["s03"] and after.events[0].at == settled.elapsed
    assert_equilibrium(SMALL, after)
    later = run.now + 40
    assert run.advance(40).inject(recover="s03").advance().result().events[1].at == later
    for change in ({"fail": "s99"}, {"promote": 101}, {"dealy": 1}, {"delay": "soon"}, {}):
        with pytest.raises(InputError):
            run.inject(**change)


def read_trace(folder):
    header, *entries = map(json.loads, (folder / "messages.jsonl").read_text().splitlines())
    assert header == {"event": "trace", "format": 1}
    return entries


def test_the_trace_accounts_for_every_message(tmp_path):
    scenario = SMALL.with_settings(guard="lock", delay="300ms", loss=0.1, partition="s01@1s-3s")
    result = simulate(scenario, out=tmp_path, trace=True)
    assert result == simulate(scenario)
    entries, expected, got = read_trace(tmp_path), Counter(), Counter()
    for entry in entries:
        if entry["event"] == "sent" and entry["t"] < result.elapsed - 0.3:
            neighbours = SMALL.game.regions.neighbours[SMALL.index[entry["from"]]]
            for to in [entry["to"]] if "to" in entry else [SMALL.ids[m] for m in neighbours]:
                expected[entry["from"], to, entry["kind"], entry["t"]] += 1
        elif entry["event"] != "sent" and entry["sent"] < result.elapsed - 0.3:
            got[entry["from"], entry["to"], entry["kind"], entry["sent"]] += 1
    assert got == expected
    arrived = [entry for entry in entries if entry["event"] == "arrived"]
    assert len(arrived) == result.messages + result.repeats
    assert all(entry["t"] - entry["sent"] == pytest.approx(0.3, abs=2e-6) for entry in arrived)
    assert {entry.get("why") for entry in entries} == {None, "loss", "partition"}
    assert "waiting for tokens  from s" in (tmp_path / "logs" / "s05.log").read_text()
    with pytest.raises(InputError, match="needs --out"):
        simulate(scenario, trace=True)


@pytest.mark.slow
def test_a_fleet_on_mqtt_is_traced_too(tmp_path):
    settings = {"guard": "lock", "wake": "50ms", "loss": 0.1, "heartbeat": "200ms"}
    cachefleet.run("town", count=5, density=5, out=tmp_path, trace=True, **settings)
    kinds = {(entry["event"], entry["kind"]) for entry in read_trace(tmp_path)}
    assert {("sent", "token"), ("arrived", "token"), ("lost", "placement")} <= kinds
