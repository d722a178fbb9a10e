"""Null tests: changes that must leave a run's outcome as it is, over random scenarios.

Each has a control. The fault that it guards against is planted, and it must then fail.
"""

import inspect
from pathlib import Path
from random import Random

import pytest
from scipy.stats import ks_2samp

from cachefleet import Guard, Rule, load_scenario, simulate
from cachefleet.agents.guards.backoff import Backoff
from cachefleet.agents.guards.lock import Lock
from cachefleet.agents.plugins.algorithms import Algorithms, rule_class
from cachefleet.broker import faults
from cachefleet.coordinator.time_limit import TimeLimit
from cachefleet.game import sizes
from cachefleet.game.catalogue import Catalogue
from cachefleet.runtime import engine
from cachefleet.studies.sweep import rows, store
from cachefleet.studies.sweep.runner import sweep
from support.null_cases import case, outcome

pytestmark = pytest.mark.slow

SEEDS = range(27)
"""Enough for every rule with and without requests, and for every planted fault."""


class Always(Guard):
    def permits(self, gain, now):
        return True


def copy_of(cls):
    return type("Mine", (cls,), {"__module__": __name__})


def assert_same(first, second):
    for name, value in second.items():
        close = pytest.approx(value, rel=1e-9, abs=1e-9) if isinstance(value, float) else value
        assert first[name] == close, name


def a_guard_that_always_permits(seed):
    sites, settings = case(seed)
    assert_same(outcome(sites, settings, guard=Always), outcome(sites, settings, guard="none"))


def a_users_copy(seed):
    sites, settings = case(seed)
    guard = {"none": Guard, "backoff": Backoff, "lock": Lock}[settings["guard"]]
    ours = outcome(sites, settings)
    assert_same(outcome(sites, settings, rule=copy_of(rule_class(settings["rule"]))), ours)
    assert_same(outcome(sites, settings, guard=copy_of(guard)), ours)


def other_names(seed):
    # Both sort the other way round, and the files' names look like ranks.
    renamed = case(seed, station=lambda n: f"Süd {99 - n}", file=lambda n: str(500 - n))
    assert_same(outcome(*renamed), outcome(*case(seed)))


def another_unit_of_size(seed):
    in_bytes = outcome(*case(seed, unit=1))
    assert_same(outcome(*case(seed, unit=Random(seed).choice([300, 700, 2100]))), in_bytes)


def all_times_scaled(seed):
    sites, settings = case(seed)
    # With loss, it matters how rounding orders a heartbeat and an arrival at the same instant.
    speed = Random(seed).choice([64, 1 / 64] if settings["loss"] else [10, 100, 0.1])
    assert_same(outcome(*case(seed, speed=speed), speed), outcome(sites, settings))


def a_fault_of_size_zero(seed):
    sites, settings = case(seed)
    settings |= {"delay": 0, "loss": 0, "duplicate": 0, "fifo": False}
    nothing = {
        "delay": Random(seed).choice(["uniform:0,0", "exp:0", "0ms"]),
        "fifo": True,
        "links": [{"station": "s0", "delay": 0, "loss": 0}],
        "coordinator_delay": "exp:0",
        "delay_per_km": 0,
    }
    assert_same(outcome(sites, settings | nothing), outcome(sites, settings))


def a_resumed_sweep(seed, folder):
    sites, settings = case(seed)
    scenario, vary = load_scenario(sites, **settings), {"duplicate": [0, 0.5]}
    stop_at = Random(seed).randint(1, 3)

    def interrupt(finished, _):
        if finished == stop_at:
            raise KeyboardInterrupt

    cut, whole = folder / f"cut-{seed}", folder / f"whole-{seed}"
    with pytest.raises(KeyboardInterrupt):
        sweep(scenario, vary, 2, out=cut, workers=1, progress=interrupt)
    resumed = sweep(scenario, vary, 2, out=cut, workers=1)
    assert resumed.reused == stop_at
    assert resumed == sweep(scenario, vary, 2, out=whole, workers=1)
    for name in ("runs", "summary", "curves", "differences"):
        assert (cut / f"{name}.csv").read_bytes() == (whole / f"{name}.csv").read_bytes()


@pytest.fixture
def check(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "plot_files", lambda *_: {})

    def run(null, seeds=SEEDS):
        for seed in seeds:
            null(seed, tmp_path) if null is a_resumed_sweep else null(seed)

    return run


@pytest.mark.parametrize(
    "null",
    [
        a_guard_that_always_permits,
        a_users_copy,
        other_names,
        another_unit_of_size,
        all_times_scaled,
        a_fault_of_size_zero,
    ],
)
def test_nothing_changes(null, check):
    check(null)


def test_nothing_changes_in_a_resumed_sweep(check):
    check(a_resumed_sweep, range(6))


def more_time_for_any_guard(patch):
    def start(limit, scenario, first=TimeLimit.__init__):
        first(limit, scenario)
        limit.seconds *= 1 if scenario.settings.agents.guard == "none" else 30

    patch.setattr(TimeLimit, "__init__", start)


