"""A scenario: its settings, and everything that follows from them."""

import hashlib
import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Protocol

from ..game.catalogue import Catalogue, Files
from ..game.errors import InputError
from ..game.game import Game
from .demand.kinds import demand_of
from .demand.stream import RequestStream
from .network import Choice, Network, build_network
from .python_values import plain_setting, plain_settings
from .readers.placements import read_placements, resolve_placements
from .settings.effects import play_warnings
from .settings.file import Code, read_settings, suggest, tables_of, validate
from .settings.schema import DEFAULT_CAPACITY, SECTION_OF, FaultChange, Settings
from .tables.findings import counted, quoted, some
from .tables.frames import frames_named, is_stored_frame
from .timeline import Timeline, build_timeline

_EARTH_RADIUS_KM = 6371.0
_REPEATS_A_SECOND = 500
_REQUESTS_BETWEEN_REPEATS = 100
_LARGEST_CAPACITY = 100_000
MOST_FILES_OF_A_SMALL_CACHE = 64


class Algorithms(Protocol):
    """What a scenario needs to know of its loaded rule and guard. agents/plugins/ provides it."""

    def select(
        self, settings: Settings, given: Mapping[str, object], source: str
    ) -> tuple["Algorithms", Settings]:
        """Return those that the settings name, and the settings with the names made exact."""

    @property
    def code(self) -> Mapping[str, Code]:
        """A user's own code, for the `rule`, the `guard`, both or neither."""

    @property
    def defaults(self) -> Mapping[str, Any]:
        """The parameters that they declare."""

    @property
    def protocol(self) -> tuple[object, ...]:
        """The rule, the guard, and then any parameters, as they enter the fingerprint."""

    @property
    def anneal_wakes(self) -> int:
        """The usual length of the rule's schedule, or 0 if it doesn't anneal."""


