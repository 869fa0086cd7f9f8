"""The protocol ``sensor-logger``: the batches that the Sensor Logger app sends from a phone.

Each of a phone's sensors has its own entries and times. A sample is made for each acceleration.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from starwatch_drivers.codecs.json_messages.documents import UNIX_CLOCK, JsonCodec
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.common.wording import quoted
from starwatch_drivers.quantities import physics
from starwatch_drivers.quantities.plausible import ABSURD
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats

__all__ = ["SensorLogger"]

TOTAL, UNCALIBRATED, LINEAR, GRAVITY = (
    "totalacceleration",
    "accelerometeruncalibrated",
    "accelerometer",
    "gravity",
)
FIELDS, RATES = ("magnetometer", "magnetometeruncalibrated"), ("gyroscope", "gyroscopeuncalibrated")
"""The better of each pair is first: the phone has taken its own magnets and its bias out of it."""
NAMES = frozenset((TOTAL, UNCALIBRATED, LINEAR, GRAVITY, *FIELDS, *RATES))
ENTRIES_PER_STEP = 300
PATIENCE_US = 2e6
"""How much of a phone's data may lack acceleration before that is reported, since batches may be short."""
_DEVICE_ID = re.compile(rb'"deviceId"\s{0,8}:\s{0,8}"([^"]{1,256})"')


class _Readings(NamedTuple):
    t_us: Floats
    """(n,) rising."""
    xyz: Floats
    """(n, 3)"""

    def at(self, t_us: Floats) -> Floats:
        return np.column_stack([np.interp(t_us, self.t_us, axis) for axis in self.xyz.T])


@dataclass(slots=True)
class _Phone:
    """What the messages of one recording have shown so far."""

    session: object
    names: set[str] = field(default_factory=set)
    is_android: bool = False
    uncalibrated_in_g: bool | None = None
    """Only an iPhone sends g, and only while it also reverses the sign."""
    lacks_accel_since_us: float | None = None

    @property
    def shown_reversed(self) -> bool | None:
        return False if self.is_android else self.uncalibrated_in_g


class SensorLogger(JsonCodec):
    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self.clock = UNIX_CLOCK
        self._phones: dict[str, _Phone] = {}

    @staticmethod
    def sender_in(message: bytes) -> bytes:
        return found[1] if (found := _DEVICE_ID.search(message)) else b""

    def read(self, document: object) -> Iterator[None]:
        if not isinstance(document, dict) or not isinstance(payload := document.get("payload"), list):
            raise ValueError("it has no payload, as Sensor Logger's messages have; check protocol")
        if type(name := document.get("deviceId", "")) not in (str, int):
            raise ValueError("its deviceId is not text")
        entries: dict[str, list[tuple[float, ...]]] = {}
        has_accuracy = False
        for start in range(0, len(payload), ENTRIES_PER_STEP):
            has_accuracy |= _collect(payload[start : start + ENTRIES_PER_STEP], entries)
            yield
        readings = {}
        for kind, rows in entries.items():
            readings[kind] = _sorted(rows)
            yield
        if readings:
            phone = self._phone(name := str(name), document.get("sessionId"))
            _learn(phone, readings, has_accuracy)
            self._add_samples(name, phone, readings)

    def _phone(self, name: str, session: object) -> _Phone:
        """The app's settings can change between recordings."""
        self.rows.admit(name)
        if name not in self._phones or self._phones[name].session != session:
            self._phones[name] = _Phone(session)
        return self._phones[name]

    def _add_samples(self, name: str, phone: _Phone, readings: dict[str, _Readings]) -> None:
        if (accel := _specific_force(phone, readings)) is None:
            newest_us = max(float(one.t_us[-1]) for one in readings.values())
            phone.lacks_accel_since_us = phone.lacks_accel_since_us or min(
                one.t_us[0] for one in readings.values()
            )
            if newest_us - phone.lacks_accel_since_us > PATIENCE_US:
                self.advice = (
                    f"phone {quoted(name)} sends no acceleration with gravity in it; in the app, switch on "
                    "both Accelerometer and Gravity"
                )
            return
        phone.lacks_accel_since_us = None
        rows = np.full((len(accel.t_us), 11), np.nan)
        rows[:, 0], rows[:, 1:4] = accel.t_us, accel.xyz * (-1 if self._is_reversed(name, phone) else 1)
        if mag := _best(FIELDS, phone, readings):
            rows[:, 4:7] = _once_each(mag, accel.t_us)
        if gyro := _best(RATES, phone, readings):
            rows[:, 7:10] = gyro.at(accel.t_us)
        self.rows.add_block(name, rows)

    def _is_reversed(self, name: str, phone: _Phone) -> bool:
        """What the messages show holds. The setting is for the phones whose messages do not."""
        setting, self.advice = self.settings.reversed_sign, None
        if phone.shown_reversed is not None:
            return phone.shown_reversed
        if setting is None:
            self.advice = (
                f"the messages of phone {quoted(name)} do not show the sign of its acceleration, which an "
                "iPhone reverses. It is taken as Android's, so an iPhone is upside down. In the app, switch "
                "on uncalibrated data. Or set reversed_sign: true for an iPhone with Standardise Units & "
                "Frames off, and else false"
            )
        return name in setting if isinstance(setting, tuple) else bool(setting)


