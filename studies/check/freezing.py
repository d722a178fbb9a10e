"""An object's whole state as a value, so that two states are merged only if they are the same.

All that is left out is named in `_IRRELEVANT`. Time is no part of any state: a station is handed an
`Instant` for it, which can be stored and computed with, but gives the search up if it is read.
"""

from collections.abc import Hashable
from functools import cache
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

from ...agents.plugins.digest import closed_over
from ...agents.rules.base import Constants
from ...agents.station import Station
from ...agents.view import View
from ...broker.messages import GuardMessage, Placement, Status, Token
from ...coordinator.proof import Proof
from ...game.catalogue import Catalogue
from ...game.game import Game
from ...game.neighbourhood import Neighbourhood
from ...game.response import Responder
from ...runtime.schedules.dice import Dice

_COUNTERS = ("messages", "repeats", "bytes", "latency", "dropped", "skipped_wakes")
_IRRELEVANT: dict[type, tuple[str, ...]] = {
    # The search repeats anything at any time, so what spaces out the heartbeats has no say.
    Station: (*_COUNTERS, "_serial", "_silent_beats", "trickle"),
    # These only remember what follows from the placements.
    View: ("_best", "_decided", "_outdated"),
    # A repeat differs from its original only in how it is counted. A token's does not.
    Placement: ("repeat", "size", "turn"),
    GuardMessage: ("repeat", "size"),
    Token: ("size",),
    Status: (*_COUNTERS, "serial"),
    Proof: ("_neighbours", "keep_going"),
}
_CONSTANT = (Constants, Neighbourhood, Responder, Catalogue, Game)
_SMALLEST_VERSION = 10**14
_BYTES_FOR_A_PART = 100
_HEAP_TYPE = 1 << 9


class Inexact(BaseException):
    """The code does something that makes its states impossible to tell apart for sure.

    It is no Exception, so that it passes through the user's handlers and the station's.
    """


class Instant:
    """A time that nobody may look at. Each attempt is noted in `readings`."""

    __slots__ = ("_readings",)

    def __init__(self, readings: list[bool]) -> None:
        self._readings = readings

    def _compute(self, *_: object) -> "Instant":
        return Instant(self._readings)

    def _read(self, *_: object) -> NoReturn:
        self._readings.append(True)
        raise Inexact("reads the time")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = __abs__ = _compute
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__ = __hash__ = _read
    __truediv__ = __rtruediv__ = __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = _read
    __pow__ = __rpow__ = __divmod__ = __rdivmod__ = __pos__ = __round__ = __trunc__ = _read
    __float__ = __int__ = __index__ = __format__ = __repr__ = __getattr__ = __reduce_ex__ = _read
    __class__ = property(_read)


def freeze(thing: object, ageless: bool = False) -> Hashable:
    """Return a value that is equal for two objects only if they are in the same state.

    If `ageless`, versions and what else a placement says of its age are left out.
    """
    return weighed(thing, ageless)[0]


def weighed(thing: object, ageless: bool = False) -> tuple[Hashable, int]:
    """Return an object frozen, and about how many bytes that takes."""
    freezer = _Freezer(ageless)
    try:
        return freezer.freeze(thing), freezer.bytes
    except RecursionError:
        raise Inexact("holds an object that is nested too deeply") from None


class _Freezer:
    def __init__(self, ageless: bool) -> None:
        self._ageless, self.bytes = ageless, 0
        # Each entry holds its object, so that no other takes its id.
        self._seen: dict[int, tuple[int, object]] = {}

    def freeze(self, thing: Any) -> Any:
        kind: Any = type(thing)
        self.bytes += _BYTES_FOR_A_PART
        if kind is int:
            return None if self._ageless and abs(thing) >= _SMALLEST_VERSION else thing
        if thing is None or kind is str or kind is bytes:
            self.bytes += len(thing or "")
            return thing
        if kind is bool or kind is float:  # True equals 1, and 0.0 equals -0.0
            return kind, repr(thing)
        if kind is tuple or kind is frozenset:
            return (kind, *map(self.freeze, thing))
        if kind is Instant or _is_constant(kind):
            return kind
        # Two names for one list behave differently from two equal lists.
        if known := self._seen.get(id(thing)):
            return id, known[0]
        self._seen[id(thing)] = len(self._seen), thing
        if kind is list or kind is set:
            return (kind, *map(self.freeze, thing))
        if kind is dict:
            return (kind, *map(self.freeze, thing), *map(self.freeze, thing.values()))
        if kind is Dice:  # any draw gives the search up, so only what is stored on it counts
            return self._attributes(thing, (), ())
        if (names := _slots_of(kind)) is not None:
            return kind, self._attributes(thing, *names)
        return kind, self._other(thing)

    def _attributes(self, thing: Any, slots: tuple[str, ...], skip: tuple[str, ...]) -> Hashable:
        if self._ageless and type(thing) is Placement:
            slots = tuple(name for name in slots if name not in ("moves", "moved_at", "sent"))
        freeze = self.freeze
        values = [freeze(getattr(thing, name, ...)) for name in slots]
        for name, value in sorted(getattr(thing, "__dict__", {}).items()):
            if name not in skip:
                values += name, freeze(value)
        return tuple(values)

    def _other(self, thing: Any) -> Any:
        if isinstance(thing, type | ModuleType) or thing is ...:
            return thing
        if isinstance(thing, FunctionType):
            cells = closed_over(thing)
            held = *cells, thing.__defaults__, thing.__kwdefaults__, tuple(vars(thing).items())
            return thing.__code__, self.freeze(held)
        if isinstance(thing, MethodType):
            return self.freeze((thing.__func__, thing.__self__))
        if isinstance(thing, BuiltinFunctionType):
            return thing.__qualname__, self.freeze(thing.__self__)
        try:
            parts = thing.__reduce_ex__(4)
            parts = parts if isinstance(parts, str) else (*parts[:3], *map(_items, parts[3:5]))
        except Exception:
            what = type(thing).__name__
            raise Inexact(f"holds a {what}, whose state can't be looked into") from None
        return self.freeze(parts), self.freeze(tuple(getattr(thing, "__dict__", {}).items()))


def _items(iterator: Any) -> tuple[object, ...]:
    return tuple(iterator or ())


@cache
def _is_constant(kind: type) -> bool:
    return issubclass(kind, _CONSTANT)


@cache
def _slots_of(kind: Any) -> tuple[tuple[str, ...], tuple[str, ...]] | None:
    """Return the slots that count and the attributes that don't, if they are all that it has."""
    if kind.__new__ is not object.__new__ or not kind.__flags__ & _HEAP_TYPE:
        return None
    skip = tuple(name for base in kind.__mro__ for name in _IRRELEVANT.get(base, ()))
    members = (each for base in kind.__mro__ for each in vars(base).items())
    slots = (name for name, member in members if type(member).__name__ == "member_descriptor")
    return tuple(name for name in slots if name not in skip), skip
