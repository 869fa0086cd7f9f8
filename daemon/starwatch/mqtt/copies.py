"""Telling a broker's copies of a message from identical messages, where MQTT does not.

A message may fit several of a client's filters. Some brokers then send it once, and others once for each
filter, one after the other. Without the subscription identifiers of MQTT 5, a copy looks just like a unit
that reports the same reading again. So the broker is probed with one message that fits two filters, and
nothing is taken for a copy unless that came back twice.
"""

import secrets
from collections.abc import Collection
from itertools import combinations, zip_longest

from starwatch.mqtt.client import Client


def overlap(first: str, second: str) -> bool:
    """Whether some topic fits both filters."""
    for levels in zip_longest(first.split("/"), second.split("/")):
        if "#" in levels:
            return True
        if None in levels or ("+" not in levels and levels[0] != levels[1]):
            return False
    return True


class Copies:
    """Good for one connection. The probe goes to a topic below ``probe_topic``."""

    def __init__(self, probe_topic: str) -> None:
        self._probe = f"{probe_topic}/{secrets.token_hex(4)}"
        self._probe_filters = self._probe, f"{probe_topic}/+"
        self._has_probed = False
        self._probes_heard = 0
        self._last: tuple[str, bytes] | None = None
        self._copies_due = 0

    async def probe_if_needed(self, client: Client, filters: Collection[str]) -> None:
        """Call this before subscribing. A broker works in order, so the probe is back before it matters."""
        if self._has_probed or not any(overlap(*pair) for pair in combinations(filters, 2)):
            return
        self._has_probed = True
        for topic_filter in self._probe_filters:
            if not await client.listen(topic_filter, hears_own=True, marks_retained=False):
                return
        client.send(self._probe, b"", lambda _refusal: None)

    def takes_as_probe(self, topic: str) -> bool:
        is_probe = topic == self._probe
        self._probes_heard += is_probe
        return is_probe

    def is_copy(self, topic: str, payload: bytes, filters: int) -> bool:
        """Show it each message in turn, with the number of subscribed filters that it fits."""
        if self._probes_heard < len(self._probe_filters):
            return False
        if self._copies_due > 0 and self._last == (topic, payload):
            self._copies_due -= 1
            return True
        self._last, self._copies_due = (topic, payload), filters - 1
        return False
