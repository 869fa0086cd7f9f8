"""x-io's x-IMU3: one message a line, in binary or in text."""

import contextlib
import math
import struct

from starwatch_drivers.codecs.base import ABSENT, Clock, Codec, Frames, Vector, finite
from starwatch_drivers.codecs.framing import Lines
from starwatch_drivers.codecs.reminder import Reminder
from starwatch_drivers.codecs.settings import XIMU3_BASE_RATE_HZ, CodecSettings
from starwatch_drivers.common.wording import printable
from starwatch_drivers.samples import STANDARD_GRAVITY
from starwatch_drivers.timing.clock import STUCK_AFTER

__all__ = ["Ximu3"]

CLOCK = Clock(1e-6, counts=False)
BINARY = 0x80
INERTIAL, MAGNETOMETER, BATTERY, NOTIFICATION, ERROR = b"IMBNF"
VALUE_COUNTS = {INERTIAL: 6, MAGNETOMETER: 3, BATTERY: 3}
SKIPPED = b"ACEHLOQRSTUWY"
MAX_NOTE_LENGTH = 200
PATIENCE_MESSAGES = 200
"""At 400 Hz, three kinds of message put sixty between two readings of the field."""
_LAYOUTS = {kind: struct.Struct(f"<xQ{count}f") for kind, count in VALUE_COUNTS.items()}


def _unstuffed(line: bytes) -> bytes:
    first, *parts = line.split(b"\xdb")
    return first + b"".join([{b"\xdc": b"\n", b"\xdd": b"\xdb"}[part[:1]] + part[1:] for part in parts])


def _numbers(kind: int, line: bytes) -> Vector:
    """The timestamp and the values."""
    if line[0] & BINARY:
        return _LAYOUTS[kind].unpack(_unstuffed(line))
    letter, stamp, *values = line.split(b",")
    if len(letter) != 1 or len(values) != VALUE_COUNTS[kind] or len(stamp) > 20 or not stamp.isdigit():
        raise ValueError
    return (int(stamp), *map(float, values))


class Ximu3(Codec):
    """The magnetometer has its own clock, and a reading of it goes with the next inertial message."""

    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self._lines = Lines()
        self._is_first = True
        self._mag, self._mag_stamp, self._battery = ABSENT, math.nan, math.nan
        self._stamp, self._repeats = math.nan, 0
        self.talks = self._is_unset = settings.configure
        self._reminder = Reminder(configure=settings.configure, patience=PATIENCE_MESSAGES)
        self._refused: str | None = None

    def feed(self, data: bytes) -> Frames:
        rows: list[Vector] = []
        for line in self._lines.feed(data):
            if line != b"":
                try:
                    self._read(line or b"?", rows)
                except (ValueError, KeyError, struct.error):
                    self.bad_frames += line is None or not self._is_first
            self._is_first = False
        self.talks |= self._reminder.is_needed
        self.advice = self._refused or self._reminder.advice()
        return Frames.of_rows(CLOCK, rows)

    def flush(self) -> Frames:
        rows: list[Vector] = []
        self._release_mag(rows)
        return Frames.of_rows(CLOCK, rows)

    def requests(self, now_s: float) -> list[bytes]:
        self.talks = self._reminder.is_needed
        if not (self._is_unset or self._reminder.is_due(now_s)):
            return []
        self._is_unset, self._refused = False, None
        self._reminder.sent(now_s)
        divisor = round(XIMU3_BASE_RATE_HZ / (self.settings.rate_hz or 200))
        return [
            b'{"inertial_message_rate_divisor":%d}\n' % divisor,
            b'{"magnetometer_message_rate_divisor":1}\n',
            b'{"binary_mode_enabled":true}\n',
            b'{"apply":null}\n',
        ]

    def _read(self, line: bytes, rows: list[Vector]) -> None:
        kind = line[0] & ~BINARY
        if kind == INERTIAL:
            stamp, *values = _numbers(kind, line)
            gyro = finite(tuple(map(math.radians, values[:3])))
            accel = finite(tuple(value * STANDARD_GRAVITY for value in values[3:]))
            rows.append((stamp, *accel, *self._mag, *gyro, self._battery))
            self._repeats = self._repeats + 1 if stamp == self._stamp else 0
            self._mag, self._stamp = ABSENT, stamp
        elif kind == MAGNETOMETER:
            stamp, *values = _numbers(kind, line)
            # The same stamp twice is a repeat, unless the whole clock stands still.
            if stamp != self._mag_stamp or self._repeats > STUCK_AFTER:
                self._release_mag(rows)
                self._mag, self._mag_stamp = finite(tuple(values)), stamp
        elif kind == BATTERY:
            with contextlib.suppress(ValueError, struct.error):
                self._battery = _numbers(kind, line)[1]
        elif kind in (NOTIFICATION, ERROR):
            text = _unstuffed(line)[9:] if line[0] & BINARY else line.split(b",", 2)[-1]
            self.details["error" if kind == ERROR else "notification"] = _printable(text)
        elif line.startswith(b"{"):
            if b'"error"' in line:
                self._refused = f"the unit refused a setting: {_printable(line)}"
        elif kind not in SKIPPED and not line.startswith(b"^"):
            raise ValueError
        self._reminder.count(has_accel=kind == INERTIAL, has_field=kind == MAGNETOMETER)

    def _release_mag(self, rows: list[Vector]) -> None:
        """Where inertial messages are switched off, a field reading is a sample by itself."""
        if self._mag is not ABSENT and math.isnan(self._stamp):
            rows.append((self._mag_stamp, *ABSENT, *self._mag, *ABSENT, self._battery))
            self._mag = ABSENT


def _printable(text: bytes) -> str:
    return printable(text[:MAX_NOTE_LENGTH].decode(errors="replace").strip())
