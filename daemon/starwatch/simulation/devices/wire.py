"""The device's end of each protocol."""

import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import orjson

from starwatch_drivers.codecs import sw12
from starwatch_drivers.codecs.xsens import message
from starwatch_drivers.errors import InputError
from starwatch_drivers.samples import STANDARD_GRAVITY, Batch

BATTERY_PERCENT = 87
EARTH_FIELD_UT = 50.0
WITMOTION_UT_PER_COUNT = 0.013
SW12_AS_CUSTOM = """\
[sources.custom]
sync = "A5 5A"
length = 18
checksum = { kind = "crc16-ccitt-false", start = 2 }
id = { bit = 16, width = 16 }
counter = { bit = 32, width = 16 }
ax = { bit = 48, width = 12, zero = 2048, scale = 0.009576806640625, invalid = [0, 4095] }
ay = { bit = 60, width = 12, zero = 2048, scale = 0.009576806640625, invalid = [0, 4095] }
az = { bit = 72, width = 12, zero = 2048, scale = 0.009576806640625, invalid = [0, 4095] }
mx = { bit = 84, width = 12, zero = 2048, scale = 0.05, invalid = [0, 4095] }
my = { bit = 96, width = 12, zero = 2048, scale = 0.05, invalid = [0, 4095] }
mz = { bit = 108, width = 12, zero = 2048, scale = 0.05, invalid = [0, 4095] }
battery = { bit = 120, width = 8, invalid = [255] }
"""

Vector = list[float]


class Speaker(ABC):
    """What one link's units send."""

    has_ids = False
    """Whether frames name their unit, so that many can share a link."""
    settings = ""
    """What a source needs besides the protocol's name, as TOML."""
    has_unix_time = False
    """Whether its times are dates, where it is on a network."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz

    @abstractmethod
    def frames(self, batch: Batch) -> list[bytes]:
        """The bytes of each sample."""

    def datagrams(self, batch: Batch) -> list[bytes]:
        """One for each sample."""
        return self.frames(batch)

    def message(self, batch: Batch) -> bytes:
        """One unit's samples in one POST or MQTT message."""
        return b"".join(self.frames(batch))

    def answer(self, request: bytes) -> bytes:
        """The reply to what the host wrote."""
        return b""

    def _samples(self, batch: Batch) -> Iterator[tuple[float, int, Vector, Vector, Vector]]:
        gyro = np.zeros_like(batch.accel) if batch.gyro is None else batch.gyro
        counts = np.rint(batch.t * self.rate_hz).astype(int)
        columns = (batch.t, counts, batch.accel, batch.mag, gyro)
        return zip(*(column.tolist() for column in columns), strict=True)

    def _is_due(self, count: int, rate_hz: float) -> bool:
        return count % math.ceil(self.rate_hz / rate_hz) == 0


def _scaled(vector: Vector, per_unit: float) -> Vector:
    return [value / per_unit for value in vector]


def _words(vector: Vector, per_count: float) -> bytes:
    return struct.pack(
        "<3h", *(round(min(max(count, -32768), 32767)) for count in _scaled(vector, per_count))
    )


class _Sw12(Speaker):
    has_ids = True

    def frames(self, batch: Batch) -> list[bytes]:
        counted = replace(batch, t=batch.t * (self.rate_hz / sw12.RATE_HZ))
        data = sw12.encode(counted, battery_percent=BATTERY_PERCENT)
        return [data[start : start + sw12.FRAME_BYTES] for start in range(0, len(data), sw12.FRAME_BYTES)]


class _Custom(_Sw12):
    settings = SW12_AS_CUSTOM


