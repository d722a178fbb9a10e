"""Changing a running fleet: its faults, its stations or its popularity."""

import asyncio
import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from structlog.typing import FilteringBoundLogger

from ..game.errors import InputError, ServiceError
from ..topologies.settings.schema import FaultChange, FleetChange, Partition
from ..topologies.tables.findings import name_some
from .claims import retained_runs
from .clocks import steady_time
from .codec import Rejected, decode_any, encode_control
from .connection import BrokerOptions, Connection, ConnectionOwner, Packet
from .messages import Control, InjectedEvent, Presence, Status
from .restoring import read_control
from .tasks import race
from .topics import Topics

_QUIET_SECONDS = 0.5
_ECHO_SECONDS = 5
_MOST_EVENTS = 1000
_LEAST_GAP = 0.001


@dataclass(frozen=True)
class Injection:
    """What to change. Earlier faults stay unless `reset`, and partitions if they are None."""

    faults: FaultChange
    fleet: FleetChange
    partitions: Sequence[Partition] | None = None
    reset: bool = False

    @property
    def changes_fleet(self) -> bool:
        """Whether it is more than a change of faults."""
        return self.fleet != FleetChange()

    def laid_over(self, earlier: Control | None, now: float, run_started: float = 0.0) -> Control:
        """Return the message that adds this to what was injected before."""
        # Each receiver knows for itself which events are of its run.
        events = (earlier.events or ())[-_MOST_EVENTS:] if earlier else ()
        if self.changes_fleet:
            events += (InjectedEvent(at=now, **self.fleet.model_dump()),)
        if self.reset or earlier is None or earlier.sent < run_started:
            earlier = Control(sent=now, faults=FaultChange())
        kept = self.partitions is None
        return Control(
            sent=now,
            faults=FaultChange.model_validate(earlier.faults.changes() | self.faults.changes()),
            partition=earlier.partition if kept else tuple(self.partitions or ()),
            partitioned_at=earlier.partitioned_at if kept else now,
            events=events or None,
        )


