"""An MQTT connection that comes back by itself."""

import asyncio
import math
import random
import ssl
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from structlog.typing import FilteringBoundLogger

from ..game.errors import ServiceError
from .address import Address
from .client import IN_FLIGHT, Client, HungUp
from .diagnosis import diagnose, explain_distrust
from .dots import DOT, mistreats_dots
from .tasks import forever, race
from .topics import PROBE_TOPIC

_OUTBOX_LIMIT = 5000
_HANDSHAKE_SECONDS = 30
_FAREWELL_SECONDS = 0.7
_LONGEST_PAUSE = 2.0
_REFUSED_ID, _REFUSED_LOGIN = 133, (134, 135)
_KEEPALIVE = 10
_SMALL_BATCH = 8
_STEPS_TO_OVERDUE = 4
_SUSPICIOUS_SILENCE = 1.5
_DIAGNOSIS_LASTS = 2.0
_ECHO_SECONDS = 4
_ROUND_TRIP_SECONDS = 5
_BRIEF_SECONDS, _MANY_BRIEF = 3.0, 4
_CLOSED = (ConnectionResetError, ssl.SSLEOFError, ssl.SSLZeroReturnError)


class Refused(ServiceError):
    """The broker turned down a client's login, id or subscription."""


class _TooManyFilters(aiomqtt.MqttError):
    """The broker may take the subscriptions a few at a time."""


class _HungUpOnSubscribing(aiomqtt.MqttError):
    """The broker let us in, but not our subscriptions."""


class _Overdue(aiomqtt.MqttError):
    """The broker has not acknowledged a message, though the connection seems alive."""


class Packet(NamedTuple):
    """Something to publish, at QoS 1."""

    topic: str
    payload: bytes
    retain: bool = True


@dataclass
class _Experience:
    """What the clients of one process have learnt about their broker."""

    open_connections: int = 0
    takes_wills: bool = False
    small_batches: bool = False
    mistreats_dots: bool | None = None
    """None until some client has had a dot in a topic."""
    restored_at: float = -math.inf
    diagnosed_at: float = -math.inf
    cause: str | None = None
    diagnosing: asyncio.Lock = field(default_factory=asyncio.Lock)
    probing: asyncio.Lock = field(default_factory=asyncio.Lock)


@dataclass(frozen=True)
class BrokerOptions:
    """How the clients of one process reach their broker.

    A client gives up if its first connection takes longer than `patience`; it retries later ones
    for ever. The broker takes it for dead after 1.5 × `keepalive` seconds of silence. Clients that
    aren't `polite` have the broker to themselves, and it ends with them: they neither check it nor
    say goodbye. A `gate` is awaited before each attempt to connect.
    """

    address: Address
    patience: float = 0.0
    keepalive: int = _KEEPALIVE
    polite: bool = True
    gate: Callable[[], Awaitable[None]] | None = None
    handshakes: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(50))
    experience: _Experience = field(default_factory=_Experience)


class ConnectionOwner:
    """The owner of a connection. Unless it overrides them, it leaves no will and no goodbye."""

    def will(self) -> Packet | None:
        """Return the last will for a new attempt to connect."""
        return None

    def connected(self) -> None:
        """Note that the subscriptions are in place."""

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        """Take a message."""

    def disconnected(self) -> None:
        """Note that the connection has ended."""

    def farewell(self) -> Sequence[Packet]:
        """Return what to publish on leaving, as a clean disconnection fires no will."""
        return ()


