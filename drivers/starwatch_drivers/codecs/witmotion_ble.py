"""WitMotion's BLE 5.0 units: motion frames that stream, and a magnetometer that must be asked."""

import math
import re

import numpy as np

from starwatch_drivers.codecs.base import ABSENT, Clock, Codec, Frames, Vector
from starwatch_drivers.codecs.framing import INCOMPLETE, Framer
from starwatch_drivers.codecs.settings import WITMOTION_RATE_CODES, CodecSettings
from starwatch_drivers.codecs.witmotion import (
    ACCEL_PER_COUNT,
    GYRO_PER_COUNT,
    RATE_REGISTER,
    TIME_OF_DAY,
    Script,
    command,
    time_of_day_ms,
    vector,
)

__all__ = ["WitMotionBle"]

FRAME_BYTES, STAMPED_FRAME_BYTES = 20, 28
MOTION, REPLY = 0x61, 0x71
READ, FIELD_REGISTER, BATTERY_REGISTER, CHIP_REGISTER = 0x27, 0x3A, 0x64, 0x72
CHIP_UT_PER_COUNT = {2: 0.15, 3: 0.013, 4: 0.058, 5: 0.098, 6: 1 / 120, 7: 0.020}
REPLY_TIMEOUT_S = 0.5
BATTERY_EVERY_S = 30.0
# The vendor's discharge curves, in volts and percent.
ONE_CELL = (
    (3.4, 3.5, 3.68, 3.7, 3.73, 3.77, 3.79, 3.82, 3.87, 3.93, 3.96, 3.99),
    (0, 5, 10, 15, 20, 30, 40, 50, 60, 75, 90, 100),
)
TWO_CELLS = ((6.5, 6.8, 7.35, 7.75, 8.5, 8.8), (0, 10, 30, 60, 90, 100))
TWO_CELLS_ABOVE_V = 5.5
PATIENCE_POLLS = 6
TAIL_BYTES = 256


class WitMotionBle(Codec):
    """A field reading goes with the next motion frame."""

    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self._framer = Framer(
            [b"\x55", bytes([MOTION, REPLY])], self._measure, usual_bytes=FRAME_BYTES, has_checksum=False
        )
        self._is_stamped = settings.frame_bytes > FRAME_BYTES
        self._mag, self._battery = ABSENT, math.nan
        self.talks = True
        self._script = Script(
            {RATE_REGISTER: WITMOTION_RATE_CODES[settings.rate_hz or 200]} if settings.configure else {}
        )
        self._due_s = dict.fromkeys((FIELD_REGISTER, CHIP_REGISTER, BATTERY_REGISTER), -math.inf)
        self._periods_s = {FIELD_REGISTER: 1 / settings.mag_poll_hz, BATTERY_REGISTER: BATTERY_EVERY_S}
        self._awaited: int | None = None
        self._asked_s = -math.inf
        self._unanswered = 0
        self._tail = b""
        self._misfit: str | None = None

    def feed(self, data: bytes) -> Frames:
        bad_frames = self.bad_frames
        frames = self._decode(self._framer.feed(data))
        if self.bad_frames > bad_frames:
            self._check_frame_bytes(data)
        return frames

    def flush(self) -> Frames:
        return self._decode(self._framer.feed(b"", final=True))

    def requests(self, now_s: float) -> list[bytes]:
        if not self._script.is_done(now_s):
            return self._script.requests(now_s)
        # Overlapping reads can hang a unit.
        if self._awaited is not None and now_s - self._asked_s < REPLY_TIMEOUT_S:
            return []
        register = min(self._due_s, key=self._due_s.__getitem__)
        if self._due_s[register] > now_s:
            return []
        period_s = self._periods_s.get(register, math.inf)
        self._due_s[register] = max(self._due_s[register], now_s - period_s / 2, 0) + period_s
        self._awaited, self._asked_s = register, now_s
        self._unanswered += register == FIELD_REGISTER
        if self._unanswered > PATIENCE_POLLS and not self._misfit:
            self.advice = (
                "the unit does not answer requests for its magnetic field; check the model and protocol"
            )
        return [command(READ, register)]

    def _check_frame_bytes(self, damaged: bytes) -> None:
        """Models with the other length of frame have the same header."""
        other = FRAME_BYTES if self._is_stamped else STAMPED_FRAME_BYTES
        self._tail = (self._tail + damaged)[-TAIL_BYTES:]
        if re.search(rb"(?s)(?:\x55\x61.{%d}){2}\x55\x61" % (other - 2), self._tail):
            self.advice = self._misfit = f"the unit's frames have {other} bytes; set frame_bytes = {other}"

    def _measure(self, data: bytes, start: int) -> int:
        length = self.settings.frame_bytes if data[start + 1] == MOTION else FRAME_BYTES
        return length if start + length <= len(data) else INCOMPLETE

    def _decode(self, frames: list[bytes]) -> Frames:
        self.bad_frames = self._framer.damage.frames
        rows: list[Vector] = []
        for frame in frames:
            if frame[1] == REPLY:
                self._read_reply(frame)
                continue
            stamp = time_of_day_ms(frame, FRAME_BYTES) if self._is_stamped else math.nan
            accel, gyro = vector(frame, 2, ACCEL_PER_COUNT), vector(frame, 8, GYRO_PER_COUNT)
            rows.append((stamp, *accel, *self._mag, *gyro, self._battery))
            self._mag = ABSENT
        return Frames.of_rows(TIME_OF_DAY if self._is_stamped else Clock(), rows)

    def _read_reply(self, frame: bytes) -> None:
        register, value = int.from_bytes(frame[2:4], "little"), int.from_bytes(frame[4:6], "little")
        if register == self._awaited:
            self._awaited = None
        if register == FIELD_REGISTER:
            self._mag = field if any(field := vector(frame, 4)) else ABSENT
            self._unanswered, self.advice = 0, self._misfit
        elif register == BATTERY_REGISTER and value:
            volts = self.details["battery_v"] = value / 100
            self._battery = round(np.interp(volts, *(TWO_CELLS if volts > TWO_CELLS_ABOVE_V else ONE_CELL)))
        elif register == CHIP_REGISTER and value in CHIP_UT_PER_COUNT:
            # It is only reported: a scale that hung on one reply would change under a saved calibration.
            self.details["suggested_mag_scale"] = round(CHIP_UT_PER_COUNT[value], 5)
