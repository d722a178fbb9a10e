"""The coordinator's voice: log lines as things happen, and the summary at the end."""

import math

from structlog.typing import FilteringBoundLogger

from ..coordinator.observer import Event
from ..coordinator.result import Result
from ..coordinator.views.fold.captions import equilibrium_words, unproved_words
from ..topologies.scenario import Scenario
from ..topologies.settings.durations import format_duration
from ..topologies.tables.findings import counted, name_some, printable

_NO_HITS = 1e-8
_SECONDS_BETWEEN_RATIOS, _MOST_RATIOS = 5.0, 40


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
        self._serves = scenario.has_requests
        self._pause = max(_SECONDS_BETWEEN_RATIOS, scenario.demand.span / _MOST_RATIOS)

    def __call__(self, event: Event) -> None:
        kind, t, hit, log = event["event"], event["t"], event["hit"], self._log
        figure = {} if self._serves else {"hit_probability": hit}
        if kind == "served":
            if t - self._reported_at >= self._pause:
                self._reported_at = t
                log.info(
                    "hit ratio",
                    t=t,
                    value=hit,
                    backhaul=event["backhaul"],
                    requests=event["played"],
                )
        elif kind == "completed":
            log.info("all requests played", t=t)
        elif kind == "move":
            self._moves += 1
            if t - self._reported_at >= max(self._wake, (t - self._disturbed_at) / 20):
                self._reported_at = t
                log.info("hit probability", t=t, value=hit, moves=self._moves)
        elif kind == "join":
            self._online.add(event["station"])
            if event["station"] in self._left:
                self._left.remove(event["station"])
                log.info("back online:", t=t, name=event["station"], **figure)
            elif len(self._online) == self._stations and not self._all_seen:
                self._all_seen = True
                log.info("all stations online", t=t, stations=self._stations, **figure)
        elif kind == "leave":
            self._online.discard(event["station"])
            self._left.add(event["station"])
            log.warning("offline:", t=t, name=event["station"], **figure)
        elif kind == "converged":
            offline = {"offline": sorted(self._left)} if self._left else {}
            if "gap" in event:
                log.warning("not proved:", t=t, description=unproved_words(event["gap"]))
            log.info(
                kind, t=t, hit_probability=hit, moves=event["moves"], live=event["live"], **offline
            )
        elif kind == "stopped":
            log.warning("stopped away from an equilibrium", t=t, hit_probability=hit)
        elif kind == "unsettled":
            self._disturbed_at = t
            log.info("no longer converged", t=t, hit_probability=hit)
        elif kind == "oscillating":
            log.warning(
                kind, t=t, **{key: event[key] for key in ("stations", "files", "suggestion")}
            )
        elif kind in ("event", "inject"):
            log.info(
                "event:" if kind == "event" else "injected:", t=t, description=event["description"]
            )


def summarise(result: Result, epsilon: float = 0.0) -> str:
    """Return the few lines that end a run."""
    live = len(result.placements)
    if result.converged_at is not None:
        state = equilibrium_words(epsilon, result.equilibrium_gap)
        when = format_duration(result.converged_at)
        verdict = f"converged: {counted(live, 'station')} at {state} after {when}"
    elif result.status == "completed":
        verdict = f"completed: {counted(live, 'station')} served the requests to their end"
    elif result.requests is not None:
        ended = result.reason == "interrupted"
        verdict = "ended on request" if ended else f"not completed: {result.reason}"
    else:
        verdict = f"not converged: {result.reason}"
    rows = [("Verdict", verdict)]
    if result.converged and result.equilibrium_gap:
        rows.append(("", unproved_words(result.equilibrium_gap)))
    rows += _hit_rows(result) if result.requests is None else _request_rows(result)
    traffic = f"{result.messages:,}  ({result.repeats:,} repeats"
    traffic += f", mean delay {format_duration(result.mean_delay)}" if result.mean_delay else ""
    traffic += f", {result.dropped:,} dropped as bad" if result.dropped else ""
    rows += [("Messages", traffic + ")"), ("Time", format_duration(result.elapsed))]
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
    for event in result.events:
        after = event.converged_after
        outcome = (
            "no verdict followed" if after is None else f"converged {format_duration(after)} later"
        )
        cost = f"{counted(event.moves, 'move')}, {counted(event.files_fetched, 'file')} fetched"
        followed = f"{outcome}, {cost}" if result.requests is None else f"then {cost}"
        rows.append((f"At {format_duration(event.at)}", f"{event.event}: {followed}"))
    return "\n".join(f"{label:<17}{printable(text)}" for label, text in rows)


def _hit_rows(result: Result) -> list[tuple[str, str]]:
    """Compare the hit probability with what the live stations, and no others, could reach."""
    hit, bound = result.hit_probability, result.live_upper_bound
    assert hit is not None
    reduced = bool(result.offline or result.missing)
    popular = "most popular at the live stations" if reduced else "most popular everywhere"
    rows = [
        ("Hit probability", f"{hit:.6f}  ({popular}: {result.live_popular_hit_probability:.6f})")
    ]
    if not (result.converged or result.stopped) and result.moves:
        rows.append(("", f"at the last moment; over the run, {result.mean_hit_probability:.6f}"))
    elif bound and bound > _NO_HITS:
        # Rounded up, so that "at most" stays true.
        gap = math.ceil(max(0.0, 1 - hit / bound - 1e-12) * 1e4) / 100
        whose = " for the live stations" if reduced else ""
        rows.append(("", f"at most {gap:.2f}% below the best possible{whose}"))
    if result.coverage is not None:
        overall = f"hits are {result.overall_hit_probability:.6f} of all demand"
        rows.append(("Coverage", f"{result.coverage:.2%} of the demand is covered; {overall}"))
    moves = f"{result.moves:,}  ({result.harmful_moves:,} harmful"
    moves += f", {result.stale_moves:,} on stale views"
    unseen = f", {result.unobserved_moves:,} not seen singly" if result.unobserved_moves else ""
    rows.append(("Moves", f"{moves}{unseen})"))
    return rows


def _request_rows(result: Result) -> list[tuple[str, str]]:
    if not result.requests:
        rows = [("Hit ratio", "none, as no covered request came after the warm-up")]
    else:
        scored = f"{counted(result.requests, 'request')} scored"
        rows = [
            ("Hit ratio", f"{result.hit_ratio:.4f}  ({scored})"),
            ("Backhaul", f"{result.backhaul:.4f}  files fetched for each request"),
        ]
    if result.uncovered_requests:
        apart = counted(result.uncovered_requests, "more request")
        rows.append(("Uncovered", f"{apart} came from places that no station covers"))
    return [*rows, ("Moves", f"{result.moves:,}")]
