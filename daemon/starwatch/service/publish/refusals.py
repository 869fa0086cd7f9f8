"""Which topics the broker has lately not taken, and why. It is told the time."""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from starwatch.mqtt.diagnosis import cure_for
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.wording import abridged

log = logging.getLogger(__name__)

SHOWN_S = 10.0  # whatever is still refused is tried again well within this
MOST_REMEMBERED = 10_000


def cause_of_refusal(reason: str) -> str:
    """``reason`` is the name of MQTT 5's code."""
    return f"{reason.lower()}. {cure_for(reason)}"


@dataclass(slots=True)
class _Refusal:
    cause: str
    size_bytes: int
    at_s: float


class Refusals:
    def __init__(self, kind_of: Callable[[str], str]) -> None:
        self._kind_of = kind_of
        self._by_topic: dict[str, _Refusal] = {}
        self._kind_seen_s: dict[str, float] = {}

    @property
    def topics(self) -> list[str]:
        return list(self._by_topic)

    def note(self, topic: str, size_bytes: int, cause: str, now: float) -> None:
        if len(self._by_topic) < MOST_REMEMBERED or topic in self._by_topic:
            self._by_topic[topic] = _Refusal(cause, size_bytes, now)
        kind = self._kind_of(topic)
        if kind not in self._kind_seen_s or now - self._kind_seen_s[kind] > SHOWN_S:
            log.warning("%s", _sentence([topic], cause))
        self._kind_seen_s[kind] = now

    def accepted(self, topic: str, size_bytes: int) -> None:
        """A smaller message that gets through does not show that a larger one would."""
        if topic in self._by_topic and size_bytes >= self._by_topic[topic].size_bytes:
            del self._by_topic[topic]

    def forget_old(self, now: float) -> None:
        self._by_topic = {topic: each for topic, each in self._by_topic.items() if now - each.at_s <= SHOWN_S}

    def faults(self) -> list[str]:
        topics = defaultdict(list)
        for topic, refusal in self._by_topic.items():
            topics[refusal.cause].append(topic)
        return [_sentence(alike, cause) for cause, alike in topics.items()]


def _sentence(topics: list[str], cause: str) -> str:
    return f"the broker refuses {abridged(sorted(topics, key=natural_order), 3)}: {cause}"
