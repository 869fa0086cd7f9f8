"""The outlets that publish a snapshot's events and angles on topics of their own."""

import asyncio
import logging
import math

from starwatch.mqtt.subscription import retained_on
from starwatch.pipeline.snapshot import encode
from starwatch.service.outlets.outlet import Message, Outlet, Solved
from starwatch.service.publish.publisher import Publisher
from starwatch.service.publish.sensor_topics import MAX_ENTRY_BYTES
from starwatch_drivers.common.wording import abridged, quoted

log = logging.getLogger(__name__)

MOST_LOGGED = 12


class EventsTopic(Outlet):
    """``events``."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher

    def snapshot(self, solved: Solved) -> None:
        if events := solved.message.get("events"):
            for event in events:
                self._publisher.event(encode(event))
            turns = (f"unit {quoted(event['sensor'])} by {event['angle_deg']:.1f}°" for event in events)
            log.info("turned: %s", abridged(turns, MOST_LOGGED))


class PerAngleTopics(Outlet):
    """``angles/<name>``: on a change of flags, and once an interval."""

    def __init__(self, publisher: Publisher, interval_s: float) -> None:
        self._publisher = publisher
        self._interval_s = interval_s
        self._published: dict[str, tuple[int, list[str]]] = {}
        """In which interval, and with which flags."""
        self._newest: Message | None = None
        self._has_begun = asyncio.Event()

    async def run(self) -> None:
        """Clear the angles that an earlier run left retained, and that this one lacks."""
        publisher = self._publisher
        await self._has_begun.wait()
        for topic in await retained_on(publisher.connection, publisher.topics.every_angle, MAX_ENTRY_BYTES):
            if not publisher.retains(topic):
                publisher.retain(topic, b"")

    def snapshot(self, solved: Solved) -> None:
        angles = solved.message.get("angles", {})
        for name in self._published.keys() - angles.keys():
            del self._published[name]
            self._publisher.retain(self._publisher.topics.angle(name), b"")
        interval = math.floor(round(solved.snapshot.t / self._interval_s, 6))
        self._newest = solved.message
        for name, entry in angles.items():
            if self._published.get(name) != (interval, entry["flags"]):
                self._published[name] = interval, entry["flags"]
                self._publish(name, solved.message)
        self._has_begun.set()

    def finish(self) -> None:
        if self._newest:
            for name in self._published:
                self._publish(name, self._newest)

    def _publish(self, name: str, message: Message) -> None:
        entry = {"t": message["t"], **message["angles"][name]}
        self._publisher.retain(self._publisher.topics.angle(name), encode(entry))
