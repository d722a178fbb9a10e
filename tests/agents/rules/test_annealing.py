"""The annealing rules, as whole fleets in virtual time."""

import struct
from random import Random

import pytest

from cachefleet import load_scenario, run, simulate
from cachefleet.game.errors import InputError
from cachefleet.runtime.engine import Engine
from support import literal
from support.games import all_fit
from support.scripts import Script

ANNEALERS = ("ssa", "dsa", "meanfield")
TORUS_OPTIMUM = 0.268243332
# Proven by `optimum`, which takes far longer than the runs that they judge.
TOWN_OPTIMA = 0.479743875, 0.490468156, 0.507760330, 0.482772792, 0.499344717, 0.487653632


def held_in(engine):
    return [station.view.own.files if station else () for station in engine.stations]


def assert_equilibrium(scenario, result, weights=None):
    assert result.converged, result.reason
    shares = literal.shares_of(scenario.game.regions)
    weights = weights or scenario.game.catalogue.weights.tolist()
    held = [[rank - 1 for rank in result.placements[name]] for name in scenario.ids]
    assert result.hit_probability == pytest.approx(literal.hit_probability(shares, weights, held))
    for station, capacity in enumerate(scenario.game.capacities):
        assert literal.best_gain(shares, weights, held, station, capacity) < 1e-11


def torus_optima(rule, seeds):
    torus = load_scenario("torus")
    hits = [simulate(torus, rule=rule, seed=seed).hit_probability for seed in range(seeds)]
    return sum(hit == pytest.approx(TORUS_OPTIMUM, abs=1e-9) for hit in hits)


@pytest.mark.slow
def test_dsa_finds_the_torus_optimum():
    assert torus_optima("dsa", 10) >= 9


@pytest.mark.slow
def test_ssa_finds_the_torus_optimum_more_often_than_robr():
    assert torus_optima("ssa", 16) >= torus_optima("robr", 16) + 4


def test_ssa_with_the_papers_d_keeps_losing_and_still_ends_settled():
    scenario = load_scenario("torus", rule="ssa", anneal_wakes=100, ssa_p=0.9)
    hot, cold = simulate(scenario, ssa_d=1), simulate(scenario, ssa_d=1e-6)
    assert_equilibrium(scenario, hot)
    # One step in ten is random, and at d = 1 nine in ten of those are accepted.
    assert 110 < hot.harmful_moves < 170
    assert cold.harmful_moves == 0


@pytest.mark.slow
def test_meanfield_comes_close_to_the_proven_optimum():
    ratios = []
    for seed, best in enumerate(TOWN_OPTIMA):
        scenario = load_scenario("town", count=8 + seed, density=3, layout_seed=seed, files=60)
        ratios.append(simulate(scenario, rule="meanfield").hit_probability / best)
    assert 0.997 < sum(ratios) / len(ratios) <= 1 + 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("guard", ["lock", "backoff"])
@pytest.mark.parametrize("delay", ["uniform:0.5s,1.5s", "uniform:5s,15s"])
def test_guarded_meanfield_keeps_its_quality_under_delay(guard, delay):
    scenario = load_scenario(literal.REFERENCE / "small-8.csv", files=100)
    result = simulate(scenario, rule="meanfield", guard=guard, delay=delay, loss=0.05)
    assert_equilibrium(scenario, result)
    assert result.hit_probability > 0.99 * 0.476607391


@pytest.mark.slow
@pytest.mark.parametrize("rule", ANNEALERS)
def test_converges_over_mqtt(rule):
    scenario = load_scenario("town", count=5, rule=rule, anneal_wakes=20, wake="30ms")
    assert_equilibrium(scenario, run(scenario, broker="embedded", guard="lock", time_limit="120s"))


