"""The outlets that publish over MQTT."""

import math
from collections.abc import Collection

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt.subscription import retained_on
from starwatch.pipeline.snapshot import SCHEMA, encode
from starwatch.service.inbound.hub import Hub
from starwatch.service.outlets.outlet import Message, Outlet, Solved
from starwatch.service.publish.publisher import Publisher
from starwatch.service.publish.sensor_topics import MAX_ENTRY_BYTES, MOST_PER_S, SensorTopics, as_offline

MEANS_PER_S = 10  # a window's statistics change no faster


class MainTopics(Outlet):
    """``attitudes``, ``info`` and ``health``."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher

    def info(self, message: Message) -> None:
        self._publisher.retain(self._publisher.topics.info, encode(message))

    def snapshot(self, solved: Solved) -> None:
        self._publisher.snapshot(solved.payload)

    def health(self, message: Message, payload: bytes) -> None:
        topic = self._publisher.topics.health
        if not self._publisher.fits(topic, payload):
            # The fault that says so must get through, and the units' figures are most of the message.
            sources = {name: source | {"sensors": {}} for name, source in message["sources"].items()}
            payload = encode(message | {"sources": sources})
        self._publisher.retain(topic, payload)


class PerSensorTopics(Outlet):
    """``sensors/<id>``."""

    def __init__(self, publisher: Publisher, settings: MqttSettings) -> None:
        self._publisher = publisher
        most_per_s = math.inf if "sensor_interval_s" in settings.model_fields_set else MOST_PER_S
        self._topics = SensorTopics(publisher.topics, settings.sensor_interval_s, most_per_s)
        self._newest: Message | None = None
        self._left_over: set[str] = set()
        """The topics that an earlier run left retained."""

    async def run(self) -> None:
        """Mark as offline the units that an earlier run left retained, and that this one lacks."""
        publisher = self._publisher
        retained = await retained_on(publisher.connection, publisher.topics.every_sensor, MAX_ENTRY_BYTES)
        self._left_over = {topic for topic in retained if not publisher.retains(topic)}
        for topic in self._left_over:
            if entry := as_offline(retained[topic]):
                publisher.retain(topic, entry)

    def snapshot(self, solved: Solved) -> None:
        self._newest = solved.message
        for topic, entry in self._topics.due(solved.snapshot, solved.message):
            self._publisher.retain(topic, entry)

    def has_left_over(self, name: str) -> bool:
        return self._publisher.topics.sensor(name) in self._left_over

    def forget(self, ids: Collection[str]) -> None:
        self._topics.forget(ids)
        for topic in map(self._publisher.topics.sensor, ids):
            self._left_over.discard(topic)
            self._publisher.retain(topic, b"")

    def health(self, message: Message, payload: bytes) -> None:
        self._topics.note_health(message)

    def finish(self) -> None:
        """What stays on the sensors' topics after the end must be their newest entries."""
        if self._newest:
            for topic, entry in self._topics.every(self._newest):
                self._publisher.retain(topic, entry)


class MeansTopic(Outlet):
    """``means``, for other gateways."""

    def __init__(self, publisher: Publisher, hub: Hub) -> None:
        self._publisher = publisher
        self._hub = hub
        self._turn = -1

    def snapshot(self, solved: Solved) -> None:
        snapshot = solved.snapshot
        last_turn, self._turn = self._turn, math.floor(round(snapshot.t * MEANS_PER_S, 6))
        if self._turn != last_turn:
            header = {"schema": SCHEMA, "run": snapshot.run, "seq": snapshot.seq, "t": solved.message["t"]}
            self._publisher.means(encode(self._hub.own_means(solved.means(), header)))