class Scenario:
    """Stations, files and settings, read and checked. Make one with `load_scenario`."""

    def __init__(
        self, name: str, settings: Settings, network: Network, algorithms: Algorithms | None = None
    ) -> None:
        """Without `algorithms`, it can be looked at, as a stored run is, but loads no code."""
        self.algorithms = algorithms
        self.name = name
        self.settings = settings
        self.network = network
        self.ids = network.sites.ids
        self.demand = demand_of(settings, network.catalogue, network.log)
        catalogue = self.demand.catalogue
        self.game = Game(network.regions, catalogue, self._capacities(), settings.agents.epsilon)
        self.timeline = build_timeline(settings.events, catalogue, self.station)
        self.start, self._unrequested = self._first_placements()
        """The first placements that the user has given, by station, and by the files' places."""
        self._check_references()
        self.demand.check()

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {len(self.ids)} stations, {len(self.game.catalogue)} files>"

    def __reduce__(self) -> tuple[object, ...]:
        return Scenario, (self.name, self.settings, self.network, self.algorithms)

    def with_settings(self, **changes: object) -> "Scenario":
        """Return this scenario with some settings changed, reading its files only if needed."""
        tables = tables_of(self.settings)
        settings, algorithms = _settle(
            lambda given: validate(tables, given, self.name), changes, self.algorithms, self.name
        )
        same = _inputs(self.settings, self.network) == _inputs(settings, self.network)
        network = self.network if same else _build(settings)
        scenario = Scenario(self.name, settings, network, algorithms)
        if same:
            scenario.game.share_geometry(self.game)
        return scenario

    def without_events(self) -> "Scenario":
        """Return this scenario with no timed events."""
        settings = self.settings.model_copy(update={"events": ()})
        return Scenario(self.name, settings, self.network, self.algorithms)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each station's position in the site list."""
        return {name: station for station, name in enumerate(self.ids)}

    @cached_property
    def warnings(self) -> list[str]:
        """What is probably not meant, in the input files or in the settings."""
        return self.warnings_under(self.settings.agents.rule)

    def warnings_under(self, rule: str | None) -> list[str]:
        """Return the warnings for a rule, or with None those that hold whatever is played."""
        found = [*self.network.warnings, *play_warnings(self.settings, rule)]
        found += self.demand.warnings()
        agents = self.settings.agents
        scaled = max(5 * agents.wake, 3 * self._longest_mean_delay)
        unscaled = not (agents.heartbeat or self.has_requests) and self.heartbeat > 1.5 * scaled
        if unscaled and self.loses_messages:
            found.append(
                f"a lost message is repeated only every {self.heartbeat:.3g}s, as the default "
                "heartbeat spares the broker and doesn't shrink with --wake; give --heartbeat"
            )
        if self.start and (others := len(self.ids) - len(self.start)):
            found.append(f"--start leaves out {others:,} of the stations, which start as usual")
        if self._unrequested:
            found.append(
                f"--start names {counted(len(self._unrequested), 'file')} that no request played "
                f"is for, which the caches start without: {some(map(quoted, self._unrequested))}"
            )
        sizes, largest = self.game.catalogue.sizes, max(self.game.capacities)
        if not largest:
            found.append("no station has a cache, so nothing can hit; give --capacity")
        elif sizes is not None and sizes.min() > largest:
            found.append(
                f"no file fits any cache: the smallest takes {sizes.min():,.4g} units, and the "
                f"largest cache has {largest:,}; raise --capacity or --size-unit"
            )
        return found

    def station(self, name: str, where: str) -> int:
        """Return the position of the station that the user named at `where`."""
        if name not in self.index:
            hint = suggest(name, self.ids[:5000]) or f" Its ids start {', '.join(self.ids[:3])}."
            raise InputError(f"{where}: {self.name} has no station {name!r}.{hint}", about=where)
        return self.index[name]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two processes exactly when they play the same game by the same protocol."""
        agents = self.settings.agents
        named = (agents.rule, agents.guard)
        rule, guard, *parameters = self.algorithms.protocol if self.algorithms else named
        parts = (
            self.network.digest,
            self.game.capacities,
            (rule, guard, float(agents.epsilon), *parameters),
            [event.description for event in self.timeline],
            *filter(None, [self.demand.source]),
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]

    def new_timeline(self) -> Timeline:
        """Return the events of one run, of which none has happened yet."""
        return Timeline(self.timeline, self.game.catalogue, self.index, self.demand.by_popularity)

    @property
    def has_requests(self) -> bool:
        """Whether stations serve requests, rather than being told the popularity."""
        return self.demand.source is not None

    @property
    def files(self) -> Catalogue:
        """The files as the stations know them. With requests: shuffled, and of no popularity."""
        return self.demand.files

    @cached_property
    def large_caches(self) -> frozenset[int]:
        """The stations that serve requests with so many files that they announce only changes."""
        slots, capacities = self.files.slots, self.game.capacities if self.has_requests else ()
        return frozenset(
            station
            for station, capacity in enumerate(capacities)
            if slots(capacity) > MOST_FILES_OF_A_SMALL_CACHE
        )

    def new_stream(self, endless: bool = False) -> RequestStream:
        """Return the requests of one run. Generated ones can be `endless`."""
        return RequestStream(self.demand, self.game.regions, endless)

    def wake(self, station: int) -> float:
        """Return the mean time between a station's wake-ups."""
        agents = self.settings.agents
        return agents.wakes.get(self.ids[station], agents.wake)

    def distance_km(self, first: int, second: int) -> float:
        """Return the distance between two stations; on a sphere, for degrees."""
        sites = self.network.sites
        dx, dy = abs(sites.x[first] - sites.x[second]), abs(sites.y[first] - sites.y[second])
        if sites.geographic:
            squeeze = math.prod(math.cos(math.radians(sites.y[end])) for end in (first, second))
            across, along = math.sin(math.radians(dx) / 2), math.sin(math.radians(dy) / 2)
            return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(along**2 + squeeze * across**2))
        if sites.torus is not None:
            dx, dy = min(dx, sites.torus[0] - dx), min(dy, sites.torus[1] - dy)
        return math.hypot(dx, dy) / 1000

    @cached_property
    def heartbeat(self) -> float:
        """The time between repeats.

        The default is long enough that repeats rarely overtake what they repeat, which would
        shorten the delay under study, and that they don't load the broker.
        """
        agents = self.settings.agents
        deliveries = 2 * (len(self.game.regions.pairs) + len(self.ids))
        load = min(deliveries / _REPEATS_A_SECOND, 60.0)
        # A log may span months, of which a simulation would spend nearly all on repeats.
        sparse = _REQUESTS_BETWEEN_REPEATS * self.demand.span / max(self.demand.count, 1)
        return agents.heartbeat or max(
            2.0, 5 * agents.wake, 3 * self._longest_mean_delay, load, sparse
        )

    @cached_property
    def time_limit(self) -> float:
        """The time that every run is allowed at first. coordinator/time_limit.py may add to it."""
        agents, network = self.settings.agents, self.settings.network
        if self.settings.run.time_limit is not None:
            return self.settings.run.time_limit
        if self.has_requests:
            return 300 + 2 * self.demand.span + 10 * self.heartbeat
        annealing = self.algorithms.anneal_wakes if self.algorithms else 0
        annealing = annealing and (self.settings.annealing.anneal_wakes or annealing)
        # A question and its answer each need about loss / (1 − loss) repeats.
        loss = self._greatest_loss
        repeats = min(4 * loss, 2) if loss <= 0.5 or loss == 1 else min(2 * loss / (1 - loss), 40)
        hop = self._longest_mean_delay + repeats * self.heartbeat
        disturbances = [event.at for event in self.timeline]
        disturbances += [partition.end or 0 for partition in network.partition]
        return (
            max(disturbances, default=0)
            + max([agents.wake, *agents.wakes.values()]) * (200 + 3 * annealing)
            + hop * 100
            + 10 * (self.heartbeat + network.coordinator_delay.mean)
        )

    @property
    def loses_messages(self) -> bool:
        """Whether the scenario's own faults can lose a message."""
        return bool(self._greatest_loss or self.settings.network.partition)

    @property
    def _greatest_loss(self) -> float:
        return max([self.settings.network.loss, *(each.loss or 0 for each in self._fault_changes)])

    @property
    def _fault_changes(self) -> list[FaultChange]:
        return [*self.settings.network.links, *self.settings.events]

    @cached_property
    def _longest_mean_delay(self) -> float:
        network = self.settings.network
        delays = [network.delay, *(change.delay for change in self._fault_changes)]
        longest_link_km = 2 * float(self.network.sites.radius.max()) / 1000
        return max(d.mean for d in delays if d is not None) + network.delay_per_km * longest_link_km

    def _capacities(self) -> list[int]:
        listed, given = self.network.sites.capacity, self.settings.agents.capacity
        if given is not None or listed is None:
            capacities = [given or DEFAULT_CAPACITY] * len(self.ids)
        else:
            capacities = [DEFAULT_CAPACITY if room < 0 else room for room in listed.tolist()]
        largest, catalogue = max(capacities), self.network.catalogue
        if catalogue.sizes is None and largest > len(catalogue) and not self.has_requests:
            raise InputError(
                f"A capacity of {largest} is more than the catalogue's {len(catalogue)} files. "
                "Lower --capacity, or give more files with --files or in the --popularity table."
            )
        if catalogue.sizes is None and largest > _LARGEST_CAPACITY:
            raise InputError(
                f"A capacity of {largest:,} is past the limit of {_LARGEST_CAPACITY:,} files, as "
                "a whole placement travels in one message. Lower --capacity."
            )
        return capacities

    def _first_placements(self) -> tuple[dict[int, Files], list[str]]:
        """Return the placements, and the files that are left out of them."""
        given, demand = self.settings.agents.start, self.settings.demand
        if given is None:
            return {}, []
        named = read_placements(given, self.settings.stations) if isinstance(given, Path) else given
        files = self.game.catalogue if self.demand.fixed_files else Catalogue.unknown()
        # The rest of a log, which may be unread or missing from a record, can name further files.
        unknown: list[str] | None = [] if demand.log and demand.request_count else None
        placements = resolve_placements(
            named, files, self.game.capacities, self.station, "--start", unknown
        )
        return placements, list(dict.fromkeys(unknown or ()))

    def _check_references(self) -> None:
        network, limit = self.settings.network, self.settings.run.time_limit
        for name in self.settings.agents.wakes:
            self.station(name, "agents.wakes")
        for partition in network.partition:
            for name in partition.stations:
                self.station(name, "partition")
        for number, link in enumerate(network.links, 1):
            names = (link.sender, link.receiver, link.station)
            ends = [self.station(n, f"network.links[{number}]") for n in names if n is not None]
            if len(ends) == 2 and ends[1] not in self.game.regions.neighbours[ends[0]]:
                raise InputError(
                    f"network.links[{number}]: {link.sender!r} and {link.receiver!r} don't "
                    "overlap, so there is no link between them."
                )
        if limit is not None and self.timeline and self.timeline[-1].at >= limit:
            raise InputError(
                f"The event at {self.timeline[-1].at:g}s comes after the run has ended. "
                "Raise --time-limit."
            )


