"""Keeping out of the way of other processes that use the same run id.

A second connection under a station's client id throws the first off the broker, and overwrites its
retained messages. So a process first looks, under an id of its own and with no will. It closes that
connection before it opens another, as a broker may allow only one for each login.
"""

import asyncio
import math
import secrets
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from structlog.typing import FilteringBoundLogger

from ..game.errors import ServiceError
from .clocks import steady_time
from .codec import decode_any, fingerprint_of
from .connection import BrokerOptions, Connection, ConnectionOwner, Refused
from .messages import Presence
from .topics import PRESENCES_OF_EVERY_RUN, Topics, run_id_in

_QUIET_SECONDS = 0.03
_ANNOUNCING_SECONDS = 0.3
_CONTESTED_SECONDS = 10.0
_FELLOWS_ASKED_AFTER = 8
_TOTALS_SECONDS = 1.2
_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 60.0


class _Look(ConnectionOwner):
    """The latest payload of some topics, and which of them have been heard `live`."""

    def __init__(self) -> None:
        self.latest: dict[str, bytes] = {}
        self.live: set[str] = set()
        self.ready = self.lost = False

    def connected(self) -> None:
        self.ready = True

    def disconnected(self) -> None:
        self.lost = True

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        self.latest[topic] = payload
        if payload and not retained:
            self.live.add(topic)

    async def wait(self, seconds: float, until: Callable[[], object]) -> None:
        deadline = steady_time() + seconds
        while not (self.lost or until()) and steady_time() < deadline:
            await asyncio.sleep(0.05)


@asynccontextmanager
async def _looking(
    options: BrokerOptions, filters: Sequence[str], log: FilteringBoundLogger
) -> AsyncIterator[_Look]:
    look = _Look()
    client_id = f"cachefleet-look-{secrets.token_hex(6)}"
    connection = Connection(options, client_id, filters, look, log)
    task = asyncio.create_task(connection.run())
    try:
        while not (look.ready or task.done()):
            await asyncio.wait([task], timeout=0.005)
        # A broker that won't let us look may still let the stations in. If not, they will say so.
        if not task.done():
            await connection.take_retained(_QUIET_SECONDS)
        elif not isinstance(task.exception(), Refused):
            task.result()
        yield look
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


def _online(look: _Look, topics: Topics) -> dict[str, Presence]:
    prefix = topics.of("presence", "")
    return {
        topic: presence
        for topic, payload in look.latest.items()
        if topic.startswith(prefix)
        and (presence := decode_any(Presence, payload))
        and presence.online
    }


async def wait_for_room(
    options: BrokerOptions,
    run_id: str,
    fingerprint: str | None,
    stations: Collection[str],
    log: FilteringBoundLogger,
    ids: Sequence[str] = (),
) -> set[str]:
    """Wait until no other scenario's fleet is running, and return the `stations` that seem online.

    With no `fingerprint`, any fleet is in the way. Raise ServiceError when patience runs out.
    `ids` are those of the whole scenario, of which a fleet in the way is likely to have some.
    """
    topics = Topics(run_id)
    ours = {topics.of("presence", name): name for name in stations}

    fellows = [topics.of("presence", name) for name in ids[:_FELLOWS_ASKED_AFTER]]

    def in_the_way(look: _Look) -> dict[str, Presence]:
        online = _online(look, topics)
        foreign = {
            topic: presence
            for topic, presence in online.items()
            if fingerprint is None or fingerprint_of(look.latest[topic]) != fingerprint
        }
        # A stray station of another scenario mustn't keep one of ours from rejoining its fleet.
        fleet_is_ours = len(online) > len(foreign)
        return {t: p for t, p in foreign.items() if t in ours or not fleet_is_ours}

    def playing(look: _Look) -> bool:
        return bool(look.live) and any(
            topics.of(kind, "") + topic.rpartition("/")[2] in look.live
            for topic in in_the_way(look)
            for kind in ("placement", "changes")
        )

    cause = (
        f"{'A fleet' if fingerprint is None else 'A fleet of another scenario, rule or guard'} is "
        f"running under the run id {run_id!r} at {options.address}. Stop it, or choose another "
        "--run-id."
    )
    deadline, pause = steady_time() + options.patience, _FIRST_PAUSE
    while True:
        # RabbitMQ sends a retained message only to those who name its topic, with no wildcard.
        for presences in ([topics.of_all("presence")], [*{*ours, *fellows}]):
            async with _looking(options, presences, log) as look:
                if look.latest:
                    break
        if not (others := in_the_way(look)):
            return {ours[topic] for topic in _online(look, topics) if topic in ours}
        # A presence can outlive its station, so only a heartbeat proves that it is there.
        log.info("checking whether an earlier fleet is still running", run_id=run_id)
        filters = [*presences, *map(topics.of_all, ("placement", "changes"))]
        async with _looking(options, filters, log) as look:
            heartbeat = max(presence.heartbeat for presence in others.values())
            await look.wait(2 * heartbeat + 1, lambda: playing(look) or not in_the_way(look))
            if playing(look):
                log.warning("waiting:", description=cause)
                await look.wait(deadline - steady_time(), lambda: not in_the_way(look))
            elif not look.lost:
                return set()
            if not in_the_way(look) and not look.lost:
                continue
        if steady_time() + pause >= deadline:
            raise ServiceError(cause)
        # The look was cut off. If the broker restarted, let the other fleet come back first.
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


