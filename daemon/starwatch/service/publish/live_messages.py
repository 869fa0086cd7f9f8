"""Snapshots or events on their way out. Each ends with the broker's acknowledgement, or in an outbox."""

from collections import deque
from dataclasses import dataclass
from functools import partial

from starwatch.service.publish.outbox import Outbox
from starwatch.service.publish.outgoing import Outcome, Outgoing

# Ages are counted in calls of ``grow_older`` and not timed, so that a stall of our own ages nothing.
AGE_STEP_S = 0.2
TOO_OLD_TO_SEND = 2  # after 0.2 to 0.4 s without room on the link, it is no longer live
OLD_ENOUGH_TO_KEEP = 3  # after 0.4 to 0.6 s without an answer it is stored too, in case of a crash


@dataclass(slots=True)
class _Live:
    payload: bytes
    age: int = 0

    @property
    def is_kept(self) -> bool:
        return self.age >= OLD_ENOUGH_TO_KEEP


class LiveMessages:
    def __init__(self, topic: str, outbox: Outbox) -> None:
        self._topic = topic
        self._outbox = outbox
        self._unanswered: dict[int, _Live] = {}
        self._unsent: deque[int] = deque()

    def __len__(self) -> int:
        return len(self._unanswered)

    @property
    def oldest_number(self) -> int:
        """All messages before this one are delivered or in the outbox."""
        return next(iter(self._unanswered), self._outbox.next_number)

    def put(self, payload: bytes) -> None:
        number = self._outbox.take_number()
        self._unanswered[number] = _Live(payload)
        self._unsent.append(number)

    def take(self) -> Outgoing | None:
        if not self._unsent:
            return None
        number = self._unsent.popleft()
        return Outgoing(self._topic, self._unanswered[number].payload, done=partial(self._settle, number))

    def grow_older(self) -> int:
        """Call this every ``AGE_STEP_S``. Returns how many found no room on the link."""
        for number, live in self._unanswered.items():
            live.age += 1
            if live.age == OLD_ENOUGH_TO_KEEP:
                self._outbox.keep(number, live.payload)
        count = len(self._unsent)
        while self._unsent and self._unanswered[self._unsent[0]].age >= TOO_OLD_TO_SEND:
            self._settle(self._unsent.popleft(), Outcome.REFUSED)
        return count - len(self._unsent)

    def clear(self) -> None:
        """The connection has ended."""
        self._unsent.clear()
        for number in list(self._unanswered):
            self._settle(number, Outcome.REFUSED)

    def _settle(self, number: int, outcome: Outcome) -> None:
        live = self._unanswered.pop(number)
        if outcome is Outcome.ACCEPTED and live.is_kept:
            self._outbox.delivered(number)
        elif outcome is not Outcome.ACCEPTED and not live.is_kept:
            self._outbox.keep(number, live.payload)
