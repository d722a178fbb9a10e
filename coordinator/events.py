"""What the coordinator saw. The observer emits these, and every listener and view reads them.

Each is one line of events.jsonl, which docs/reference/record.md describes. A field is left out of
the line while it has its default value, and so may be missing from a stored one.
Listeners share an event, and must not change it. The classes aren't frozen only as that is slower.

A new event is a dataclass with a new `kind`, which the observer `_tell`s. The record then stores
it. To log it, add a case in runtime/narration.py, and to draw it, one in views/fold/.
"""

import json
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from functools import cache
from typing import Any, ClassVar

from pydantic import ConfigDict, TypeAdapter, with_config

from ..broker.messages import Score
from ..topologies.settings.schema import FleetChange, Partition
from .result import Label


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass
class Event:
    """At `t` on the run's clock. `hit` is the hit probability after it, or the recent hit ratio.

    An event of a kind that only a later release knows is read as this class itself.
    """

    kind: ClassVar[str] = ""
    t: float
    hit: float

    def as_dict(self) -> dict[str, Any]:
        """Return the event as the record stores it."""
        line = {"t": self.t, "event": self.kind}
        for name, default in _own_fields(self.kind):
            value = getattr(self, name)
            if default is MISSING or value != default:
                line[name] = _plain(value)
        line["hit"] = self.hit
        return line

    def in_full(self) -> "Event":
        """Return the event with whole placements in place of any changes, for `on_event`."""
        return self


Listener = Callable[[Event], None]

WITH_THE_BROKER = 0.25
"""A broker that shuts down first publishes every last will, at most this many seconds before."""


@dataclass
class Joined(Event):
    """A station has connected, or connected again: if `unplanned`, after an unplanned death."""

    kind = "join"
    station: str
    files: list[Label]
    unplanned: bool = False


@dataclass
class Moved(Event):
    """A station's placement has changed, and the hit probability with it by `gain`."""

    kind = "move"
    station: str
    files: list[Label]
    gain: float
    harmful: bool


@dataclass
class Stale(Event):
    """A station's last move `misjudged` so many `neighbours`, on a view that was `age` too old."""

    kind = "stale"
    station: str
    neighbours: int
    age: float
    misjudged: list[str] | None = None


@dataclass
class Settled(Event):
    """A station has no better move on its neighbours' latest placements."""

    kind = "settled"
    station: str


@dataclass
class Left(Event):
    """A station is offline. That is `unplanned` if no timed or injected event made it fail."""

    kind = "leave"
    station: str
    unplanned: bool = False


@dataclass
class BrokerLost(Event):
    """The coordinator has lost the broker, and sees nothing until it is back."""

    kind = "broker_lost"


@dataclass
class BrokerBack(Event):
    """The coordinator has the broker again."""

    kind = "broker_back"


@dataclass
class Due(Event):
    """The scenario's `era`-th timed event has come. `faults` are those now in force, in words."""

    kind = "event"
    era: int
    description: str
    faults: dict[str, str] | None = None


@dataclass
class Injected(Event):
    """Someone has changed the `faults`, or made a `change` to the fleet `at` some time.

    With `faults` come all injected `partitions`, on the run's clock. A `reset` leaves none of them.
    """

    kind = "inject"
    description: str
    faults: dict[str, str] | None = None
    change: FleetChange | None = None
    at: float | None = None
    partitions: list[Partition] | None = None
    reset: bool = False


@dataclass
class Oscillating(Event):
    """These stations keep undoing each other's moves of these files."""

    kind = "oscillating"
    stations: list[str]
    files: list[Label]
    suggestion: str


@dataclass
class Converged(Event):
    """The `live` stations are proved to be at an equilibrium, or else within `gap` of one."""

    kind = "converged"
    live: int
    moves: int
    gap: float = 0.0


@dataclass
class Unsettled(Event):
    """The proof no longer holds."""

    kind = "unsettled"
    live: int | None = None
    moves: int | None = None


@dataclass
class Stopped(Event):
    """A user's rule makes no more moves, though these stations could gain."""

    kind = "stopped"
    stations: list[str]


@dataclass
class StationTotals:
    """Each has an entry for every station, in the site list's order."""

    files: list[list[Label]]
    moves: list[int]
    heard: tuple[int, ...]
    hits: tuple[int, ...]
    served: tuple[int, ...]


@dataclass
class StationChanges:
    """The same, with the files that each has taken and dropped since the last event to name any."""

    took: list[list[Label]]
    dropped: list[list[Label]]
    moves: list[int]
    heard: tuple[int, ...]
    hits: tuple[int, ...]
    served: tuple[int, ...]


@dataclass
class Counted(Event):
    """The running totals of the requests. `count` is None if the stream is endless.

    The twin's scores are of the same requests. They are None unless it has played that far.
    """

    played: int
    count: int | None
    overall: Score
    scored: Score
    moves: int
    backhaul: float
    twin_overall: Score | None = field(default=None, kw_only=True)
    twin_scored: Score | None = field(default=None, kw_only=True)


@dataclass
class Served(Counted):
    """The totals, and all that each station holds."""

    kind = "served"
    stations: StationTotals


@dataclass
class Changed(Counted):
    """The totals of a fleet with large caches, and what each station has changed."""

    kind = "changed"
    stations: StationChanges


class JustChanged(Changed):
    """While listeners are being told of it, it can list all the files, in time for each one."""

    list_files: Callable[[], list[list[Label]]]

    def in_full(self) -> Served:
        counts = self.stations
        totals = {each.name: getattr(self, each.name) for each in fields(Counted)}
        stations = StationTotals(
            self.list_files(), counts.moves, counts.heard, counts.hits, counts.served
        )
        return Served(**totals, stations=stations)


@dataclass
class TwinChanged(Event):
    """The run's twin has started, or else plays no more and this is `why`."""

    kind = "twin"
    why: str = ""


@dataclass
class Completed(Event):
    """The last request has been played."""

    kind = "completed"


def read_event(line: str) -> Event | None:
    """Return the event on a line of events.jsonl, or None if the line is no whole event."""
    try:
        return _reader(json.loads(line)["event"]).validate_json(line)
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def _class_of(kind: str) -> type[Event]:
    kinds = (*Event.__subclasses__(), *Counted.__subclasses__())
    return next((each for each in kinds if kind and each.kind == kind), Event)


@cache
def _reader(kind: str) -> TypeAdapter[Event]:
    return TypeAdapter(_class_of(kind))


@cache
def _own_fields(kind: str) -> list[tuple[str, object]]:
    """Return the name and default of each field that a kind adds to `t` and `hit`."""
    return [(each.name, each.default) for each in fields(_class_of(kind))[2:]]


def _plain(value: Any) -> Any:
    if isinstance(value, FleetChange):
        return value.model_dump(mode="json", exclude={"at"}, exclude_defaults=True)
    if isinstance(value, list) and value and isinstance(value[0], Partition):
        return [partition.model_dump(mode="json") for partition in value]
    if is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in fields(value)}
    return value
