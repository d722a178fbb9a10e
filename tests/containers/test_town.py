"""The committed Compose file in real containers: an ordinary day, and then each failure."""

import json
import re
import shutil
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import pytest

from cachefleet import load_scenario
from support import pages
from support.containers import Fleet, clean_environment, docker

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]

# It overlaps eight others, so its loss is felt.
BUSIEST = "s09"
# What a page of another origin can try: a request that needs no permission, and one that does.
TRY_TO_INJECT = """async (url) => {
  const request = { method: "POST", body: JSON.stringify({ control: "delay", value: "99s" }) };
  await fetch(url, { ...request, mode: "no-cors" }).catch(() => {});
  await fetch(url, { ...request, headers: { "Content-Type": "application/json" } }).catch(() => {});
}"""


@pytest.fixture(scope="module")
def project(checkout, image):
    # A delay of ten wake-ups, which is then one second, makes it oscillate.
    with Fleet(checkout(), image, load_scenario("town"), wake="100ms") as fleet:
        yield fleet


@pytest.fixture
def town(project):
    """The fleet, at a full equilibrium. It stays up from one test to the next."""
    if not project.record.exists():
        project.compose("up", "--detach")
    project.wait_for_equilibrium()
    return project


def test_the_fleet_converges_stays_up_and_logs_each_stations_moves(town):
    movers = [name for name, files in town.result()["placements"].items() if files != [1, 2, 3]]
    log = town.compose("logs", movers[0]).stdout
    assert "took" in log
    assert "gain +" in log
    assert "converged" in town.log("coordinator")
    label = f"--filter=label=com.docker.compose.project={town.name}"
    assert len(docker("ps", "--quiet", label).split()) == 15


def test_the_live_page_and_the_broker_are_published_on_loopback_only(town):
    page = town.address("coordinator", town.settings["web_port"])
    broker = town.address("broker", 1883)
    assert f"http://{page}/" in town.log("coordinator")
    assert page.rpartition(":")[0] == broker.rpartition(":")[0] == "127.0.0.1"
    for path in ("/", "/healthz"):
        with build_opener(ProxyHandler({})).open(f"http://{page}{path}", timeout=60) as response:
            assert response.status == 200


def test_nothing_runs_as_root_and_an_agent_is_small(town):
    assert "Uid:\t1883" in town.in_broker("cat", "/proc/1/status").stdout
    for status in map(town.process_status, ("coordinator", BUSIEST)):
        assert "0" not in status["Uid"]
        assert int(status["CapEff"][0], 16) == 0
    assert town.peak_memory(BUSIEST) < 70e6


def test_an_agent_compiles_nothing_when_it_starts(image):
    command = ["docker", "run", "--rm", "--network=none", "--env=PYTHONVERBOSE=1", image]
    trace = subprocess.run([*command, "agent", "--help"], capture_output=True, text=True).stderr
    loaded = [line for line in trace.splitlines() if line.startswith("# code object from")]
    assert len(loaded) > 100
    assert [line for line in loaded if ".pyc" not in line] == []


def test_faults_are_injected_from_the_host_and_through_compose(town):
    broker = f"mqtt://{town.address('broker', 1883)}"
    command = [sys.executable, "-m", "cachefleet", "inject", "--broker", broker, "--delay", "70ms"]
    assert "12 stations" in subprocess.check_output(command, env=clean_environment(), text=True)
    town.wait_for("injected delay", lambda: "70ms" in town.log(BUSIEST))
    assert "12 stations" in town.compose("run", "--rm", "-T", "inject", "--reset").stdout
    town.wait_for("reset", lambda: "faults injected  reset" in town.log(BUSIEST))


def test_a_restart_makes_the_settled_fleet_play_again(town):
    before = len(town.result()["events"])
    town.compose("run", "--rm", "-T", "inject", "--delay", "20ms", "--restart")
    town.wait_for("restart", lambda: len(town.result()["events"]) > before)
    assert town.wait_for_equilibrium()["events"][-1]["moves"] > 0
    assert "Add --restart" in town.compose("run", "--rm", "-T", "inject", "--reset").stdout


