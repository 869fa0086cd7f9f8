"""Cutting JSON documents from lines and packets, and counting those that cannot be used."""

import re
from abc import abstractmethod
from collections.abc import Iterator

import orjson

from starwatch_drivers.codecs.base import Clock, Codec, Frames
from starwatch_drivers.codecs.framing import Lines
from starwatch_drivers.codecs.packets import Carrier, Packet
from starwatch_drivers.codecs.rows import NamedRows
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.limits import MAX_DEVICE_FRAME_BYTES

UNIX_CLOCK = Clock(1e-6, counts=False, is_exact=True)
MAX_CONTAINERS, MAX_VALUES = 1 << 15, 1 << 17
"""Of one message. Parsing is one step that cannot be cut short, and these keep it to about 10 ms."""
MAX_SAVED_LINE_BYTES = 1 << 20
"""A line of a file may be a whole message from the network, such as a phone's batch."""
_WHOLE_OBJECT = re.compile(rb'\s*\[?\s*\{\s*"(?![xyz]")')
"""A sketch may send an inner ``{"x": …}`` in a notification of its own, as a piece of a longer line."""


class JsonCodec(Codec):
    """A document is a line, a datagram, a message, or a notification that is whole by itself."""

    minds_packets = True

    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self.rows = NamedRows(settings.max_units())
        self.clock = Clock()
        self.packet: Packet | None = None
        """The one that is being read, unless the bytes are a stream."""
        self._lines = Lines()
        self._is_first = True

    @abstractmethod
    def read(self, document: object) -> Iterator[None]:
        """Add its samples to ``rows``, yielding between short steps. Raises ValueError with the reason."""

    def feed(self, data: bytes) -> Frames:
        limit_bytes = MAX_SAVED_LINE_BYTES if self.is_reading_a_file else MAX_DEVICE_FRAME_BYTES
        for line in self._lines.feed(data, limit_bytes):
            # Boot messages are no damage, and nor is the line in which the port was opened.
            if line is None or (b'"' in line and not (self._is_first and _parsed(line) is None)):
                for _ in self._read_counting(_parsed(line or b"")):
                    pass
            self._is_first = False
        return self._take()

    def feed_packet(self, packet: Packet) -> Iterator[Frames]:
        self.packet, data = packet, packet.data
        if data.count(b"{") + data.count(b"[") > MAX_CONTAINERS or data.count(b",") > MAX_VALUES:
            self.bad_frames += 1
            self.refusal = f"it has over {MAX_CONTAINERS:,} objects and lists, or {MAX_VALUES:,} values"
            return
        if packet.carrier is Carrier.NOTIFICATION:
            if not _WHOLE_OBJECT.match(data) or (document := _parsed(data)) is None:
                yield from super().feed_packet(packet)
                return
            self._lines, documents = Lines(), iter([document])
        elif (document := _parsed(data)) is None and _parsed(data.partition(b"\n")[0]) is not None:
            documents = (_parsed(line[0]) for line in re.finditer(rb"\S[^\n]*", data))
        else:
            documents = iter([document])
        nothing = Frames.of_rows(self.clock, [])
        yield nothing
        for document in documents:
            for _ in self._read_counting(document):
                yield nothing
        yield self._take()

    def _read_counting(self, document: object) -> Iterator[None]:
        try:
            if document is None:
                raise ValueError("it is not JSON")
            yield from self.read(document)
        except ValueError as error:
            self.bad_frames += 1
            self.refusal = str(error)
            yield

    def _take(self) -> Frames:
        return self.rows.take(self.clock)


def _parsed(data: bytes) -> object:
    try:
        return orjson.loads(data.removeprefix(b"\xef\xbb\xbf"))
    except ValueError:
        return None
