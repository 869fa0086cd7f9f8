"""Listening on a topic, over the daemon's one connection."""

import asyncio

from starwatch.mqtt.connection import Connection
from starwatch.mqtt.router import Listener, Route
from starwatch_drivers.common.tasks import first_to_end

__all__ = ["Listener", "Subscription", "retained_on"]

RETAINED_WAIT_S = 1.0  # MQTT does not mark the last retained message, so they have ended when none comes
MAX_RETAINED_BYTES = 32 << 20


class Subscription(Route):
    """It lasts for as long as ``run`` does, through any outage."""

    def __init__(self, connection: Connection, topic_filter: str, listener: Listener) -> None:
        super().__init__(topic_filter, listener)
        self.connection = connection

    async def run(self) -> None:
        self.connection.router.add(self)
        try:
            await asyncio.Event().wait()
        finally:
            self.connection.router.remove(self)
            self.settled.clear()


async def retained_on(connection: Connection, topic_filter: str, max_bytes: int) -> dict[str, bytes]:
    """The payload that the broker has retained on each topic, if it fits. This waits for a connection."""
    found: dict[str, bytes] = {}
    total_bytes = 0

    def receive(topic: str, payload: bytes, is_retained: bool) -> None:
        nonlocal total_bytes
        if not payload and topic in found:  # it has been cleared meanwhile
            del found[topic]
        elif (
            is_retained
            and topic not in found
            and len(payload) <= max_bytes
            and total_bytes < MAX_RETAINED_BYTES
        ):
            found[topic] = payload
            total_bytes += len(topic) + len(payload)

    async def until_quiet() -> None:
        count = None
        while count != len(found) or not subscription.settled.is_set():
            await subscription.settled.wait()
            count = len(found)
            await asyncio.sleep(RETAINED_WAIT_S)

    subscription = Subscription(connection, topic_filter, Listener(receive, max_bytes, hears_own=True))
    await first_to_end(subscription.run(), until_quiet())
    return found
