"""Every state that the real stations have been seen in, and what each input makes of it.

Theory of operation: a station's state goes by a number, and is kept only as the inputs that first
led to it. To try another input, a new station is built and given those again. So a user's guard
need not be copyable, and one that doesn't repeat itself is found out. Each answer is remembered, so
the real code runs once for a station's state, however many states of the fleet that is part of.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

from ...agents.building import build_station
from ...agents.station import Station
from ...broker.messages import Addressed, Message, Placement, Presence, Status, boot_at
from ...game.catalogue import Files
from ...runtime.engine import EPOCH
from ...runtime.schedules.dice import Dice
from ...runtime.schedules.scripted import say_again
from ...topologies.scenario import Scenario
from .freezing import Inexact, Instant, freeze, weighed

WAKE, BEAT_PLACEMENT, BEAT_GUARD = -1, -2, -3
"""The inputs that are no message. A message goes by its number, from 0."""
BEATS = {BEAT_PLACEMENT: "placement", BEAT_GUARD: "guard"}
_KEPT_RUNNING = 64

Sends = tuple[tuple[int, tuple[int, ...]], ...]
"""Each receiver, with the messages for it."""


class Outcome(NamedTuple):
    """What an input leads to. `reports` go to the coordinator. If `failed`, the code raised."""

    state: int
    sends: Sends = ()
    reports: tuple[int, ...] = ()
    failed: bool = False


@dataclass(slots=True)
class Local:
    """One state of one station. One that is down has no `files`, and its will as `retained`."""

    station: int
    boot: int
    history: tuple[int, ...] = ()
    files: Files | None = None
    annealing: bool = False
    retained: int = -1
    """The message that the broker keeps for a newcomer."""
    status: int = -1
    """The status that it would send at a heartbeat."""
    repeated: bool = False
    """Whether its history has been seen to lead to it again."""
    outcomes: dict[int, Outcome] = field(default_factory=dict)


class Machine:
    """`work` is told how often real stations have just been run, and the bytes newly kept."""

    def __init__(self, scenario: Scenario, work: Callable[[int, int], None]) -> None:
        self.scenario = scenario
        self.locals: list[Local] = []
        self.messages: list[Message] = []
        self._work = work
        self._neighbours = scenario.game.regions.neighbours
        self._local_numbers: dict[Hashable, int] = {}
        self._message_numbers: dict[Hashable, int] = {}
        self._boots: dict[tuple[int, int], Outcome] = {}
        self._running: dict[int, tuple[Station, Dice]] = {}
        self._readings: list[bool] = []

    def boot(self, station: int, generation: int) -> Outcome:
        """Start a station: with the fleet in generation 0, or else in that recovery."""
        if (station, generation) not in self._boots:
            fresh = Local(station, boot_at(EPOCH + generation))
            running = self._build(fresh)
            self._boots[station, generation] = self._observe(running, fresh)
        return self._boots[station, generation]

    def crash(self, state: int) -> Outcome:
        """End a station's life."""
        station, boot = self.locals[state].station, self.locals[state].boot
        will = self._number(Presence(boot=boot, online=False, started=0.0, sender=station))
        down = self._local_numbers.setdefault((station, boot), len(self.locals))
        if down == len(self.locals):
            self.locals.append(Local(station, boot, retained=will))
        return Outcome(down, tuple((each, (will,)) for each in self._neighbours[station]), (will,))

    def outcome(self, state: int, given: int) -> Outcome:
        """Return what becomes of a running station's state."""
        local = self.locals[state]
        if (known := local.outcomes.get(given)) is None:
            running = self._running.pop(state, None) or self._rebuild(state)
            self._work(1, 0)
            if self._give(running[0], given):
                known = self._observe(running, replace(local, history=(*local.history, given)))
            else:
                known = Outcome(state, failed=True)
            local.outcomes[given] = known
        return known

    def is_idle(self, state: int, given: int) -> bool:
        """Say whether an input changes nothing, and sends nothing."""
        return self.outcome(state, given) == (state, (), (), False)

    def _now(self) -> float:
        return cast(float, Instant(self._readings))

    def _build(self, local: Local) -> tuple[Station, Dice]:
        dice = Dice(self.scenario.settings.run.seed, local.station)
        station = build_station(self.scenario, local.station, dice)
        station.connect(local.boot, self._now())
        return station, dice

    def _rebuild(self, state: int) -> tuple[Station, Dice]:
        local = self.locals[state]
        station, dice = self._build(local)
        self._work(1 + len(local.history) // 4, 0)
        same = all(self._give(station, given) for given in local.history)
        station.outbox.clear()
        if not same or not (local.repeated or self._local_numbers.get(_key(station)[0]) == state):
            raise Inexact("doesn't do the same twice")
        local.repeated = True
        return station, dice

    def _give(self, station: Station, given: int) -> bool:
        """Return False if the code raises an error, which `simulate` can explain better."""
        try:
            if given == WAKE:
                station.wake(self._now())
            elif given in BEATS:
                say_again(station, BEATS[given], self._now())
            else:
                message = self.messages[given]
                assert not isinstance(message, Status)
                station.take(message, self._now())
        except Inexact as stop:
            if stop.__context__ is None:
                raise
            self._readings.clear()  # it was only the error's message that wanted the time
            return False
        except (Exception, SystemExit):
            return False
        return True

    def _observe(self, running: tuple[Station, Dice], local: Local) -> Outcome:
        """Return where a station has got to. `local` tells how, in case that is a new state."""
        station, dice = running
        if self._readings or dice.drawn:
            raise Inexact("reads the time" if self._readings else "draws at random")
        sends: dict[int, tuple[int, ...]] = {}
        reports = []
        for message in station.outbox:
            number = self._number(message)
            receivers = self._neighbours[local.station] if isinstance(message, Placement) else ()
            for receiver in (message.receiver,) if isinstance(message, Addressed) else receivers:
                sends[receiver] = (*sends.get(receiver, ()), number)
            if not (isinstance(message, Addressed) or getattr(message, "repeat", False)):
                reports.append(number)
        station.outbox.clear()
        key, size = _key(station)
        # The budget may end the search here, which must leave no state half known.
        self._work(0, 0 if key in self._local_numbers else size)
        state = self._local_numbers.setdefault(key, len(self.locals))
        if state == len(self.locals):
            own = station.view.own
            retained, status = self._number(own), self._number(station.status())
            facts = own.files, own.annealing, retained, status
            self.locals.append(Local(local.station, local.boot, local.history, *facts))
        self._running[state] = running
        if len(self._running) > _KEPT_RUNNING:
            del self._running[next(iter(self._running))]
        return Outcome(state, tuple(sends.items()), tuple(reports))

    def _number(self, message: Message) -> int:
        number = self._message_numbers.setdefault(freeze(message), len(self.messages))
        if number == len(self.messages):
            self.messages.append(message)
        return number


def _key(station: Station) -> tuple[Hashable, int]:
    return weighed((station, station.view.improvement()))
