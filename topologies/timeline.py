"""Events, whether timed or injected, with names resolved to stations and files.

A new kind of event is a field of `FleetChange`, which is resolved here, and applied by the engine
and the agent. Never reword an event's description, as it is part of the fingerprint.
"""

from bisect import insort
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ..game.catalogue import Catalogue
from ..game.errors import InputError
from .settings.schema import EventSettings, FaultChange, FleetChange


@dataclass(frozen=True)
class TimedEvent:
    """`catalogue` is in force after it. If `restart`, every live cache starts again.

    `number` is its place among the scenario's events, from 1, or 0 if it was injected. `era`
    counts the scenario's events and the injected changes of popularity so far, this one included.
    """

    at: float
    number: int
    era: int
    fail: tuple[int, ...]
    recover: tuple[int, ...]
    restart: bool
    promoted: tuple[int, ...]
    zipf: float | None
    catalogue: Catalogue
    faults: FaultChange
    description: str
    unplanned: bool = False

    @property
    def shifts(self) -> bool:
        """Whether it changes the popularity."""
        return bool(self.promoted) or self.zipf is not None


def build_timeline(
    events: Sequence[EventSettings], catalogue: Catalogue, station: Callable[[str, str], int]
) -> list[TimedEvent]:
    """Put events in order of time, and check that each can happen."""
    timeline: list[TimedEvent] = []
    down: set[str] = set()
    for number, event in sorted(enumerate(events, 1), key=lambda pair: pair[1].at):
        where = f"events[{number}]"
        fail = tuple(station(name, f"{where}.fail") for name in event.fail)
        recover = tuple(station(name, f"{where}.recover") for name in event.recover)
        for name in event.fail:
            if name in down:
                raise InputError(f"{where}: station {name!r} has already failed by then.")
            down.add(name)
        for name in event.recover:
            if name not in down:
                raise InputError(f"{where}: station {name!r} can't recover, as it hasn't failed.")
            down.remove(name)
        files = resolve_files(catalogue, event.promote, f"{where}.promote")
        if files or event.zipf is not None:
            catalogue = catalogue.shifted(event.zipf, files)
        timeline.append(
            TimedEvent(
                at=event.at,
                number=len(timeline) + 1,
                era=len(timeline) + 1,
                fail=fail,
                recover=recover,
                restart=event.restart,
                promoted=files,
                zipf=event.zipf,
                catalogue=catalogue,
                faults=event,
                description=describe(event),
                unplanned=event.unplanned,
            )
        )
    return timeline


class Timeline:
    """The events of one run as they happen. Every party to the run keeps its own.

    The state follows from the events in order of their times, whatever order they were learnt in.
    So a process that restarts, and catches up, agrees with the others. Each method returns the
    event as it bears on the state so far: a station that is already down doesn't fail again.
    """

    def __init__(
        self,
        planned: Sequence[TimedEvent],
        catalogue: Catalogue,
        index: Mapping[str, int],
        shiftable: bool = True,
    ) -> None:
        self.catalogue = self._first_catalogue = catalogue
        self.down: frozenset[int] = frozenset()
        self.era = self._done = 0
        self._planned, self._index, self._shiftable = planned, index, shiftable
        self._past: list[TimedEvent] = []

    @property
    def next(self) -> TimedEvent | None:
        """The scenario's next event, if it has one left."""
        return self._planned[self._done] if self._done < len(self._planned) else None

    def advance(self) -> TimedEvent:
        """Let the scenario's next event happen."""
        self._done += 1
        return self._add(self._planned[self._done - 1])

    def inject(self, change: FleetChange, at: float) -> TimedEvent:
        """Let an injected change happen. `inject` has no scenario, so it may name what isn't."""
        index, ignored = self._index, ""
        try:
            files = resolve_files(self.catalogue, change.promote, "promote")
            if files and not self._shiftable:
                raise InputError("promote: only `zipf` requests follow a change of popularity")
        except InputError as error:
            files, ignored = (), f"ignored {error}"
        done = change if files else change.model_copy(update={"promote": ()})
        event = TimedEvent(
            at=at,
            number=0,
            era=self.era,
            fail=tuple(index[name] for name in change.fail if name in index),
            recover=tuple(index[name] for name in change.recover if name in index),
            restart=change.restart,
            promoted=files,
            zipf=None,
            catalogue=self.catalogue,
            faults=FaultChange(),
            description="; ".join(filter(None, (describe(done), ignored))),
        )
        return self._add(event)

    def _add(self, event: TimedEvent) -> TimedEvent:
        insort(self._past, event, key=lambda each: each.at)
        self.era += bool(event.number or event.shifts)
        before, down = self.down, frozenset[int]()
        for each in self._past:
            down = down.union(each.fail).difference(each.recover)
        self.down = down
        if event.shifts and self.era == self._done:
            self.catalogue = event.catalogue
        elif event.shifts:
            self.catalogue = self._first_catalogue
            for each in filter(lambda each: each.shifts, self._past):
                self.catalogue = self.catalogue.shifted(each.zipf, each.promoted)
        both = set(event.fail).intersection(event.recover) - before - down
        return replace(
            event,
            era=self.era,
            fail=tuple(m for m in event.fail if m in both or m in down - before),
            recover=tuple(m for m in event.recover if m in both or m in before - down),
            catalogue=self.catalogue,
        )


def resolve_files(catalogue: Catalogue, labels: Sequence[str], where: str) -> tuple[int, ...]:
    """Return the files that a user has named, each once."""
    return tuple(dict.fromkeys(_file(catalogue, label, where) for label in labels))


def describe(change: FleetChange) -> str:
    """Return an event in words.

    These words enter the scenario's fingerprint. To reword one would part a fleet from the agents
    of earlier releases, and a sweep from its stored runs.
    """
    parts = [f"{name} fails" for name in change.fail]
    parts += [f"{name} returns" for name in change.recover]
    if change.restart:
        parts.append("every cache starts again")
    if change.promote:
        parts.append(f"files {', '.join(change.promote)} become the most popular")
    if isinstance(change, EventSettings):
        if change.zipf is not None:
            parts.append(f"zipf={change.zipf:g}")
        parts += [f"{name}={value}" for name, value in change.changes().items()]
    return "; ".join(parts)


def _file(catalogue: Catalogue, label: str, where: str) -> int:
    if catalogue.names is not None and label in catalogue.names:
        return catalogue.names.index(label)
    if label.isdecimal() and len(label) < 20 and 1 <= int(label) <= len(catalogue):
        return int(label) - 1
    raise InputError(
        f"{where}: there is no file {label!r}. Give a name from the popularity table, "
        f"or a rank from 1 to {len(catalogue)}."
    )
