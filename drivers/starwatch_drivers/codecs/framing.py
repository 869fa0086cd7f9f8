"""Finding frames and lines in a stream of bytes."""

import re
from collections.abc import Callable

from starwatch_drivers.limits import MAX_DEVICE_FRAME_BYTES

INVALID = 0
INCOMPLETE = -1
_TERMINAL_CODE = re.compile(rb"\x1b\[[0-9;?]*[A-Za-z]")


class Damage:
    """Turns skipped bytes into a count of bad frames, the same for any chunking."""

    def __init__(self, frame_bytes: int) -> None:
        self._frame_bytes = frame_bytes
        self._closed = 0
        # A port is opened in the middle of a frame, so less than one frame at the start is no damage.
        self._skipped = 1 - frame_bytes

    @property
    def frames(self) -> int:
        return self._closed - (-self._skipped // self._frame_bytes)

    def skip(self, count: int) -> None:
        self._skipped += count

    def end(self) -> None:
        """A good frame follows."""
        self._closed, self._skipped = self.frames, 0


class Framer:
    """Cuts out frames that start with a header of fixed length.

    ``measure(data, start)`` gives the length of the valid frame at a header, INVALID or INCOMPLETE. An 8-bit
    checksum passes one damaged frame in 256, which would then swallow the start of a good one. So a frame
    that holds another header must be followed by one, or else the inner frame must be invalid. With no
    checksum, the first frame after damage must be followed by a header too.
    """

    def __init__(
        self,
        header: list[bytes],
        measure: Callable[[bytes, int], int],
        *,
        usual_bytes: int,
        has_checksum: bool = True,
    ) -> None:
        """``header`` holds the values that each of its bytes may take."""
        choices = [b"[" + re.escape(values) + b"]" for values in header]
        # The end of the data may cut a header short, and that matches too.
        self._header = re.compile(choices[0] + b"".join(b"(?:" + one + rb"|\Z)" for one in choices[1:]))
        self._header_bytes = len(header)
        self._measure = measure
        self._has_checksum = has_checksum
        self._in_step = True
        self._held = b""
        self.damage = Damage(usual_bytes)

    def feed(self, data: bytes, *, final: bool = False) -> list[bytes]:
        data = self._held + data
        frames = []
        position = 0
        while True:
            found = self._header.search(data, position)
            start = found.start() if found else len(data)
            self._skip(start - position)
            length = self._judge(data, start, final) if found else INCOMPLETE
            if length > 0:
                frames.append(data[start : start + length])
                position, self._in_step = self._take_run(data, start + length, frames), True
                self.damage.end()
            elif length == INVALID or (final and found):
                self._skip(1)
                position = start + 1
            else:
                self._held = data[start:]
                return frames

    def _take_run(self, data: bytes, start: int, frames: list[bytes]) -> int:
        """Append the valid frames that each end at the next one's header, as most do. Returns their end."""
        last_header, is_header, measure = len(data) - self._header_bytes, self._header.match, self._measure
        if start <= last_header and is_header(data, start):
            while start < (end := start + measure(data, start)) <= last_header and is_header(data, end):
                frames.append(data[start:end])
                start = end
        return start

    def _skip(self, count: int) -> None:
        if count:
            self.damage.skip(count)
            self._in_step = False

    def _length(self, data: bytes, start: int) -> int:
        return INCOMPLETE if start + self._header_bytes > len(data) else self._measure(data, start)

    def _judge(self, data: bytes, start: int, final: bool) -> int:
        length = self._length(data, start)
        if length <= 0:
            return length
        end = start + length
        is_trusted = self._has_checksum or self._in_step
        if end + self._header_bytes <= len(data):
            if self._header.match(data, end):
                return length
            if not is_trusted:
                return INVALID
        elif final:
            return length
        elif not is_trusted:
            return INCOMPLETE
        while (
            inner := self._header.search(data, start + 1, end + self._header_bytes)
        ) and inner.start() < end:
            start = inner.start()
            rival = self._length(data, start)
            if not final and (rival == INCOMPLETE or end + self._header_bytes > len(data)):
                return INCOMPLETE
            if rival > 0:
                return INVALID
        return length


def without_colours(text: bytes) -> bytes:
    """Without the codes by which a logger colours a terminal's text, or moves its cursor."""
    return _TERMINAL_CODE.sub(b"", text)


class Lines:
    """Splits at line feeds. A line that is too long comes out once, as None, and is not kept."""

    def __init__(self) -> None:
        self._held = b""
        self._discarding = False

    def feed(self, data: bytes, limit_bytes: int = MAX_DEVICE_FRAME_BYTES) -> list[bytes | None]:
        *whole, self._held = (self._held + data).split(b"\n")
        if self._discarding and whole:
            self._discarding = False
            del whole[0]
        lines = [line if len(line) <= limit_bytes else None for line in whole]
        if len(self._held) > limit_bytes:
            if not self._discarding:
                lines.append(None)
            self._held, self._discarding = b"", True
        return lines
