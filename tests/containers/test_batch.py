"""The committed Compose file in batch mode."""

import json
import os
import re
import subprocess

import pytest

from cachefleet import load_scenario
from cachefleet.topologies.settings.demand import DemandSettings
from support.containers import Fleet, docker

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def finished(checkout, image):
    settings = {"watch": "false", "delay": "300ms", "guard": "lock", "seed": 7, "trace": "true"}
    with Fleet(checkout(), image, load_scenario("town"), **settings) as fleet:
        done = fleet.compose("up", "--exit-code-from", "coordinator", check=False)
        assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-5000:]
        assert re.search(r"Record +runs/compose\s", fleet.log("coordinator"))
        return fleet, fleet.result()


def test_it_ends_at_an_equilibrium_with_the_delay_measured_at_the_receivers(finished):
    fleet, result = finished
    assert (result["status"], len(result["placements"])) == ("converged", 12)
    fleet.check_equilibrium(result)
    # A busy machine can only add to it.
    assert result["mean_delay"] >= 0.3


def test_the_report_charts_the_messages_of_every_container(finished):
    chart = finished[0].message_chart()
    assert chart["notes"] == []
    assert {arrow.receiver for arrow in chart["arrows"]} == set(range(12))
    assert min(arrow.t - arrow.sent for arrow in chart["arrows"]) > 0.299


def test_an_ordinary_user_can_read_and_delete_the_record_in_a_folder_that_docker_made(finished):
    fleet, _ = finished
    owner = fleet.folder.stat()
    assert owner.st_uid != 0
    identity = {"user": owner.st_uid, "group": owner.st_gid, "extra_groups": []}
    text = subprocess.check_output(
        "cat runs/compose/*.* runs/compose/*/* && rm -r runs",
        shell=True,
        cwd=fleet.folder,
        text=True,
        **(identity if os.getuid() == 0 else {}),
    )
    assert "seed = 7" in text
    assert not (fleet.folder / "runs").exists()


def test_every_variable_takes_effect_and_a_missed_time_limit_exits_3(checkout, image):
    settings = {
        **{"radius": 650, "files": 50, "zipf": 0.8, "size_variance": 0.5, "capacity": 4},
        **{"rule": "ssa", "guard": "backoff", "epsilon": 1e-6, "wake": "50ms", "pace": "false"},
        **{"clock": "periodic", "heartbeat": "1s", "anneal_wakes": 5, "ssa_d": 0.1, "ssa_p": 0.7},
        **{"dsa_tau": 0.01, "dsa_shrink": 0.5, "delay": "exp:20ms", "delay_per_km": "1ms"},
        **{"coordinator_delay": "5ms", "loss": 0.1, "duplicate": 0.2, "fifo": "true"},
        **{"partition": "s01,s02@1s-2s", "seed": 3, "time_limit": "1s"},
    }
    others = {"run_id": "mine", "log_level": "debug", "log_format": "json"}
    others |= {"watch": "false", "web": "false", "web_controls": "true", "trace": "true"}
    others |= {"twin": "false"}
    with Fleet(checkout(), image, load_scenario("town"), **settings, **others) as fleet:
        text = (fleet.folder / "docker-compose.yml").read_text()
        offered = {name.lower() for name in re.findall(r"\$\{CACHEFLEET_(\w+)", text)}
        assert offered - fleet.settings.keys() == {
            *("image", "python_image", "mosquitto_image", "param"),
            *DemandSettings.model_fields,  # test_requests.py has these
        }

        fleet.compose("up", "--detach", "s01")
        fleet.wait_for("log in JSON", lambda: '"station": "s01"' in fleet.log("s01"))
        given = json.loads(docker("inspect", fleet.container("s01")))[0]["Config"]["Env"]
        assert {f"CACHEFLEET_{name.upper()}={v}" for name, v in settings.items()} < set(given)
        # Eleven stations never start.
        assert docker("wait", fleet.container("coordinator")) == "3"
        lines = [json.loads(line) for line in fleet.log("coordinator").splitlines()]
    assert {line["run_id"] for line in lines if "run_id" in line} == {"mine"}
    assert fleet.result()["reason"].startswith("stations missing")
    recorded = load_scenario(fleet.record / "scenario" / "scenario.toml")
    assert recorded.settings == load_scenario("town", **settings).settings
