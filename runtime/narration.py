"""The coordinator's voice: log lines as things happen, and the summary at the end."""

import math

from structlog.typing import FilteringBoundLogger

from ..coordinator import events
from ..coordinator.events import Event
from ..coordinator.measure import Runs, Shown
from ..coordinator.reason import Why
from ..coordinator.result import Phase, Recovery, Result, ended_for, is_swinging, measures, runs_of
from ..coordinator.views.fold.captions import equilibrium_words, unproved_words
from ..topologies.scenario import Scenario
from ..topologies.settings.durations import format_duration
from ..topologies.tables.findings import counted, name_some, printable

_NO_HITS = 1e-8
_IN_SENTENCES = (
    "hit_probability",
    "converged_at",
    "hit_ratio",
    "moves",
    "harmful_moves",
    "messages",
)
"""The measures that the summary words one by one. Any other gets a plain row."""
_SECONDS_BETWEEN_RATIOS, _MOST_RATIOS = 5.0, 40
_MOST_PHASES = 30


class Narrator:
    """A listener that logs the observer's events. It thins out a long run's hit probabilities."""

    def __init__(self, scenario: Scenario, log: FilteringBoundLogger) -> None:
        self._log = log
        self._wake = scenario.settings.agents.wake
        self._stations = len(scenario.ids)
        self._left: set[str] = set()
        self._online: set[str] = set()
        self._moves = 0
        self._all_seen = False
        self._reported_at = -math.inf
        self._disturbed_at = 0.0
        self._tells_hits = not scenario.has_requests
        self._pause = max(_SECONDS_BETWEEN_RATIOS, scenario.demand.span / _MOST_RATIOS)

    def __call__(self, event: Event) -> None:
        t, hit, log = event.t, event.hit, self._log
        figure = {"hit_probability": hit} if self._tells_hits else {}
        match event:
            case events.Counted() if t - self._reported_at >= self._pause:
                self._reported_at = t
                log.info(
                    "hit ratio", t=t, value=hit, backhaul=event.backhaul, requests=event.played
                )
            case events.TwinChanged() if event.why:
                log.warning("no twin:", t=t, description=event.why)
            case events.BrokerBack():
                log.info("the broker is back", t=t)
            case events.Completed():
                log.info("all requests played", t=t)
            case events.Moved():
                self._moves += 1
                if t - self._reported_at >= max(self._wake, (t - self._disturbed_at) / 20):
                    self._reported_at = t
                    log.info("hit probability", t=t, value=hit, moves=self._moves)
            case events.Joined(station=station):
                self._online.add(station)
                if station in self._left:
                    self._left.remove(station)
                    log.info("back online:", t=t, name=station, **figure)
                elif len(self._online) == self._stations and not self._all_seen:
                    self._all_seen = True
                    log.info("all stations online", t=t, stations=self._stations, **figure)
            case events.Left(station=station):
                self._online.discard(station)
                self._left.add(station)
                log.warning("offline:", t=t, name=station, **figure)
            case events.Converged():
                offline = {"offline": sorted(self._left)} if self._left else {}
                if event.gap:
                    log.warning("not proved:", t=t, description=unproved_words(event.gap))
                log.info("converged", t=t, **figure, moves=event.moves, live=event.live, **offline)
            case events.Stopped():
                log.warning("stopped away from an equilibrium", t=t, **figure)
            case events.Unsettled():
                self._disturbed_at = t
                log.info("no longer converged", t=t, **figure)
            case events.Oscillating(stations=stations, files=files, suggestion=suggestion):
                log.warning(
                    "oscillating", t=t, stations=stations, files=files, suggestion=suggestion
                )
            case events.Due():
                log.info("event:", t=t, description=event.description)
            case events.Injected():
                log.info("injected:", t=t, description=event.description)


def summarise(result: Result, epsilon: float = 0.0) -> str:
    """Return the few lines that end a run."""
    serving = runs_of(result) is Runs.REQUESTS
    rows = _request_rows(result) if serving else _popularity_rows(result, epsilon)
    traffic = f"{result.messages:,}"
    traffic += (
        f" with a mean delay of {format_duration(result.mean_delay)}" if result.mean_delay else ""
    )
    traffic += f", and {counted(result.repeats, 'repeat')} besides"
    traffic += f"; {result.dropped:,} dropped as bad" if result.dropped else ""
    limit = f"  (limit {format_duration(result.time_limit)})" if result.time_limit else ""
    rows += [("Messages", traffic), ("Time", format_duration(result.elapsed) + limit)]
    if result.skipped_wakes:
        skipped = (
            f"{counted(result.skipped_wakes, 'wake-up')} skipped while the machine fell behind"
        )
        rows.append(("", f"{skipped}; raise --wake for faithful times"))
    if result.offline:
        rows.append(("Offline", name_some(result.offline)))
    if result.oscillation:
        stations, files = (
            name_some(result.oscillation.stations),
            name_some(result.oscillation.files),
        )
        rows.append(("Oscillating", f"stations {stations}; over files {files}"))
    return "\n".join(f"{label:<17}{printable(text)}" for label, text in rows + _phase_rows(result))


