"""Limits that a broker does not state, and enforces by hanging up. It is told the time.

Mosquitto does so for ``message_size_limit``, and under MQTT 3.1.1 for ``max_packet_size``. Some brokers do so
for a topic that their access list denies. Sent again on each connect, one such message would stop all others.

So after a hang-up each message that is larger than any accepted of its kind travels alone, as a trial. If
the broker keeps hanging up on trials, that kind gets a ceiling. A ceiling is only a guess, and is put to the
test again at growing intervals.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from starwatch.mqtt.client import NO_REASON
from starwatch.service.publish.outgoing import Outgoing
from starwatch.service.publish.refusals import cause_of_refusal

FAILED_TRIALS = 2  # one may be the network's fault
MARGIN = 0.98  # sizes waver with their digits, and each byte less would cost another hang-up
FIRST_RETEST_S = 10.0
LONGEST_RETEST_S = 300.0  # each test that fails costs a reconnection
_EVERY_KIND = "#"
# Mosquitto answers with a code that is not allowed there, which paho calls a protocol error.
_TOO_LARGE = ("Packet too large", "Protocol error")


@dataclass(slots=True)
class Ceiling:
    max_bytes: int
    """Of a payload. If it is negative, nothing may be sent."""
    cause: str
    retest_s: float
    interval_s: float


class Ceilings:
    def __init__(self, kind_of: Callable[[str], str]) -> None:
        self._kind_of = kind_of
        self._ceilings: dict[str, Ceiling] = {}
        self._accepted_bytes: dict[str, int] = {}
        self._failed_trials: Counter[str] = Counter()
        self._is_wary = False

    def over(self, topic: str, now: float) -> Ceiling | None:
        """The lowest that applies to the topic, and is not due for a test."""
        if not self._ceilings:
            return None
        both = (self._ceilings.get(kind) for kind in (self._kind_of(topic), _EVERY_KIND))
        standing = [ceiling for ceiling in both if ceiling and now < ceiling.retest_s]
        return min(standing, key=lambda ceiling: ceiling.max_bytes, default=None)

    def is_trial(self, message: Outgoing) -> bool:
        return self._is_wary and len(message.payload) > self._accepted_bytes.get(
            self._kind_of(message.topic), -1
        )

    def accepted(self, message: Outgoing) -> None:
        kind, size = self._kind_of(message.topic), len(message.payload)
        if size > self._accepted_bytes.get(kind, -1):
            self._accepted_bytes[kind] = size
        for key in (kind, _EVERY_KIND):
            if key in self._ceilings and size > self._ceilings[key].max_bytes:
                del self._ceilings[key]

    def retest_all(self) -> None:
        """The broker may have been changed."""
        for ceiling in self._ceilings.values():
            ceiling.retest_s = -math.inf

    def hung_up(self, reason: str, suspect: Outgoing | None, *, was_trial: bool, now: float) -> str | None:
        """``suspect`` is the oldest unanswered message. If that was to blame, returns what is wrong."""
        accepted, self._accepted_bytes, self._is_wary = self._accepted_bytes, {}, True
        largest_accepted = max(accepted.values(), default=0)
        size = len(suspect.payload) if suspect else 0
        if reason in _TOO_LARGE and size > largest_accepted:
            cause = f"it is too large, at {size:,} bytes. Raise message_size_limit in the broker"
            return self._lower(_EVERY_KIND, max(int(MARGIN * size), largest_accepted), cause, now)
        if suspect is None or not was_trial:
            self._failed_trials.clear()
            self.retest_all()
            return None
        kind = self._kind_of(suspect.topic)
        self._failed_trials[kind] += 1
        if reason in (*NO_REASON, *_TOO_LARGE):
            cause = (
                f"it is probably too large, at {size:,} bytes. Check max_packet_size, "
                "message_size_limit and the access list in the broker"
            )
        else:
            cause = cause_of_refusal(reason)
        if self._failed_trials[kind] >= FAILED_TRIALS or self._ceilings:
            self._lower(kind, max(int(MARGIN * size), accepted.get(kind, 0)), cause, now)
        return cause

    def hung_up_after_refusing(self, message: Outgoing, cause: str, now: float) -> str:
        self._accepted_bytes, self._is_wary = {}, True
        return self._lower(self._kind_of(message.topic), -1, cause, now)

    def _lower(self, kind: str, max_bytes: int, cause: str, now: float) -> str:
        ceiling = self._ceilings.setdefault(
            kind, Ceiling(max_bytes, cause, now + FIRST_RETEST_S, FIRST_RETEST_S)
        )
        if now >= ceiling.retest_s:
            ceiling.interval_s = min(2 * ceiling.interval_s, LONGEST_RETEST_S)
            ceiling.retest_s = now + ceiling.interval_s
        if max_bytes < ceiling.max_bytes:
            ceiling.max_bytes, ceiling.cause = max_bytes, cause
        return ceiling.cause
