"""When entities are announced to Home Assistant, and when they are removed.

Removing an entity loses the names and settings that the user gave it. So silence, however long, only makes a
unit's entities unavailable. They go when the unit is forgotten, or when its source leaves the config.
"""

import asyncio
import math
from collections.abc import Collection, Iterable

from starwatch.mqtt.subscription import Listener, Subscription, retained_on
from starwatch.replay.setups import Setup
from starwatch.service.outlets.outlet import Message, Outlet, Solved
from starwatch.service.publish.home_assistant import MAX_MESSAGE_BYTES, STATUS_TOPIC, Entities
from starwatch.service.publish.publisher import Publisher
from starwatch.service.publish.sensor_topics import MAX_ENTRY_BYTES, source_in

STARTED = b"online"
ANNOUNCE_EVERY_S = 1.0
"""At most, however often Home Assistant says that it has started."""
ROLL_CALL_S = 2.0
"""A unit whose source has left the config has this long to turn up on another, once all are streaming."""
LONGEST_WAIT_S = 600.0
"""For a source that does not connect."""


class ToHomeAssistant(Outlet):
    """Keeps the retained discovery messages in step with the units and the angles."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher
        self._entities = Entities(publisher.topics)
        self._units: dict[str, dict[str, bytes]] = {}
        """The messages that announce each."""
        self._angles: dict[str, dict[str, bytes]] = {}
        self._configured_units: set[str] = set()
        self._source_of: dict[str, str] = {}
        self._sourceless: set[str] = set()
        """Units whose source a reload has taken away. Snapshots still list them, as offline."""
        self._left_over: dict[str, str] = {}
        """The source of each unit that an earlier run announced, and that this one has yet to hear."""
        self._left_over_topics: set[str] = set()
        """Those of all the entities that an earlier run left, whether or not their source is known."""
        self._streaming_since_s = math.inf
        self._is_asked_again = False
        self._announced_s = -math.inf

    async def run(self) -> None:
        listener = Listener(self._hear_status, len(STARTED))
        births = Subscription(self._publisher.connection, STATUS_TOPIC, listener)
        await asyncio.gather(births.run(), self._find_left_overs())

    def setup(self, setup: Setup) -> None:
        self._configured_units = set(setup.config.sensors)
        wanted = {angle.name for angle in setup.config.angles}
        for name in self._angles.keys() - wanted:
            self._clear(self._angles.pop(name))
        for name in wanted - self._angles.keys():
            self._angles[name] = self._announce(self._entities.of_angle(name))

    def snapshot(self, solved: Solved) -> None:
        entries = solved.message["sensors"]
        for name in entries.keys() - self._units.keys():
            if name not in self._sourceless or entries[name]["state"] != "offline":
                self._sourceless.discard(name)
                self._left_over.pop(name, None)
                self._units[name] = self._announce(self._entities.of_unit(name))
        for name in self._sourceless & self._units.keys():
            if name not in entries or entries[name]["state"] == "offline":
                self._clear(self._units.pop(name))
        if self._is_asked_again and solved.snapshot.t >= self._announced_s + ANNOUNCE_EVERY_S:
            self._is_asked_again, self._announced_s = False, solved.snapshot.t
            for messages in (*self._units.values(), *self._angles.values()):
                self._announce(messages)

    def has_left_over(self, name: str) -> bool:
        return not self._left_over_topics.isdisjoint(self._entities.of_unit(name))

    def forget(self, ids: Collection[str]) -> None:
        for name in ids:
            self._units.pop(name, None)
            self._source_of.pop(name, None)
            self._left_over.pop(name, None)
            self._sourceless.discard(name)
            self._clear(self._entities.of_unit(name))

    def health(self, message: Message, payload: bytes) -> None:
        sources = message["sources"]
        self._source_of |= {name: source for source in sources for name in sources[source]["sensors"]}
        if self._everyone_has_spoken(message):
            self._sourceless = self._orphans(self._source_of, sources)
            self.forget(self._orphans(self._left_over, sources))

    def _orphans(self, source_of: dict[str, str], sources: Collection[str]) -> set[str]:
        return {name for name, source in source_of.items() if source not in sources} - self._configured_units

    def _everyone_has_spoken(self, health: Message) -> bool:
        now_s = health["uptime_s"]
        streaming = all(source["state"] in ("streaming", "finished") for source in health["sources"].values())
        self._streaming_since_s = min(self._streaming_since_s, now_s) if streaming else math.inf
        return bool(now_s >= min(self._streaming_since_s + ROLL_CALL_S, LONGEST_WAIT_S))

    async def _find_left_overs(self) -> None:
        """The config may have changed since the last run. Its units' own topics name their sources."""
        publisher = self._publisher
        announced, entries = await asyncio.gather(
            retained_on(publisher.connection, self._entities.every_topic, MAX_MESSAGE_BYTES),
            retained_on(publisher.connection, publisher.topics.every_sensor, MAX_ENTRY_BYTES),
        )
        left_over = {topic for topic in announced if not publisher.retains(topic)}
        self._left_over_topics = set(left_over)
        self._clear(filter(self._entities.is_of_angle, left_over))
        for topic, entry in entries.items():
            name, source = publisher.topics.sensor_of(topic), source_in(entry)
            if source and not left_over.isdisjoint(self._entities.of_unit(name)):
                self._left_over[name] = source

    def _hear_status(self, topic: str, payload: bytes, is_retained: bool) -> None:
        self._is_asked_again |= payload == STARTED and not is_retained

    def _announce(self, messages: dict[str, bytes]) -> dict[str, bytes]:
        for topic, payload in messages.items():
            self._publisher.retain(topic, payload)
        return messages

    def _clear(self, topics: Iterable[str]) -> None:
        for topic in topics:
            self._left_over_topics.discard(topic)
            self._publisher.retain(topic, b"")
