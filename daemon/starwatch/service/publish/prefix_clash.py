"""Noticing another daemon that publishes under our prefix, by its ``health``."""

import logging
import math
import re
import time

from starwatch.mqtt.subscription import Listener
from starwatch.mqtt.topics import Topics

log = logging.getLogger(__name__)

SHOWN_S = 5.0
SHOWN_INTERVALS = 3
_HEAD_BYTES = 200  # run is the second key, and under MQTT 3.1.1 all our own messages come back here
_RUN = re.compile(rb'"run": ?"([\w-]{1,64})"')


class PrefixClash:
    def __init__(self, topics: Topics, run: str, health_interval_s: float) -> None:
        self.listener = Listener(self._receive, _HEAD_BYTES)
        self._prefix = topics.prefix
        self._run = run
        self._shown_s = max(SHOWN_S, SHOWN_INTERVALS * health_interval_s)
        self._other = ""
        self._heard_s = -math.inf

    def fault(self, now: float) -> str | None:
        if now - self._heard_s > self._shown_s:
            return None
        return (
            f"another daemon (run {self._other}) also publishes under the prefix {self._prefix}, so "
            "subscribers get a mix of both. Give each its own mqtt.prefix"
        )

    def _receive(self, _topic: str, head: bytes, is_retained: bool) -> None:
        # A retained one may be the last word of a run that has ended.
        if not is_retained and (found := _RUN.search(head)) and found[1].decode() != self._run:
            now = time.monotonic()
            is_new = self.fault(now) is None
            self._other, self._heard_s = found[1].decode(), now
            if is_new:
                log.warning("%s", self.fault(now))
