"""The outlets that publish a snapshot's events and angles on topics of their own."""

import asyncio
import logging
import math
from collections import deque

from starwatch.mqtt.subscription import retained_on
from starwatch.pipeline.snapshot import encode
from starwatch.service.outlets.outlet import Message, Outlet, Solved
from starwatch.service.publish.publisher import BACKLOG_DELAY_S, Publisher
from starwatch.service.publish.sensor_topics import MAX_ENTRY_BYTES
from starwatch_drivers.common.wording import abridged, quoted
from starwatch_drivers.limits import MAX_SENSORS

log = logging.getLogger(__name__)

MOST_LOGGED = 12


class EventsTopic(Outlet):
    """``events``. Those of an outage wait in memory; the snapshots in the outbox hold them for good."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher
        self._waiting: deque[Message] = deque(maxlen=MAX_SENSORS)
        self._away_s = -math.inf
        """When the broker was last seen to be away."""

    def snapshot(self, solved: Solved) -> None:
        if events := solved.message.get("events"):
            self._waiting.extend(events)
            turns = (f"unit {quoted(event['sensor'])} by {event['angle_deg']:.1f}°" for event in events)
            log.info("turned: %s", abridged(turns, MOST_LOGGED))
        if not self._publisher.connection.connected:
            self._away_s = solved.snapshot.t
        elif solved.snapshot.t >= self._away_s + BACKLOG_DELAY_S:
            self.finish()

    def finish(self) -> None:
        while self._waiting:
            self._publisher.send(self._publisher.topics.events, encode(self._waiting.popleft()))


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