async def refuse_second_player(
    options: BrokerOptions, run_id: str, log: FilteringBoundLogger
) -> None:
    """Raise ServiceError if requests are being played into this run, as its live totals show."""
    async with _looking(options, [Topics(run_id).totals], log) as look:
        if look.latest:
            await look.wait(_TOTALS_SECONDS, lambda: look.live)
    if look.live:
        raise ServiceError(
            f"Another process is playing requests into the run {run_id!r} at {options.address}. "
            "Stop it, or choose another --run-id."
        )


async def retained_runs(options: BrokerOptions, log: FilteringBoundLogger) -> dict[str, bool]:
    """Return the runs whose retained presences reach a wildcard, and whether each is online."""
    runs: dict[str, bool] = {}
    with suppress(ServiceError):  # the broker may hang up on those who ask for other runs
        async with _looking(replace(options, patience=0), [PRESENCES_OF_EVERY_RUN], log) as look:
            for topic in look.latest.keys() - look.live:
                if presence := decode_any(Presence, look.latest[topic]):
                    run_id = run_id_in(topic)
                    runs[run_id] = presence.online or runs.get(run_id, False)
    return runs


class Claim:
    """One process's hold on a station, which it gives up if another process wants it too.

    A station that seems online may be dead, so a newcomer takes over at once. If the other process
    is alive it comes back, and the newcomer then finds a boot that isn't its own, and ends.
    """

    def __init__(
        self,
        options: BrokerOptions,
        run_id: str,
        station: str,
        log: FilteringBoundLogger,
        newcomer: bool,
    ) -> None:
        self.topic = Topics(run_id).of("presence", station)
        self._options, self._log, self._newcomer = options, log, newcomer
        self._cause = (
            f"Another process is running station {station!r} of the run {run_id!r} at "
            f"{options.address}. Run each station once, or choose another --run-id."
        )
        self._boots: set[int] = set()
        self._connected_at, self._clashes = 0.0, 0
        self._contested = self._been_before = False

    def attempt(self, boot: int) -> None:
        """Note the boot of an attempt to connect, whose will may fire even if it fails."""
        self._boots.add(boot)

    def connected(self) -> None:
        """Note a new connection."""
        self._connected_at = steady_time()

    def disconnected(self) -> None:
        """Note its end."""
        if steady_time() - self._connected_at > _CONTESTED_SECONDS:
            self._newcomer, self._clashes = False, 0
        self._contested = self._newcomer or self._clashes > 1
        self._been_before = True

    def see(self, payload: bytes) -> None:
        """Take a presence from the station's own topic."""
        presence = decode_any(Presence, payload)
        if presence is None or presence.boot in self._boots:
            return
        self._boots.add(presence.boot)
        if self._been_before:
            self._clashes += 1
            self._log.warning("thrown off the broker:", description=self._cause)

    async def gate(self) -> None:
        """Wait for the process's own gate. Raise ServiceError if the station is another's now."""
        if self._contested:
            await asyncio.sleep(_ANNOUNCING_SECONDS)
            patient = replace(self._options, patience=math.inf)
            async with _looking(patient, [self.topic], self._log) as look:
                presence = decode_any(Presence, look.latest.get(self.topic, b""))
            if presence is not None and presence.boot not in self._boots:
                raise ServiceError(self._cause)
            self._contested = False
        if self._options.gate is not None:
            await self._options.gate()