class Injector(ConnectionOwner):
    """Reads who is online and what is already injected, then publishes the change."""

    def __init__(
        self, broker_options: BrokerOptions, run_id: str, log: FilteringBoundLogger
    ) -> None:
        self._run_id, self._topics = run_id, Topics(run_id)
        topics = [self._topics.control, *map(self._topics.of_all, ("presence", "status"))]
        client_id = f"cachefleet-inject-{secrets.token_hex(6)}"
        self._connection = Connection(broker_options, client_id, topics, self, log)
        self._ready, self._echoed = asyncio.Event(), asyncio.Event()
        self._known: set[str] = set()
        self._started: dict[str, float] = {}
        self._statuses: dict[str, Status] = {}
        self._control: Control | None = None
        self._sent: Control | None = None
        self.online: int | None = None
        """How many stations are, if the broker tells."""
        self._options, self._log = broker_options, log
        self.settled = False
        """Whether no station was known to be still playing, just before the injection."""

    async def inject(self, injection: Injection) -> Control:
        """Return all that is now injected."""
        await race(self._connection.run(), self._change(injection))
        assert self._sent is not None
        return self._sent

    def connected(self) -> None:
        """Start reading."""
        self._ready.set()

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        """Note an injection, a status or a presence."""
        if topic == self._topics.control:
            with suppress(Rejected):
                control, copy = read_control(payload)
                if not (copy and self._control and control.sent < self._control.sent):
                    self._control = control
                if self._sent and control.sent == self._sent.sent:
                    self._echoed.set()
        elif topic.startswith(self._topics.of("status", "")):
            self._statuses.pop(self._presence_of(topic), None)
            if status := decode_any(Status, payload):
                self._statuses[self._presence_of(topic)] = status
        elif presence := decode_any(Presence, payload):
            self._known.add(topic)
            self._started.pop(topic, None)
            if presence.online:
                self._started[topic] = presence.started

    async def _change(self, injection: Injection) -> None:
        await self._ready.wait()
        await self._connection.take_retained(_QUIET_SECONDS)
        runs: dict[str, bool] = {}
        if blind := not self._known:
            runs = await retained_runs(self._options, self._log)
            # If other runs' presences reach a wildcard, ours would have too.
            if not runs or self._run_id in runs:
                await self._ask_by_name(injection)
        if not self._started and not (injection.fleet.recover and self._known):
            raise ServiceError(self._nobody_online(runs))
        self._check_names(injection)
        if not (blind and self._started):
            self.online, self.settled = len(self._started), self._has_settled()
        # Stations tell the newer of two injections by `sent`, so it rises even if our clock lags.
        now = max(steady_time(), self._control.sent + _LEAST_GAP if self._control else 0.0)
        run_started = min(self._started.values(), default=0.0)
        self._sent = control = injection.laid_over(self._control, now, run_started)
        self._connection.publish(Packet(self._topics.control, encode_control(control)))
        # A broker acknowledges a publication that its ACL forbids, so only the echo shows success.
        await race(self._echoed.wait(), asyncio.sleep(_ECHO_SECONDS))
        if not self._echoed.is_set():
            raise ServiceError(
                "The broker didn't pass the change on. May this user write `control`?"
            )

    def _nobody_online(self, runs: dict[str, bool]) -> str:
        text = f"No station of the run {self._run_id!r} is online at this broker. "
        if online := sorted(repr(run_id) for run_id in runs if runs[run_id]):
            return f"{text}Give --run-id one that is: {name_some(online)}."
        text += "Check --run-id; `cachefleet run` prints its own when it starts."
        if not (runs or self._known):
            text += " On RabbitMQ, --connect-timeout must be longer than the fleet's heartbeat."
        return text

    async def _ask_by_name(self, injection: Injection) -> None:
        """RabbitMQ sends a retained message only to those who name its topic, with no wildcard.

        So ask after the stations that the injection names, and after the first that is heard live.
        """
        named = (
            self._topics.of("presence", name)
            for names in _names(injection).values()
            for name in names
        )
        asked, deadline = set[str](), steady_time() + self._options.patience
        wanted = set(named)
        while not self._started and (wanted or steady_time() < deadline):
            for topic in wanted:
                self._connection.subscribe(topic)
            asked |= wanted
            await self._connection.take_retained(_QUIET_SECONDS)
            wanted = set([topic for topic in self._statuses if topic not in asked][:1])
            if injection.fleet.recover and self._known:
                return

    def _has_settled(self) -> bool:
        """A station that is settled on a version which nobody has any more has news on its way."""
        statuses = [self._statuses[each] for each in self._started if each in self._statuses]
        current = {status.version for status in statuses}
        return all(
            status.settled and all(seen < 0 or seen in current for seen in status.seen)
            for status in statuses
        )

    def _check_names(self, injection: Injection) -> None:
        fleet = injection.fleet
        for option, names in _names(injection).items():
            for name in names:
                if self._topics.of("presence", name) not in self._known:
                    raise InputError(f"{option}: the run has no station {name!r}.")
        for name in fleet.fail:
            if self._topics.of("presence", name) not in self._started:
                raise InputError(f"--fail: station {name!r} is already offline.")
        for name in set(fleet.recover).difference(fleet.fail):
            if self._topics.of("presence", name) in self._started:
                raise InputError(f"--recover: station {name!r} is online, and hasn't failed.")

    def _presence_of(self, status_topic: str) -> str:
        return self._topics.of("presence", "") + status_topic.rpartition("/")[2]


def _names(injection: Injection) -> dict[str, Sequence[str]]:
    """Return the stations that each option names."""
    cut_off = [name for cut in injection.partitions or () for name in cut.stations]
    return {
        "--partition": cut_off,
        "--fail": injection.fleet.fail,
        "--recover": injection.fleet.recover,
    }
