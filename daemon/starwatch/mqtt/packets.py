"""MQTT packets in bulk, since paho spends more on each message than the solver does on each sensor."""

from collections.abc import Iterator

PUBLISH = 0x30  # at QoS 0
RETAIN = 0x01
MAX_HEADER_BYTES = 1 << 17  # room for the longest topic, and for properties
_MAX_LENGTH_BYTES = 4


def packet(kind: int, body: bytes) -> bytes:
    """``kind`` is the first byte, which holds the type and its flags."""
    header, length = bytearray([kind]), len(body)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return bytes(header) + body


def publish_packet(topic: str, payload: bytes, retain: bool) -> bytes:
    """A PUBLISH packet of MQTT 3.1.1 at QoS 0."""
    name = topic.encode()
    return packet(PUBLISH | retain, len(name).to_bytes(2) + name + payload)


def topic_and_payload(body: bytes, *, mqtt5: bool) -> tuple[str, bytes]:
    """The content of a PUBLISH packet at QoS 0."""
    start = 2 + int.from_bytes(body[:2])
    topic = body[2:start].decode(errors="replace")
    if mqtt5:
        properties_bytes, start = _length_at(body, start) or (0, start)
        start += properties_bytes
    return topic, body[start:]


class Splitter:
    """Cuts a stream into packets. A payload far over ``max_bytes`` is cut short, and is still over it."""

    def __init__(self, max_bytes: int) -> None:
        self._max_body_bytes = max_bytes + MAX_HEADER_BYTES
        self._held = bytearray()
        self._to_skip = 0

    def feed(self, chunk: bytes) -> Iterator[tuple[int, bytes]]:
        """The kind and body of each packet that is now complete. Raises ``ConnectionError``."""
        held, position = self._held, 0
        held += chunk[self._to_skip :]
        self._to_skip = max(0, self._to_skip - len(chunk))
        while header := _length_at(held, position + 1):
            length, start = header
            end = start + min(length, self._max_body_bytes)
            if end > len(held):
                break
            yield held[position], bytes(held[start:end])
            position = start + length
        self._to_skip += max(0, position - len(held))
        del held[:position]


def _length_at(data: bytes | bytearray, start: int) -> tuple[int, int] | None:
    """A length of seven bits a byte, and the position after it. None if the data ends first."""
    length = 0
    for count, byte in enumerate(data[start : start + _MAX_LENGTH_BYTES]):
        length |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return length, start + count + 1
    if len(data) >= start + _MAX_LENGTH_BYTES:
        raise ConnectionError("this is not MQTT")
    return None
