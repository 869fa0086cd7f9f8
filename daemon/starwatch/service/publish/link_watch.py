"""Telling a link that is slow from one that is dead. It is told the time."""

import math
from collections import deque

from starwatch.mqtt.client import SilenceError
from starwatch.service.publish.live_messages import AGE_STEP_S
from starwatch.service.publish.send_window import InFlight

SIGNS = 3  # of slowness, within ``SIGNS_WITHIN_S``; fewer may be a hiccup
SIGNS_WITHIN_S = 15.0
SHOWN_S = 5.0
SLOW = (
    "the link is too slow for every snapshot, so some go to the outbox instead of attitudes. "
    "Lower solver.rate_hz, or use a faster link"
)


class LinkWatch:
    """Good for one connection."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._oldest: InFlight | None = None
        self._steps_waited = 0
        self._answers_at_last_sign = 0
        self._signs_s = deque([-math.inf] * SIGNS, maxlen=SIGNS)

    def check_progress(self, oldest: InFlight | None) -> None:
        """Call this every ``AGE_STEP_S``. Calls are counted and not timed, in case a stall is our own."""
        self._steps_waited = self._steps_waited + 1 if oldest and oldest is self._oldest else 0
        self._oldest = oldest
        if self._steps_waited * AGE_STEP_S > self._timeout_s:
            raise SilenceError

    def found_no_room(self, answers: int, now: float) -> None:
        """A live snapshot could not be sent. That shows a slow link only if the broker goes on answering."""
        if answers > self._answers_at_last_sign:
            self._answers_at_last_sign = answers
            self._signs_s.append(now)

    def fault(self, now: float) -> str | None:
        is_slow = now - self._signs_s[0] < SIGNS_WITHIN_S and now - self._signs_s[-1] < SHOWN_S
        return SLOW if is_slow else None
