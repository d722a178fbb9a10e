"""The verdict so far in words, and what the coordinator is still waiting for."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TypedDict

from ....topologies.scenario import Scenario
from ....topologies.settings.durations import format_duration
from ....topologies.tables.findings import name_some
from ...reason import Why
from ...result import Result, reason_of


class Caption(TypedDict):
    """`kind` is converged, paused, moving, waiting, oscillating, stopped or failed.

    With requests it is serving, waiting, completed, ended or unfinished.
    """

    kind: str
    title: str
    detail: str


BROKER_LOST = Caption(
    kind="waiting", title="No broker", detail="Waiting for the connection to the broker."
)


def so_far(
    scenario: Scenario,
    states: Sequence[str],
    era: int,
    converged: bool,
    advice: str | None,
    gap: float = 0.0,
) -> Caption:
    """Describe a run that is under way. `advice` is given while the fleet oscillates."""
    named: dict[str, list[str]] = defaultdict(list)
    for name, state in zip(scenario.ids, states, strict=True):
        named[state].append(name)
    if converged and era < len(scenario.timeline):
        detail = _next_event(scenario, era).lstrip()
        return Caption(kind="paused", title="Settled for now", detail=detail)
    if converged:
        live = len(states) - len(named["offline"])
        return _converged(scenario, live, "", named["offline"], gap)
    waits = [
        f"{sentence.format(_stations(len(named[state])))}: {name_some(named[state], 4)}."
        for state, sentence in (
            ("missing", "Waiting to hear from {}"),
            ("moving", "Waiting for {} to settle"),
            ("disputed", "The geometry shows a better move for {}"),
        )
        if named[state]
    ]
    if advice:
        waits.insert(0, f"Neighbours keep undoing each other's moves; {advice}.")
        return Caption(kind="oscillating", title="Oscillating", detail=" ".join(waits))
    if named["missing"]:
        return Caption(kind="waiting", title="Stations missing", detail=" ".join(waits))
    if waits:
        return Caption(kind="moving", title="Still moving", detail=" ".join(waits))
    if named["stopped"]:
        names = name_some(named["stopped"], 4)
        detail = f"The rule makes no more moves, though {names} could still gain."
        return _stopped(detail + _next_event(scenario, era))
    if not named["settled"]:
        return Caption(kind="waiting", title="All offline", detail="Waiting for any station.")
    detail = "Waiting for the last reports, or for offline stations to come back."
    return Caption(kind="moving", title="Confirming", detail=detail)


def final(scenario: Scenario, result: Result) -> Caption:
    """Describe a run that has ended."""
    reason = reason_of(result)
    if reason and reason.kind is Why.STOPPED:
        return _stopped(as_sentence(reason.detail))
    if result.status != "converged":
        return failed(result.reason or "")
    last = result.converged_at
    when = f"; the last move was at {format_duration(last)}" if last else ""
    return _converged(
        scenario, len(result.placements), when, result.offline, result.equilibrium_gap
    )


def failed(reason: str) -> Caption:
    """Describe a run that ended with no proof."""
    return Caption(kind="failed", title="Not converged", detail=as_sentence(reason))


def as_sentence(words: str) -> str:
    """Return words with a capital letter, and a full stop unless they ask a question."""
    return f"{words[:1].upper()}{words[1:]}{'' if words[-1:] == '?' else '.'}"


def equilibrium_words(epsilon: float, gap: float | None) -> str:
    """Name what a converged fleet has reached, claiming no more than was proved."""
    if gap:
        return "rest"
    return f"an ε-equilibrium (ε = {epsilon:g})" if epsilon else "an equilibrium"


def unproved_words(gap: float) -> str:
    """Explain an `equilibrium_gap` above zero."""
    step = 10 ** (math.floor(math.log10(gap)) - 1)
    return (
        "not proved to be an equilibrium: a search for the best files was cut short, and one "
        f"station might still gain up to {math.ceil(gap / step) * step:.2g}"
    )


def _converged(
    scenario: Scenario, live: int, when: str, offline: Sequence[str], gap: float | None
) -> Caption:
    state = equilibrium_words(scenario.game.epsilon, gap)
    detail = f"{_stations(live)} proved to be at {state}{when}."
    if gap:
        detail += f" This is {unproved_words(gap)}."
    if offline:
        detail += f" Offline: {name_some(offline, 4)}."
    return Caption(kind="converged", title="Converged", detail=detail)


def _stopped(detail: str) -> Caption:
    return Caption(kind="stopped", title="Stopped away from an equilibrium", detail=detail)


def _next_event(scenario: Scenario, era: int) -> str:
    if era >= len(scenario.timeline):
        return ""
    event = scenario.timeline[era]
    return f" Waiting for the event at {format_duration(event.at)}: {event.description}."


def _stations(count: int) -> str:
    return "1 station" if count == 1 else f"{count:,} stations"
