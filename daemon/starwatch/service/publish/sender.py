"""Moving messages from their queues onto one connection, as fast as the link and the broker take them."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from starwatch.mqtt.client import NO_REASON, Client, HungUpError
from starwatch.mqtt.diagnosis import UNREADABLE
from starwatch.service.publish.ceilings import Ceilings
from starwatch.service.publish.outgoing import Outcome, Outgoing
from starwatch.service.publish.refusals import Refusals, cause_of_refusal
from starwatch.service.publish.send_window import InFlight, SendWindow

SPARE_SHARE = 0.5  # of the window, so that the backlog leaves room for the next live snapshot
_HEADER_BYTES = 10  # the most that a PUBLISH packet needs besides its topic and payload
_MAY_CONCERN_A_MESSAGE = (
    *NO_REASON,
    *UNREADABLE,
    "Implementation specific error",
    "Not authorized",
    "Packet too large",
    "Payload format invalid",
    "Topic name invalid",
)
"""Any other reason for hanging up, such as a quota, concerns the whole connection."""

Take = Callable[[], Outgoing | None]


class Sender:
    """The ``queues`` take turns, a message each. ``spare`` is served only while they are all empty."""

    def __init__(
        self, client: Client, queues: Iterable[Take], spare: Take, ceilings: Ceilings, refusals: Refusals
    ) -> None:
        self.client = client
        self.window = SendWindow(client.most_unanswered)
        self.answers = 0
        self._queues = deque(queues)
        self._spare = spare
        self._ceilings = ceilings
        self._refusals = refusals
        self._loop = asyncio.get_running_loop()
        self._next_trial: Outgoing | None = None
        """It waits for the window to empty."""
        self._trial: InFlight | None = None
        self._just_refused: tuple[Outgoing, str] | None = None
        """The last answer, if it was this connection's first refusal. Some brokers hang up after that."""
        self._has_refused = False
        self._is_awake = self._is_closed = False

    def max_payload_bytes(self, topic: str) -> float:
        ceiling = self._ceilings.over(topic, self._loop.time())
        stated = self._stated_max_bytes(topic)
        return min(stated, ceiling.max_bytes) if ceiling else stated

    def wake(self) -> None:
        """There may be something to send. It is looked at on the event loop's next turn."""
        if not self._is_awake:
            self._is_awake = True
            self._loop.call_soon(self.send_now)

    def send_now(self) -> None:
        self._is_awake = False
        while not self._is_closed and self._trial is None and (message := self._next_trial or self._take()):
            if self._hold_back(message):
                self._next_trial = None
            elif not self._ceilings.is_trial(message):
                self._next_trial = None
                self._send(message)
            elif self.window:
                self._next_trial = message
                break
            else:
                self._next_trial, self._trial = None, self._send(message)
        self.client.flush()

    def close(self) -> None:
        self._is_closed = True

    def blame(self, error: Exception) -> str | None:
        """After the connection has ended: the fault, if a message of ours was the cause."""
        now = self._loop.time()
        if not isinstance(error, HungUpError) or error.reason not in _MAY_CONCERN_A_MESSAGE:
            return None
        cause: str | None
        if self._just_refused:
            message = self._just_refused[0]
            cause = self._ceilings.hung_up_after_refusing(*self._just_refused, now)
            return f"the broker refused {message.topic} and hung up: {cause}"
        suspect = self.window.oldest.message if self.window.oldest else None
        cause = self._ceilings.hung_up(error.reason, suspect, was_trial=self._trial is not None, now=now)
        return f"the broker hung up on a message to {suspect.topic}: {cause}" if suspect and cause else None

    def _take(self) -> Outgoing | None:
        now = self._loop.time()
        if not self.window.has_room(now):
            return None
        for _ in range(len(self._queues)):
            self._queues.rotate(-1)
            if message := self._queues[-1]():
                return message
        return self._spare() if self.window.has_room(now, SPARE_SHARE) else None

    def _stated_max_bytes(self, topic: str) -> float:
        return self.client.max_packet_bytes - len(topic.encode()) - _HEADER_BYTES

    def _hold_back(self, message: Outgoing) -> bool:
        """Whether the broker would hang up on it. If so, it is not sent."""
        size, now = len(message.payload), self._loop.time()
        ceiling = self._ceilings.over(message.topic, now)
        if size > self._stated_max_bytes(message.topic):
            limit = f"{self.client.max_packet_bytes:,.0f}"
            cause = f"it is too large for the limit of {limit} bytes. Raise max_packet_size in the broker"
        elif ceiling and size > ceiling.max_bytes:
            cause = ceiling.cause
        else:
            return False
        is_barred = ceiling is not None and ceiling.max_bytes < 0
        self._refusals.note(message.topic, 0 if is_barred else size, cause, now)
        message.done(Outcome.REFUSED if is_barred else Outcome.TOO_LARGE)
        return True

    def _send(self, message: Outgoing) -> InFlight:
        flight = self.window.sent(message, self._loop.time())
        self.client.send(
            message.topic, message.payload, partial(self._answered, flight), retain=message.retain
        )
        return flight

    def _answered(self, flight: InFlight, refusal: str | None) -> None:
        if self._is_closed:
            return
        message, now = flight.message, self._loop.time()
        self.window.answered(flight, now)
        self.answers += 1
        if flight is self._trial:
            self._trial = None
        if refusal is None:
            self._just_refused = None
            self._ceilings.accepted(message)
            self._refusals.accepted(message.topic, len(message.payload))
        else:
            self._just_refused = None if self._has_refused else (message, cause_of_refusal(refusal))
            self._has_refused = True
            self._refusals.note(message.topic, 0, cause_of_refusal(refusal), now)
        message.done(Outcome.ACCEPTED if refusal is None else Outcome.REFUSED)
        self.wake()
