"""Xsens MTi units: MTData2 messages on the Xbus, and the exchange that chooses their contents."""

import math
import struct

import numpy as np

from starwatch_drivers.codecs.base import ABSENT, CLIPPED, Clock, Codec, Frames, Vector, finite
from starwatch_drivers.codecs.framing import INCOMPLETE, INVALID, Framer
from starwatch_drivers.codecs.reminder import Reminder
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.timing.wraps import forward_step, has_wrapped

__all__ = ["Xsens", "message"]

MAX_DATA_BYTES = 2048
GO_TO_MEASUREMENT, GO_TO_CONFIG, DATA, WAKE_UP, RESET, ERROR, SET_OUTPUTS = (
    0x10,
    0x30,
    0x36,
    0x3E,
    0x40,
    0x42,
    0xC0,
)
REQUEST_ID, LEGACY_DATA = 0x00, 0x32
COUNTER, FINE_TIME, ACCEL, GYRO, FIELD, STATUS = 0x1020, 0x1060, 0x4020, 0x8020, 0xC020, 0xE020
CLIP_BITS = {ACCEL: 0x7 << 8, GYRO: 0x7 << 11, FIELD: 0x7 << 14}
FINE_CLOCK, COUNTER_CLOCK = Clock(1e-4, 1 << 32, counts=False), Clock(wrap=1 << 16)
DAY_TICKS, WRAP_MARGIN_TICKS = 864_000_000, 100_000
REPEAT_FRAMES = 100
EVERY_FRAME = 0xFFFF
FIELD_RATE_HZ = 100
RETRY_S = 0.5
TRIES = 5
PATIENCE_FRAMES = 50
CLEAN_FRAMES = 100
"""An error is over once so many samples in a row have followed it, with none lost."""
ERRORS = {
    0x03: "it does not have that rate; change rate_hz",
    0x21: "it does not have those outputs or that rate; change rate_hz",
    0x29: "the link cannot carry its data; lower rate_hz, or raise the unit's baud rate with MT Manager",
}


def message(kind: int, data: bytes = b"") -> bytes:
    size = bytes([len(data)]) if len(data) < 0xFF else b"\xff" + len(data).to_bytes(2, "big")
    body = bytes([0xFF, kind]) + size + data
    return b"\xfa" + body + bytes([-sum(body) & 0xFF])


def _data(frame: bytes) -> bytes:
    return frame[6:-1] if frame[3] == 0xFF else frame[4:-1]


def _items(data: bytes) -> dict[int, bytes] | None:
    """By identifier, or None if they do not fill the data exactly."""
    items, position = {}, 0
    while position + 3 <= len(data):
        end = position + 3 + data[position + 2]
        items[data[position] << 8 | data[position + 1]] = data[position + 3 : end]
        position = end
    return items if position == len(data) else None


def _measure(data: bytes, start: int) -> int:
    head = data[start : start + 6]
    if len(head) < 4 or (head[3] == 0xFF and len(head) < 6):
        return INCOMPLETE
    size = head[3] if head[3] < 0xFF else head[4] << 8 | head[5]
    if size > MAX_DATA_BYTES:
        return INVALID
    length = size + (5 if head[3] < 0xFF else 7)
    if start + length > len(data):
        return INCOMPLETE
    frame = data[start : start + length]
    is_valid = sum(frame) & 0xFF == 0xFA and (head[2] != DATA or _items(_data(frame)) is not None)
    return length if is_valid else INVALID


def _vector(identifier: int, data: bytes) -> Vector:
    number_format = identifier & 3
    if len(data) != (12, 12, 18, 24)[number_format]:
        return CLIPPED
    if number_format == 1:
        return tuple(value / 2**20 for value in struct.unpack(">3i", data))
    if number_format == 2:
        return tuple(whole + fraction / 2**32 for fraction, whole in struct.iter_unpack(">Ih", data))
    return finite(struct.unpack(">3d" if number_format else ">3f", data))


class _Setup:
    """Enter configuration, choose the outputs, and measure again. Each request is repeated until answered."""

    def __init__(self, wanted_hz: float | None, *, may_reset: bool = True) -> None:
        rate_hz = round(wanted_hz or 100)
        outputs = {COUNTER: EVERY_FRAME, FINE_TIME: EVERY_FRAME, ACCEL: rate_hz, GYRO: rate_hz}
        outputs |= {FIELD: min(rate_hz, FIELD_RATE_HZ), STATUS: EVERY_FRAME}
        listed = b"".join(struct.pack(">HH", *pair) for pair in outputs.items())
        self.steps = [message(GO_TO_CONFIG), message(SET_OUTPUTS, listed), message(GO_TO_MEASUREMENT)]
        self.was_ignored = False
        self._tries, self._due_s = 0, -math.inf
        self._was_reset, self._woke = not may_reset, False

    def hear(self, kind: int) -> None:
        awaited = self.steps[0][2] if self.steps else None
        self._woke |= kind == WAKE_UP
        if kind - 1 == awaited or (kind == ERROR and awaited == SET_OUTPUTS):
            self._advance()

    def requests(self, now_s: float) -> list[bytes]:
        if self._woke:
            self._woke, self._tries, self._due_s = False, 0, -math.inf
            return [message(WAKE_UP + 1)]
        if not self.steps or now_s < self._due_s:
            return []
        self._tries, self._due_s = self._tries + 1, now_s + RETRY_S
        if self._tries <= TRIES:
            return [self.steps[0]]
        # Some units ignore the request until they are reset.
        if self.steps[0][2] == GO_TO_CONFIG and not self._was_reset:
            self._was_reset, self._tries = True, 0
            return [message(RESET)]
        self.was_ignored = True
        self._advance()
        return []

    def _advance(self) -> None:
        del self.steps[0]
        self._tries, self._due_s = 0, -math.inf


