"""A message on its way to the broker, and the queues in which all but snapshots and events wait."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

MAX_QUEUED_MESSAGES = 5000  # over a minute of responses, at the highest rate of commands
MAX_QUEUED_BYTES = 4_000_000


class Outcome(Enum):
    ACCEPTED = auto()
    REFUSED = auto()
    TOO_LARGE = auto()


@dataclass(frozen=True, slots=True)
class Outgoing:
    topic: str
    payload: bytes
    retain: bool = False
    done: Callable[[Outcome], None] = lambda _outcome: None
    """Not called if the connection ends first."""


class NewestValues:
    """Only a topic's newest value waits. It takes the place in line of the one that it replaces."""

    def __init__(self) -> None:
        self._waiting: dict[str, Outgoing] = {}
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, message: Outgoing) -> None:
        self.dropped += message.topic in self._waiting
        self._waiting[message.topic] = message

    def take(self) -> Outgoing | None:
        return self._waiting.pop(next(iter(self._waiting))) if self._waiting else None

    def clear(self) -> None:
        self._waiting.clear()


class InOrder:
    """Every message waits its turn, while there is room."""

    def __init__(self) -> None:
        self._waiting: deque[Outgoing] = deque()
        self._bytes = 0
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, message: Outgoing) -> None:
        if len(self._waiting) >= MAX_QUEUED_MESSAGES or self._bytes >= MAX_QUEUED_BYTES:
            self.dropped += 1
        else:
            self._waiting.append(message)
            self._bytes += len(message.payload)

    def take(self) -> Outgoing | None:
        if not self._waiting:
            return None
        self._bytes -= len(self._waiting[0].payload)
        return self._waiting.popleft()

    def clear(self) -> None:
        self.dropped += len(self._waiting)
        self._waiting.clear()
        self._bytes = 0
