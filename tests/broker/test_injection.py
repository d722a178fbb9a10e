"""What `inject` tells its user of the fleet and of the faults."""

import asyncio

import pytest
import structlog

from cachefleet import load_scenario
from cachefleet.broker.address import Address
from cachefleet.broker.codec import Codec
from cachefleet.broker.connection import BrokerOptions
from cachefleet.broker.injection import Injector
from cachefleet.broker.messages import Control, Presence, Status
from cachefleet.broker.topics import Topics
from cachefleet.topologies.settings.schema import FaultChange


@pytest.mark.parametrize(("seen", "settled"), [(201, True), (200, False), (-100, True)])
def test_a_fleet_with_news_on_its_way_has_not_settled(seen, settled):
    async def main():
        options = BrokerOptions(Address.parse("mqtt://127.0.0.1:1"))  # it never connects
        injector = Injector(options, "run", structlog.get_logger())
        topics, encode = Topics("run"), Codec(load_scenario("town")).encode
        for name, version, theirs in (("a", 100, seen), ("b", 201, 100)):
            status = Status(
                serial=9, version=version, settled=True, seen=(theirs,), era=0, started=0
            )
            injector.received(topics.of("status", name), encode(status), True)
            online = Presence(boot=9, online=True, started=0)
            injector.received(topics.of("presence", name), encode(online), True)
        return injector._has_settled()

    assert asyncio.run(main()) == settled


def test_a_partition_that_is_still_to_come_says_so():
    def words(sent):
        cuts = {"partition": "a,b@2s-60s", "partitioned_at": 100}
        return Control(sent=sent, faults=FaultChange(), **cuts).describe()

    assert (words(100), words(103)) == ("partition=a,b in 2s", "partition=a,b")