def _phase_rows(result: Result) -> list[tuple[str, str]]:
    """Give each phase its figure, and below it what followed any event in it."""
    phases, serving = result.phases, runs_of(result) is Runs.REQUESTS
    if len(phases) < 2 and not result.events and result.twin_hit_ratio is None:
        return []
    rows, hidden = [], max(0, len(phases) - _MOST_PHASES)
    if hidden:
        rows.append(("Phases", f"{hidden:,} earlier ones are in the result"))
    ends = [*(event.at for event in result.events[1:]), result.elapsed]
    for phase, following in zip(phases[hidden:], [*phases[hidden + 1 :], None], strict=False):
        rows.append((f"From {format_duration(phase.start)}", f"{phase.cause}: {_worth(phase)}"))
        for event, end in zip(result.events, ends, strict=False):
            if phase.start <= event.at and (following is None or event.at < following.start):
                if not serving and event.converged_after is not None:
                    end = event.at + event.converged_after
                # What follows an event is counted up to the next, and so through changes of faults.
                beyond = f" up to {format_duration(end)}" if end > phase.end + 0.1 else ""
                which = "" if event.event in phase.cause else f"{event.event}: "
                rows.append(("", which + _aftermath(event, serving) + beyond))
    return rows


def _worth(phase: Phase) -> str:
    if phase.mean_hit_probability is not None:
        return f"mean hit probability {phase.mean_hit_probability:.6f}"
    if phase.hit_ratio is None:
        return "not seen" if phase.requests is None else "no request scored"
    words = f"hit ratio {phase.hit_ratio:.4f} of {phase.requests:,}"
    if phase.twin_hit_ratio is not None:
        margin = "?" if phase.margin is None else f"{phase.margin:.4f}"
        words += f", {phase.hit_ratio - phase.twin_hit_ratio:+.4f} ± {margin} against the twin"
    return words


def _aftermath(event: Recovery, serving: bool) -> str:
    cost = f"{counted(event.moves, 'move')}, {counted(event.files_fetched, 'file')} fetched"
    if serving:
        return f"then {cost}"
    if event.converged_after is None:
        return f"no verdict followed, {cost}"
    return f"converged {format_duration(event.converged_after)} later, {cost}"


def _popularity_rows(result: Result, epsilon: float) -> list[tuple[str, str]]:
    """Compare the hit probability with what the live stations, and no others, could reach."""
    hit, bound = result.hit_probability, result.live_upper_bound
    assert hit is not None
    reduced = bool(result.offline or result.missing)
    popular = "most popular at the live stations" if reduced else "most popular everywhere"
    rows = [("Verdict", f"not converged: {result.reason}")]
    if result.converged_at is not None:
        live, state = len(result.placements), equilibrium_words(epsilon, result.equilibrium_gap)
        when = format_duration(result.converged_at)
        rows = [("Verdict", f"converged: {counted(live, 'station')} at {state} after {when}")]
        rows += [("", unproved_words(result.equilibrium_gap))] if result.equilibrium_gap else []
    beside = f"({popular}: {result.live_popular_hit_probability:.6f})"
    mean, last_mean = result.mean_hit_probability, result.last_mean_hit_probability
    span = "over time" if last_mean == mean else "since the last event"
    swinging = is_swinging(result)
    leading = f"{last_mean:.6f} as a mean {span}" if swinging else f"{hit:.6f}"
    rows.append(("Hit probability", f"{leading}  {beside}"))
    if swinging:
        rows.append(("", f"{hit:.6f} at the last moment"))
    elif not (result.converged or result.stopped) and result.moves:
        rows.append(("", f"at the last moment; over the run, {mean:.6f}"))
    elif bound and bound > _NO_HITS:
        # Rounded up, so that "at most" stays true.
        gap = math.ceil(max(0.0, 1 - hit / bound - 1e-12) * 1e4) / 100
        whose = " for the live stations" if reduced else ""
        rows.append(("", f"at most {gap:.2f}% below the best possible{whose}"))
    rows += _measure_rows(result)
    if result.coverage is not None:
        overall = f"hits are {result.overall_hit_probability:.6f} of all demand"
        rows.append(("Coverage", f"{result.coverage:.2%} of the demand is covered; {overall}"))
    moves = f"{result.moves:,}  ({result.harmful_moves:,} harmful"
    moves += f", {result.stale_moves:,} on stale views"
    unseen = f", {result.unobserved_moves:,} not seen singly" if result.unobserved_moves else ""
    rows.append(("Moves", f"{moves}{unseen})"))
    return rows


def _request_rows(result: Result) -> list[tuple[str, str]]:
    if result.status == "completed":
        live = counted(len(result.placements), "station")
        verdict = f"completed: {live} served the requests to their end"
    elif ended_for(result, Why.INTERRUPTED):
        verdict = "ended on request"
    else:
        verdict = f"not completed: {result.reason}"
    ratio = "none, as no covered request came after the warm-up"
    if result.requests:
        ratio = f"{result.hit_ratio:.4f}  ({counted(result.requests, 'request')} scored)"
    rows = [("Verdict", verdict), ("Hit ratio", ratio)]
    if result.twin_hit_ratio is not None:
        rows.append(("Twin", f"{result.twin_hit_ratio:.4f}  on the same requests, with no faults"))
    rows += _measure_rows(result)
    if result.uncovered_requests:
        apart = counted(result.uncovered_requests, "more request")
        rows.append(("Uncovered", f"{apart} came from places that no station covers"))
    return [*rows, ("Moves", f"{result.moves:,}")]


def _measure_rows(result: Result) -> list[tuple[str, str]]:
    return [
        (each.label.capitalize(), f"{value:{each.style}}  {each.remark or each.unit}".rstrip())
        for each in measures(Shown.TABLES, runs_of(result))
        if each.name not in _IN_SENTENCES and (value := getattr(result, each.name)) is not None
    ]
