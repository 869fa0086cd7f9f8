"""Movella's (Xsens) DOT: each notification is one sample, once the unit has been told to measure."""

import math
import struct
from collections.abc import Iterator

from starwatch_drivers.codecs.base import CLIPPED, Clock, Codec, Frames, Vector
from starwatch_drivers.codecs.framing import Damage
from starwatch_drivers.codecs.packets import Packet
from starwatch_drivers.codecs.settings import CodecSettings

__all__ = ["MovellaDot"]

FRAME_BYTES = 40
SAMPLE = struct.Struct("<I6f3h")
"""Time in µs, acceleration in m/s², angular rate in °/s, and field. The rest of a frame is padding."""
PADDING = bytes(FRAME_BYTES - SAMPLE.size)
CLOCK = Clock(1e-6, 1 << 32, counts=False)
FIELD_PER_COUNT = 1 / 4096
START = bytes([1, 1, 20])
"""Measure, in the mode that has all three vectors."""
RETRY_S = 2.0
"""Twice the period of its slowest rate."""
MAX_ACCEL_M_S2, MAX_RATE_DEG_S = 320.0, 4000.0
"""Twice its ranges. There is no checksum, so these are what tells a sample from other bytes."""
LEAST_READING = 1e-20


def _sample(data: bytes, start: int) -> Vector | None:
    stamp, ax, ay, az, gx, gy, gz, *counts = SAMPLE.unpack_from(data, start)
    accel, rate = (ax, ay, az), (gx, gy, gz)
    if not (math.hypot(*accel) < MAX_ACCEL_M_S2 and math.hypot(*rate) < MAX_RATE_DEG_S):
        return None
    if not any(accel) or any(0 < abs(value) < LEAST_READING for value in accel + rate):
        return None
    field = CLIPPED if {32767, -32768} & set(counts) else tuple(count * FIELD_PER_COUNT for count in counts)
    return (stamp, *accel, *field, *map(math.radians, rate), math.nan)


class MovellaDot(Codec):
    """In a plain stream, as from a bridge, frames are found by their padding of zeros."""

    minds_packets = True

    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self.talks = True
        self._due_s = -math.inf
        self._held = b""
        self._damage = Damage(FRAME_BYTES)
        self._bad_packets = 0

    def requests(self, now_s: float) -> list[bytes]:
        if not self.talks or now_s < self._due_s:
            return []
        self._due_s = now_s + RETRY_S
        return [START]

    def feed_packet(self, packet: Packet) -> Iterator[Frames]:
        if SAMPLE.size <= len(packet.data) <= FRAME_BYTES:
            row, self._held = _sample(packet.data, 0), b""
            self._bad_packets += row is None
            yield self._frames([row] if row else [])
        else:
            yield from super().feed_packet(packet)

    def feed(self, data: bytes) -> Frames:
        data, start, rows = self._held + data, 0, []
        while start + FRAME_BYTES <= len(data):
            if data.startswith(PADDING, start + SAMPLE.size) and (row := _sample(data, start)):
                rows.append(row)
                start += FRAME_BYTES
                self._damage.end()
            else:
                start += 1
                self._damage.skip(1)
        self._held = data[start:]
        return self._frames(rows)

    def _frames(self, rows: list[Vector]) -> Frames:
        self.talks &= not rows
        self.bad_frames = self._damage.frames + self._bad_packets
        return Frames.of_rows(CLOCK, rows)
