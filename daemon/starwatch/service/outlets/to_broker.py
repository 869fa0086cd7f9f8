"""The outlets that publish over MQTT."""

import math

from starwatch.pipeline.snapshot import SCHEMA, encode
from starwatch.service.outlets.outlet import Message, Outlet, Solved
from starwatch.service.publish.publisher import Publisher
from starwatch.service.publish.sensor_topics import SensorTopics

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
        self._publisher.retain(self._publisher.topics.health, payload)


class PerSensorTopics(Outlet):
    """``sensors/<id>``."""

    def __init__(self, publisher: Publisher, interval_s: float) -> None:
        self._publisher = publisher
        self._topics = SensorTopics(publisher.topics, interval_s)
        self._newest: Message | None = None

    def snapshot(self, solved: Solved) -> None:
        self._newest = solved.message
        for topic, entry in self._topics.due(solved.snapshot, solved.message):
            self._publisher.retain(topic, entry)

    def finish(self) -> None:
        """What stays on the sensors' topics after the end must be their newest entries."""
        if self._newest:
            for topic, entry in self._topics.every(self._newest):
                self._publisher.retain(topic, entry)


class MeansTopic(Outlet):
    """``means``, for other gateways."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher
        self._turn = -1

    def snapshot(self, solved: Solved) -> None:
        snapshot = solved.snapshot
        last_turn, self._turn = self._turn, math.floor(round(snapshot.t * MEANS_PER_S, 6))
        if self._turn != last_turn:
            header = {"schema": SCHEMA, "run": snapshot.run, "seq": snapshot.seq, "t": solved.message["t"]}
            self._publisher.means(encode(header | solved.means().to_message()))