def _collect(payload: list[Any], entries: dict[str, list[tuple[float, ...]]]) -> bool:
    """Sort the entries by sensor. Gives whether any has the ``accuracy`` that only Android adds."""
    has_accuracy = False
    try:
        for entry in payload:
            if entry["name"] in NAMES:
                values = entry["values"]
                row = (entry["time"] / 1000, values["x"] + 0.0, values["y"] + 0.0, values["z"] + 0.0)
                entries.setdefault(entry["name"], []).append(row)
                has_accuracy |= "accuracy" in entry or "accuracy" in values
    except (KeyError, TypeError):
        raise ValueError("an entry of its payload lacks a name, a time, or numbers x, y and z") from None
    return has_accuracy


def _sorted(rows: list[tuple[float, ...]]) -> _Readings:
    table = np.array(rows)
    if np.abs(table).max() > ABSURD or np.abs(table[:, 0]).max() > 2.0**53:
        raise ValueError("it holds a number that no sensor gives")
    table = table[table[:, 0].argsort(kind="stable")]
    return _Readings(table[:, 0], table[:, 1:])


def _learn(phone: _Phone, readings: dict[str, _Readings], has_accuracy: bool) -> None:
    phone.names.update(readings)
    phone.is_android |= has_accuracy or TOTAL in readings
    is_open = phone.uncalibrated_in_g is None and UNCALIBRATED in readings
    if is_open and (unit := physics.gravity_unit(readings[UNCALIBRATED].xyz)):
        phone.uncalibrated_in_g = unit[0] == "g"


def _specific_force(phone: _Phone, readings: dict[str, _Readings]) -> _Readings | None:
    """In m/s², with the sign that the phone gave it."""
    if TOTAL in readings:
        return readings[TOTAL]
    if UNCALIBRATED in readings and phone.uncalibrated_in_g is not None:
        t_us, xyz = readings[UNCALIBRATED]
        return _Readings(t_us, xyz * STANDARD_GRAVITY if phone.uncalibrated_in_g else xyz)
    if LINEAR in readings and GRAVITY in readings:
        t_us, xyz = readings[LINEAR]
        return _Readings(t_us, xyz + readings[GRAVITY].at(t_us))
    return None


def _best(names: tuple[str, ...], phone: _Phone, readings: dict[str, _Readings]) -> _Readings | None:
    """Of the best kind that the phone has ever sent, since the kinds differ by an offset."""
    return readings.get(next((name for name in names if name in phone.names), ""))


def _once_each(readings: _Readings, t_us: Floats) -> Floats:
    """(n, 3) with each reading at the nearest of these times, and NaN elsewhere.

    Readings that were repeated or interpolated would look less noisy than they are.
    """
    vectors = np.full((len(t_us), 3), np.nan)
    vectors[np.searchsorted((t_us[1:] + t_us[:-1]) / 2, readings.t_us)] = readings.xyz
    return vectors
