"""A binary frame of fixed length, described in the config."""

from collections.abc import Iterator, Set

import numpy as np

from starwatch_drivers.codecs.base import Clock, Codec, Frames
from starwatch_drivers.codecs.bit_fields import BitFields
from starwatch_drivers.codecs.checksums import CHECKSUMS
from starwatch_drivers.codecs.framing import INCOMPLETE, INVALID, Framer
from starwatch_drivers.codecs.packets import Packet, Parts
from starwatch_drivers.codecs.settings import VECTORS, CodecSettings, CustomFrame

__all__ = ["Custom"]

MAX_STAMP = 2.0**53
CHECKED_BYTES_PER_SLICE = 1 << 14
"""Every byte may look like a frame's start, and then costs the checksum of a whole frame."""
LONG_SLICE_BYTES = 8192
"""For a stream in which few bytes do. It holds a tick's worth of a port at 921,600 baud, or nearly."""


class Custom(Codec):
    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        assert settings.custom
        frame = self._frame = settings.custom
        # The axes of each vector come together, so that they are a slice of the columns.
        fields = frame.fields()
        names = dict.fromkeys([*(axis for axes in VECTORS for axis in axes if axis in fields), *fields])
        self._fields = {name: fields[name] for name in names}
        self._column = {name: column for column, name in enumerate(names)}
        self._reader = BitFields(list(self._fields.values()), frame.length, frame.order)
        self._zero, self._scale = np.array([(field.zero, field.scale) for field in self._fields.values()]).T
        self._clock = _clock(frame)
        self._nothing = Frames.of_rows(self._clock, [])
        self._length = frame.length
        self._checksum = CHECKSUMS[frame.checksum.kind] if frame.checksum else None
        if checksum := frame.checksum:
            self.slice_bytes = min(max(CHECKED_BYTES_PER_SLICE // frame.length, 16), Codec.slice_bytes)
            self._covered, self._stored = checksum.places(frame.length)
            self._checksum_order = checksum.order or frame.order
        sync = [bytes([byte]) for byte in frame.sync]
        self._framer = (
            Framer(sync, self._measure, usual_bytes=frame.length, has_checksum=checksum is not None)
            if sync
            else None
        )
        self._held = b""
        self._parts = Parts(settings.channels())
        self.minds_packets = not sync or settings.channels() > 1

    def feed(self, data: bytes) -> Frames:
        return self._decode(self._cut(data, final=False))

    def slice_bytes_of(self, stream: bytearray) -> int:
        sync = self._frame.sync
        is_cheap = sync and stream.count(sync[0], 0, LONG_SLICE_BYTES) <= self.slice_bytes
        return LONG_SLICE_BYTES if is_cheap else self.slice_bytes

    def flush(self) -> Frames:
        return self._decode(self._cut(b"", final=True))

    def feed_packet(self, packet: Packet) -> Iterator[Frames]:
        length = self._length
        if self.settings.channels() > 1:
            yield from map(self._joined, self._parts.add(packet))
            self.advice = self._parts.advice() or (self.advice if self.refusal else None)
        elif self._framer:
            yield from super().feed_packet(packet)
        elif self._is_whole(len(packet.data), len(packet.data) % length == 0):
            step = max(self.slice_bytes // length, 1) * length
            for start in range(0, len(packet.data), step):
                yield self.feed(packet.data[start : start + step])

    def _is_whole(self, size: int, fits: bool) -> bool:
        self.bad_frames += not fits
        self.refusal = None if fits else f"it has {size} bytes, and length is {self._length}"
        self.advice = self.refusal and f"a frame is refused, since {self.refusal}; correct length"
        return fits

    def _joined(self, parts: list[tuple[bytes, bool]]) -> Frames:
        """The frame that the characteristics make together. A vector with an old part is absent."""
        data = b"".join(part for part, _ in parts)
        if not self._is_whole(len(data), len(data) == self._length):
            return self._nothing
        is_fresh = [fresh for part, fresh in parts for _ in part]
        old = {name for name, field in self._fields.items() if not is_fresh[field.bit // 8]}
        return self._decode(self._checked([data]), old)

    def _cut(self, data: bytes, *, final: bool) -> list[bytes]:
        if self._framer:
            frames = self._framer.feed(data, final=final)
            self.bad_frames = self._framer.damage.frames
            return frames
        # With no sync, only a capture or a packet comes here, and both begin with a frame.
        data, length = self._held + data, self._length
        self._held = data[len(data) - len(data) % length :]
        return self._checked([data[end - length : end] for end in range(length, len(data) + 1, length)])

    def _checked(self, frames: list[bytes]) -> list[bytes]:
        good = [
            frame for frame in frames if frame.startswith(self._frame.sync) and self._measure(frame, 0) > 0
        ]
        self.bad_frames += len(frames) - len(good)
        return good

    def _measure(self, data: bytes, start: int) -> int:
        length = self._length
        frame = data[start : start + length]
        if len(frame) < length:
            return INCOMPLETE
        if self._checksum is None:
            return length
        stored = int.from_bytes(frame[self._stored], self._checksum_order)
        return length if self._checksum(frame[self._covered]) == stored else INVALID

    def _decode(self, frames: list[bytes], old: Set[str] = frozenset()) -> Frames:
        if not frames:
            return self._nothing
        table = np.frombuffer(b"".join(frames), np.uint8).reshape(-1, self._length)
        with np.errstate(all="ignore"):
            raw = self._reader.read(table)
            values = (raw - self._zero) * self._scale
        column, readings = self._column, np.where(np.isfinite(values), values, np.inf)
        accel, mag, gyro = (
            readings[:, column[axes[0]] : column[axes[-1]] + 1]
            if axes[0] in column and old.isdisjoint(axes)
            else None
            for axes in VECTORS
        )
        absent = np.full((len(table), 3), np.nan)
        stamped = column.get("t", column.get("counter"))
        stamp = absent[:, 0] if stamped is None or old & {"t", "counter"} else raw[:, stamped]
        return Frames(
            self._clock,
            np.where(np.abs(stamp) <= MAX_STAMP, stamp, np.nan),
            absent if accel is None else accel,
            absent if mag is None else mag,
            gyro,
            unit=raw[:, column["id"]].astype(np.intp) if "id" in column else None,
            battery=values[:, column["battery"]] if "battery" in column else None,
        )


def _clock(frame: CustomFrame) -> Clock:
    if frame.t:
        return Clock(frame.t.scale, None if frame.t.floating else 2.0**frame.t.width, counts=False)
    return Clock(wrap=2.0**frame.counter.width) if frame.counter else Clock()
