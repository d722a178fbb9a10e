"""The engine under a schedule: nothing happens but what each step says, until it is released.

Theory of operation: the engine works as ever, but whatever it puts on its queue is taken off again
at once. Messages wait `in_flight` for a step to deliver them, and timers wait for the release. This
one class plays `simulate --schedule`, confirms and tells what `check` finds, and scripts our tests.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from random import Random
from typing import Any, NamedTuple

from ...agents.station import Station
from ...agents.trace import Trace
from ...broker.faults import Links
from ...broker.messages import GuardMessage, Message, Placement, Presence, Status, Token
from ...coordinator.events import Event, Listener, Moved
from ...coordinator.interventions import Interventions
from ...coordinator.popularity_observer import PopularityObserver
from ...coordinator.proof import Proof
from ...game.catalogue import Files
from ...topologies.scenario import Scenario
from ...topologies.settings.schema import LinkSettings
from ..engine import StationLogs
from ..engines import TracedEngine
from .dice import Dice
from .schedule import BEAT_PARTS, Step

COORDINATOR = -1
"""The receiver of a report, under `--coordinator-delay`."""
_KINDS: dict[type, str] = {
    Placement: "placement",
    Token: "token",
    GuardMessage: "message",
    Presence: "death",
    Status: "status",
}


class DoesNotApply(Exception):
    """A step can't be taken, and has changed nothing."""


@dataclass(eq=False, slots=True)
class Flight:
    """One copy of a message on its way."""

    message: Any
    receiver: int
    arrive: Callable[[int, Any], None]

    @property
    def link(self) -> tuple[int, int]:
        """Its sender and its receiver."""
        return self.message.sender, self.receiver


class Move(NamedTuple):
    """A move that a step has led to, with the files that the station held before."""

    event: Moved
    before: Files
    placement: Placement


class Happening(NamedTuple):
    """What came of a step. `message` is the one that it was about, if any."""

    step: Step
    message: Message | None
    moves: Sequence[Move]
    sent: Sequence[Flight]
    drew: bool
    converged: bool
    refused: bool
    """Whether a station woke, and could gain as far as it knew, but made no move."""


def kind_of(message: Message) -> str:
    """Return a message's kind, as a step names it."""
    return _KINDS[type(message)]


def say_again(station: Station, part: str, now: float) -> None:
    """Let a station do one of the `BEAT_PARTS` of a heartbeat."""
    if part == "placement":
        station.repeat_placement(now)
    elif part == "status":
        station.outbox.append(station.status())
    else:
        station.repeat_guard(now)


