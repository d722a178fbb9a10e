"""Schedules that are tried one by one: all short ones, random ones, and rounds that may repeat.

None of this merges states, so it suits any guard, and none of it can prove anything.
"""

from collections.abc import Hashable, Iterator
from functools import reduce
from random import Random

from ...broker.messages import Presence
from ...runtime.schedules.schedule import BEAT_PARTS, Schedule, Step
from ...runtime.schedules.scripted import COORDINATOR, Flight, ScriptedEngine
from .audit import Audit
from .bounds import Faults

_DRAWS = (0.0, 0.5, 0.999)
_STEPS_FOR_A_STATION, _MOST_STEPS = 40, 400
_WAITS = (10, 100, 1000)
"""In wake intervals."""
_MOST_ROUNDS, _DELIVERIES_FOR_A_STATION = 30, 200
LAPS = 20
"""Enough for the coordinator to call it an oscillation."""


def possible_steps(engine: ScriptedEngine, faults: Faults) -> Iterator[Step]:
    """Yield every step that can be taken now, with these faults left."""
    for name, held in zip(engine.scenario.ids, engine.held, strict=True):
        if held is None:
            yield Step("recover", (name,))
        else:
            yield Step("wake", (name,))
            yield from (Step("beat", (name,), part) for part in BEAT_PARTS)
            if faults.allow("crash"):
                yield Step("crash", (name,))
    for flight in filter(engine.may_arrive, engine.in_flight):
        verbs = filter(faults.allow, _fates(flight))
        yield from (engine.step_for(verb, flight) for verb in verbs)


def longer_by_one(audit: Audit, faults: Faults) -> list[list[Step]]:
    """Return every schedule that goes one step further."""
    steps = audit.steps
    left = reduce(Faults.after, (step.verb for step in steps), faults)
    return [[*steps, step._replace(draw=0.0)] for step in possible_steps(audit.engine, left)]


def other_draws(audit: Audit) -> list[list[Step]]:
    """Return the same schedule with other luck in its last step, if that had the first draw."""
    *steps, last = audit.steps or [Step("wait")]
    return [[*steps, last._replace(draw=draw)] for draw in _DRAWS[1:] if last.draw == _DRAWS[0]]


def wander(audit: Audit, faults: Faults, random: Random) -> None:
    """Take random steps. Each walk has its own liking for each verb, so that walks differ."""
    engine, ids = audit.engine, audit.engine.scenario.ids
    liking = {"wake": 1.0, "deliver": 3.0, "beat": 0.3, "wait": 0.15, "recover": 0.3}
    liking |= {"lose": 0.1, "duplicate": 0.1, "crash": 0.03}
    weights = [weight * 10 ** random.uniform(-1, 1) for weight in liking.values()]
    length = min(_MOST_STEPS, _STEPS_FOR_A_STATION * len(ids))
    while len(audit.happenings) < length:
        # After the verdict there is little left to see, unless a crash upsets it.
        if engine.observer.converged and not engine.in_flight and random.random() < 0.2:
            return
        (verb,) = random.choices(list(liking), weights)
        if verb == "wait":
            step = Step(verb, seconds=random.choice(_WAITS) * engine.scenario.settings.agents.wake)
        elif verb in ("deliver", "lose", "duplicate"):
            flight = random.choice(engine.in_flight) if engine.in_flight else None
            if flight is None or verb not in _fates(flight) or not engine.may_arrive(flight):
                continue
            step = engine.step_for(verb, flight)
        else:
            number = random.randrange(len(ids))
            if (engine.stations[number] is None) != (verb == "recover"):
                continue
            step = Step(verb, (ids[number],), random.choice(BEAT_PARTS) if verb == "beat" else "")
        if faults.allow(verb):
            faults = faults.after(verb)
            audit.take(step._replace(draw=random.choice((0.0, random.randrange(1000) / 1000))))


def go_round(audit: Audit, random: Random | None) -> Schedule | None:
    """Play rounds of wake-ups and then all deliveries, until the fleet is where it has been.

    With no `random`, every station wakes in every round.
    """
    engine, ids = audit.engine, audit.engine.scenario.ids
    seen: dict[Hashable, int] = {}
    for _ in range(_MOST_ROUNDS):
        for _ in range(_DELIVERIES_FOR_A_STATION * len(ids)):
            if not engine.in_flight:
                break
            audit.take(engine.step_for("deliver", engine.in_flight[0])._replace(draw=0.0))
        if (rest := audit.at_rest()) is None:
            return None
        start, steps = seen.setdefault(rest, len(audit.happenings)), audit.steps
        woken = {step.stations for step in steps[start:] if step.verb == "wake"}
        if len(woken) == len(ids):
            moved = any(each.moves for each in audit.happenings[start:])
            return Schedule(steps[:start], steps[start:], LAPS) if moved else None
        for name in ids if random is None else random.sample(ids, random.randint(1, len(ids))):
            audit.take(Step("wake", (name,), draw=0.0))
            while random and engine.in_flight and random.random() < 0.5:
                flight = random.choice(list(filter(engine.may_arrive, engine.in_flight)))
                audit.take(engine.step_for("deliver", flight)._replace(draw=0.0))
    return None


def _fates(flight: Flight) -> tuple[str, ...]:
    certain = flight.receiver == COORDINATOR or isinstance(flight.message, Presence)
    return ("deliver",) if certain else ("deliver", "lose", "duplicate")
