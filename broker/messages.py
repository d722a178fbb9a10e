"""What stations say. The same objects travel in virtual time and, through `codec`, over MQTT.

A station's *boot* is the microsecond at which its current connection began. Its versions count up
from there, so they rise across restarts with nothing stored. Times are seconds on the sender's
clock. `sender`, `receiver` and `size` come from the topic and payload, and are not sent.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, ConfigDict, Field, PlainSerializer, with_config

from ..game.catalogue import Files
from ..topologies.settings.schema import FaultChange, FleetChange, Partitions
from ..topologies.settings.section import Section

UNHEARD = 0
"""In `Status.seen`: nothing has arrived from this neighbour yet."""
SILENT = -1
"""In `Status.seen`: this neighbour has been silent for so long that it counts as dead."""
MOST_GUARD_BYTES = 1024

_WIRE = with_config(
    ConfigDict(allow_inf_nan=False, ser_json_bytes="base64", val_json_bytes="base64", strict=True)
)
_Kind = TypeVar("_Kind", bound="Announcement")
_Local = Annotated[int, Field(exclude=True)]
_Count = Annotated[int, Field(ge=0, lt=2**53)]
_Version = Annotated[int, Field(gt=1, lt=2**53)]
_Time = Annotated[float, Field(ge=0, lt=1e11)]
_Size = Annotated[float, Field(ge=0)]
_Rank = Annotated[
    int,
    Field(ge=1),
    AfterValidator(lambda rank: rank - 1),
    PlainSerializer(lambda file: file + 1, return_type=int),
]
Outcome = Literal["miss", "sole", "hit"]
"""A miss, a hit at this station alone, or any other hit."""
_Ranks = Annotated[
    Files,
    AfterValidator(lambda ranks: tuple(sorted({rank - 1 for rank in ranks}))),
    PlainSerializer(lambda files: [file + 1 for file in files], return_type=list[int]),
]


@dataclass(slots=True, kw_only=True)
class Announcement:
    """What a station says along with its files. The newest has the highest (version, round).

    `moves` counts since the cache `started`. `round` and `note` belong to the rule, and `stamp`
    to the guard. With requests, `prefetched` counts the files that it fetched ahead of any, and a
    large cache counts all that it has `fetched`. `origin` is when the run began, if that is known
    to be before the cache started.
    """

    boot: _Version
    version: _Version
    sent: _Time
    started: _Time
    moves: _Count = 0
    moved_at: _Time = 0.0
    round: _Count = 0
    stamp: _Count = 0
    annealing: bool = False
    note: bytes = b""
    prefetched: _Count = 0
    fetched: _Count = 0
    after_request: _Count = 0
    origin: _Time = 0.0
    repeat: bool = False
    sender: _Local = -1
    size: _Local = 0
    step: Annotated[Any, Field(exclude=True)] = None
    """In virtual time: the `Change` since the version before, to spare each receiver the work."""

    def with_files(self, files: Files) -> "Placement":
        """Return a new message of this cache, as it is in this one."""
        placement = self.carried_to(Placement)
        placement.files, placement.turn = files, 0
        return placement

    def with_changes(self, took: Files, dropped: Files, holds: int, steps: int) -> "Changes":
        """Return a new message of this cache, as it is in this one."""
        new = self.carried_to(Changes)
        new.took, new.dropped, new.holds, new.steps, new.lacks = took, dropped, holds, steps, ()
        return new

    def carried_to(self, kind: type[_Kind]) -> _Kind:
        """Return a new message with only the fields of this class set.

        This runs at every move, and a constructor with so many keywords takes five times as long.
        """
        new = object.__new__(kind)
        new.boot, new.version, new.sent = self.boot, self.version, self.sent
        new.started, new.moves, new.moved_at = self.started, self.moves, self.moved_at
        new.round, new.stamp, new.note = self.round, self.stamp, self.note
        new.annealing, new.prefetched, new.fetched = self.annealing, self.prefetched, self.fetched
        new.after_request = new.size = 0
        new.origin, new.repeat, new.step = 0.0, False, None
        new.sender = self.sender
        return new


@_WIRE
@dataclass(slots=True, kw_only=True)
class Placement(Announcement):
    """All that a station holds."""

    files: _Ranks
    turn: _Local = 0
    """In virtual time: orders the moves of one instant, which a finer clock would tell apart."""


@_WIRE
@dataclass(slots=True, kw_only=True)
class Changes(Announcement):
    """What a large cache has changed in its last `steps` versions. It now `holds` so many files.

    Each file that those versions touched is in `took` if it is held now, and else in `dropped`.
    `lacks` names each neighbour of whose changes the sender has missed some, by its position in
    the site list, with the version up to which it has them all.
    """

    took: _Ranks = ()
    dropped: _Ranks = ()
    holds: _Count
    steps: _Count = 1
    lacks: tuple[tuple[_Count, _Count], ...] = ()

    @property
    def touched(self) -> Files:
        """The files that it has taken or dropped."""
        return self.took + self.dropped


@_WIRE
@dataclass(slots=True, kw_only=True)
class Status:
    """If `settled`: "at my version, having seen these, I have no better move".

    `seen` has an entry for each neighbour: its version, minus its boot if that has died, UNHEARD
    or SILENT. `era` counts events, as in `TimedEvent`. The rest counts what the station has
    received since it `started`; `latency` sums the time that its `messages` took.
    `resting` says that a user's rule has long made no move on this view, settled or not.
    """

    serial: _Version
    version: _Version
    settled: bool
    seen: tuple[int, ...]
    era: _Count
    started: _Time
    messages: _Count = 0
    repeats: _Count = 0
    bytes: _Count = 0
    latency: float = 0.0
    dropped: _Count = 0
    skipped_wakes: _Count = 0
    resting: bool = False
    sender: _Local = -1
    size: _Local = 0


@_WIRE
@dataclass(slots=True, kw_only=True)
class Presence:
    """A connection began or ended. `planned` tells a goodbye from a last will.

    While `online`, `started` is when the run began, as far as the station knows.
    """

    boot: _Version
    online: bool
    started: _Time
    planned: bool = False
    heartbeat: _Time = 0.0
    sent: _Time = 0.0
    sender: _Local = -1
    size: _Local = 0


@_WIRE
@dataclass(slots=True, kw_only=True)
class Token:
    """The state of the one token that two neighbours share under the `lock` guard.

    It has changed hands `passes` times. The sender, who doesn't hold it, asks for it with the
    priority `want`.
    """

    placement: Placement
    receiver_boot: _Version
    passes: _Count
    want: float | None
    sent: _Time
    repeat: bool = False
    sender: _Local = -1
    receiver: _Local = -1
    size: _Local = 0


@_WIRE
@dataclass(slots=True, kw_only=True)
class GuardMessage:
    """What a user's guard says to one neighbour's. The driver that publishes it sets `sent`."""

    data: Annotated[bytes, Field(max_length=MOST_GUARD_BYTES)]
    sent: _Time = 0.0
    repeat: bool = False
    sender: _Local = -1
    receiver: _Local = -1
    size: _Local = 0


@_WIRE
@dataclass(slots=True, kw_only=True)
class Requests:
    """What one station has heard since the last batch: (file, outcome, whether it served)."""

    requests: tuple[tuple[_Rank, Outcome, bool], ...]
    played: _Count = 0
    """How far the stream had come. A move that these lead to says so, to show any backlog."""
    follows_changes: bool = False
    """Whether the sender hears this station's `Changes`, and so needs no whole placements."""
    sender: _Local = -1
    size: _Local = 0


