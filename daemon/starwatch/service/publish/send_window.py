"""How much may be on its way to the broker at once. It is told the time.

What has been written to a socket cannot be taken back, and delays all that follows. So the window holds only
what the link has shown that it carries in ``QUEUE_S``, on top of its round trip.
"""

from dataclasses import dataclass

from starwatch.service.publish.outgoing import Outgoing

QUEUE_S = 0.5
LONGEST_ROUND_TRIP_S = 1.0  # any more than a satellite's is taken for a queue
FIRST_BYTES = 8_000  # about half a second of a poor mobile link
MAX_BYTES = 8_000_000
GROWTH = 4  # the window is at most this many times what has really been in it


@dataclass(frozen=True, slots=True, eq=False)
class InFlight:
    message: Outgoing
    sent_s: float
    queue_bytes: int
    """This message and those that were ahead of it."""


class SendWindow:
    def __init__(self, most_messages: int) -> None:
        self._most_messages = most_messages
        self._size_bytes: float = FIRST_BYTES
        self._round_trip_s = LONGEST_ROUND_TRIP_S
        self._in_flight: list[InFlight] = []
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._in_flight)

    @property
    def oldest(self) -> InFlight | None:
        return self._in_flight[0] if self._in_flight else None

    def has_room(self, now: float, share: float = 1.0) -> bool:
        """Whether less than this share of it is in use. An empty window takes a message of any size."""
        if self.oldest is None:
            return True
        is_moving = now - self.oldest.sent_s < self._round_trip_s + QUEUE_S
        return (
            is_moving and self._bytes < share * self._size_bytes and len(self) < share * self._most_messages
        )

    def sent(self, message: Outgoing, now: float) -> InFlight:
        self._bytes += _size(message)
        self._in_flight.append(InFlight(message, now, self._bytes))
        return self._in_flight[-1]

    def answered(self, flight: InFlight, now: float) -> None:
        self._in_flight.remove(flight)
        self._bytes -= _size(flight.message)
        delay_s = max(now - flight.sent_s, 1e-6)
        self._round_trip_s = min(self._round_trip_s, delay_s)
        allowed_s = self._round_trip_s + QUEUE_S
        carried_bytes = flight.queue_bytes * min(allowed_s / delay_s, GROWTH)
        if delay_s > allowed_s or carried_bytes > self._size_bytes:
            self._size_bytes = min(carried_bytes, MAX_BYTES)


def _size(message: Outgoing) -> int:
    return len(message.topic) + len(message.payload)
