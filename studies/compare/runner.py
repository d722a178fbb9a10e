"""Policies side by side on one scenario, with or without requests."""

from collections.abc import Iterable, Sequence

from ...game.errors import InputError
from ...topologies.scenario import Scenario
from ...topologies.settings.effects import no_effect
from ..own_code import late_verdicts
from ..trials import Progress, SkippedError, Trials
from .contest import Contest, seeds_of
from .lineup import Lineup
from .policies import chosen, ignored_settings
from .popularity import PopularityContest
from .result import Comparison, Stream
from .serving import ServingContest

DEFAULT_SEEDS = 5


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
    kind: type[Contest] = ServingContest if scenario.has_requests else PopularityContest
    lineup = Lineup(scenario, params)
    names, seed_list = chosen(policies, scenario, lineup, kind), seeds_of(scenario, seeds)
    lineup.check(scenario)
    if budget is not None and not budget > 0:
        raise InputError("--budget must be above zero, as in --budget 60s.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}.")
    notes = []
    if scenario.timeline:
        notes.append("Timed events are left out, so that every policy faces the same network.")
        scenario = scenario.without_events()
    trials = Trials(progress, workers)
    contest = kind(scenario, seed_list, lineup, trials, budget, named=policies is not None)
    skipped = {
        name: why for name in names if name not in lineup.own and (why := contest.obstacle(name))
    }
    playing = [name for name in names if name not in skipped]
    notes += ignored_settings(scenario.settings, playing, lineup, contest, rule)
    notes += late_verdicts(lineup.playing(scenario, name) for name in lineup.own)
    if not any(map(contest.is_random, playing)) and seeds not in (1, DEFAULT_SEEDS):
        notes.append(no_effect("seeds", because="none of these policies is random."))

    measured = [*playing, *contest.REFERENCES] if playing else []
    counts = {name: contest.count(name) for name in measured}
    trials.total, outcomes = sum(counts.values()), {}
    trials.advance(0)
    for name, count in counts.items():
        end = trials.done + count
        try:
            outcomes[name] = contest.measure(name)
        except SkippedError as reason:
            skipped[name] = str(reason)
        if trials.done < end:  # it was skipped, or worked out in this process
            trials.advance(end - trials.done)
    if (policies is not None or not outcomes) and len(skipped) == len(names):
        raise InputError(" ".join(f"--policies {name}: {why}" for name, why in skipped.items()))
    bound = outcomes["bound"].hit_probability if "bound" in outcomes else None
    if bound is not None:
        best = outcomes["optimum"].hit_probability if "optimum" in outcomes else None
        # The LRU policies are scored on a sample of requests, but their true mean is bounded too.
        outcomes = {name: each.below(best or bound) for name, each in outcomes.items()}
    return Comparison(
        scenario=scenario.name,
        stations=len(scenario.ids),
        files=len(scenario.game.catalogue) if scenario.demand.fixed_files else None,
        seeds=seed_list,
        upper_bound=bound,
        policies={name: outcomes[name] for name in names if name in outcomes},
        skipped=skipped,
        notes=notes,
        requests=Stream.of(scenario) if scenario.has_requests else None,
    )
