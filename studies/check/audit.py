"""A schedule on the engine of `simulate`, and what it breaks there."""

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Literal, get_args

from ...game.errors import InputError
from ...runtime.schedules.schedule import CRASHES, Schedule, Step
from ...runtime.schedules.scripted import DoesNotApply, Happening, ScriptedEngine
from ...topologies.scenario import Scenario
from .freezing import Inexact, freeze
from .judge import Holdings, Judge, files_of

Property = Literal["harmful_move", "false_verdict", "deadlock", "cycle"]
PROPERTIES: tuple[Property, ...] = get_args(Property)
_HEARTBEATS_OF_PATIENCE = 200
_LAPS_TO_CONFIRM = 3
_MOST_STEPS_QUOTED = 30


class Audit:
    """`broken` tells after how many steps each property was first seen to be so."""

    def __init__(self, scenario: Scenario, judge: Judge) -> None:
        self.engine = ScriptedEngine(scenario)
        self.engine.start()
        self.happenings: list[Happening] = []
        self.broken: dict[Property, int] = {}
        self._judge = judge
        self._promised = False
        """Whether "converged" has been said since the last crash or recovery."""

    @property
    def holdings(self) -> Holdings:
        """What the stations really hold."""
        return tuple(self.engine.held)

    @property
    def steps(self) -> list[Step]:
        """The steps so far, with only those draws that were used."""
        return [
            each.step if each.drew else each.step._replace(draw=None) for each in self.happenings
        ]

    def take(self, step: Step) -> Happening:
        """Play a step, or raise DoesNotApply."""
        try:
            happening = self.engine.take(step)
        except InputError as error:
            steps = "; ".join(
                map(str, [*self.steps, step._replace(draw=None)][-_MOST_STEPS_QUOTED:])
            )
            raise type(error)(f"{error}\nThe last steps were: {steps}") from error
        self.happenings.append(happening)
        self._promised &= step.verb not in CRASHES
        if any(move.event.harmful and not move.placement.annealing for move in happening.moves):
            self.broken.setdefault("harmful_move", len(self.happenings))
        if (self._promised and happening.moves) or (happening.converged and not self._is_true()):
            self.broken.setdefault("false_verdict", len(self.happenings))
        self._promised |= happening.converged
        return happening

    def play(self, steps: Iterable[Step]) -> bool:
        """Say whether every step applies."""
        try:
            for step in steps:
                self.take(step)
        except DoesNotApply:
            return False
        return True

    def at_rest(self) -> Hashable | None:
        """With nothing in flight, return what a cycle must bring back, if that can be told."""
        with suppress(Inexact):
            return None if self.engine.in_flight else freeze(self.engine.stations, ageless=True)
        return None

    def goes_round(self, lap: Sequence[Step]) -> bool:
        """Say whether these steps wake everyone, make a move, and bring the fleet back."""
        ids, before = self.engine.scenario.ids, self.at_rest()
        live = {(name,) for name, held in zip(ids, self.holdings, strict=True) if held is not None}
        if before is None or live - {step.stations for step in lap if step.verb == "wake"}:
            return False
        return all(
            self.play(lap)
            and self.at_rest() == before
            and any(each.moves for each in self.happenings[-len(lap) :])
            for _ in range(_LAPS_TO_CONFIRM)
        )

    def stays_stuck(self) -> bool:
        """Run on, and say whether nobody moves although somebody could gain."""
        engine = self.engine
        moves = engine.observer.counters.moves
        engine.release()
        patience = _HEARTBEATS_OF_PATIENCE * engine.scenario.heartbeat
        engine.advance(engine.now + patience, to_verdict=False)
        return engine.observer.counters.moves == moves and bool(self._judge.gainers(self.holdings))

    def _is_true(self) -> bool:
        proved = self.engine.proof.files
        return proved == files_of(self.holdings) and not self._judge.gainers(self.holdings)


def confirmed(
    scenario: Scenario, judge: Judge, broken: Property, schedule: Schedule
) -> Schedule | None:
    """Return as much of a schedule as it takes to break a property, if it does."""
    audit = Audit(scenario, judge)
    applies = audit.play(schedule.steps)
    if broken == "cycle":
        return schedule if applies and audit.goes_round(schedule.lap) else None
    if broken == "deadlock":
        return schedule if applies and audit.stays_stuck() else None
    return Schedule(audit.steps[: audit.broken[broken]]) if broken in audit.broken else None


def shrunk(scenario: Scenario, judge: Judge, broken: Property, schedule: Schedule) -> Schedule:
    """Leave out runs of steps, ever shorter ones, for as long as the property is still broken."""
    length = max(1, len(schedule.steps) // 2)
    while length:
        before, start = schedule, 0
        while start < len(schedule.steps):
            steps = [*schedule.steps[:start], *schedule.steps[start + length :]]
            shorter = Schedule(steps, schedule.lap, schedule.laps)
            if found := confirmed(scenario, judge, broken, shorter):
                schedule = found
            else:
                start += length
        if length > 1 or schedule is before:
            length //= 2
    return schedule
