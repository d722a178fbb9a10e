"""Policies side by side on one scenario, with or without requests."""

from collections.abc import Callable, Iterable, Sequence

from ...game.errors import InputError
from ...topologies.scenario import Scenario
from ...topologies.settings.effects import no_effect
from .budget import SkippedError, seeds_of
from .ignored import ignored_settings
from .lineup import Lineup
from .policies import chosen, obstacle
from .popularity import NOT_RANDOM, PopularityRunner
from .result import Comparison, Stream
from .serving import ServingRunner

DEFAULT_SEEDS = 5

Progress = Callable[[int, int], None]
"""Told the runs that are done, and the runs in all."""


def compare(
    scenario: Scenario,
    policies: str | Iterable[object] | None = None,
    seeds: int = DEFAULT_SEEDS,
    budget: float | None = None,
    progress: Progress | None = None,
    workers: int | None = None,
    rule: object = None,
    params: Sequence[object] = (),
) -> Comparison:
    """Measure `policies` (by default all), each random one on `seeds` seeds from the scenario's.

    A policy is skipped if one run of it takes over `budget` seconds of processor time, and the
    search for the optimum stops after that long. There is no default budget for policies that are
    named, or that serve requests. Seeds run in `workers` processes, by default one for each core.
    `rule` is the one that the user gave, if the scenario was loaded with a stand-in.
    `params` are values of `param`, and each parameter goes to the rules that have it.
    """
    lineup = Lineup(scenario, params)
    names, seed_list = chosen(policies, scenario, lineup), seeds_of(scenario, seeds)
    lineup.check(scenario)
    if budget is not None and not budget > 0:
        raise InputError("--budget must be above zero, as in --budget 60s.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}.")
    notes = []
    if scenario.timeline:
        notes.append("Timed events are left out, so that every policy faces the same network.")
        scenario = scenario.without_events()
    skipped = {
        name: why for name in names if name not in lineup.own and (why := obstacle(name, scenario))
    }
    playing = [name for name in names if name not in skipped]
    notes += ignored_settings(scenario.settings, playing, lineup, rule)
    runner: ServingRunner | PopularityRunner
    if scenario.has_requests:
        runner = ServingRunner(scenario, seed_list, budget, workers, lineup)
    else:
        runner = PopularityRunner(
            scenario, seed_list, budget, policies is not None, workers, lineup
        )
        if set(playing) <= set(NOT_RANDOM) and seeds not in (1, DEFAULT_SEEDS):
            notes.append(no_effect("seeds", because="none of these policies is random."))
        playing += ["bound"] if playing else []

    runs = {name: runner.count(name) for name in playing}
    outcomes, done = {}, 0
    for name, count in runs.items():

        def report(run: int, done: int = done) -> None:
            if progress:
                progress(done + run, sum(runs.values()))

        try:
            outcomes[name] = runner.measure(name, report)
        except SkippedError as reason:
            skipped[name] = str(reason)
        done += count
    if progress:
        progress(done, done)
    if (policies is not None or not outcomes) and len(skipped) == len(names):
        raise InputError(" ".join(f"--policies {name}: {why}" for name, why in skipped.items()))
    return Comparison(
        scenario=scenario.name,
        stations=len(scenario.ids),
        files=len(scenario.game.catalogue) if scenario.demand.fixed_files else None,
        seeds=seed_list,
        upper_bound=outcomes["bound"].hit_probability if "bound" in outcomes else None,
        policies={name: outcomes[name] for name in names if name in outcomes},
        skipped=skipped,
        notes=notes,
        requests=Stream.of(scenario) if scenario.has_requests else None,
    )
