"""The pure-Python broker: `python -m cachefleet.broker.embedded PORT`, until its input closes."""

import asyncio
import logging
import os
import sys
import threading
from typing import Any

from amqtt.broker import Broker
from amqtt.mqtt.publish import PublishPacket


class EmbeddedBroker(Broker):  # type: ignore[misc]
    """amqtt for clean sessions only, with one fault cured and a quicker way to pass messages on."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._wildcards: set[str] = set()

    async def add_subscription(self, subscription: tuple[str, int], session: Any) -> Any:
        if "+" in subscription[0] or "#" in subscription[0]:
            self._wildcards.add(subscription[0])
        return await super().add_subscription(subscription, session)

    async def _broadcast_message(
        self, session: Any, topic: str, data: bytes, force_qos: int | None = None
    ) -> None:
        # amqtt would scan every filter, and start a task for each delivery to await an
        # acknowledgement that a clean session has no use for.
        for wanted in (topic, *(f for f in self._wildcards if self._matches(topic, f))):
            for subscriber, granted in self._subscriptions.get(wanted, ()):
                handler = self._get_handler(subscriber)
                if handler and handler.writer and subscriber.transitions.state == "connected":
                    qos = min(granted, 1)
                    packet_id = subscriber.next_packet_id if qos else None
                    packet = PublishPacket.build(topic, data, packet_id, False, qos, False)
                    handler.writer.write(packet.to_bytes())

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        # amqtt calls this for a newcomer with everyone's subscriptions, so stations would get
        # strangers' topics, and it crashes if those change while it waits.
        subscribers = self._subscriptions.get(subscription[0], ())
        if any(subscriber is session for subscriber, _ in subscribers):
            await super()._publish_retained_messages_for_subscription(subscription, session)


async def serve(port: int) -> None:
    """Serve on the loopback interface until cancelled."""
    broker = EmbeddedBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
        }
    )
    await broker.start()
    await asyncio.Event().wait()


def _exit_with_parent() -> None:
    sys.stdin.buffer.read()
    os._exit(0)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    asyncio.run(serve(int(sys.argv[1])))