class ScriptedEngine(TracedEngine):
    """`start` it, `take` steps, and then `release` it to let it run on."""

    def __init__(
        self,
        scenario: Scenario,
        listeners: Sequence[Listener] = (),
        station_log: StationLogs | None = None,
        trace: Trace | None = None,
    ) -> None:
        trace = trace or Trace(scenario, lambda _: None)
        super().__init__(scenario, [*listeners, self._note], station_log, trace)
        self.in_flight: list[Flight] = []
        """Oldest first."""
        self._real_links = self._links
        # Any delay will do: it only makes each copy pass through the queue.
        holding = LinkSettings.model_validate({"delay": 1})
        self._links = Links(scenario, Random(0), network=holding)
        self._timers: list[tuple[float, int, Callable[[int, Any], None], int, Any]] = []
        self._dice: dict[int, Dice] = {}
        self._moved: list[Moved] = []

    @property
    def held(self) -> list[Files | None]:
        """What each station holds, or None if it is down."""
        return [station.view.own.files if station else None for station in self.stations]

    @property
    def proof(self) -> Proof:
        """The coordinator's proof of convergence."""
        assert isinstance(self.observer, PopularityObserver)
        return self.observer.proof

    def start(self, keep_going: Callable[[], bool] = lambda: True) -> bool:
        """Let every station announce itself, and let those announcements arrive."""
        started = super().start(keep_going)
        for flight in self._collect():
            if isinstance(flight.message, Placement):
                self._land(flight)
        self._collect()
        return started

    def take(self, step: Step) -> Happening:
        """Play a step, one wake interval after the last. Raise DoesNotApply if it can't be."""
        numbers = [self._number(name) for name in step.stations]
        flight = self._flight_for(step, numbers)
        if (
            flight is None
            and numbers
            and bool(self.stations[numbers[0]]) == (step.verb == "recover")
        ):
            state = "is running" if step.verb == "recover" else "is down"
            raise DoesNotApply(f"{step.stations[0]} {state}")
        self.now += step.seconds if step.verb == "wait" else self.scenario.settings.agents.wake
        before, self._moved = self.held, []
        for dice in self._dice.values():
            dice.set(None)
        if numbers:
            self._dice[numbers[-1]].set(step.draw)
        if flight is not None:
            self._handle(step.verb, flight)
        elif numbers:
            self._act(step, numbers[0])
        drew, sent = any(dice.drawn for dice in self._dice.values()), self._collect()
        self._judged = self.observer.judge(self.now)
        moves = []
        for event in self._moved:
            station = self.stations[number := self.scenario.index[event.station]]
            assert station is not None
            moves.append(Move(event, before[number] or (), station.view.own))
        message = flight.message if flight else None
        woken = self.stations[numbers[0]] if step.verb == "wake" and not moves else None
        refused = bool(woken and woken.view.improvement())
        return Happening(step, message, moves, sent, drew, self.observer.converged, refused)

    def release(self) -> None:
        """Hand what is in flight to the scenario's links, and start the timers."""
        self._links = self._real_links
        for flight in self.in_flight:
            wait = flight.receiver != COORDINATOR
            due = self._links.notice_arrival(*flight.link, self.now) if wait else self.now
            self._schedule(due, flight.arrive, flight.receiver, flight.message)
        for time, _, action, number, _ in self._timers:
            due = max(time, self.now) if action == self._happen else self.now + time
            self._schedule(due, action, number)
        self.in_flight, self._timers = [], []
        self.observer.listeners.remove(self._note)
        self.observer.limit.seconds += self.now
        # The schedule itself plays its crashes again, so the record's scenario must not.
        self.observer.interventions = Interventions(self.scenario)

    def step_for(self, verb: str, flight: Flight) -> Step:
        """Return the step that delivers, loses or duplicates this very copy."""
        ids, (sender, receiver) = self.scenario.ids, flight.link
        if receiver == COORDINATOR:
            return Step("report", (ids[sender],), nth=self._on(flight.link).index(flight) + 1)
        kind = kind_of(flight.message)
        nth = self._on(flight.link, kind).index(flight) + 1
        return Step(verb, (ids[sender], ids[receiver]), kind, nth)

    def may_arrive(self, flight: Flight) -> bool:
        """Say whether a copy may be the next on its link, which under `--fifo` only one may."""
        return not self.scenario.settings.network.fifo or self._on(flight.link)[0] is flight

    def _on(self, link: tuple[int, int], kind: str = "") -> list[Flight]:
        flights = (each for each in self.in_flight if each.link == link)
        return [each for each in flights if kind in ("", kind_of(each.message))]

    def _number(self, name: str) -> int:
        if name not in self.scenario.index:
            raise DoesNotApply(f"{self.scenario.name} has no station {name!r}")
        return self.scenario.index[name]

    def _flight_for(self, step: Step, numbers: Sequence[int]) -> Flight | None:
        if len(numbers) < 2 and step.verb != "report":
            return None
        sender, receiver = (*step.stations, "the coordinator")[:2]
        found = self._on((numbers[0], (*numbers, COORDINATOR)[1]), step.kind)
        if len(found) < step.nth:
            what = {"": "message", "message": "guard's message"}.get(step.kind, step.kind)
            how_many = f"only {len(found)} of that kind" if found else f"no {what}"
            raise DoesNotApply(f"{sender} has {how_many} on its way to {receiver}")
        flight = found[step.nth - 1]
        if step.verb in ("deliver", "report") and not self.may_arrive(flight):
            raise DoesNotApply("under --fifo, an older message must arrive first")
        if step.verb != "deliver" and isinstance(flight.message, Presence):
            raise DoesNotApply("the notice of a death comes from the broker, and exactly once")
        return flight

    def _handle(self, verb: str, flight: Flight) -> None:
        if verb == "duplicate":
            copy = Flight(flight.message, flight.receiver, flight.arrive)
            self.in_flight.insert(self.in_flight.index(flight), copy)
        elif verb == "lose":
            self._drop(flight, "loss")
        else:
            self._land(flight)

    def _act(self, step: Step, number: int) -> None:
        station = self.stations[number]
        if station is None:
            self._recover(number)
        elif step.verb == "crash":
            self._fail(number)
            for flight in [each for each in self.in_flight if each.receiver == number]:
                self._drop(flight, "offline")
        else:
            if step.verb == "wake":
                station.wake(self.now)
            else:
                for part in (step.kind,) if step.kind else BEAT_PARTS:
                    say_again(station, part, self.now)
            self._send(station)

    def _land(self, flight: Flight) -> None:
        self.in_flight.remove(flight)
        flight.arrive(flight.receiver, flight.message)

    def _drop(self, flight: Flight, why: str) -> None:
        self.in_flight.remove(flight)
        self._trace.lost(flight.message, flight.receiver, self.now, why)

    def _collect(self) -> list[Flight]:
        """Empty the engine's queue, and return the copies that are newly in flight."""
        new = []
        for entry in sorted(self._queue, key=itemgetter(1)):
            _, _, action, number, message = entry
            if message is None:
                self._timers.append(entry)
            elif action == self._report:
                if isinstance(message, Status) or not message.repeat:
                    new.append(Flight(message, COORDINATOR, action))
            elif self.stations[number] is None:
                self._trace.lost(message, number, self.now, "offline")
            else:
                new.append(Flight(message, number, action))
        self._queue.clear()
        self.in_flight += new
        return new

    def _random_for(self, number: int) -> Random:
        dice = self._dice[number] = Dice(self.scenario.settings.run.seed, number)
        return dice

    def _note(self, event: Event) -> None:
        if isinstance(event, Moved):
            self._moved.append(event)
