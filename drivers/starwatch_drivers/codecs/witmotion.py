"""WitMotion's serial protocol: a run of 11-byte packets for each sample."""

import math
import struct

from starwatch_drivers.codecs.base import ABSENT, CLIPPED, Clock, Codec, Frames, Vector
from starwatch_drivers.codecs.framing import INCOMPLETE, INVALID, Framer
from starwatch_drivers.codecs.reminder import Reminder
from starwatch_drivers.codecs.settings import WITMOTION_RATE_CODES, CodecSettings
from starwatch_drivers.samples import STANDARD_GRAVITY

__all__ = ["WitMotion"]

PACKET_BYTES = 11
TIME, ACCEL, GYRO, FIELD, REPLY = 0x50, 0x51, 0x52, 0x54, 0x5F
ACCEL_PER_COUNT = STANDARD_GRAVITY / 2048
GYRO_PER_COUNT = math.radians(2000 / 32768)
TIME_OF_DAY = Clock(1e-3, 86_400_000, counts=False)
OUTPUTS_REGISTER, RATE_REGISTER = 0x02, 0x03
TIME_ACCEL_GYRO_FIELD = 0x17
UNLOCK = bytes.fromhex("FF AA 69 88 B5")
COMMAND_PAUSE_S = 0.1
PATIENCE_SAMPLES = 20

_THREE_WORDS = struct.Struct("<3h")
_TIME = struct.Struct("<3x3BH")


def vector(data: bytes, offset: int, per_count: float = 1.0) -> Vector:
    x, y, z = counts = _THREE_WORDS.unpack_from(data, offset)
    return CLIPPED if 32767 in counts or -32768 in counts else (x * per_count, y * per_count, z * per_count)


def time_of_day_ms(data: bytes, offset: int) -> float:
    """The date is left out, since a clock that was never set has month 0."""
    hour, minute, second, millisecond = _TIME.unpack_from(data, offset)
    return float(((hour * 60 + minute) * 60 + second) * 1000 + millisecond)


def command(register: int, value: int) -> bytes:
    return struct.pack("<3BH", 0xFF, 0xAA, register, value)


class Script:
    """Writes to registers, each after an unlock and a pause. Nothing is saved to the unit's flash."""

    def __init__(self, values: dict[int, int]) -> None:
        self._commands = [one for pair in values.items() for one in (UNLOCK, command(*pair))]
        self._due_s = -math.inf

    def is_done(self, now_s: float) -> bool:
        return not self._commands and now_s >= self._due_s

    def requests(self, now_s: float) -> list[bytes]:
        if not self._commands or now_s < self._due_s:
            return []
        self._due_s = now_s + COMMAND_PAUSE_S
        return [self._commands.pop(0)]


def _measure(data: bytes, start: int) -> int:
    end = start + PACKET_BYTES - 1
    if end >= len(data):
        return INCOMPLETE
    return PACKET_BYTES if sum(data[start:end]) & 0xFF == data[end] else INVALID


class WitMotion(Codec):
    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self._framer = Framer(
            [b"\x55", bytes([*range(0x50, 0x5B), REPLY])], _measure, usual_bytes=PACKET_BYTES
        )
        self._clock = Clock()
        self._kind, self._kinds = 0, set[int]()
        self._zero_fields = 0
        self._stamp, self._accel, self._gyro = math.nan, ABSENT, ABSENT
        self._rows: list[Vector] = []
        self._reminder = Reminder(configure=settings.configure, patience=PATIENCE_SAMPLES)
        self.talks = settings.configure
        registers = {OUTPUTS_REGISTER: TIME_ACCEL_GYRO_FIELD}
        if settings.configure and settings.rate_hz:
            registers[RATE_REGISTER] = WITMOTION_RATE_CODES[settings.rate_hz]
        self._registers = registers if settings.configure else {}
        self._script = Script(self._registers)

    def feed(self, data: bytes) -> Frames:
        self._read(self._framer.feed(data))
        return self._frames()

    def flush(self) -> Frames:
        self._read(self._framer.feed(b"", final=True))
        self._end_sample(ABSENT)
        return self._frames()

    def requests(self, now_s: float) -> list[bytes]:
        if self._script.is_done(now_s) and self._reminder.is_due(now_s):
            self._script = Script(self._registers)
            self._reminder.sent(now_s)
        self.talks = not self._script.is_done(now_s) or self._reminder.is_needed
        return self._script.requests(now_s)

    def _read(self, packets: list[bytes]) -> None:
        for packet in packets:
            if (kind := packet[1]) == REPLY:
                continue
            # There is no sequence number, but the kinds of one sample come in rising order.
            if kind <= self._kind:
                self._end_sample(ABSENT)
                self._reminder.count(has_accel=ACCEL in self._kinds, has_field=FIELD in self._kinds)
                self._kinds.clear()
                self.messages += 1
            self._kinds.add(kind)
            self._kind = kind
            if kind == TIME:
                self._stamp, self._clock = time_of_day_ms(packet, 2), TIME_OF_DAY
            elif kind == ACCEL:
                self._accel = vector(packet, 2, ACCEL_PER_COUNT)
            elif kind == GYRO:
                self._gyro = vector(packet, 2, GYRO_PER_COUNT)
            elif kind == FIELD:
                # Six-axis models send a valid packet of zeros.
                self._end_sample(field if any(field := vector(packet, 2)) else ABSENT)
                self._zero_fields = 0 if any(field) else self._zero_fields + 1

    def _end_sample(self, mag: Vector) -> None:
        if self._accel is not ABSENT or mag is not ABSENT:
            self._rows.append((self._stamp, *self._accel, *mag, *self._gyro, math.nan))
        self._stamp, self._accel, self._gyro = math.nan, ABSENT, ABSENT

    def _frames(self) -> Frames:
        self.bad_frames = self._framer.damage.frames
        self.talks |= self._reminder.is_needed
        self.advice = self._reminder.advice(" (six-axis models such as the JY61P have no magnetometer)")
        if self._zero_fields > PATIENCE_SAMPLES and not self.settings.configure:
            self.advice = (
                "the unit's magnetic field is always zero. Six-axis models such as the JY61P have no "
                "magnetometer; for any other, set configure = true"
            )
        rows, self._rows = self._rows, []
        return Frames.of_rows(self._clock, rows)