class Xsens(Codec):
    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self._framer = Framer([b"\xfa", b"\xff\x01"], _measure, usual_bytes=64)
        self._setup = _Setup(settings.rate_hz) if settings.configure else None
        self.talks = settings.configure
        self._clock = Clock()
        self._counter: int | None = None
        self._missed = math.nan
        """Unknown before the first sample: only the stamps tell what was lost while disconnected."""
        self._fine_time = self._day_shift = 0
        self._reminder = Reminder(configure=settings.configure, patience=PATIENCE_FRAMES)
        self._clean_frames = 0
        self._error: str | None = None

    def feed(self, data: bytes) -> Frames:
        return self._decode(self._framer.feed(data))

    def flush(self) -> Frames:
        return self._decode(self._framer.feed(b"", final=True))

    def requests(self, now_s: float) -> list[bytes]:
        if not self._setup:
            return []
        if not self._setup.steps and self._reminder.is_due(now_s):
            self._setup = _Setup(self.settings.rate_hz, may_reset=False)
            self._reminder.sent(now_s)
        self.talks = bool(self._setup.steps) or self._reminder.is_needed
        return self._setup.requests(now_s)

    def _decode(self, frames: list[bytes]) -> Frames:
        rows = []
        for frame in frames:
            if frame[2] != DATA:
                self._read_reply(frame[2], _data(frame))
            elif row := self._read_sample(_items(_data(frame)) or {}):
                rows.append(row)
        self.messages += len(frames)
        self.talks |= self._reminder.is_needed
        is_ignored = self._setup and self._setup.was_ignored
        self.bad_frames = self._framer.damage.frames
        self.advice = self._error or self._reminder.advice(" (it ignores commands)" if is_ignored else "")
        table = np.array(rows, float).reshape(-1, 11)
        return Frames(
            self._clock, table[:, 0], table[:, 1:4], table[:, 4:7], table[:, 7:10], missed=table[:, 10]
        )

    def _read_reply(self, kind: int, data: bytes) -> None:
        if self._setup:
            self._setup.hear(kind)
        if kind == ERROR and data:
            self._error = f"the unit reports error {data[0]:#04x}: {ERRORS.get(data[0], 'see its manual')}"
            self.details["last_error"], self._clean_frames = self._error, 0
        elif kind == LEGACY_DATA:
            self._reminder.count(has_accel=False, has_field=False)
        elif kind == SET_OUTPUTS + 1 and len(data) % 4 == 0:
            self.details["outputs_hz"] = {
                f"{item:04X}": hz for item, hz in struct.iter_unpack(">HH", data[:128])
            }

    def _read_sample(self, items: dict[int, bytes]) -> Vector | None:
        counter = self._count(items.get(COUNTER, b""))
        status = int.from_bytes(items.get(STATUS, b""), "big")
        vectors = {
            kind: CLIPPED if status & CLIP_BITS[kind] else _vector(identifier, data)
            for identifier, data in items.items()
            if (kind := identifier & 0xFFF0) in CLIP_BITS
        }
        self._reminder.count(has_accel=ACCEL in vectors, has_field=FIELD in vectors)
        self._clean_frames = 0 if self._missed > 0 or self._reminder.is_lacking else self._clean_frames + 1
        if self._clean_frames >= CLEAN_FRAMES:
            self._error = None
        if ACCEL not in vectors and FIELD not in vectors:
            # Frames of satellite data use up counter values, and their times run backwards.
            return None
        stamp = math.nan
        if len(fine_time := items.get(FINE_TIME, b"")) == 4:
            stamp, self._clock = self._unwrap_day(int.from_bytes(fine_time, "big")), FINE_CLOCK
        elif counter is not None and self._clock is not FINE_CLOCK:
            stamp, self._clock = counter, COUNTER_CLOCK
        missed, self._missed = math.nan if counter is None else self._missed, 0
        return (
            stamp,
            *(value for kind in (ACCEL, FIELD, GYRO) for value in vectors.get(kind, ABSENT)),
            missed,
        )

    def _count(self, data: bytes) -> int | None:
        if len(data) != 2:
            return None
        counter = int.from_bytes(data, "big")
        step = 1 if self._counter is None else forward_step(counter - self._counter, 1 << 16)
        if 0 < step < (1 << 16) - REPEAT_FRAMES:
            self._counter, self._missed = counter, self._missed + step - 1
        return counter

    def _unwrap_day(self, ticks: int) -> int:
        """The 10 and 100 series wrap after one day, and the others at 32 bits."""
        if self._fine_time < DAY_TICKS and has_wrapped(self._fine_time, ticks, DAY_TICKS, WRAP_MARGIN_TICKS):
            self._day_shift += DAY_TICKS
        self._fine_time = ticks
        return (ticks + self._day_shift) % (1 << 32)
