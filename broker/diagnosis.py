"""Finding out why a broker hangs up, as MQTT 3.1.1 gives it no way to say.

The probes go only to the host and port that the user named. They publish nothing, and the login
goes only over the scheme that the user chose. They use bare sockets, since paho hides TLS alerts.
"""

import asyncio
import base64
import secrets
import socket
import ssl
from contextlib import ExitStack
from dataclasses import replace

import aiomqtt

from .address import Address
from .client import Client
from .topics import PROBE_TOPIC

_PROBE_SECONDS = 1.5
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE")
_LOGIN = "wants a login of its own, such as a token in the URL; --username is only for MQTT."
_HTTP_REFUSALS = {
    "401": f"It {_LOGIN}",
    "403": f"Either this host is barred, or it {_LOGIN}",
    "405": "Check the path. Many brokers use /mqtt.",
    "407": "A proxy on the way wants a login.",
    **dict.fromkeys(("301", "302", "303", "307", "308"), "That is a redirect: give its target."),
}
_STRICT_CHECKS = {30, 32, 35, 39, 81, 82, 85, 86, 89, 90, 91, 92}
"""OpenSSL's codes for a missing or wrong key usage, key identifier or critical mark."""


def explain_distrust(error: ssl.SSLCertVerificationError) -> str:
    """Return the fix for a broker's certificate that failed verification."""
    if error.verify_code in _STRICT_CHECKS:
        return (
            "Python 3.13 and later demand extensions that older recipes leave out. Make the CA "
            "again with `-addext keyUsage=critical,keyCertSign`, and sign the broker's certificate "
            "with a subjectAltName and an authorityKeyIdentifier. Pass the new CA as --ca-file."
        )
    return "Check --ca-file and the host name."


async def diagnose(address: Address, with_will: bool) -> str | None:
    """Return why no client can get in and the fix, or None if waiting may yet help."""
    answer = await asyncio.to_thread(_knock, address)
    if answer == "certificate":
        if address.cert_file:
            return f"it rejects the client certificate {address.cert_file}. Does it trust its CA?"
        return "it demands a client certificate. Give --cert-file and --key-file."
    if answer == "http":
        return "it speaks HTTP, but has no MQTT WebSocket at this path. Many brokers use /mqtt."
    if answer in _HTTP_REFUSALS:
        return f"its HTTP server refuses the WebSocket with {answer}. {_HTTP_REFUSALS[answer]}"
    if answer == "yes":
        return await _missing_feature(address) if with_will else None
    others = [
        replace(address, tls=tls, websocket_path=path)
        for tls in (True, False)
        for path in (None, address.websocket_path or "/mqtt")
        if (tls, path) != (address.tls, address.websocket_path)
    ]
    answers = await asyncio.gather(*(asyncio.to_thread(_knock, other) for other in others))
    for other, answer in zip(others, answers, strict=True):
        # A TLS port may answer plain HTTP with an error page, and a proxy whose broker is down too.
        if answer == "yes" or (answer == "certificate" and not address.tls):
            carrier = "WebSockets" if other.websocket_path else "MQTT"
            security = "over TLS" if other.tls else "without TLS"
            return f"that port speaks {carrier} {security}. Use --broker {other}"
    return None


def _knock(address: Address) -> str | None:
    """Greet the port with no login. Return `yes`, `http`, `certificate`, an HTTP code or None."""
    try:
        with ExitStack() as stack:
            sock = stack.enter_context(
                socket.create_connection((address.host, address.port), _PROBE_SECONDS)
            )
            if address.tls:
                context = address.new_tls_context()
                # Only the protocol matters here. The real connection verifies the certificate.
                context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
                sock = stack.enter_context(context.wrap_socket(sock, server_hostname=address.host))
            try:
                sock.sendall(_greeting(address))
            finally:  # a TLS alert may be waiting behind a failure to send
                reply = sock.recv(64)
    except ssl.SSLError as error:
        alert = error.reason or ""  # OpenSSL's name for it, such as TLSV1_ALERT_UNKNOWN_CA
        refused = "ALERT" in alert and any(name in alert for name in _CERTIFICATE_ALERTS)
        return "certificate" if refused else None
    except OSError:
        return None
    if address.websocket_path is None:
        return "yes" if reply.startswith(b"\x20\x02") else None
    status = reply[9:12].decode("latin-1") if reply.startswith(b"HTTP/") else ""
    refusal = status if status in _HTTP_REFUSALS else None
    return {"101": "yes", "404": "http", "200": "http"}.get(status, refusal)


def _greeting(address: Address) -> bytes:
    if address.websocket_path is None:
        name = f"cachefleet{secrets.token_hex(6)}".encode()
        body = b"\x00\x04MQTT\x04\x02\x00\x0a" + len(name).to_bytes(2) + name
        return bytes((0x10, len(body))) + body
    return (
        f"GET {address.websocket_path} HTTP/1.1\r\nHost: {address.authority}\r\n"
        "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
        f"Sec-WebSocket-Key: {base64.b64encode(secrets.token_bytes(16)).decode()}\r\n"
        "Sec-WebSocket-Protocol: mqtt\r\n\r\n"
    ).encode()


async def _missing_feature(address: Address) -> str | None:
    features = (
        (0, True, "it refuses retained messages. In Mosquitto, set `retain_available true`."),
        (1, False, "it refuses QoS 1. In Mosquitto, raise `max_qos` to 1."),
    )
    for qos, retain, cause in features:
        # Twice over, or a broker that is just starting or stopping would be blamed for it.
        for _ in range(2):
            if not await _accepts_will(address, 0, False):
                return None
            if await _accepts_will(address, qos, retain):
                break
        else:
            return cause
    return None


async def _accepts_will(address: Address, qos: int, retain: bool) -> bool:
    will = aiomqtt.Will(PROBE_TOPIC, b"", qos, retain)
    client = Client(lambda *_: None, address, f"cachefleet{secrets.token_hex(6)}", 10, will)
    try:
        async with asyncio.timeout(2 * _PROBE_SECONDS), client:
            return True
    except (aiomqtt.MqttError, TimeoutError):
        return False
    finally:
        client.abandon()
