"""Measures `online` at several delays, and every rival once, on the same requests."""

from collections.abc import Iterable, Sequence

from ...coordinator.result import SCORES
from ...game.errors import InputError
from ...topologies.demand.kinds import Demand
from ...topologies.scenario import Scenario
from ...topologies.settings.demand import RIVALS
from ...topologies.settings.durations import Delay, parse_delay
from ...topologies.settings.effects import no_effect
from ..compare.contest import Contest, Figures, means_of, seeds_of
from ..compare.lineup import Lineup
from ..compare.outcome import fields_of
from ..compare.policies import ignored_settings
from ..compare.result import Stream
from ..compare.runner import DEFAULT_SEEDS
from ..compare.serving import ServingContest
from ..statistics import interval
from ..trials import Progress, SkippedError, Trials
from .point import NEVER, NewsPoint
from .result import News

DEFAULT_REQUESTS = "shot-noise"
_REQUESTS_LATE = (10, 100, 1000, 10_000)


def news(
    scenario: Scenario,
    delays: Iterable[object] | None = None,
    seeds: int = DEFAULT_SEEDS,
    progress: Progress | None = None,
    workers: int | None = None,
    rule: object = None,
    params: Sequence[object] = (),
) -> News:
    """Measure the worth of news. `rule` is the one given, if the scenario has a stand-in."""
    lineup = Lineup(scenario, params)
    lineup.check(scenario)
    if not scenario.has_requests:
        scenario = scenario.with_settings(requests=DEFAULT_REQUESTS)
    seed_list, trials = seeds_of(scenario, seeds), Trials(progress, workers)
    notes = _notes(scenario, lineup, ServingContest(scenario, seed_list, lineup, trials), rule)
    scenario = scenario.without_events().with_settings(delay=0, links=())
    gap = _gap(scenario.demand)
    chosen = _delays(usual_delays(scenario.demand) if delays is None else delays)

    def contest(**faults: object) -> ServingContest:
        return ServingContest(scenario.with_settings(**faults), seed_list, lineup, trials)

    plan = [(name, contest()) for name in RIVALS]
    for delay in chosen:
        plan.append(("online", contest(loss=1) if delay is None else contest(delay=delay.text)))
    trials.total = sum(each.count(name) for name, each in plan)
    try:
        measured = [each.measure_each(name) for name, each in plan]
    except SkippedError as reason:
        raise InputError(str(reason)) from None
    rivals = dict(zip(RIVALS, measured, strict=False))
    best = max(rivals, key=lambda name: rivals[name][0].hit_ratio or 0)
    return News(
        scenario=scenario.name,
        stations=len(scenario.ids),
        requests=Stream.of(scenario),
        seeds=seed_list,
        points=[
            _point(delay, gap, runs, rivals[best][1])
            for delay, (_, runs) in zip(chosen, measured[len(RIVALS) :], strict=True)
        ],
        best_rival=best,
        rivals={name: outcome for name, (outcome, _) in rivals.items()},
        notes=notes,
    )


def _notes(scenario: Scenario, lineup: Lineup, contest: Contest, rule: object) -> list[str]:
    settings, notes = scenario.settings, []
    if scenario.timeline or settings.network.links:
        notes.append("Timed events and faults of single links are left out of this study.")
    if settings.network.delay.mean:
        notes.append(no_effect("delay", because="--delays sets it for every run."))
    if given := lineup.param("online"):
        notes.append(f"online plays with {', '.join(given)}.")
    return notes + ignored_settings(
        settings, ["online", *RIVALS], lineup, contest, rule, "this study"
    )


def _gap(demand: Demand) -> float:
    """Return the mean time between requests."""
    return demand.span / max(demand.count - 1, 1)


def usual_delays(demand: Demand) -> list[str]:
    """Return delays that last for round numbers of requests, up to half of the stream."""
    count, gap = demand.count, _gap(demand)
    seconds = (float(f"{late * gap:.3g}") for late in _REQUESTS_LATE if gap and 2 * late <= count)
    return ["0", *(f"{each:.12g}s" for each in seconds), NEVER]


def _delays(given: Iterable[object]) -> list[Delay | None]:
    """Return the delays from the shortest, with None for news that never arrives."""
    words = [str(each).strip() for each in ([given] if isinstance(given, str) else given)]
    if not words:
        raise InputError(f"--delays names no delay. Write it as in --delays 0,1s,10s,{NEVER}.")
    delays = []
    for word in dict.fromkeys(word for word in words if word.lower() != NEVER):
        try:
            delays.append(parse_delay(word))
        except ValueError as error:
            raise InputError(f"--delays has {word!r}: {error}; or write {NEVER}.") from None
    never = [None] if NEVER in map(str.lower, words) else []
    return [*sorted(delays, key=lambda delay: delay.mean), *never]


def _point(delay: Delay | None, gap: float, runs: list[Figures], rival: list[Figures]) -> NewsPoint:
    pairs = zip(runs, rival, strict=True)
    leads = ((ours["hit_ratio"] or 0) - (theirs["hit_ratio"] or 0) for ours, theirs in pairs)
    means = means_of(runs)
    return NewsPoint.model_validate(
        {
            "delay": NEVER if delay is None else delay.text,
            "delay_seconds": None if delay is None else delay.mean,
            "delay_requests": round(delay.mean / gap, 6) if delay is not None and gap else None,
            **{name: means[name] for name in fields_of(SCORES)},
            **interval(leads, least=-1, most=1).named("lead"),
        }
    )
