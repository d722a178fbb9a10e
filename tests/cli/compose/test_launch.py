"""The gate that keeps a process off another launch's broker, against a real broker."""

import aiomqtt
import pytest

from cachefleet import load_scenario
from cachefleet.broker import launch
from cachefleet.broker.address import Address
from support.mqtt import Fleet, mosquitto, needs_mosquitto, until


@pytest.mark.slow
@needs_mosquitto
@pytest.mark.asyncio
async def test_stations_publish_nothing_until_the_broker_is_of_their_launch(tmp_path, monkeypatch):
    monkeypatch.setattr(launch, "_SECONDS_BEFORE_TELLING", 0.3)
    told = []
    with mosquitto(tmp_path) as port:
        address = Address.parse(f"mqtt://127.0.0.1:{port}")
        async with (
            aiomqtt.Client("127.0.0.1", port) as client,
            Fleet(load_scenario("town"), address) as fleet,
        ):
            await client.publish("cachefleet/launch", "theirs", 1, retain=True)
            await client.subscribe("cachefleet/#", 1)
            fleet.broker_options = launch.only_for_launch(fleet.broker_options, "ours", told.append)
            fleet.start(0, 1)
            await until(lambda: any("wasn't launched with" in line for line in told))
            await client.publish("cachefleet/launch", "ours", 1, retain=True)
            heard = []
            async for message in client.messages:
                heard.append((message.topic.value, message.payload))
                if len({topic for topic, _ in heard if "/placement/" in topic}) == 2:
                    break
    assert heard[:2] == [("cachefleet/launch", b"theirs"), ("cachefleet/launch", b"ours")]
