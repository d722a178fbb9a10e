"""Measures `online` at several delays, and every rival once, on the same requests."""

from collections.abc import Iterable, Sequence

from ...game.errors import InputError
from ...topologies.scenario import Scenario
from ...topologies.settings.demand import RIVALS
from ...topologies.settings.durations import Delay, parse_delay
from ...topologies.settings.effects import no_effect
from ..compare.budget import SkippedError, seeds_of
from ..compare.ignored import ignored_settings
from ..compare.lineup import Lineup
from ..compare.outcome import PolicyResult
from ..compare.result import Stream
from ..compare.runner import DEFAULT_SEEDS, Progress
from ..compare.serving import Served, ServingRunner
from ..statistics import interval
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
    seed_list, notes = seeds_of(scenario, seeds), _notes(scenario, lineup, rule)
    scenario = scenario.without_events().with_settings(delay=0, links=())
    gap = scenario.demand.span / max(scenario.demand.count - 1, 1)
    chosen = _delays(_usual_delays(scenario.demand.count, gap) if delays is None else delays)

    def runner(**faults: object) -> ServingRunner:
        return ServingRunner(scenario.with_settings(**faults), seed_list, None, workers, lineup)

    plan = [(name, runner()) for name in RIVALS]
    for delay in chosen:
        plan.append(("online", runner(loss=1) if delay is None else runner(delay=delay.text)))
    measured = _measure(plan, progress)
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


def _notes(scenario: Scenario, lineup: Lineup, rule: object) -> list[str]:
    settings, notes = scenario.settings, []
    if scenario.timeline or settings.network.links:
        notes.append("Timed events and faults of single links are left out of this study.")
    if settings.network.delay.mean:
        notes.append(no_effect("delay", because="--delays sets it for every run."))
    return notes + ignored_settings(settings, ["online", *RIVALS], lineup, rule, "this study")


def _usual_delays(count: int, gap: float) -> list[str]:
    """Return delays that last for round numbers of requests, up to half of the stream."""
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


def _measure(
    plan: list[tuple[str, ServingRunner]], progress: Progress | None
) -> list[tuple[PolicyResult, list[Served]]]:
    total, done, measured = sum(runner.count(name) for name, runner in plan), 0, []
    for name, runner in plan:

        def report(run: int, done: int = done) -> None:
            if progress:
                progress(done + run, total)

        try:
            measured.append(runner.measure_each(name, report))
        except SkippedError as reason:
            raise InputError(str(reason)) from None
        done += runner.count(name)
    return measured


def _point(delay: Delay | None, gap: float, runs: list[Served], rival: list[Served]) -> NewsPoint:
    leads = (ours.hit_ratio - theirs.hit_ratio for ours, theirs in zip(runs, rival, strict=True))
    return NewsPoint.model_validate(
        {
            "delay": NEVER if delay is None else delay.text,
            "delay_seconds": None if delay is None else delay.mean,
            "delay_requests": round(delay.mean / gap, 6) if delay is not None and gap else None,
            **interval(run.hit_ratio for run in runs).named("hit_ratio"),
            **interval(run.backhaul for run in runs).named("backhaul"),
            **interval(leads).named("lead"),
        }
    )
