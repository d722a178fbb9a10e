"""A delay against the twin, in containers. It takes 7 minutes, so pytest must be given its name:

.ci/containers VENV tests/containers/delay_cycles.py -s
"""

import time

import pytest

from cachefleet import load_scenario
from support.containers import Fleet

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]


def test_each_delay_is_a_loss_within_a_minute_and_each_reset_closes_the_gap(checkout, image):
    settings = {"requests": "shot-noise", "rule": "online", "wake": ""}
    with Fleet(checkout(), image, load_scenario("town"), **settings) as fleet:
        fleet.compose("up", "--detach")
        fleet.wait_for("requests", lambda: fleet.result()["requests"] > 3000)
        for change in ["--delay=10s", "--reset"] * 3:
            fleet.compose("run", "--rm", "-T", "inject", change)
            time.sleep(57)  # the next injection takes the rest of the minute
        fleet.compose("stop", "coordinator")
        result = fleet.result()
        print(fleet.log("s05")[-1500:], fleet.log("coordinator").rpartition("Verdict")[2])
    gaps = [phase["hit_ratio"] - phase["twin_hit_ratio"] for phase in result["phases"]]
    assert [phase["cause"] for phase in result["phases"]] == ["start", *["delay=10s", "reset"] * 3]
    for delayed, after, phase in zip(gaps[1::2], gaps[2::2], result["phases"][2::2], strict=True):
        assert delayed < min(0, after) and abs(after) < 2 * phase["margin"]
    assert result["status"] == "completed"
