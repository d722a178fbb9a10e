"""The station for a rule or guard that isn't ours. It takes nothing on trust.

It turns any mistake into one message that names the station, the time and the user's own line. It
also notices when a rule that leads has stopped moving, which no such rule need ever say.
"""

import operator
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from ...broker.messages import Status
from ...game.catalogue import Change, Files
from ...game.errors import InputError
from ...game.response import Responder
from ...game.sizes import fits
from ..guards.base import Guard, overrides
from ..log import StationLog
from ..rules.base import Rule, Step
from ..serving_station import ServingStation
from ..serving_view import ServingView
from ..station import Station
from ..view import View
from .mistakes import MistakeInCode, describe_error, followed, quote_return

_QUIET_WAKES, _QUIET_WAKES_BY_CHANCE = 25, 150
"""Wake-ups with no move and no news after which a rule has stopped; more if it draws at random."""

_Method = TypeVar("_Method", bound=Callable[..., Any])


class _BadPlacement(Exception):
    """What a rule has returned can't be held."""


def _explaining(method: _Method) -> _Method:
    """Explain errors in a method of the station whose last argument is the time."""

    @wraps(method)
    def call(self: "CheckedStation", *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except (Exception, SystemExit) as error:
            raise explained(error, self.view.names[0], arguments[-1] - self.origin) from error

    return cast(_Method, call)


def explained(error: BaseException, station: str, time: float) -> InputError:
    """Return the one message for a mistake in a user's rule or guard."""
    if isinstance(error, InputError):
        return error
    what = str(error) if isinstance(error, _BadPlacement) else describe_error(error)
    return MistakeInCode(f"Station {station}, at {max(time, 0):.2f}s: {what}")


def keeps_equilibria(rule: type[Rule]) -> bool:
    """Say whether a rule promises this. A subclass that moves in its own way must promise anew."""
    words = {"keeps_equilibria", "wake", "react"}
    last_to_speak = next(vars(each) for each in rule.__mro__ if words & vars(each).keys())
    return bool(last_to_speak.get("keeps_equilibria"))


class CheckedStation(Station):
    """Set the `origin` of the run's clock before use."""

    origin: float

    def __init__(
        self,
        responder: Responder,
        rule: Rule,
        guard: type[Guard],
        wake: float,
        log: StationLog | None = None,
        start: Files | None = None,
        names: tuple[str, ...] = (),
    ) -> None:
        super().__init__(responder, rule, guard, wake, log, start, names)
        self.restless = overrides(guard, "on_wake")
        self._quiet = 0
        self._quiet_since: object = None
        self._by_chance = False
        self._must_rest = not keeps_equilibria(type(rule))
        for hook in ("start", "wake", "react", "anneal", "hear"):
            if hasattr(rule, hook):
                setattr(rule, hook, _checking(hook, getattr(rule, hook), responder))

    connect = _explaining(Station.connect)
    receive = _explaining(Station.receive)
    receive_token = _explaining(Station.receive_token)
    receive_message = _explaining(Station.receive_message)
    receive_presence = _explaining(Station.receive_presence)
    give_up_on = _explaining(Station.give_up_on)
    repeat = _explaining(Station.repeat)
    repeat_guard = _explaining(Station.repeat_guard)

    @_explaining
    def wake(self, now: float) -> None:
        """Consider a move, and count the wake-ups in a row that change nothing."""
        self._guard.on_wake(now)
        if not self._rule.leading:
            super().wake(now)
            return
        random = self._rule.random
        drawn = None if self._by_chance else random.getstate()
        super().wake(now)
        self._by_chance |= drawn is not None and drawn != random.getstate()
        self._quiet = self._quiet + 1 if self._situation() == self._quiet_since else 0
        self._quiet_since = self._situation()

    def status(self, vouch: bool = True) -> Status:
        """A rule that leads may leave even an equilibrium, so it must first have come to rest."""
        status, rule = super().status(vouch), self._rule
        if not (rule.leading and rule.wakes) or rule.annealing or not self._must_rest:
            return status
        needed = _QUIET_WAKES_BY_CHANCE if self._by_chance else _QUIET_WAKES
        resting = vouch and self._quiet >= needed and self._situation() == self._quiet_since
        return replace(status, settled=status.settled and resting, resting=resting)

    def _situation(self) -> object:
        return self.view.head.version, tuple(self.view.seen), self._era


class CheckedServingStation(ServingStation, CheckedStation):
    """The same, where there are requests."""

    hear = _explaining(ServingStation.hear)


def _checking(hook: str, method: Callable[..., Any], responder: Responder) -> Callable[..., Any]:
    """Return the method, made to give a placement that is sorted, known and fits."""

    def call(*arguments: Any) -> Any:
        answer, frames = followed(method, arguments)
        try:
            return _tidied(hook, answer, responder, arguments)
        except _BadPlacement as problem:
            raise _BadPlacement(f"the rule's `{hook}` {problem}{quote_return(frames)}") from None

    return call


def _tidied(hook: str, answer: Any, responder: Responder, arguments: tuple[Any, ...]) -> Any:
    if answer is None and hook in ("wake", "react", "hear"):
        return None
    if isinstance(answer, Change) and hook in ("wake", "react", "hear"):
        return _change(answer, responder, arguments[0])
    if hook == "hear":
        return _files(answer, responder)
    if hook == "anneal":
        noted = isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[1], bytes)
        files, note = answer if noted else (answer, b"")
        return _files(files, responder), note
    played = 0 if hook == "start" else arguments[0].head.round
    step = answer if isinstance(answer, Step) else Step(answer, played)
    if not isinstance(step.note, bytes) or not isinstance(step.round, int):
        raise _BadPlacement("returned a Step whose round is no int, or whose note is not bytes.")
    return Step(_files(step.files, responder), max(step.round, played), step.note)


def _change(answer: Change, responder: Responder, view: View) -> Change:
    """Check only the files that change, so that a large cache costs no more than a small one."""
    held = view.held if isinstance(view, ServingView) else view.own.files
    took, dropped = (_numbers(files, responder) for files in answer)
    if strange := [file for file in dropped if file not in held]:
        raise _BadPlacement(f"drops file {strange[0]}, which the station doesn't hold.")
    if twice := [file for file in took if file in held]:
        raise _BadPlacement(f"takes file {twice[0]}, which the station holds already.")
    change = Change(took, dropped)
    if isinstance(view, ServingView):
        units = view.responder.units
        if sum(map(units, took)) <= view.room + sum(map(units, dropped)):
            return change
    _files(change.applied_to(held), responder)
    return change


def _files(answer: Iterable[Any], responder: Responder) -> Files:
    catalogue, capacity = responder.catalogue, responder.capacity
    files = _numbers(answer, responder)
    if not fits(catalogue, files, capacity):
        raise _BadPlacement(
            f"overfills the cache: its {len(files):,} files take {catalogue.room(files):,g} units, "
            f"and the capacity is {capacity:,}."
        )
    return files


def _numbers(answer: Iterable[Any], responder: Responder) -> Files:
    count = len(responder.catalogue)
    try:
        files = tuple(sorted({operator.index(file) for file in answer}))
    except TypeError:
        raise _BadPlacement(f"must return file numbers, and not {answer!r:.80}.") from None
    for file in files[:1] + files[-1:]:
        if not 0 <= file < count:
            raise _BadPlacement(
                f"returned file {file}, but files are numbered from 0 to {count - 1:,}."
            )
    return files