def more_annealing_for_any_guard(patch):
    patch.setattr(Always, "expects_delay", True)


def more_time_for_an_unknown_rule(patch):
    patch.setattr(Algorithms, "anneal_wakes", property(lambda each: 100 * ("rule" in each.code)))


def draws_that_follow_a_name(patch):
    def start(run, scenario, *rest, first=engine.Engine.__init__):
        first(run, scenario, *rest)
        run._random.seed(scenario.ids[0])

    patch.setattr(engine.Engine, "__init__", start)


def capacity_taken_for_a_count_of_files(patch):
    patch.setattr(Catalogue, "slots", lambda _, capacity: capacity)


def no_room_for_rounding(patch):
    patch.setattr(sizes, "_SPARE_STEPS", 0)


def repeats_spaced_by_the_second(patch):
    def boot(run, number, first=engine.Engine._boot):
        station = first(run, number)
        if station.trickle:
            station.trickle.stay_audible(run.scenario.heartbeat)
        return station

    patch.setattr(engine.Engine, "_boot", boot)


def rounding_orders_an_instant(patch):
    patch.setattr(engine, "_tidied", float)


def any_fault_takes_the_slow_path(patch):
    patch.setattr(faults, "_has_effect", lambda each: bool(each.get("fifo")))


def curves_are_not_read_back(patch):
    patch.setattr(store, "checked", lambda row: rows.filled(rows.checked(row)))


@pytest.mark.parametrize(
    ("null", "plant"),
    [
        (a_guard_that_always_permits, more_time_for_any_guard),
        (a_guard_that_always_permits, more_annealing_for_any_guard),
        (a_users_copy, more_time_for_an_unknown_rule),
        (other_names, draws_that_follow_a_name),
        (another_unit_of_size, capacity_taken_for_a_count_of_files),
        (another_unit_of_size, no_room_for_rounding),
        (all_times_scaled, repeats_spaced_by_the_second),
        (all_times_scaled, rounding_orders_an_instant),
        (a_fault_of_size_zero, any_fault_takes_the_slow_path),
        (a_resumed_sweep, curves_are_not_read_back),
    ],
)
def test_a_planted_fault_is_found(null, plant, check, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError):
        check(null)


class Lru(Rule):
    """`multi-lru-one`, written from the manual alone."""

    wakes = learns = listens = False
    kept = ()

    def hear(self, view, request):
        if request.serving:
            others = (file for file in self.kept if file != request.file)
            self.kept = (request.file, *others)[: view.responder.capacity]
        return self.kept


@pytest.mark.parametrize("seed", [2, 5, 8])
def test_a_rule_written_anew_plays_as_ours(seed):
    sites, settings = case(seed)
    assert_same(outcome(sites, settings, rule=Lru), outcome(sites, settings, rule="multi-lru-one"))


@pytest.mark.parametrize("name", ["rrbr", "ssa", "meanfield"])
def test_a_copy_of_a_rules_source_plays_as_ours(name, tmp_path):
    source = Path(inspect.getfile(rule_class(name))).read_text(encoding="utf-8")
    for dots, package in (("...", ""), ("..", "agents."), (".", "agents.rules.")):
        source = source.replace(f"from {dots}", f"from cachefleet.{package}")
    (tmp_path / "mine.py").write_text(source, encoding="utf-8")
    sites, settings = case(1)
    ours = outcome(sites, settings, rule=name)
    assert_same(outcome(sites, settings, rule=tmp_path / "mine.py"), ours)


def test_a_rule_that_must_come_to_rest_is_said_to_count_more_messages():
    class Mine(rule_class("rrbr")):
        def react(self, view):
            return super().react(view)

    done = sweep(load_scenario("town"), {"rule": ["rrbr", Mine]}, 2, workers=1)
    verdicts = {row["measure"]: row["verdict"] for row in done.differences}
    assert verdicts.pop("messages") != "identical" and set(verdicts.values()) == {"identical"}
    assert "Mine leads, so its verdict waits" in " ".join(done.warnings)


def times_to_converge(sites, first_seed, speed=1, **changes):
    settings = {"radius": 600, "files": 20, "wake": 1 / speed, "delay": f"exp:{0.5 / speed}"}
    scenario = load_scenario(sites, **settings | changes)
    seeds = range(first_seed, first_seed + 60)
    return [simulate(scenario, seed=seed).converged_at * speed for seed in seeds]


def test_where_the_draws_differ_the_distributions_agree():
    sites = case(0)[0]
    backwards = {column: values[::-1] for column, values in sites.items()}
    usual = times_to_converge(sites, 0)

    def p_value(*arguments, **changes):
        return ks_2samp(usual, times_to_converge(*arguments, **changes)).pvalue

    assert p_value(backwards, 100) > 0.01
    assert p_value(sites, 200, speed=30) > 0.01  # the default heartbeat stays at 2 s or more
    assert p_value(sites, 300, loss=1e-12) > 0.01
    assert p_value(sites, 400, wake=3) < 0.001  # the control
