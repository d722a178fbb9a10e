"""On a broker that someone else has set up, a fleet converges or says what is wrong."""

import asyncio
import ssl
import subprocess
import sys
from pathlib import Path
from shutil import which

import pytest

from cachefleet.broker import connection, local
from cachefleet.broker.address import Address
from cachefleet.broker.local import local_broker
from cachefleet.coordinator import service
from cachefleet.coordinator.record import files
from cachefleet.game.errors import InputError, ServiceError
from cachefleet.runtime import fleet as fleets
from cachefleet.runtime.logs import LogOptions
from cachefleet.runtime.outputs import Outputs
from support.fleets import assert_equilibrium, reference
from support.mqtt import Fleet, mosquitto, needs_mosquitto, tapped, until, verdict
from support.ports import free_port

pytestmark = needs_mosquitto
SCENARIO = reference("small-8", wake="30ms", heartbeat="250ms", time_limit="100s")
CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8
WEBSOCKETS = "protocol websockets"


@pytest.fixture(autouse=True)
def shorter_waits(monkeypatch):
    monkeypatch.setattr(fleets, "_RUN_PATIENCE", 1.0)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """A CA with no key usage, as Mosquitto's manual makes it, and certificates from it."""
    if not which("openssl"):
        pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("keys")
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    signed += " -addext subjectAltName=IP:127.0.0.1"
    for name, more in (("ca", ""), ("stranger", ""), ("broker", signed), ("client", signed)):
        words = f"openssl {new} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        subprocess.run(words.split(), cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def strictness(monkeypatch):
    """Verify as Python 3.11 does, or after `append(True)` as 3.13 does."""
    strict, create = [], ssl.create_default_context

    def context(**options):
        made = create(**options)
        made.verify_flags &= ~ssl.VERIFY_X509_STRICT
        made.verify_flags |= ssl.VERIFY_X509_STRICT if strict else 0
        return made

    monkeypatch.setattr(ssl, "create_default_context", context)
    return strict


def tls(keys):
    return f"cafile {keys}/ca.pem", f"certfile {keys}/broker.pem", f"keyfile {keys}/broker.key"


def at(scheme, port, keys=None, identity=None):
    trusted = keys / "ca.pem" if scheme in ("mqtts", "wss") else None
    own = (keys / f"{identity}.pem", keys / f"{identity}.key") if identity else ()
    return Address.parse(f"{scheme}://127.0.0.1:{port}", None, None, trusted, *own)


async def run(broker):
    outputs = Outputs(SCENARIO, "run", LogOptions())
    result, _ = await fleets.run_fleet(SCENARIO, broker, None, outputs, asyncio.Event())
    return result


@pytest.mark.slow
async def test_agents_start_before_a_forwarded_broker_and_outlive_its_restart():
    address = Address("127.0.0.1", free_port())
    async with tapped(address) as tap, Fleet(SCENARIO, tap.address) as fleet:
        fleet.start()
        coordinator = fleet.watch()
        for _ in range(2):
            # Each client tries several times, so none can be waiting out a handshake.
            tap.turned_away = 0
            await until(lambda: tap.turned_away > 20 and not coordinator.observer.converged)
            async with local_broker("mosquitto", address.port):
                assert_equilibrium(SCENARIO, await verdict(coordinator, live=8))


@pytest.mark.slow
async def test_a_forwarder_with_no_broker_is_named():
    async with tapped(Address("127.0.0.1", free_port())) as tap:
        with pytest.raises(ServiceError, match="whose broker is down"):
            await run(tap.address)


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting", ["retain_available false", "max_qos 0", "max_connections 2"], ids=str
)
async def test_a_limit_of_the_broker_is_named(tmp_path, setting):
    with mosquitto(tmp_path, setting) as port, pytest.raises(ServiceError) as caught:
        await run(at("mqtt", port))
    assert setting.split()[0] in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "right"),
    [("mqtt", "mqtts"), ("mqtts", "mqtt"), ("mqtt", "ws"), ("ws", "mqtt"), ("mqtts", "wss")],
)
async def test_the_wrong_scheme_is_corrected_and_the_right_one_converges(
    tmp_path, keys, strictness, wrong, right
):
    lines = [*(tls(keys) if right in ("mqtts", "wss") else ()), *[WEBSOCKETS] * ("ws" in right)]
    with mosquitto(tmp_path, *lines) as port:
        with pytest.raises(ServiceError, match=f"Use --broker {right}://127.0.0.1:{port}"):
            await run(at(wrong, port, keys))
        assert_equilibrium(SCENARIO, await run(at(right, port, keys)))


@pytest.mark.slow
async def test_client_certificates(tmp_path, keys, strictness):
    with mosquitto(tmp_path, *tls(keys), "require_certificate true") as port:
        with pytest.raises(ServiceError, match="demands a client certificate"):
            await run(at("mqtts", port, keys))
        with pytest.raises(ServiceError, match="rejects the client certificate"):
            await run(at("mqtts", port, keys, "stranger"))
        assert_equilibrium(SCENARIO, await run(at("mqtts", port, keys, "client")))


