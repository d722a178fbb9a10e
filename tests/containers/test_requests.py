"""The committed Compose file with requests: a fleet that lives on."""

import pytest

from cachefleet import load_scenario
from support.containers import Fleet, docker

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]


def test_it_serves_on_after_a_restart_of_each_kind_of_container(checkout, image):
    settings = {"requests": "shot-noise", "rule": "online"}
    with Fleet(checkout(), image, load_scenario("town"), **settings) as fleet:

        def serves_on(after):
            def further():
                result = fleet.result()
                enough = result["requests"] > after + 300 and len(result["placements"]) == 12
                return enough and all(result["placements"].values()) and result

            return fleet.wait_for("more requests", further)

        fleet.compose("up", "--detach")
        result = serves_on(0)
        assert any("twin_scored" in event for event in fleet.events())
        for services in (["users", "s09", "coordinator"], ["broker"]):
            docker("restart", "--time", "0", *map(fleet.container, services))
            result = serves_on(result["requests"] + 500)
        assert result["status"] == "not_converged" and 0.1 < result["hit_ratio"] < 0.9
        assert " kept " in fleet.log("s09") and "hit ratio" in fleet.log("coordinator")
        assert "trust" in fleet.log("s09") and "the broker is back" in fleet.log("coordinator")
        assert fleet.log("users").count("first 1 ") == 1
