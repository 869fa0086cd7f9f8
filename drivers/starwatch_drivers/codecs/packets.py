"""Bytes that arrived together, and what their ends say about the frames in them."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple


class Carrier(Enum):
    STREAM = auto()
    """A serial port or a TCP connection. The ends mean nothing."""
    NOTIFICATION = auto()
    """One frame or line, or else a piece of a stream."""
    DATAGRAM = auto()
    """The same, but large enough for any JSON document."""
    MESSAGE = auto()
    """A POST or an MQTT message, which is always whole."""


class Packet(NamedTuple):
    data: bytes
    carrier: Carrier = Carrier.STREAM
    channel: int = 0
    """Which of a BLE source's characteristics it came on."""
    key: str | None = None
    """Where all of a source's topics are one unit: what the wildcards matched, which may be nothing."""


class Parts:
    """Collects a sample that comes in parts, one on each channel, and perhaps at different rates."""

    def __init__(self, channels: int) -> None:
        self.newest: list[bytes | None] = [None] * channels
        self._is_fresh = [False] * channels

    def add(self, packet: Packet) -> Iterator[list[tuple[bytes, bool]]]:
        """Gives each channel's newest part and whether it is new, once all are new or one comes again.

        It gives nothing until every channel has been heard, since the sizes of the parts are not known.
        """
        if self._is_fresh[packet.channel]:
            yield from self._take()
        self.newest[packet.channel], self._is_fresh[packet.channel] = packet.data, True
        if all(self._is_fresh):
            yield from self._take()

    def advice(self) -> str | None:
        if None not in self.newest:
            return None
        return f"nothing arrives on characteristic {self.newest.index(None) + 1} of notify_uuid; check it"

    def _take(self) -> Iterator[list[tuple[bytes, bool]]]:
        is_fresh, self._is_fresh = self._is_fresh, [False] * len(self.newest)
        if None not in self.newest:
            yield [(part or b"", fresh) for part, fresh in zip(self.newest, is_fresh, strict=True)]
