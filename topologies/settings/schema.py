"""The scenario file's tables. Each plain setting is also an option of the same name."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .annealing import BUILT_IN_RULES, AnnealingSettings
from .demand import REQUEST_RULES, DemandSettings
from .durations import DELAY_FORMS, Delay, DelayField, Duration
from .inputs import Assignments, CatalogueSettings, StationSettings
from .section import Section

DEFAULT_CAPACITY = 3
SHORTEST_WAKE = 1e-4

BUILT_IN_GUARDS = ("none", "backoff", "lock")


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _algorithm(value: object) -> object:
    """Return the name of a rule or guard. The stations' own folder says what it stands for."""
    if isinstance(value, type):
        return f"{value.__module__}:{value.__qualname__}"
    name = getattr(value, "name", None) if hasattr(value, "digest") else value
    if not isinstance(name, str | Path):
        raise ValueError("give a name, a file, or the class itself rather than an instance")
    text = str(name).strip()
    return text.lower() if re.fullmatch(r"[\w-]+", text) else text


def _first_placements(value: object) -> object:
    placements = getattr(value, "placements", value)  # a Result
    if not isinstance(placements, Mapping):
        return Path(placements) if isinstance(placements, str) else placements
    return {
        str(station): list(map(str, files))
        if isinstance(files, Iterable) and not isinstance(files, str)
        else [str(files)]
        for station, files in placements.items()
    }


Algorithm = Annotated[str, BeforeValidator(_algorithm)]
Probability = Annotated[float, Field(ge=0, le=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
Wake = Annotated[Duration, Field(ge=SHORTEST_WAKE)]


class AgentSettings(Section):
    """How the stations play."""

    capacity: int | None = Field(
        None, ge=1, description="files in a cache (default: from the site list, else 3)"
    )
    rule: Algorithm = Field(
        "robr",
        description=f"{', '.join(BUILT_IN_RULES)}, or your own FILE.py; with --requests, robr, "
        + ", ".join(REQUEST_RULES),
    )
    guard: Algorithm = Field(
        "none", description=f"cure for delay: {', '.join(BUILT_IN_GUARDS)}, or your own FILE.py"
    )
    start: Annotated[Path | dict[str, Names] | None, BeforeValidator(_first_placements)] = Field(
        None, description="first placements, as a run's placements.csv"
    )
    param: Assignments = Field((), description="a parameter of the rule or guard, as NAME=VALUE")
    epsilon: float = Field(0, ge=0, description="move only for more hit probability than this")
    wake: Wake = Field(1.0, description="mean time between a station's wake-ups, such as 200ms")
    clock: Literal["exponential", "periodic", "lockstep"] = Field(
        "exponential", description="timing of wake-ups: exponential, periodic or lockstep"
    )
    wakes: dict[str, Wake] = Field(default_factory=dict)
    pace: bool = Field(True, description="over MQTT, skip wake-ups while the machine falls behind")
    heartbeat: Annotated[Duration, Field(ge=0.01)] | None = Field(
        None, description="time between repeats of a placement (default: scaled to the scenario)"
    )


class FaultChange(Section):
    """Faults that replace those in force. What is left out stays as it is."""

    delay: DelayField | None = None
    loss: Probability | None = None
    duplicate: Probability | None = None
    fifo: bool | None = None

    def changes(self) -> dict[str, Any]:
        """Return the faults that this sets."""
        values = {name: getattr(self, name) for name in FaultChange.model_fields}
        return {name: value for name, value in values.items() if value is not None}


class LinkFaults(FaultChange):
    """Faults for the links from `sender`, to `receiver`, or both ways at `station`."""

    sender: str | None = None
    receiver: str | None = None
    station: str | None = None

    @model_validator(mode="after")
    def _names_links(self) -> Self:
        if (self.station is None) == (self.sender is None and self.receiver is None):
            raise ValueError("give either `station`, or `sender` and/or `receiver`")
        return self


class Partition(Section):
    """From `start` to `end`, nothing passes between these stations and the others."""

    stations: Annotated[Names, Field(min_length=1)]
    start: Duration = 0.0
    end: Duration | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        timed = re.fullmatch(r"(.*)@([^@-]*)-([^@-]*)", value)
        names, start, end = timed.groups() if timed else (value, "", "")
        stations = [name.strip() for name in names.split(",")]
        return {"stations": stations, "start": start or 0, "end": end or None}

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError("a partition must end after it starts")
        return self


Partitions = Annotated[tuple[Partition, ...], BeforeValidator(_as_list)]


class LinkSettings(Section):
    """What the links do to messages."""

    delay: DelayField = Field(Delay(), description=f"delay on each link: {DELAY_FORMS}")
    delay_per_km: Duration = Field(0.0, description="further delay for each km between stations")
    coordinator_delay: DelayField = Field(Delay(), description="delay on the coordinator's link")
    loss: Probability = Field(0, description="probability that a link loses a message")
    duplicate: Probability = Field(0, description="probability that a link delivers one twice")
    fifo: bool = Field(False, description="keep each link's messages in order")
    partition: Partitions = Field(
        (), description="cut stations off from the rest, as s01,s02 or s01,s02@10s-30s"
    )
    links: tuple[LinkFaults, ...] = ()


class RunSettings(Section):
    """One run of the scenario."""

    seed: int = Field(0, description="seed of the wake-ups, faults and random rules")
    time_limit: Annotated[Duration, Field(gt=0)] | None = Field(
        None, description="give up after this long on the run's clock (default: scaled to the run)"
    )


class FleetChange(Section):
    """Stations fail, return or start again, or other files become the most popular."""

    fail: Names = ()
    recover: Names = ()
    promote: Names = ()
    restart: bool = False


class EventSettings(FaultChange, FleetChange):
    """Something that happens `at` a time: the fleet, the popularity or the faults change."""

    at: Duration
    zipf: Annotated[float, Field(ge=0)] | None = None
    unplanned: bool = False
    """Whether its failures are faults, which the run's twin is spared."""

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        to_fleet = self.fail or self.recover or self.promote or self.restart
        if not (to_fleet or self.changes()) and self.zipf is None:
            raise ValueError(
                "an event needs fail, recover, restart, zipf, promote or a fault to change"
            )
        return self


class Settings(Section):
    """A whole scenario file."""

    format: Literal[1] = 1
    stations: StationSettings
    catalogue: CatalogueSettings
    demand: DemandSettings
    agents: AgentSettings
    annealing: AnnealingSettings
    network: LinkSettings
    run: RunSettings
    events: tuple[EventSettings, ...] = ()


SECTIONS: dict[str, type[Section]] = {
    "stations": StationSettings,
    "catalogue": CatalogueSettings,
    "demand": DemandSettings,
    "agents": AgentSettings,
    "annealing": AnnealingSettings,
    "network": LinkSettings,
    "run": RunSettings,
}
SECTION_OF = {name: section for section, model in SECTIONS.items() for name in model.model_fields}