@_WIRE
@dataclass(slots=True, kw_only=True)
class Score:
    """Covered requests, how many of them hit, and the files that came over the backhaul.

    `size` adds up the sizes of the requested files, and `hit_size` of those that hit. Both stay 0
    if some requests weren't weighed, as release 0.2.0 weighs none.
    """

    requests: _Count = 0
    hits: _Count = 0
    fetches: _Count = 0
    size: _Size = 0.0
    hit_size: _Size = 0.0


@_WIRE
@dataclass(slots=True, kw_only=True)
class Totals:
    """What has become of the requests since the stream `started`. `scored` omits the warm-up.

    For each station: the requests that it has `heard`, the `hits` among them, and the hits that
    it `served` itself. `count` is the stream's length, or 0 if it is endless. `stream` is
    its `RequestStream.digest`, or 0 from a program that plays requests of its own.
    """

    started: _Time
    sent: _Time
    played: _Count
    count: _Count
    uncovered: _Count
    overall: Score
    scored: Score
    heard: tuple[_Count, ...]
    hits: tuple[_Count, ...]
    served: tuple[_Count, ...]
    stream: _Count = 0
    sender: _Local = -1
    size: _Local = 0


@_WIRE
@dataclass(slots=True, kw_only=True)
class TraceBatch:
    """Lines of messages.jsonl with a station's own times, in a run that began at `origin`."""

    origin: _Time
    entries: tuple[dict[str, Any], ...]
    sender: _Local = -1
    size: _Local = 0


class InjectedEvent(FleetChange):
    """A change that `inject` sent `at` a time on its own clock, which also tells it from others."""

    at: _Time


class Control(Section):
    """What has been injected into a running fleet, on top of its scenario.

    Partitions are timed from `partitioned_at`. `events` holds every one so far, so that a process
    that restarts can catch up. Released agents drop an injection that has a field which they don't
    know. So a new field, here or in what this holds, must be None unless it is used.
    """

    sent: _Time
    faults: FaultChange
    partition: Partitions = ()
    partitioned_at: _Time = 0.0
    events: tuple[InjectedEvent, ...] | None = None

    @property
    def is_reset(self) -> bool:
        """Whether it leaves only the scenario's own faults."""
        return not (self.faults.changes() or self.partition)

    @property
    def brings_an_event(self) -> bool:
        """Whether it was sent for its last event, so that its faults may be old news."""
        return bool(self.events and self.events[-1].at == self.sent)

    def describe(self) -> str:
        """Return the faults in words."""
        parts = [f"{name}={value}" for name, value in self.faults.changes().items()]
        for partition in self.partition:
            ahead = self.partitioned_at + partition.start - self.sent
            soon = f" in {ahead:.3g}s" if partition.start and ahead > 0 else ""
            parts.append(f"partition={','.join(partition.stations)}{soon}")
        return " ".join(parts) or "reset"


Addressed = Token | GuardMessage
"""What a station sends to one neighbour."""
News = Announcement | Presence | Addressed
"""What a station hears from a neighbour."""
Message = News | Status
"""What a station sends."""
AnyMessage = Message | Requests | Totals | TraceBatch


def boot_at(now: float, after: int = 0) -> int:
    """Return the boot of a connection that begins now, above every version up to `after`."""
    return max(int(now * 1e6), after + 1)
