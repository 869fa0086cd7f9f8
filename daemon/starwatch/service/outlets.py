"""Where the daemon's messages go: the broker, the recorder and the web server."""

import contextlib
import json
import logging
import math
from typing import TYPE_CHECKING, Any

from starwatch.config.root import Config
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import SCHEMA, Snapshot, encode
from starwatch.service.publish.publisher import Publisher
from starwatch.service.publish.sensor_topics import SensorTopics
from starwatch_drivers.samples import Batch

if TYPE_CHECKING:
    from starwatch.service.recorder import Recorder
    from starwatch.service.web import WebServer

log = logging.getLogger(__name__)

MEANS_PER_S = 10  # a window's statistics change no faster


class Outlets:
    """No call here waits."""

    def __init__(self, config: Config, publisher: Publisher) -> None:
        self._config = config
        self._publisher = publisher
        self._sensor_topics = SensorTopics(publisher.topics, config.mqtt.sensor_interval_s)
        self._means_turn = -1
        self.recorder: Recorder | None = None
        self.web: WebServer | None = None

    async def open(self, stack: contextlib.AsyncExitStack, info: dict[str, Any]) -> None:
        """Start those that the config asks for. They end with ``stack``."""
        if self._config.http:
            from starwatch.service import web

            self.web = await stack.enter_async_context(web.WebServer(self._config.http))
            log.info("the live page is at %s", self.web.url)
        if self._config.record:
            from starwatch.service import recorder

            self.recorder = stack.enter_context(
                recorder.Recorder(self._config.record, run=info["run"], info=info)
            )
        self.info(info)

    def samples(self, batch: Batch, unix_offset_s: float) -> None:
        if self.recorder:
            self.recorder.add_samples(batch, unix_offset_s)

    def snapshot(self, snapshot: Snapshot, unix_offset_s: float, pipeline: Pipeline, tick_s: float) -> None:
        """The snapshot's time is on the sources' clock, and ``tick_s`` is what the pipeline was told."""
        message = snapshot.to_message(snapshot.t + unix_offset_s)
        payload = encode(message)
        self._publisher.snapshot(payload)
        for topic, entry in self._sensor_topics.due(snapshot, message):
            self._publisher.retain(topic, entry)
        if self._config.mqtt.means and self._is_turn_of_means(snapshot.t):
            header = {"schema": SCHEMA, "run": snapshot.run, "seq": snapshot.seq, "t": message["t"]}
            self._publisher.means(encode(header | pipeline.means().to_message()))
        if self.recorder:
            self.recorder.add_snapshot(payload, message, tick_s)
        if self.web:
            self.web.show_snapshot(payload, message)

    def last_snapshot(self, snapshot: Snapshot, unix_offset_s: float) -> None:
        """What stays on the sensors' topics after the end must be their newest entries."""
        for topic, entry in self._sensor_topics.every(snapshot.to_message(snapshot.t + unix_offset_s)):
            self._publisher.retain(topic, entry)

    def health(self, message: dict[str, Any]) -> None:
        try:
            payload = encode(message)
        except TypeError:  # a fault quotes a path that is not UTF-8
            payload = json.dumps(message, ensure_ascii=False).encode(errors="replace")
            message = json.loads(payload)
        self._publisher.retain(self._publisher.topics.health, payload)
        if self.web:
            self.web.show_health(message)

    def info(self, message: dict[str, Any]) -> None:
        self._publisher.retain(self._publisher.topics.info, encode(message))
        if self.web:
            self.web.show_info(message)

    def _is_turn_of_means(self, now: float) -> bool:
        last, self._means_turn = self._means_turn, math.floor(round(now * MEANS_PER_S, 6))
        return self._means_turn != last