@pytest.mark.slow
async def test_a_ca_without_key_usage_is_explained(tmp_path, keys, strictness):
    strictness.append(True)
    with mosquitto(tmp_path, *tls(keys)) as port, pytest.raises(ServiceError, match="keyUsage="):
        await run(at("mqtts", port, keys))


@pytest.mark.slow
def test_unusable_certificate_options_are_bad_input(keys, tmp_path):
    locked, certificate = tmp_path / "locked.key", keys / "client.pem"
    lock = ["openssl", "pkey", "-aes128", "-passout", "pass:word", "-in", keys / "client.key"]
    subprocess.run([*lock, "-out", locked], check=True)
    for scheme, cert_file, key_file, words in (
        ("ws", certificate, None, "is for TLS"),
        ("wss", None, locked, "needs --cert-file"),
        ("wss", certificate, None, "no --key-file"),
        ("wss", certificate, keys / "ca.key", "with its private key"),
        ("wss", certificate, locked, "has a passphrase"),
    ):
        with pytest.raises(InputError, match=words):
            url = f"{scheme}://127.0.0.1"
            Address.parse(url, None, None, None, cert_file, key_file).new_tls_context()


def test_a_token_in_a_websocket_url_is_sent_but_never_shown():
    address = Address.parse("wss://127.0.0.1/in?token=hunter2")
    assert (address.websocket_path, str(address)) == ("/in?token=hunter2", "wss://127.0.0.1:443/in")
    assert "hunter" not in repr(address)


@pytest.mark.slow
async def test_an_acl_that_denies_publishing_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_ECHO_SECONDS", 1)
    (tmp_path / "acl").write_text("topic read #\n")
    with (
        mosquitto(tmp_path, f"acl_file {tmp_path}/acl") as port,
        pytest.raises(ServiceError, match="ACL must let this login write"),
    ):
        await run(at("mqtt", port))


@pytest.mark.slow
async def test_the_coordinator_names_a_topic_that_the_acl_leaves_out(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "_SHORTEST_WAIT", 1.0)
    (tmp_path / "acl").write_text("topic cachefleet/+/presence/+\ntopic cachefleet/+/placement/+\n")
    with mosquitto(tmp_path, f"acl_file {tmp_path}/acl") as port:
        async with Fleet(SCENARIO, at("mqtt", port), tmp_path) as fleet:
            await fleet.watch().ready.wait()
            fleet.start(0)

            def warned():
                fleet.logs.flush()
                log = tmp_path / "coordinator.log"
                return any("default/status/s01" in f.read_text() for f in log.parent.glob("*.log"))

            await until(warned)


def filters_in(body):
    count, place = 0, 2
    while place < len(body):
        count, place = count + 1, place + 3 + int.from_bytes(body[place : place + 2])
    return count


def refusal(body):
    return bytes((0x90, 2 + filters_in(body))) + body[:2] + b"\x80" * filters_in(body)


@pytest.mark.slow
@pytest.mark.parametrize("answer", [lambda body: b"", refusal], ids=["hangs up", "refuses"])
async def test_a_broker_with_short_keep_alives_and_eight_filters_at_a_time(answer):
    met = set()

    def meddle(kind, body):
        if kind == CONNECT and int.from_bytes(body[8:10]) > 30:
            met.add(kind)
            return b"\x20\x02\x00\x02"
        if kind == SUBSCRIBE and filters_in(body) > 8:
            met.add(kind)
            return answer(body)
        return None

    async with local_broker("mosquitto") as broker, tapped(broker) as tap:
        tap.meddle = meddle
        assert_equilibrium(SCENARIO, await run(tap.address))
    assert met == {CONNECT, SUBSCRIBE}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("refused", "answer", "words"),
    [
        (CONNECT, lambda body: b"\x20\x02\x00\x02", "refused the client id"),
        (SUBSCRIBE, refusal, "subscriptions, such as cachefleet/"),
        (SUBSCRIBE, lambda body: b"", "when we subscribed"),
        (PUBLISH, lambda body: b"", "forbid what we publish"),
    ],
)
async def test_a_refusal_is_named(refused, answer, words):
    async with local_broker("mosquitto") as broker, tapped(broker) as tap:
        tap.meddle = lambda kind, body: answer(body) if kind == refused else None
        with pytest.raises(ServiceError, match=words):
            await run(tap.address)


@pytest.mark.slow
async def test_auto_falls_back_when_mosquitto_cannot_start(tmp_path, monkeypatch):
    stub = tmp_path / "mosquitto"
    stub.write_text("#!/bin/sh\necho 'Error: Unable to open config file' >&2\nexit 3\n")
    stub.chmod(0o755)
    monkeypatch.setattr(local, "find_mosquitto", lambda: str(stub))
    warnings = []
    async with local.private_broker("auto", warnings.append) as (_, kind):
        assert kind == "embedded" and "Unable to open config file" in warnings[0]
    with pytest.raises(ServiceError, match="Unable to open config file"):
        await run("mosquitto")


def test_the_guards_for_windows(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(13, "in use")] * 2, Path.replace

    def held_by_a_reader(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(Path, "replace", held_by_a_reader)
        files.write_text(tmp_path / "result.json", "{}")
        local.allow_descriptors(400)
        with pytest.raises(ServiceError, match="--shard"):
            local.allow_descriptors(512)
    assert (tmp_path / "result.json").read_text() == "{}"
