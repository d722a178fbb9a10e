"""The quality and cost of the rules: the manual's figures for rules and bounds."""

import time
from functools import partial
from statistics import fmean

import cachefleet
from cachefleet.game.game import Game
from cachefleet.game.reference.baselines import greedy
from cachefleet.game.reference.bound import cheap_upper_bound, upper_bound
from cachefleet.game.reference.optimum import optimum
from cachefleet.studies.compare.policies import TOLD_RULES

from .measuring import DENSE, report, spread

TORUS_SEEDS, SEEDS = 20, 3
# Stations, and stations for each km².
IRREGULAR = [(8, 2), (8, 6), (10, 4), (12, 1.5), (12, 3), (14, 2), (16, 1), (18, 2)]
IRREGULAR += [(20, 1.5), (24, 1), (30, 0.8), (30, 1.2)]


def ceilings() -> None:
    """Print the optimum and the bounds of the reference networks, and their wall times."""
    for name in ("small-8", "small-12", "sparse-30", "torus", "dense-62"):
        source = name if name == "torus" else DENSE.with_stem(name)
        files = {"torus": 1000, "dense-62": 200}.get(name, 100)
        game = cachefleet.load_scenario(source, files=files).game
        works = {"bound": partial(upper_bound, game), "cheap": partial(cheap_upper_bound, game)}
        if name != "dense-62":
            works["optimum"] = partial(_proven_optimum, game)
        for what, work in works.items():
            started = time.monotonic()
            print(f"  {name}, {what}: {work():.9f} in {time.monotonic() - started:.2f} s")


def torus() -> None:
    """Print how often each rule ends at the optimum of the torus."""
    scenario = cachefleet.load_scenario("torus")
    best = _proven_optimum(scenario.game)
    for rule in ("robr", "ssa", "dsa", "meanfield"):
        runs = [cachefleet.simulate(scenario, rule=rule, seed=n) for n in range(TORUS_SEEDS)]
        assert all(run.converged for run in runs)
        reached = sum(run.hit_probability > best - 1e-9 for run in runs)
        print(f"  torus, {rule}: optimal in {reached} of {TORUS_SEEDS} seeds", flush=True)


def irregular() -> None:
    """Print each rule's part of the proven optimum, on Poisson networks of 8 to 30 stations."""
    ratios: dict[str, list[float]] = {name: [] for name in ("greedy", *TOLD_RULES)}
    for number, (count, density) in enumerate(IRREGULAR):
        layout = {"count": count, "density": density, "layout_seed": 5000 + number}
        scenario = cachefleet.load_scenario("town", files=100, **layout)
        game = scenario.game
        best = _proven_optimum(game)
        ratios["greedy"].append(game.hit_probability(greedy(game)) / best)
        for rule in TOLD_RULES:
            runs = [cachefleet.simulate(scenario, rule=rule, seed=n) for n in range(SEEDS)]
            assert all(run.converged for run in runs)
            ratios[rule] += [run.hit_probability / best for run in runs]
    for name, each in ratios.items():
        print(f"  irregular, {name}: {fmean(each):.2%} of the optimum, {min(each):.2%} at worst")
    report("meanfield, % of the optimum", 100 * fmean(ratios["meanfield"]), at_least=99.7)


def dense() -> None:
    """Print the quality and cost of each rule on 62 stations."""
    scenario = cachefleet.load_scenario(DENSE)
    print(f"  dense-62, greedy: {scenario.game.hit_probability(greedy(scenario.game)):.4f}")
    for rule in TOLD_RULES:
        hit = _print_runs(f"dense-62, {rule}", scenario.with_settings(rule=rule), 5)
        if rule == "meanfield":
            report("meanfield on dense-62, % of requests hit", 100 * hit, at_least=59.25)


def delayed() -> None:
    """Print what `meanfield` keeps of its quality when the links are slow."""
    scenario = cachefleet.load_scenario(DENSE, rule="meanfield")
    for guard, ratio in (("none", 0.1), ("lock", 1), ("lock", 10), ("backoff", 1), ("backoff", 10)):
        slow = scenario.with_settings(guard=guard, delay=spread(ratio))
        _print_runs(f"dense-62, meanfield, guard {guard}, delay / wake = {ratio}", slow, 2)


def mqtt() -> None:
    """Print the result of `meanfield` on a real broker."""
    scenario = cachefleet.load_scenario(DENSE.with_stem("small-12"), files=100, rule="meanfield")
    for guard, wake, delay in (("none", 0.2, "0"), ("lock", 0.05, "uniform:25ms,75ms")):
        result = cachefleet.run(scenario, guard=guard, wake=wake, delay=delay)
        print(
            f"  small-12 over MQTT, meanfield, guard {guard}, wake {wake} s, delay {delay}: "
            f"{result.status}, {result.hit_probability:.4f} after {result.elapsed:.0f} s",
            flush=True,
        )


def _proven_optimum(game: Game) -> float:
    best = optimum(game, 600)
    assert best.proven
    return best.hit_probability


def _print_runs(title: str, scenario: cachefleet.Scenario, seeds: int) -> float:
    """Print the runs of so many seeds, and return their mean hit probability."""
    started = time.process_time()
    runs = [cachefleet.simulate(scenario, seed=seed) for seed in range(seeds)]
    seconds = (time.process_time() - started) / seeds
    hits = [run.hit_probability for run in runs]
    print(
        f"  {title}: {sum(run.converged for run in runs)} of {seeds} converged, "
        f"{fmean(hits):.4f} ({min(hits):.4f} to {max(hits):.4f}); "
        f"{fmean(run.elapsed for run in runs):,.0f} wake intervals, "
        f"{fmean(run.moves for run in runs):,.0f} moves, "
        f"{fmean(run.messages for run in runs):,.0f} messages, "
        f"{fmean(run.bytes for run in runs) / 1e6:.1f} MB, {seconds:.1f} s of processor time",
        flush=True,
    )
    return fmean(hits)


def main() -> None:
    """Print every figure."""
    for part in (ceilings, torus, irregular, dense, delayed, mqtt):
        part()