def _inputs(settings: Settings, network: Network) -> object:
    demand, log = settings.demand, network.log
    count = demand.request_count if log is not None and log.follows_count else None
    return settings.stations, settings.catalogue, demand.log, demand.request_columns, count


def _build(settings: Settings, choose: Choice | None = None) -> Network:
    with frames_named():
        return build_network(settings.stations, settings.catalogue, settings.demand, choose)


def _settle(
    read: Callable[[Mapping[str, object]], Settings],
    given: Mapping[str, object],
    algorithms: Algorithms | None,
    source: str,
) -> tuple[Settings, Algorithms | None]:
    """Read the settings, and load their rule and guard, whose parameters may be given by name."""
    given = plain_settings(given)
    if algorithms is None:
        return read(given), None
    others = {name: v for name, v in given.items() if name not in (*SECTION_OF, "events")}
    known = {name: value for name, value in given.items() if name not in others}
    algorithms, settings = algorithms.select(read(known), known, source)
    if not others:
        return settings, algorithms
    # A name that is neither a setting nor a parameter makes `read` raise the error for it.
    read({name: None for name in others if name not in algorithms.defaults})
    param = (*settings.agents.param, *(f"{name}={value}" for name, value in others.items()))
    agents = settings.agents.model_copy(update={"param": param})
    algorithms, settings = algorithms.select(
        settings.model_copy(update={"agents": agents}), {"param": param}, source
    )
    return settings, algorithms


def read_scenario(
    source: object,
    given: Mapping[str, object],
    algorithms: Algorithms,
    choose: Choice | None = None,
) -> Scenario:
    """Read a scenario, with the `given` settings laid over its own."""
    if source is None:
        raise InputError("The scenario is None. Give a bundled name, a path or a table of sites.")
    path = plain_setting("file", source)
    shown = path.name if is_stored_frame(Path(path)) else str(path)
    with frames_named():
        settings, chosen = _settle(partial(read_settings, path), given, algorithms, shown)
    return Scenario(Path(path).name, settings, _build(settings, choose), chosen)
