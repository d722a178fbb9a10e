"""aiomqtt's client, with cheaper and safer handling of its socket.

aiomqtt spends a task on each incoming message and several system calls on each acknowledgement.
In a dense fleet that lag alone is enough to make best response oscillate. It also leaves its
socket open, or polls a closed one, when a handshake or a goodbye is cut short, and it overlooks
a connection that is closed during the handshake. The overrides below are of private methods, which
tests/broker and tests/runtime exercise against real brokers.
"""

import asyncio
import logging
import math
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt.client import Client as Paho
from paho.mqtt.client import MQTTMessage

from .address import Address

IN_FLIGHT = 20
_MESSAGES_PER_TURN = 100

_LIBRARY_LOG = logging.getLogger("cachefleet.mqtt")
_LIBRARY_LOG.addHandler(logging.NullHandler())


class HungUp(aiomqtt.MqttError):
    """The other end closed the connection."""


class Client(aiomqtt.Client):
    """Hands each message straight to `deliver`, so no incoming queue can build up."""

    def __init__(
        self,
        deliver: Callable[[str, bytes, bool], None],
        address: Address,
        client_id: str,
        keepalive: int,
        will: aiomqtt.Will | None,
    ) -> None:
        super().__init__(
            address.host,
            address.port,
            identifier=client_id,
            username=address.username,
            password=address.password,
            tls_context=address.tls_context,
            transport="websockets" if address.websocket_path else "tcp",
            websocket_path=address.websocket_path,
            will=will,
            keepalive=keepalive,
            logger=_LIBRARY_LOG,
            # With a finite timeout, aiomqtt's calls can swallow a cancellation.
            timeout=math.inf,
        )
        self.pending_calls_threshold = 2 * IN_FLIGHT
        # aiomqtt forgets a loss that comes straight after CONNACK.
        self._lost = asyncio.Event()
        self._deliver = deliver
        self._loop_thread = threading.get_ident()
        self._delivered = self._awaiting_room = self._abandoned = False

    async def wait_until_lost(self) -> None:
        """Raise MqttError when the connection ends."""
        await self._lost.wait()
        raise HungUp("it closed the connection")

    def abandon(self) -> None:
        """Close the socket, in whatever state the connection is."""
        self._abandoned = True
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()

    def _on_disconnect(self, *_: Any, **__: Any) -> None:
        self._end()

    def _on_message(self, client: Paho, userdata: Any, message: MQTTMessage) -> None:
        self._delivered = True
        self._deliver(message.topic, bytes(message.payload), bool(message.retain))

    def _on_socket_open(self, client: Paho, userdata: Any, sock: Any) -> None:
        # Without this a QoS 1 round trip takes 45 ms or more, which swamps injected delays.
        # aiomqtt's `socket_options` would skip the socket inside a WebSocket.
        getattr(sock, "_socket", sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if framing := getattr(sock, "_create_frame", None):
            # paho answers a WebSocket's ping without a mask, for which a server must hang up.
            sock._create_frame = lambda opcode, data, *_: framing(opcode, data, 1)
        # paho connects in another thread, which may outlast the loop's interest in it.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._watch_socket)

    def _on_socket_register_write(self, client: Paho, userdata: Any, sock: Any) -> None:
        if threading.get_ident() == self._loop_thread:
            self._loop.call_soon(self._write)
        else:
            with suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._write)

    def _on_socket_unregister_write(self, client: Paho, userdata: Any, sock: Any) -> None:
        if self._awaiting_room:
            self._awaiting_room = False
            self._loop.remove_writer(sock.fileno())

    def _watch_socket(self) -> None:
        if self._abandoned:
            self.abandon()
        elif (sock := self._client.socket()) is not None:
            self._loop.add_reader(sock.fileno(), self._read)
            self._misc_task = asyncio.create_task(self._misc_loop())

    def _read(self) -> None:
        # Several at a turn, or the coordinator's one socket would starve among the stations' many.
        try:
            for _ in range(_MESSAGES_PER_TURN):
                self._delivered = False
                self._client.loop_read()
                if not self._delivered:
                    break
        except Exception:
            self._end()
        # TLS can hold decrypted bytes for which the socket never turns readable.
        pending = getattr(self._client.socket(), "pending", None)
        if pending is not None and pending():
            self._loop.call_soon(self._read)

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except Exception:
            self._end()
        sock = self._client.socket()
        if sock is not None and self._client.want_write() and not self._awaiting_room:
            self._awaiting_room = True
            self._loop.add_writer(sock.fileno(), self._write)

    def _end(self) -> None:
        self._lost.set()
        if not self._connected.done():
            self._connected.set_exception(HungUp("it closed the connection without an answer"))
            self._connected.exception()  # aiomqtt may have given up before it awaits this
        if not self._disconnected.done():
            self._disconnected.set_result(None)
