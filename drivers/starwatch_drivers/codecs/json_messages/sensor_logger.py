"""The protocol ``sensor-logger``: the batches that the Sensor Logger app sends from a phone.

Each of a phone's sensors has its own entries and times. A sample is made for each acceleration. An Apple
Watch sends through its phone, and is a unit of its own.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from starwatch_drivers.codecs.json_messages.documents import UNIX_CLOCK, JsonCodec
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.common.wording import quoted
from starwatch_drivers.quantities import accel_sign, physics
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
WATCH_MOTION, WATCH_FIELD = "wrist motion", "watch magnetometer"
VALUES = dict.fromkeys(
    (TOTAL, UNCALIBRATED, LINEAR, GRAVITY, *FIELDS, *RATES, WATCH_FIELD), itemgetter(*"xyz")
)
VALUES[WATCH_MOTION] = itemgetter(
    *(name + axis for name in ("acceleration", "gravity", "rotationRate") for axis in "XYZ")
)
"""The numbers of each kind of entry that is read."""
ENTRIES_PER_STEP = 300
PATIENCE_US = 0.5e6
"""How long a recording may begin with no acceleration before that is reported. Its sensors start in turn."""
DIP_READINGS = 1000
"""The sign is chosen anew with each batch, until so many readings of the field have shown a dip."""
SWITCH_ON = "in the app, switch on both Accelerometer and Gravity, and start a new recording"
_DEVICE_ID = re.compile(rb'"deviceId"\s{0,8}:\s{0,8}"([^"]{1,256})"')


class _Readings(NamedTuple):
    t_us: Floats
    """(n,) rising."""
    xyz: Floats
    """(n, 3), or (n, 9) from a watch."""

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
    began_us: float | None = None
    has_given_samples: bool = False
    dip_deg: float | None = None
    """With the sign that it gave its acceleration."""
    dip_readings: Floats = field(default_factory=lambda: np.empty((0, 6)))
    """(n, 6) accelerations and fields."""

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

    def forget(self, names: Collection[str]) -> None:
        self.rows.forget(names)
        self.unverified_signs.difference_update(names)
        for name in names:
            self._phones.pop(name, None)

    def read(self, document: object) -> Iterator[None]:
        self.unmet_need = None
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
        phone = self._phone(name := str(name), document.get("sessionId"))
        _learn(phone, readings, has_accuracy)
        if accel := _specific_force(phone, readings):
            samples = _rows(accel, _best(FIELDS, phone, readings), _best(RATES, phone, readings))
            samples[:, 1:4] *= -1 if self._is_reversed(name, phone, samples) else 1
            self.rows.add_block(name, samples)
        if WATCH_MOTION in readings:
            self.rows.add_block(f"{name}/watch".lstrip("/"), _watch_rows(readings))
        if not phone.has_given_samples:
            phone.has_given_samples = bool(accel) or WATCH_MOTION in readings
            self._tell_of_no_gravity(name, phone, payload)

    def _phone(self, name: str, session: object) -> _Phone:
        """The app's settings can change between recordings."""
        self.rows.admit(name)
        if name not in self._phones or self._phones[name].session != session:
            self._phones[name] = _Phone(session)
        return self._phones[name]

    def _tell_of_no_gravity(self, name: str, phone: _Phone, payload: list[Any]) -> None:
        """Only while a recording begins, since the app's settings cannot change during one."""
        times_us = [time / 1000 for entry in payload[:1] + payload[-1:] if (time := _time_of(entry))]
        phone.began_us = phone.began_us or min(times_us, default=None)
        if phone.has_given_samples:
            self.advice = None if SWITCH_ON in (self.advice or "") else self.advice
        elif phone.began_us and max(times_us, default=0) - phone.began_us > PATIENCE_US:
            self.advice = f"phone {quoted(name)} sends no acceleration with gravity in it; {SWITCH_ON}"
            self.unmet_need = f"starwatch needs acceleration with gravity in it: {SWITCH_ON}."

    def _is_reversed(self, name: str, phone: _Phone, rows: Floats) -> bool:
        """What the messages show holds. Then comes the config, and then the dip."""
        setting, facts, self.advice = self.settings.reversed_sign, self.settings.sign_facts, None
        self.unverified_signs.discard(name)
        if phone.shown_reversed is not None:
            return phone.shown_reversed
        if setting is not None:
            return name in setting if isinstance(setting, tuple) else setting
        if self.is_reading_a_file:  # its reader chooses, once it has seen all the samples
            self.unverified_signs.add(name)
            return False
        if (name or getattr(self.settings, "sensor", None)) in facts.with_axes:
            return False
        is_reversed = accel_sign.is_reversed(_dip_deg(phone, rows), facts.dip_deg)
        unsaid = f"the messages of phone {quoted(name)} do not show the sign of its acceleration"
        if is_reversed is None:
            self.advice = (
                f"{unsaid}, and nor does its field. It is taken as Android's, so an iPhone is upside down. "
                "Set reversed_sign: true for an iPhone with Standardise Units & Frames off, and else false"
            )
        elif facts.dip_deg is None:
            self.remark = (
                f"{unsaid}. It is {'reversed' if is_reversed else 'kept'}, so that the field points down. "
                "South of the equator, set field.dip_deg"
            )
        if is_reversed is None or facts.dip_deg is None:
            self.unverified_signs.add(name)
        return bool(is_reversed)


def _rows(accel: _Readings, mag: _Readings | None, gyro: _Readings | None) -> Floats:
    """(n, 11), as for ``Frames.of_rows``."""
    rows = np.full((len(accel.t_us), 11), np.nan)
    rows[:, 0], rows[:, 1:4] = accel
    if mag:
        rows[:, 4:7] = _once_each(mag, accel.t_us)
    if gyro:
        rows[:, 7:10] = gyro.at(accel.t_us)
    return rows


def _watch_rows(readings: dict[str, _Readings]) -> Floats:
    """A watch reverses the sign when it gives g, as an iPhone does."""
    t_us, values = readings[WATCH_MOTION]
    linear, gravity, rates = np.hsplit(values, 3)
    is_in_g = np.median(np.linalg.norm(gravity, axis=1)) < STANDARD_GRAVITY / 3
    accel = _Readings(t_us, (linear + gravity) * (-STANDARD_GRAVITY if is_in_g else 1))
    return _rows(accel, readings.get(WATCH_FIELD), _Readings(t_us, rates))


def _dip_deg(phone: _Phone, rows: Floats) -> float | None:
    if phone.dip_deg is None or len(phone.dip_readings) < DIP_READINGS:
        seen = np.vstack([phone.dip_readings, rows[np.isfinite(rows[:, 4]), 1:7]])[-DIP_READINGS:]
        phone.dip_deg, phone.dip_readings = accel_sign.dip_deg(seen[:, :3], seen[:, 3:]), seen
    return phone.dip_deg


def _time_of(entry: dict[str, Any]) -> float | None:
    return time if type(time := entry.get("time")) in (int, float) else None


def _collect(payload: list[Any], entries: dict[str, list[tuple[float, ...]]]) -> bool:
    """Sort the entries by sensor. Gives whether any has the ``accuracy`` that only Android adds."""
    has_accuracy = False
    try:
        for entry in payload:
            if numbers := VALUES.get(entry["name"]):
                values = entry["values"]
                row = (entry["time"] / 1000, *[number + 0.0 for number in numbers(values)])
                entries.setdefault(entry["name"], []).append(row)
                has_accuracy |= "accuracy" in entry or "accuracy" in values
    except (KeyError, TypeError):
        raise ValueError("an entry of its payload lacks a name, a time, or its numbers") from None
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