def test_the_mouse_makes_it_oscillate_and_cures_it_and_no_other_page_can(town):
    with pages.chromium() as browser, pages.another_site() as elsewhere:
        from playwright.sync_api import expect

        page = browser.new_page()
        note, verdict = page.locator("#controls-note"), page.locator("#verdict-title")

        def press(name, answer):
            page.get_by_role("button", name=name, exact=True).click()
            expect(note).to_contain_text(answer)

        def oscillates():
            # Now and then the fleet gets to an equilibrium in spite of the delay.
            if verdict.text_content() == "Converged":
                press("Restart", "starts again")
                expect(verdict).not_to_have_text("Converged")
            return verdict.text_content() == "Oscillating"

        page.goto(elsewhere)
        page.evaluate(TRY_TO_INJECT, town.page + "api/control")
        with page.expect_event("requestfailed") as framing:
            page.set_content(f'<iframe src="{town.page}"></iframe>')
        assert "BLOCKED" in framing.value.failure
        # The browser takes this name to be 127.0.0.1, as it would a name that has been rebound.
        page.goto(town.page.replace("127.0.0.1", "rebound.localhost"))
        press("10s", "answer only to localhost")

        page.goto(town.page)
        press("1s", "nothing will show until you press Restart")
        town.wait_for("oscillation", oscillates)
        press("Reset faults", "own faults")
        expect(verdict).to_have_text("Converged")
    town.wait_for_equilibrium()
    assert [event for event in town.events() if re.search("delay=(99|10)s", str(event))] == []


@pytest.mark.parametrize(
    ("fail", "heal"),
    [
        ("kill", "start"),
        ("pause", "unpause"),
        ("network disconnect {network}", "network connect {network}"),
    ],
    ids=["killed", "hung", "cut off"],
)
def test_a_lost_station_counts_as_empty_and_rejoins(town, fail, heal):
    station, network = town.container(BUSIEST), f"{town.name}_default"
    docker(*fail.format(network=network).split(), station)
    try:
        without = town.wait_for_equilibrium(offline=[BUSIEST])
    finally:
        docker(*heal.format(network=network).split(), station)
    assert (len(without["placements"]), len(town.wait_for_equilibrium()["placements"])) == (11, 12)


def test_the_verdict_is_withdrawn_while_the_broker_is_down_and_returns_with_it(town):
    broker, station = town.container("broker"), town.container(BUSIEST)
    town.compose("run", "--rm", "-T", "inject", "--delay", "30ms")
    docker("kill", broker)
    try:
        town.wait_for("withdrawal", lambda: town.result()["status"] == "not_converged")
    finally:
        docker("start", broker)
    assert len(town.wait_for_equilibrium()["placements"]) == 12

    # The injection outlasts the broker.
    docker("kill", station)
    docker("start", station)
    town.wait_for("delay after the restart", lambda: town.log(BUSIEST).count("delay=30ms") == 2)
    assert sum("delay=30ms" in str(event) for event in town.events()) == 1


def test_a_killed_coordinator_leaves_its_record_and_its_successor_catches_up(town):
    before, coordinator = town.result(), town.container("coordinator")
    docker("kill", coordinator)
    docker("kill", town.container(BUSIEST))
    try:
        assert town.result()["placements"] == before["placements"]
        assert "converged" in [event["event"] for event in town.events()]
        docker("start", coordinator)
        town.wait_for_equilibrium(offline=[BUSIEST])
    finally:
        docker("start", coordinator, town.container(BUSIEST))
    town.wait_for_equilibrium()
    assert (town.record / "earlier" / "1" / "events.jsonl").exists()


def test_bad_messages_are_dropped_counted_and_logged_sparingly(town):
    before = town.result()
    publish = f"mosquitto_pub -q 1 -t cachefleet/default/placement/{BUSIEST}"
    script = [
        f"yes 'not json' | head -n 200 | {publish} -l",
        f"head -c 2000000 /dev/zero | {publish} -s",
        f"{publish} -m '{json.dumps({'format': 1, 'scenario': 'another'})}'",
        f"{publish} -m '{json.dumps({'format': 99})}'",
    ]
    assert town.in_broker("sh", "-ec", "\n".join(script)).returncode == 0
    # Each reaches eight neighbours and the coordinator.
    expected = before["dropped"] + 203 * 9
    town.wait_for("count of the drops", lambda: town.result()["dropped"] == expected)
    assert town.wait_for_equilibrium()["placements"] == before["placements"]
    for service in ("coordinator", "s01"):
        assert 1 <= town.log(service).count("dropped a message") < 20


def test_stopping_the_fleet_keeps_the_verdict(town):
    town.compose("stop")
    try:
        codes = docker("wait", town.container("coordinator"), town.container(BUSIEST))
        assert codes.split() == ["0", "0"]
        assert (town.result()["status"], len(town.result()["placements"])) == ("converged", 12)
    finally:
        shutil.rmtree(town.record)