@pytest.mark.slow
@pytest.mark.parametrize("rule", ANNEALERS)
@pytest.mark.parametrize(
    "settings",
    [
        {"files": 3},
        {"files": 4},
        {"files": 1, "capacity": 1},
        {"count": 1},
        {"density": 0.05},
        {"zipf": 0},
        {"zipf": 400},
        {"anneal_wakes": 1},
        {"dsa_tau": 0.49, "ssa_p": 0},
        {"layout": "grid", "spacing": 1e-3, "count": 5},
        {"clock": "lockstep", "guard": "lock"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error")
def test_corner_cases_end_at_an_equilibrium(rule, settings):
    scenario = load_scenario("town", **{"rule": rule, "anneal_wakes": 12, "count": 6} | settings)
    assert_equilibrium(scenario, simulate(scenario))


@pytest.mark.slow
@pytest.mark.parametrize("rule", ANNEALERS)
@pytest.mark.parametrize("variance", [0, 1, 30])
@pytest.mark.filterwarnings("error")
def test_no_cache_is_ever_overfull(rule, variance, tmp_path):
    random, sites = Random(1), tmp_path / "sites.csv"
    rows = [f"{random.uniform(0, 1500)},{random.uniform(0, 1500)},{1 + n % 4}" for n in range(7)]
    sites.write_text("\n".join(["x,y,capacity", *rows]))
    scenario = load_scenario(sites, rule=rule, anneal_wakes=30, files=60, size_variance=variance)
    assert len(set(scenario.game.capacities)) == 4
    fitted = []
    engine = Engine(scenario, [lambda _: fitted.append(all_fit(scenario.game, held_in(engine)))])
    result = engine.run()
    assert all(fitted)
    assert result.converged and scenario.game.is_equilibrium(held_in(engine))
    assert result.hit_probability > result.popular_hit_probability


@pytest.mark.slow
@pytest.mark.parametrize("rule", ANNEALERS)
@pytest.mark.parametrize("guard", ["none", "lock"])
def test_annealing_survives_failures_and_a_popularity_shift(rule, guard):
    events = [
        {"at": 4, "fail": ["s02", "s05"]},
        {"at": 9, "promote": [40, 41], "zipf": 0.8},
        {"at": 14, "recover": "s02"},
        {"at": 300, "recover": "s05"},
    ]
    scenario = load_scenario("town", rule=rule, guard=guard, anneal_wakes=24, events=events)
    result = simulate(scenario)
    assert_equilibrium(scenario, result, scenario.timeline[-1].catalogue.weights.tolist())
    # The latecomer finds that the others have finished, and doesn't anneal on its own.
    assert result.elapsed < 315


LARGE = {"rule": "meanfield", "count": 6, "density": 6, "files": 400, "capacity": 32}


@pytest.mark.slow
def test_large_caches_come_close_to_the_bound_in_short_messages():
    scenario = load_scenario("town", **LARGE | {"count": 10, "zipf": 0.8})
    result, plain = simulate(scenario), simulate(scenario, rule="robr")
    assert_equilibrium(scenario, result)
    # By `upper_bound`, which takes longer than the runs.
    bound = 0.590438554
    assert bound - result.hit_probability < (bound - plain.hit_probability) / 2
    assert result.bytes / result.messages < 2 * plain.bytes / plain.messages


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"files": 32},
        {"files": 33},
        {"count": 1},
        {"zipf": 0},
        {"zipf": 400},
        {"anneal_wakes": 1},
        {"layout": "grid", "spacing": 1e-3},
        {"delay": "uniform:0s,0.4s", "loss": 0.2},
        {"guard": "lock", "delay": "uniform:5s,15s"},
        {"guard": "backoff", "clock": "lockstep"},
        {"events": [{"at": 1, "promote": [399]}, {"at": 6, "promote": [398], "zipf": 0.3}]},
        {
            "events": [
                {"at": 2, "fail": "s02"},
                {"at": 6, "fail": "s03"},
                {"at": 8, "recover": ["s02", "s03"]},
            ]
        },
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error")
def test_large_caches_end_at_an_equilibrium(settings):
    scenario = load_scenario("town", **LARGE | {"anneal_wakes": 18} | settings)
    catalogue = scenario.timeline[-1].catalogue if scenario.timeline else scenario.game.catalogue
    assert_equilibrium(scenario, simulate(scenario), catalogue.weights.tolist())


@pytest.mark.parametrize("variance", [0, 1])
@pytest.mark.filterwarnings("error")
def test_large_small_and_empty_caches_anneal_together(variance, tmp_path):
    sites = tmp_path / "sites.csv"
    rows = [f"{200 * n},{300 * (n % 2)},{size}" for n, size in enumerate([40, 3, 0, 60, 40])]
    sites.write_text("\n".join(["x,y,capacity", *rows]))
    scenario = load_scenario(
        sites, rule="meanfield", anneal_wakes=15, files=200, size_variance=variance
    )
    fitted = []
    engine = Engine(scenario, [lambda _: fitted.append(all_fit(scenario.game, held_in(engine)))])
    assert engine.run().converged and scenario.game.is_equilibrium(held_in(engine))
    assert all(fitted)


@pytest.mark.filterwarnings("error")
def test_damaged_notes_do_large_caches_no_harm():
    random, script = Random(0), Script(3, rule="meanfield", capacity=32, files=200, anneal_wakes=60)

    def damaged(note):
        note = bytearray(note + random.choice([b"", random.randbytes(10), random.randbytes(12)]))
        for _ in range(random.randrange(3) if note else 0):
            note[random.randrange(len(note))] = random.choice([0, 1, 255, random.randrange(256)])
        return bytes(note)

    for turn in range(210):
        script.play(f"wake s0{turn % 3 + 1}")
        script.deliver_all(damaged)
        assert all(len(set(files)) == len(files) == 32 for files in script.held)
    assert script.converged
    assert sorted(file for files in script.held for file in files) == list(range(96))


@pytest.mark.slow
@pytest.mark.parametrize("rule", ANNEALERS)
def test_one_seed_gives_one_run(rule):
    runs = [simulate("town", rule=rule, anneal_wakes=20, seed=seed) for seed in (1, 1, 2)]
    assert runs[0].to_json() == runs[1].to_json() != runs[2].to_json()


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["dsa", "meanfield"])
def test_messages_do_not_grow_with_the_catalogue(rule):
    small, large = (simulate("town", rule=rule, anneal_wakes=20, files=n) for n in (200, 100_000))
    assert large.converged
    assert large.bytes / large.messages < 1.1 * small.bytes / small.messages < 450


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["dsa", "meanfield"])
@pytest.mark.parametrize("guard", ["none", "backoff"])
@pytest.mark.filterwarnings("error")
def test_junk_notes_do_no_harm(rule, guard):
    random, script = Random(0), Script(3, rule=rule, guard=guard, anneal_wakes=150)

    def junk(note):
        start = random.choice([b"\x01", b"\x02", note[:5], note[:13]])
        filler = random.choice([random.randbytes(99), b"\xff" * 99, struct.pack("<f", 0.1) * 25])
        return (start + filler)[: random.choice([len(note), random.randrange(99)])]

    for turn in range(1200):
        script.play(f"wake s0{turn % 3 + 1}")
        while script.in_flight:
            script.deliver_all(junk)
        assert all(len(set(files)) == len(files) <= 3 for files in script.held)
    assert script.converged
    assert sorted(file for files in script.held for file in files) == list(range(9))


@pytest.mark.parametrize("setting", [{"ssa_d": 0}, {"ssa_p": 1.5}, {"dsa_tau": 0.5}], ids=str)
def test_impossible_parameters_are_refused_by_name(setting):
    with pytest.raises(InputError, match="--" + next(iter(setting)).replace("_", "-")):
        load_scenario("torus", **setting)