class Connection:
    """Connects, subscribes and delivers until `run` is cancelled."""

    def __init__(
        self,
        broker_options: BrokerOptions,
        client_id: str,
        subscriptions: Sequence[str],
        owner: ConnectionOwner,
        log: FilteringBoundLogger,
        qos: int = 1,
        others: Iterable[str] = (),
    ) -> None:
        """`others` are topics that it will publish on, unless its subscriptions have their ids."""
        self._broker = broker_options
        self._client_id = client_id
        self._subscriptions = [(topic, qos) for topic in subscriptions]
        self._has_dots = any("." in topic for topic in (*subscriptions, *others))
        self._added: list[str] = []
        self._round_trips: list[asyncio.Event] = []
        self._retained_count = 0
        self._awaited_batch: object = None
        self._owner = owner
        self._log = log
        # When it is full the oldest goes: newer messages supersede it, and repeats repair gaps.
        self._outbox: deque[Packet] = deque(maxlen=_OUTBOX_LIMIT)
        self._pending = asyncio.Event()
        self._crash: Exception | None = None
        self._ever_connected = self._online = self._has_will = False
        self._keepalive = broker_options.keepalive
        self._online_since, self._brief_connections = 0.0, 0
        self._awaited_echo: str | None = None
        self._acknowledged = asyncio.Event()

    def publish(self, packet: Packet) -> None:
        """Queue a packet on the current connection."""
        self._outbox.append(packet)
        self._pending.set()

    def subscribe(self, topic: str) -> None:
        """Add a subscription, on this connection and every later one."""
        self._subscriptions.append((topic, 1))
        self._has_dots |= "." in topic
        self._added.append(topic)
        self._pending.set()

    async def take_retained(self, quiet: float) -> None:
        """Wait until the retained messages of every subscription so far have been delivered.

        Nothing marks their end. So wait until none comes in a whole round trip to the broker,
        however slow the link is, nor in the `quiet` seconds that a broker may need to find them.
        """
        before = -1
        while before < self._retained_count:
            before = self._retained_count
            await asyncio.sleep(quiet)
            self._round_trips.append(back := asyncio.Event())
            self._pending.set()
            await race(back.wait(), asyncio.sleep(_ROUND_TRIP_SECONDS))

    def expect_echo(self, topic: str) -> None:
        """Make `run` fail unless what is first published on this subscribed topic comes back.

        A broker acknowledges a message that its ACL forbids, so only the echo shows success.
        """
        self._awaited_echo = topic

    @property
    def backlog(self) -> int:
        """How many packets wait to be sent."""
        return len(self._outbox)

    def crash(self, error: Exception) -> None:
        """Make `run` raise an error that came up in a callback."""
        self._crash = self._crash or error
        self._pending.set()

    async def run(self) -> None:
        """Stay connected. Raise ServiceError if the broker won't do, or the first try times out."""
        loop, address = asyncio.get_running_loop(), self._broker.address
        deadline, pause = loop.time() + self._broker.patience, 0.0
        while True:
            self._online = False
            try:
                if self._broker.gate is not None:
                    await self._broker.gate()
                await self._ask_about_dots()
                await self._session()
            except (aiomqtt.MqttError, TimeoutError) as error:
                if self._online:
                    if self._note_loss(loop.time() - self._online_since, error):
                        pause = 0.0
                elif not self._adapt(error):
                    if not self._ever_connected:
                        await self._give_up_if_hopeless(error, loop.time() >= deadline)
                    if not pause:
                        why = str(error) or "no answer"
                        self._log.info("waiting for the broker", broker=str(address), why=why)
            pause = min(2 * pause + 0.1, _LONGEST_PAUSE)
            await asyncio.sleep(pause * random.uniform(0.5, 1))

    def _note_loss(self, lasted: float, error: Exception) -> bool:
        """Log a lost connection, and say whether to hurry back."""
        address = self._broker.address
        self._brief_connections = self._brief_connections + 1 if lasted < _BRIEF_SECONDS else 0
        if self._brief_connections < _MANY_BRIEF:
            why = {"why": str(error)} if isinstance(error, _Overdue) else {}
            self._log.warning("connection lost; reconnecting", broker=str(address), **why)
            return True
        cause = (
            f"The broker at {address} keeps closing the connection of {self._client_id}. Another "
            "process may have that client id, the broker may allow one connection for each login, "
            "or it may forbid what we publish: check its ACL, QoS 1 and retained messages."
        )
        if self._awaited_echo:
            raise ServiceError(cause) from None
        if self._brief_connections == _MANY_BRIEF:
            self._log.warning("backing off:", description=cause)
        return False

    def _adapt(self, error: Exception) -> bool:
        """Say whether asking for less may get us in. Raise Refused if the broker has said no."""
        address = self._broker.address
        code = error.rc if isinstance(error, MqttConnectError) else None
        if code in _REFUSED_LOGIN:
            who = f"user {address.username!r}" if address.username else "anonymous clients"
            raise Refused(
                f"The broker at {address} refused {who}: wrong or missing username or "
                "password. Check --username, and CACHEFLEET_PASSWORD or --password-file."
            ) from None
        if code == _REFUSED_ID:
            # That is also how Mosquitto 2.0.12 and later refuse a long keep-alive.
            if self._keepalive <= _KEEPALIVE:
                raise Refused(
                    f"The broker at {address} refused the client id {self._client_id}, or a "
                    f"keep-alive of {self._keepalive} s. Check its rules for ids, and "
                    "`max_keepalive` in Mosquitto."
                ) from None
            self._keepalive = _KEEPALIVE
        return code == _REFUSED_ID or isinstance(error, _TooManyFilters)

    async def _give_up_if_hopeless(self, error: Exception, out_of_time: bool) -> None:
        problem, experience = str(error) or "no answer", self._broker.experience
        cause = error.__context__  # aiomqtt raises its own error in place of the socket's
        if isinstance(cause, ssl.SSLCertVerificationError):
            fix = explain_distrust(cause)
        else:
            if not isinstance(error, MqttConnectError):
                await self._check_broker()
            if not out_of_time:
                return
            if isinstance(error, _HungUpOnSubscribing):
                fix = "Check its ACL, and its limit on subscriptions."
            elif experience.open_connections:
                fix = (
                    f"It has let in {experience.open_connections:,} of our connections, and each "
                    "station needs its own. Raise its limit: `max_connections` in Mosquitto."
                )
            elif isinstance(error, HungUp) or isinstance(cause, _CLOSED):
                fix = (
                    "Either it is full (`max_connections` in Mosquitto), or this is a proxy or "
                    "a published port whose broker is down."
                )
            else:
                fix = "Is it running?"
        raise ServiceError(
            f"Can't reach the broker at {self._broker.address}: {problem}. {fix}"
        ) from None

    async def _check_broker(self) -> None:
        """Raise ServiceError if probes show a fault that no waiting will mend."""
        known, loop = self._broker.experience, asyncio.get_running_loop()
        if known.takes_wills or not self._broker.polite:
            return
        async with known.diagnosing:  # one client asks for all
            if known.cause is None and loop.time() > known.diagnosed_at + _DIAGNOSIS_LASTS:
                known.cause = await diagnose(self._broker.address, self._has_will)
                known.diagnosed_at = loop.time()
        if known.cause is not None:
            raise ServiceError(f"Can't use the broker at {self._broker.address}: {known.cause}")

    async def _check_a_silent_broker(self) -> None:
        await asyncio.sleep(_SUSPICIOUS_SILENCE)
        await self._check_broker()
        await forever()

    async def _ask_about_dots(self) -> None:
        known = self._broker.experience
        if self._has_dots and self._broker.polite:
            async with known.probing:  # one client asks for all
                if known.mistreats_dots is None:
                    known.mistreats_dots = await mistreats_dots(self._broker.address)

    def _spelt(self, topic: str) -> str:
        return topic.replace(".", DOT) if self._broker.experience.mistreats_dots else topic

    async def _session(self) -> None:
        # A used aiomqtt client can report success after a refusal, so each attempt has a new one.
        client, experience = self._new_client(), self._broker.experience
        try:
            limit = _HANDSHAKE_SECONDS if self._ever_connected else max(10, self._broker.patience)
            async with self._broker.handshakes, asyncio.timeout(min(limit, _HANDSHAKE_SECONDS)):
                if self._ever_connected or experience.takes_wills or not self._broker.polite:
                    await client.__aenter__()
                else:
                    await race(client.__aenter__(), self._check_a_silent_broker())
            experience.takes_wills |= self._has_will
            experience.open_connections += 1
            try:
                await self._subscribe(client)
                echo = [self._await_echo(client)] if self._awaited_echo else []
                await race(self._converse(client), client.wait_until_lost(), self._watch(), *echo)
            except asyncio.CancelledError:
                if self._broker.polite and self._online:
                    with suppress(aiomqtt.MqttError, TimeoutError):
                        async with asyncio.timeout(_FAREWELL_SECONDS):
                            await self._send(client, self._owner.farewell())
                            await client.__aexit__(None, None, None)
                raise
            finally:
                experience.open_connections -= 1
                if self._online:
                    self._owner.disconnected()
        finally:
            client.abandon()

    async def _subscribe(self, client: Client) -> None:
        filters = [(self._spelt(topic), qos) for topic, qos in self._subscriptions]
        experience, self._added = self._broker.experience, []
        size = _SMALL_BATCH if experience.small_batches else max(len(filters), 1)
        refused: list[str] = []

        async def ask() -> None:
            for start in range(0, len(filters), size):
                batch = filters[start : start + size]
                codes = await client.subscribe(batch)
                answers = zip(batch, codes, strict=False)
                refused.extend(topic for (topic, _), code in answers if code not in (0, 1, 2))

        # AWS IoT takes eight filters at a time, and hangs up on more.
        try:
            await race(ask(), client.wait_until_lost())
        except aiomqtt.MqttError:
            if size <= _SMALL_BATCH:
                raise _HungUpOnSubscribing("it closed the connection when we subscribed") from None
        else:
            if not refused:
                return
            if size <= _SMALL_BATCH:
                raise Refused(
                    f"The broker at {self._broker.address} refused {len(refused):,} of "
                    f"{len(filters):,} subscriptions, such as {refused[0]}. Check its ACL, and its "
                    "limit on subscriptions."
                )
        experience.small_batches = True
        raise _TooManyFilters("it refused a long list of subscriptions")

    async def _await_echo(self, client: Client) -> None:
        self._acknowledged.clear()
        await self._acknowledged.wait()
        # A busy broker may acknowledge long before it delivers. So the wait is in steps, each with
        # a request that queues behind the message, and it stretches with the broker's backlog.
        for _ in range(2 * _ECHO_SECONDS):
            await asyncio.sleep(0.5)
            if self._awaited_echo is None:
                break
            await client.subscribe(self._spelt(self._awaited_echo), 1)
        if self._awaited_echo is not None:
            raise ServiceError(
                f"The broker at {self._broker.address} took a message for {self._awaited_echo}, "
                "but didn't pass it on. Its ACL must let this login write and read that topic."
            )
        await forever()

    async def _watch(self) -> None:
        """Mosquitto drops even acknowledgements once it has queued too much for a client.

        The wait is in steps, so that it stretches if it is this process that has stood still.
        """
        batch, steps = None, 0
        while steps < _STEPS_TO_OVERDUE:
            await asyncio.sleep(self._keepalive / _STEPS_TO_OVERDUE)
            steps = steps + 1 if batch is not None and batch is self._awaited_batch else 0
            batch = self._awaited_batch
        raise _Overdue("an acknowledgement is overdue")

    async def _converse(self, client: Client) -> None:
        self._online_since = asyncio.get_running_loop().time()
        self._outbox.clear()
        self._awaited_batch = None
        self._ever_connected = self._online = True
        self._owner.connected()
        outbox = self._outbox
        while self._crash is None:
            if outbox:
                packets = [outbox.popleft() for _ in range(min(len(outbox), IN_FLIGHT))]
                self._awaited_batch = packets
                await self._send(client, packets)
                self._awaited_batch = None
                if self._awaited_echo and any(p.topic == self._awaited_echo for p in packets):
                    self._acknowledged.set()
            elif self._added:
                await self._ask_about_dots()
                await client.subscribe(self._spelt(self._added.pop()), 1)
            elif self._round_trips:
                back = self._round_trips.pop()
                try:
                    await client.unsubscribe(PROBE_TOPIC)  # it changes nothing
                finally:
                    back.set()
            else:
                self._pending.clear()
                await self._pending.wait()
        raise self._crash

    async def _send(self, client: Client, packets: Sequence[Packet]) -> None:
        calls = (client.publish(self._spelt(p.topic), p.payload, 1, p.retain) for p in packets)
        for outcome in await asyncio.gather(*calls, return_exceptions=True):
            if outcome is not None:
                raise outcome

    def _new_client(self) -> Client:
        last = self._owner.will()
        self._has_will = last is not None
        will = (
            None
            if last is None
            else aiomqtt.Will(self._spelt(last.topic), last.payload, 1, last.retain)
        )
        return Client(self._deliver, self._broker.address, self._client_id, self._keepalive, will)

    def _deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        topic = topic.replace(DOT, ".")
        self._retained_count += retained
        if topic == self._awaited_echo and not retained:
            self._awaited_echo = None
        try:
            self._owner.received(topic, payload, retained)
        except Exception as error:  # aiomqtt would pass a bug of ours off as a lost connection
            self.crash(error)
