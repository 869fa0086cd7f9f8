"""When entities are announced to Home Assistant, and when they are removed."""

import asyncio
import math
from collections.abc import Collection, Iterable

from starwatch.mqtt.subscription import Listener, Subscription, retained_on
from starwatch.replay.setups import Setup
from starwatch.service.outlets.outlet import Message, Outlet, Solved
from starwatch.service.publish.home_assistant import MAX_MESSAGE_BYTES, STATUS_TOPIC, Entities
from starwatch.service.publish.publisher import Publisher

STARTED = b"online"
ANNOUNCE_EVERY_S = 1.0
"""At most, however often Home Assistant says that it has started."""
ROLL_CALL_S = 2.0
"""Once every source is streaming, a unit of the last run that has not spoken within this time is gone."""
LONGEST_WAIT_S = 600.0
"""For a source that does not connect. Removing an entity loses the user's settings for it, so a unit that is
merely out of range at the start keeps its own."""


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
        self._left_over: set[str] = set()
        """Discovery topics that the broker had retained when this run began."""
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
                self._units[name] = self._announce(self._entities.of_unit(name))
        for name in self._sourceless & self._units.keys():
            if name not in entries or entries[name]["state"] == "offline":
                self._clear(self._units.pop(name))
        if self._is_asked_again and solved.snapshot.t >= self._announced_s + ANNOUNCE_EVERY_S:
            self._is_asked_again, self._announced_s = False, solved.snapshot.t
            for messages in (*self._units.values(), *self._angles.values()):
                self._announce(messages)

    def forget(self, ids: Collection[str]) -> None:
        for name in ids:
            self._units.pop(name, None)
            self._source_of.pop(name, None)
            self._sourceless.discard(name)
            self._clear(self._entities.of_unit(name))

    def health(self, message: Message, payload: bytes) -> None:
        sources = message["sources"]
        self._source_of |= {name: source for source in sources for name in sources[source]["sensors"]}
        if self._everyone_has_spoken(message):
            orphans = {name for name, source in self._source_of.items() if source not in sources}
            self._sourceless = orphans - self._configured_units
            self._remove_left_overs()

    def _everyone_has_spoken(self, health: Message) -> bool:
        now_s = health["uptime_s"]
        streaming = all(source["state"] in ("streaming", "finished") for source in health["sources"].values())
        self._streaming_since_s = min(self._streaming_since_s, now_s) if streaming else math.inf
        return bool(now_s >= min(self._streaming_since_s + ROLL_CALL_S, LONGEST_WAIT_S))

    async def _find_left_overs(self) -> None:
        found = await retained_on(self._publisher.connection, self._entities.every_topic, MAX_MESSAGE_BYTES)
        self._left_over = set(found)

    def _remove_left_overs(self) -> None:
        if self._left_over:
            kept = {topic for name in self._configured_units for topic in self._entities.of_unit(name)}
            self._clear(topic for topic in self._left_over - kept if not self._publisher.retains(topic))
            self._left_over = set()

    def _hear_status(self, topic: str, payload: bytes, is_retained: bool) -> None:
        self._is_asked_again |= payload == STARTED and not is_retained

    def _announce(self, messages: dict[str, bytes]) -> dict[str, bytes]:
        for topic, payload in messages.items():
            self._publisher.retain(topic, payload)
        return messages

    def _clear(self, topics: Iterable[str]) -> None:
        for topic in topics:
            self._publisher.retain(topic, b"")