class _WitMotion(Speaker):
    settings = f"mag_scale = {WITMOTION_UT_PER_COUNT}\n"

    def frames(self, batch: Batch) -> list[bytes]:
        frames = []
        for t, _, accel, mag, gyro in self._samples(batch):
            second, millisecond = divmod(round(t * 1000), 1000)
            packets = (
                b"\x55\x50"
                + struct.pack("<3x3BH", second // 3600 % 24, second // 60 % 60, second % 60, millisecond),
                b"\x55\x51" + _words(accel, STANDARD_GRAVITY / 2048) + struct.pack("<h", 2100),
                b"\x55\x52" + _words(gyro, math.radians(2000 / 32768)) + bytes(2),
                b"\x55\x54" + _words(mag, WITMOTION_UT_PER_COUNT) + bytes(2),
            )
            frames.append(b"".join(packet + bytes([sum(packet) & 0xFF]) for packet in packets))
        return frames


class _WitMotionBle(Speaker):
    settings = _WitMotion.settings

    def __init__(self, rate_hz: float) -> None:
        super().__init__(rate_hz)
        self._registers = {0x64: struct.pack("<h", 391), 0x72: struct.pack("<h", 3)}

    def frames(self, batch: Batch) -> list[bytes]:
        if len(batch):
            self._registers[0x3A] = _words(batch.mag[-1].tolist(), WITMOTION_UT_PER_COUNT)
        return [
            b"\x55\x61"
            + _words(accel, STANDARD_GRAVITY / 2048)
            + _words(gyro, math.radians(2000 / 32768))
            + bytes(6)
            for _, _, accel, _, gyro in self._samples(batch)
        ]

    def answer(self, request: bytes) -> bytes:
        asked = [part[0] for part in request.split(b"\xff\xaa\x27")[1:] if part]
        return b"".join(
            b"\x55\x71" + struct.pack("<H16s", one, self._registers.get(one, b"")) for one in asked
        )


class _Ximu3(Speaker):
    settings = f"mag_scale = {EARTH_FIELD_UT}\n"

    def frames(self, batch: Batch) -> list[bytes]:
        frames = []
        for t, count, accel, mag, gyro in self._samples(batch):
            stamp = round(t * 1e6)
            lines = [
                struct.pack("<BQ6f", 0xC9, stamp, *map(math.degrees, gyro), *_scaled(accel, STANDARD_GRAVITY))
            ]
            if self._is_due(count, 20):
                lines.insert(0, struct.pack("<BQ3f", 0xCD, stamp, *_scaled(mag, EARTH_FIELD_UT)))
            if self._is_due(count, 1):
                lines.insert(0, struct.pack("<BQ3f", 0xC2, stamp, BATTERY_PERCENT, 4.0, 0))
            frames.append(
                b"".join(s.replace(b"\xdb", b"\xdb\xdd").replace(b"\n", b"\xdb\xdc") + b"\n" for s in lines)
            )
        return frames


class _Xsens(Speaker):
    settings = _Ximu3.settings

    def __init__(self, rate_hz: float) -> None:
        super().__init__(rate_hz)
        self._is_measuring = True
        self._heard = b""

    def frames(self, batch: Batch) -> list[bytes]:
        frames = []
        for t, count, accel, mag, gyro in self._samples(batch):
            data = struct.pack(">HBHHBI", 0x1020, 2, count & 0xFFFF, 0x1060, 4, round(t * 1e4) & 0xFFFFFFFF)
            data += struct.pack(">HB3fHB3f", 0x4020, 12, *accel, 0x8020, 12, *gyro)
            if self._is_due(count, 100):
                data += struct.pack(">HB3f", 0xC020, 12, *_scaled(mag, EARTH_FIELD_UT))
            frames.append(message(0x36, data))
        return frames if self._is_measuring else []

    def answer(self, request: bytes) -> bytes:
        replies = b""
        heard = self._heard + request
        while len(heard := heard[max(heard.find(b"\xfa"), 0) :]) > 4 and len(heard) >= (end := heard[3] + 5):
            kind, data, heard = heard[2], heard[4 : end - 1], heard[end:]
            self._is_measuring = {0x30: False, 0x10: True}.get(kind, self._is_measuring)
            replies += message(kind | 1, data)
        self._heard = heard
        return replies


class _Text(Speaker):
    def frames(self, batch: Batch) -> list[bytes]:
        return [
            b"Uni:%.3f,%.3f,%.3f,%.4f,%.4f,%.4f,%.2f,%.2f,%.2f\r\n" % (*accel, *gyro, *mag)
            for _, _, accel, mag, gyro in self._samples(batch)
        ]


class _MovellaDot(Speaker):
    """It streams from the start, as one behind a bridge would, and obeys stop and start."""

    settings = _Ximu3.settings

    def __init__(self, rate_hz: float) -> None:
        super().__init__(rate_hz)
        self._is_measuring = True

    def frames(self, batch: Batch) -> list[bytes]:
        frames = [
            struct.pack("<I6f", round(t * 1e6) & 0xFFFFFFFF, *accel, *map(math.degrees, gyro))
            + _words(mag, EARTH_FIELD_UT / 4096)
            + bytes(6)
            for t, _, accel, mag, gyro in self._samples(batch)
        ]
        return frames if self._is_measuring else []

    def answer(self, request: bytes) -> bytes:
        self._is_measuring = {b"\x01\x01\x14": True, b"\x01\x00\x14": False}.get(
            request[-3:], self._is_measuring
        )
        return b""


class _JsonSpeaker(Speaker):
    """On a port, each sample is a line. Only on the network does it name its unit."""

    has_unix_time = True
    id_key: str

    def frames(self, batch: Batch) -> list[bytes]:
        return [self._document(batch.take(slice(row, row + 1)), {}) + b"\n" for row in range(len(batch))]

    def datagrams(self, batch: Batch) -> list[bytes]:
        return [self.message(batch.take(slice(row, row + 1))) for row in range(len(batch))]

    def message(self, batch: Batch) -> bytes:
        return self._document(batch, {self.id_key: batch.ids[batch.sensor[0]]})

    @abstractmethod
    def _document(self, batch: Batch, naming: dict[str, str]) -> bytes: ...


class _Json(_JsonSpeaker):
    id_key = "id"

    def _document(self, batch: Batch, naming: dict[str, str]) -> bytes:
        objects = [
            {**naming, "time_us": round(t * 1e6)}
            | {"accel": [round(value, 4) for value in accel], "mag": [round(value, 3) for value in mag]}
            | ({} if batch.gyro is None else {"gyro": [round(value, 5) for value in gyro]})
            for t, _, accel, mag, gyro in self._samples(batch)
        ]
        return orjson.dumps(objects[0] if len(objects) == 1 else objects)


class AndroidPhone(_JsonSpeaker):
    """Sensor Logger. Its sensors read at times of their own, and gravity is split from the rest."""

    id_key = "deviceId"

    def __init__(self, rate_hz: float) -> None:
        super().__init__(rate_hz)
        self._messages = 0

    def _document(self, batch: Batch, naming: dict[str, str]) -> bytes:
        payload = []
        for t, _, accel, mag, gyro in self._samples(batch):
            gravity = _scaled(accel, math.hypot(*accel) / STANDARD_GRAVITY or 1)
            linear = [total - part for total, part in zip(accel, gravity, strict=True)]
            readings = self._accelerations(accel, gravity, linear) | {"magnetometer": mag}
            readings |= {} if batch.gyro is None else {"gyroscope": gyro}
            for name, vector in readings.items():
                time_ns = round(t * 1e6) * 1000 + {"magnetometer": 2_000_000, "gyroscope": 300_000}.get(
                    name, 0
                )
                values = {axis: round(value, 5) for axis, value in zip("xyz", vector, strict=True)}
                payload.append({"name": name, "time": time_ns, "values": values} | self._extras())
        self._messages += 1
        return orjson.dumps({"messageId": self._messages - 1, "sessionId": "1", **naming, "payload": payload})

    def _accelerations(self, total: Vector, gravity: Vector, linear: Vector) -> dict[str, Vector]:
        return {"accelerometer": linear, "gravity": gravity, "totalacceleration": total}

    def _extras(self) -> dict[str, int]:
        return {"accuracy": 3}


class Iphone(AndroidPhone):
    """With the app's defaults, and uncalibrated data switched on."""

    def _accelerations(self, total: Vector, gravity: Vector, linear: Vector) -> dict[str, Vector]:
        return {
            "accelerometer": _scaled(linear, -1),
            "gravity": _scaled(gravity, -1),
            "accelerometeruncalibrated": _scaled(total, -STANDARD_GRAVITY),
        }

    def _extras(self) -> dict[str, int]:
        return {}


SPEAKERS: dict[str, type[Speaker]] = {
    "sw12": _Sw12,
    "custom": _Custom,
    "witmotion": _WitMotion,
    "witmotion-ble": _WitMotionBle,
    "ximu3": _Ximu3,
    "xsens": _Xsens,
    "text": _Text,
    "json": _Json,
    "sensor-logger": AndroidPhone,
    "movella-dot": _MovellaDot,
}


def speaker_for(protocol: str) -> type[Speaker]:
    if protocol not in SPEAKERS:
        raise InputError(f"--protocol: should be one of {', '.join(SPEAKERS)}")
    return SPEAKERS[protocol]
