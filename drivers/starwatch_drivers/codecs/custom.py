"""A binary frame of fixed length, described in the config."""

import numpy as np
from numpy.typing import NDArray

from starwatch_drivers.codecs.base import Clock, Codec, Frames
from starwatch_drivers.codecs.checksums import CHECKSUMS
from starwatch_drivers.codecs.framing import INCOMPLETE, INVALID, Framer
from starwatch_drivers.codecs.settings import VECTORS, BitField, CodecSettings, CustomFrame
from starwatch_drivers.samples import Floats

__all__ = ["Custom"]

MAX_STAMP = 2.0**53
CHECKED_BYTES_PER_SLICE = 1 << 14
"""Every byte may look like a frame's start, and then costs the checksum of a whole frame."""


class Custom(Codec):
    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        assert settings.custom
        frame = self._frame = settings.custom
        self._fields = frame.fields()
        self._clock = _clock(frame)
        self._nothing = Frames.of_rows(self._clock, [])
        if checksum := frame.checksum:
            self.slice_bytes = min(max(CHECKED_BYTES_PER_SLICE // frame.length, 16), Codec.slice_bytes)
            self._covered, self._stored = checksum.places(frame.length)
            self._checksum, self._checksum_order = CHECKSUMS[checksum.kind], checksum.order or frame.order
        self._framer = Framer(
            [bytes([byte]) for byte in frame.sync],
            self._measure,
            usual_bytes=frame.length,
            has_checksum=checksum is not None,
        )

    def feed(self, data: bytes) -> Frames:
        return self._decode(self._framer.feed(data))

    def flush(self) -> Frames:
        return self._decode(self._framer.feed(b"", final=True))

    def _measure(self, data: bytes, start: int) -> int:
        length = self._frame.length
        if start + length > len(data):
            return INCOMPLETE
        if self._frame.checksum is None:
            return length
        frame = data[start : start + length]
        stored = int.from_bytes(frame[self._stored], self._checksum_order)
        return length if self._checksum(frame[self._covered]) == stored else INVALID

    def _decode(self, frames: list[bytes]) -> Frames:
        self.bad_frames = self._framer.damage.frames
        if not frames:
            return self._nothing
        table = np.frombuffer(b"".join(frames), np.uint8).reshape(-1, self._frame.length)
        with np.errstate(all="ignore"):
            raw = {name: self._read(table, field) for name, field in self._fields.items()}
            values = {name: (raw[name] - field.zero) * field.scale for name, field in self._fields.items()}
        accel, mag, gyro = (
            np.nan_to_num(np.column_stack([values[axis] for axis in axes]), False, np.inf, np.inf, np.inf)
            if axes[0] in values
            else None
            for axes in VECTORS
        )
        absent = np.full((len(table), 3), np.nan)
        stamp = raw.get("t", raw.get("counter", absent[:, 0]))
        return Frames(
            self._clock,
            np.where(np.abs(stamp) <= MAX_STAMP, stamp, np.nan),
            absent if accel is None else accel,
            absent if mag is None else mag,
            gyro,
            unit=raw["id"].astype(np.intp) if "id" in raw else None,
            battery=values.get("battery"),
        )

    def _read(self, table: NDArray[np.uint8], field: BitField) -> Floats:
        """(n,) raw values, with NaN for the invalid ones."""
        first, before = divmod(field.bit, 8)
        size = (before + field.width + 7) // 8
        padded = np.zeros((len(table), 8), np.uint8)
        padded[:, :size] = table[:, first : first + size]
        # The field is moved to the top of 64 bits, so that shifting it down extends its sign.
        if (field.order or self._frame.order) == "big":
            top = padded.view(">u8")[:, 0].astype(np.uint64) << before
        else:
            top = padded.view("<u8")[:, 0].astype(np.uint64) << (64 - before - field.width)
        number = (top.view(np.int64) if field.signed and not field.floating else top) >> (64 - field.width)
        if field.floating:
            number = number.astype(f"u{field.width // 8}").view(f"f{field.width // 8}")
        raw: Floats = number.astype(float)
        for value in field.invalid:
            raw[raw == value] = np.nan
        return raw


def _clock(frame: CustomFrame) -> Clock:
    if frame.t:
        return Clock(frame.t.scale, None if frame.t.floating else 2.0**frame.t.width, counts=False)
    return Clock(wrap=2.0**frame.counter.width) if frame.counter else Clock()
