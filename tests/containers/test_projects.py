"""Projects that `cachefleet compose` writes, in real containers."""

import csv
import json
import re
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from cachefleet import load_scenario
from cachefleet.broker.topics import Topics
from support.containers import Fleet, clean_environment, docker, generate

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]

IDS = ["no", "0123", "-a/b+#", "$HOME %u ${x} ..", '東京 "it\'s"']


def password(fleet, user):
    return (fleet.folder / "secrets" / f"{user}.env").read_text().split("=")[-1].strip()


def login(fleet, user):
    return "-u", user, "-P", password(fleet, user)


@pytest.fixture(scope="module")
def installed(image, tmp_path_factory):
    """A folder with the wheel's files, as pip installed them in the image."""
    folder = tmp_path_factory.mktemp("installed")
    script = "cd /opt/cachefleet/lib/python*/site-packages && tar -c cachefleet cachefleet-*"
    command = ["docker", "run", "--rm", "--network=none", "--entrypoint=sh", image, "-c", script]
    subprocess.run(["tar", "-x"], input=subprocess.check_output(command), cwd=folder, check=True)
    return str(folder)


@pytest.fixture(scope="module")
def guarded(image, installed, tmp_path_factory):
    """A fleet with awkward ids and the ACL on, written by an installed wheel with no checkout."""
    folder = tmp_path_factory.mktemp("guarded")
    with (folder / "sites.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [(name, 300 * m, 250 * (m % 2)) for m, name in enumerate(IDS)]
        csv.writer(file).writerows([("id", "x", "y"), *rows])
    options = ("--acl", "--guard", "lock", "--wake", "1h")
    project = generate(folder, "sites.csv", *options, PYTHONPATH=installed)
    scenario = load_scenario(folder / "sites.csv")
    (folder / "sites.csv").unlink()
    fleet = Fleet(project, f"{image}-generated", scenario, web_controls="true", trace="true")
    try:
        with fleet:
            # There is no such image yet, so `up` has to build it.
            fleet.compose("up", "--detach")
            fleet.wait_for("verdict", lambda: fleet.result()["status"] == "converged")
            yield fleet
    finally:
        docker("rmi", "--force", fleet.image)


def test_awkward_ids_converge_under_the_acl_with_stored_and_overridden_settings(guarded):
    result = guarded.result()
    assert list(result["placements"]) == IDS
    guarded.check_equilibrium(result)
    agents = json.loads((guarded.record / "run.json").read_text())["settings"]["agents"]
    assert agents["guard"] == "lock"
    assert load_scenario(guarded.record / "scenario" / "scenario.toml").wake(0) == 0.2


def test_the_trace_and_the_controls_pass_the_acl(guarded):
    headers = {"Origin": guarded.page.rstrip("/"), "Content-Type": "application/json"}
    request = Request(guarded.page + "api/control", b'{"control": "restart"}', headers)
    with build_opener(ProxyHandler({})).open(request, timeout=60) as answer:
        assert answer.read() == b"Sent: every cache starts again."
    guarded.wait_for("restart", lambda: guarded.result()["events"])
    guarded.wait_for_equilibrium(login=login(guarded, "users"))
    # A second connection with the coordinator's own login would have thrown it off.
    assert "connection lost" not in guarded.log("coordinator")
    assert {station for _, station, *_ in guarded.message_chart()["moves"]} == set(range(len(IDS)))


def test_a_wrong_password_gives_a_clear_error(guarded):
    words = ("run", "--rm", "-T", "--no-deps", "-e", "CACHEFLEET_PASSWORD=not-this-one", "no")
    done = guarded.compose(*words, check=False)
    output = done.stdout + done.stderr
    assert done.returncode == 1
    assert "refused user 'no': wrong or missing username or password" in output
    assert "not-this-one" not in output
    assert "Traceback" not in output
    anonymous = guarded.in_broker("mosquitto_sub", "-t", "#", "-E")
    assert "not authorised" in anonymous.stderr


def test_the_inject_login_changes_faults_which_outlast_the_broker(guarded):
    assert "5 stations" in guarded.compose("run", "--rm", "-T", "inject", "--delay", "5ms").stdout
    guarded.wait_for("injection", lambda: "delay=5ms" in guarded.log("no"))
    for container in map(guarded.container, ("broker", "no")):
        docker("kill", container)
        docker("start", container)
    guarded.wait_for("delay after the restart", lambda: guarded.log("no").count("delay=5ms") == 2)
    guarded.wait_for_equilibrium(login=login(guarded, "users"))


def test_one_stations_login_cannot_change_anothers_placement(guarded):
    topics, thief, victim = Topics("default"), login(guarded, "no"), "0123"
    docker("stop", guarded.container("no"))
    try:
        before = guarded.wait_for_equilibrium(offline=["no"], login=thief)

        def forge(station):
            topic = topics.of("placement", station)
            message = json.loads(
                guarded.in_broker("mosquitto_sub", "-t", topic, "-C", "1", *thief).stdout
            )
            forged = message | {"files": [197, 198, 199], "version": message["version"] + 1000}
            words = ("-q", "1", "-r", "-t", topic, "-m", json.dumps(forged), *thief)
            client = ("-i", f"cachefleet/default/{station}")
            assert guarded.in_broker("mosquitto_pub", *client, *words).returncode == 0

        forge(victim)
        control = ("-q", "1", "-r", "-t", topics.control, "-m", "junk", *thief)
        assert guarded.in_broker("mosquitto_pub", *control).returncode == 0
        # The same forgery under the login's own topic gets through, so the ACL made the difference.
        forge("no")
        held = guarded.retained_placements(thief)
        assert held["no"] == [197, 198, 199]
        assert held[victim] == before["placements"][victim]
    finally:
        docker("start", guarded.container("no"))

    def whole():
        result = guarded.result()
        return result["status"] == "converged" and not result["offline"] and result

    guarded.check_equilibrium(guarded.wait_for("full verdict", whole))
    of_victim = [event for event in guarded.events() if event.get("station") == victim]
    assert [e for e in of_victim if e["event"] == "leave" or 199 in e.get("files", ())] == []
    assert "dropped a message" not in guarded.log(victim)


def test_no_password_reaches_a_log_the_record_or_the_image(guarded):
    seen = guarded.compose("logs").stdout + docker("history", "--no-trunc", guarded.image)
    seen += "".join(path.read_text() for path in guarded.record.rglob("*") if path.is_file())
    users = [path.stem for path in (guarded.folder / "secrets").glob("*.env")]
    assert len(users) == len(IDS) + 3
    assert [user for user in users if password(guarded, user) in seen] == []


def test_own_code_and_then_requests_run_under_the_acl_and_a_relaunch_starts_clean(
    image, installed, tmp_path
):
    (tmp_path / "sites.csv").write_text("id,x,y\na,0,0\nb,300,0\nc,150,250\n")
    examples = Path(__file__).parents[2] / "examples"
    own = ("--rule", examples / "rule.py", "--guard", examples / "mgm.py")
    folder = generate(tmp_path, "sites.csv", "--acl", *own, PYTHONPATH=installed)
    scenario, services = load_scenario(tmp_path / "sites.csv"), ("coordinator", "a", "b", "c")
    with Fleet(folder, image, scenario, log_format="json", wake="20ms") as fleet:
        # A login has one connection, so a busy service's would throw that service off.
        idle = login(fleet, "users")

        def entries(service):
            return [json.loads(line) for line in fleet.log(service).splitlines()]

        def injected():
            logs = [[e["t"] for e in entries(name) if "77ms" in str(e)] for name in services]
            return all(logs) and [times[0] for times in logs]

        fleet.compose("up", "--detach")
        fleet.wait_for_equilibrium(login=idle)
        agents = json.loads((fleet.record / "run.json").read_text())["settings"]["agents"]
        assert "rule" in agents["rule"] and "mgm" in agents["guard"]
        fleet.compose("run", "--rm", "-T", "inject", "--delay", "77ms")
        times = fleet.wait_for("injection in every log", injected)
        print("injection at", times)
        assert max(times) - min(times) < 0.1

        # The game stays as it is, so the old run's messages would pass for the new one's.
        fleet.settings |= {"delay": "exp:20ms", "rule": "robr", "guard": "none"}
        relaunched = time.time()
        fleet.compose("up", "--detach")
        fleet.wait_for("new record", (fleet.record / "earlier").exists)
        result = fleet.wait_for_equilibrium(login=idle)
        logged = [entry for service in services for entry in entries(service)]
        assert [
            e for e in logged if e["level"] == "warning" or re.search("lost|77ms", str(e))
        ] == []
        assert max(entry.get("t", 0) for entry in logged) < time.time() - relaunched
        kinds = Counter(event["event"] for event in fleet.events())
        assert (kinds["join"], kinds["leave"], kinds["inject"], result["dropped"]) == (3, 0, 0, 0)

        fleet.settings |= {"requests": "shot-noise", "rule": "online"}
        fleet.compose("up", "--detach")
        fleet.wait_for("hits", lambda: fleet.result().get("hit_ratio"))
        assert fleet.result()["dropped"] == 0
        assert fleet.peak_memory("a") < 70e6


def test_shards_start_in_any_order_and_ignore_what_an_earlier_run_left(image, tmp_path):
    shards = ("shard-1", "shard-2")
    with Fleet(generate(tmp_path, "--shards", "2"), image, load_scenario("town")) as fleet:
        fleet.compose("up", "--detach", "--no-deps", *shards)
        fleet.wait_for("patience", lambda: "waiting for the broker" in fleet.log("shard-2"))
        fleet.compose("up", "--detach", "--no-deps", "broker")
        fleet.wait_for("move without a coordinator", lambda: "took" in fleet.log("shard-1"))
        fleet.compose("up", "--detach", "--no-deps", "coordinator")
        fleet.wait_for_equilibrium()

        # The broker keeps this run's settled statuses, its wills, and a loss of every message.
        fleet.compose("run", "--rm", "-T", "inject", "--loss", "1")
        for service in ("coordinator", *shards):
            docker("kill", fleet.container(service))
        docker("start", fleet.container("coordinator"), fleet.container("shard-1"))
        half = fleet.wait_for(
            "half a fleet",
            lambda: len((result := fleet.result())["placements"]) == 6 and result,
        )
        assert (half["status"], len(half["missing"])) == ("not_converged", 6)
        docker("start", fleet.container("shard-2"))
        fleet.wait_for_equilibrium()
        assert "inject" not in [event["event"] for event in fleet.events()]


def test_a_shard_outside_docker_joins_over_tls_as_the_docs_describe(image, tmp_path):
    folder = generate(tmp_path, "--shards", "2", "--acl", "--seed", "1")
    page = (Path(__file__).parents[2] / "docs" / "reference" / "hosts.md").read_text()
    setup = next(block for block in page.split("```") if "openssl req" in block)
    script = setup.removeprefix("sh").replace("DNS:broker.example.org", "IP:127.0.0.1")
    assert script.count("192.0.2.10:8883") == 1
    script = script.replace("192.0.2.10:8883", "127.0.0.1:0")
    subprocess.run(["sh", "-ec", script], cwd=folder, check=True)

    with Fleet(folder, image, load_scenario("town"), log_level="debug", trace="true") as fleet:
        fleet.compose("up", "--detach", "shard-1")
        secret = password(fleet, "shard-2")
        (tmp_path / "password").write_text(secret + "\n")
        agent = [sys.executable, "-m", "cachefleet", "agent", folder / "scenario/scenario.toml"]
        agent += ["--shard", "2/2", "--broker", f"mqtts://{fleet.address('broker', 8883)}"]
        agent += ["--username", "shard-2", "--password-file", tmp_path / "password"]
        agent += ["--wake", "200ms", "--log-level", "debug", "--connect-timeout", "60s", "--trace"]
        env = clean_environment()
        untrusting = subprocess.run(agent, env=env, capture_output=True, text=True)
        assert (untrusting.returncode, "--ca-file" in untrusting.stderr) == (1, True)
        with (tmp_path / "log").open("w") as log:
            trusting = [*agent, "--ca-file", folder / "secrets/broker/cert.pem"]
            shard = subprocess.Popen(trusting, env=env, stdout=log, stderr=log)
            try:
                fleet.wait_for_equilibrium(login=login(fleet, "coordinator"))
            finally:
                shard.kill()
                shard.wait()
        seen = (tmp_path / "log").read_text() + untrusting.stderr + fleet.compose("logs").stdout
        assert {station for _, station, *_ in fleet.message_chart()["moves"]} == set(range(12))
        assert secret not in seen
        assert password(fleet, "shard-1") not in seen
