"""The protocol ``json``: an object, or a list of them, for each line, datagram or message."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, TypeGuard

from starwatch_drivers.codecs.base import ABSENT, CLIPPED, Clock, Vector, finite
from starwatch_drivers.codecs.json_messages.documents import UNIX_CLOCK, JsonCodec
from starwatch_drivers.codecs.json_messages.guesses import AccelUnit, Times
from starwatch_drivers.codecs.json_messages.keys import (
    MAX_KEYS,
    MISSING,
    Meaning,
    VectorKeys,
    meaning,
    type_key,
    value_at,
    values_of,
)
from starwatch_drivers.codecs.json_messages.pieces import Pieces
from starwatch_drivers.codecs.json_messages.refusals import (
    Numbers,
    gravity_paths,
    keys_cure,
    keys_reason,
    numbers_by_path,
)
from starwatch_drivers.codecs.packets import Carrier
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.common.wording import listed
from starwatch_drivers.quantities import unit_names
from starwatch_drivers.quantities.gyro_unit import Evidence, LiveJudge, Unit, Verdict

__all__ = ["JsonObjects"]

UPTIME_CLOCK, COUNTER_CLOCK = Clock(1e-6, counts=False), Clock(wrap=1 << 32)
MAX_REFUSALS = 100
"""The rest of a list with so many useless objects is not looked at."""
MAX_LISTS = 4
"""Of the lists of objects in a message, so many are searched for its samples."""
PATIENCE_OBJECTS = 4
"""A unit that sends each vector in an object of its own has sent them all by then."""
NO_GRAVITY = "its acceleration holds gravity in no known unit; send it with gravity, or set accel_unit"
ONE_UNIT = (
    'If one unit spreads its values over MQTT topics, give the source one_unit = true and sensor = "NAME"'
)
ANDROID_TYPE, ANDROID_TICK_S = "android.sensor.", 1e-9
"""Android times its sensors in nanoseconds since it booted, which may pass for Unix time in another unit."""

Vectors = dict[unit_names.Vector, VectorKeys]


@dataclass(slots=True)
class _Sensor:
    pieces: Pieces
    accel_unit: AccelUnit = field(default_factory=AccelUnit)
    gyro_judge: LiveJudge = field(default_factory=LiveJudge)
    times: Times = field(default_factory=Times)
    objects: int = 0
    samples: int = 0
    has_accel: bool = False
    # A field or a rate that came in an object of its own goes with the next acceleration.
    mag: Vector = ABSENT
    gyro: Vector = ABSENT
    """As it was sent."""
    stated_gyro: Unit | None = None


class JsonObjects(JsonCodec):
    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self._sensors: dict[str, _Sensor] = {}
        self._keys = tuple((settings.json_keys or {}).items())
        given: dict[unit_names.Kind, str | float | None] = {
            "accel": settings.accel_unit,
            "gyro": settings.gyro_unit,
            "time": settings.time_unit,
        }
        self._given = {
            kind: unit_names.stated(kind, unit) for kind, unit in given.items() if unit is not None
        }
        self._unnamed: Numbers = {}
        """With one_unit, the values of all topics, until they have shown an acceleration."""
        self._told: Verdict | None = None

    def forget(self, names: Collection[str]) -> None:
        self.rows.forget(names)
        for name in names:
            self._sensors.pop(name, None)

    def read(self, document: object) -> Iterator[None]:
        refusals = []
        for node, outer_id in self._objects(document):
            try:
                self._read_object(node, outer_id)
            except ValueError as error:
                refusals.append(error)
            if len(refusals) >= MAX_REFUSALS:
                break
            yield
        if refusals:
            raise refusals[0]

    def _objects(self, document: object) -> Iterator[tuple[object, str]]:
        """Each sample's object, and the id of an object around it, as in {"id": "a", "samples": [...]}."""
        if _are_objects(document) and not self._names_a_vector(*self._understood(document)):
            return ((node, "") for node in document)
        lists = filter(_are_objects, document.values()) if isinstance(document, dict) else ()
        inner = next((one for one in islice(lists, MAX_LISTS) if self._may_be_a_sample(one[0])), None)
        if inner is None or _is_sensor_loggers(document):
            return iter([(document, "")])
        values, keys = self._understood(document)
        outer_id = _id(values, keys)
        return (
            iter([(document, "")]) if self._names_a_vector(values, keys) else ((n, outer_id) for n in inner)
        )

    def _understood(self, node: object) -> tuple[dict[str, Any], Meaning]:
        values = values_of(node, self._keys)
        return values, meaning(tuple(values), self._keys)

    def _names_a_vector(self, values: dict[str, Any], keys: Meaning) -> bool:
        vectors = (vector for unit in keys.units.values() for vector in unit.values())
        return any(all(name in values for name in vector.names) for vector in vectors)

    def _may_be_a_sample(self, node: object) -> bool:
        """Unlike the gateways that a LoRaWAN server lists beside a message's values."""
        is_named = self._names_a_vector(*self._understood(node)) or type_key(node)
        return bool(is_named or gravity_paths(numbers_by_path(node)))

    def _read_object(self, node: object, outer_id: str) -> None:
        values, keys = self._understood(node)
        if self.packet and self.packet.key is not None:
            self._read_topic(self.packet.key, node, values, keys)
        elif self._names_a_vector(values, keys):
            sensor_id = _id(values, keys) or outer_id
            for label, vectors in keys.units.items():
                name = "/".join(filter(None, (sensor_id, label)))
                self._take_vectors(name, values, vectors, (values, keys))
                self._remark_on_lacks(self._sensors[name], node)
        elif _is_sensor_loggers(node):
            raise self._refusal(
                'it looks like Sensor Logger\'s; set protocol = "sensor-logger"', has_cure=True
            )
        elif not isinstance(node, dict | list):
            raise self._refusal(f"it is neither an object nor a list. {ONE_UNIT}")
        elif not self._read_typed(node, outer_id):
            raise self._refusal_of_keys(numbers_by_path(node))

    def _read_topic(self, key: str, node: object, own: dict[str, Any], keys: Meaning) -> None:
        """With one_unit. Other topics are passed over, unless a whole round shows no acceleration."""
        values, pieces = values_of(node, self._keys, key), self._sensor("").pieces
        newest, vectors = pieces.add(values)
        self._take_vectors("", newest, vectors, (own | values, keys))
        if not (pieces.has_accel or vectors):
            numbers = numbers_by_path(node, key)
            has_come_round = numbers.keys() <= self._unnamed.keys()
            self._unnamed |= numbers if has_come_round or len(self._unnamed) < MAX_KEYS else {}
            if has_come_round or len(self._unnamed) >= MAX_KEYS:
                raise self._refusal_of_keys(self._unnamed)

    def _read_typed(self, node: object, outer_id: str) -> bool:
        """An object whose type names its vector. Gives whether it is one."""
        if not isinstance(node, dict) or not (key := type_key(node)):
            return False
        rest = {name: value for name, value in node.items() if name != key}
        own, keys = self._understood(rest)
        values = values_of(rest, (), node[key])
        if not meaning(tuple(values)).units:
            return False
        if node[key].startswith(ANDROID_TYPE):
            keys = replace(keys, time_unit_s=ANDROID_TICK_S)
        name = _id(own, keys) or outer_id
        self._take_vectors(name, *self._sensor(name).pieces.add(values), (own, keys))
        return True

    def _remark_on_lacks(self, sensor: _Sensor, node: object) -> None:
        """Once for each unit whose objects are read, but hold no acceleration or lack a given key."""
        sensor.objects += 1
        if sensor.objects != PATIENCE_OBJECTS:
            return
        if not sensor.has_accel:
            three = gravity_paths(numbers_by_path(node))
            self.remark = f"a unit sends no acceleration by name. {keys_cure(three) if three else ONE_UNIT}"
        elif missing := [path for _, path in self._keys if value_at(node, path) is MISSING]:
            self.remark = f"a message lacks {listed(missing)}. If all do, correct keys"

    def _refusal_of_keys(self, numbers: Numbers) -> ValueError:
        three = gravity_paths(numbers)
        wanted = [path for role, path in self._keys if role not in ("t", "counter", "sensor")]
        return self._refusal(keys_reason(numbers, wanted, three), has_cure=bool(three))

    def _refusal(self, reason: str, *, has_cure: bool = False) -> ValueError:
        """It is a fault too, unless a unit is heard here, or it may be from another kind of device."""
        may_be_a_strangers = self.packet and self.packet.carrier is Carrier.MESSAGE and not has_cure
        if not may_be_a_strangers and not any(sensor.samples for sensor in self._sensors.values()):
            self.advice = f"a message is refused, since {reason}"
        return ValueError(reason)

    def _sensor(self, name: str) -> _Sensor:
        if name not in self._sensors:
            self.rows.admit(name)
            self._sensors[name] = _Sensor(Pieces(self._keys))
        return self._sensors[name]

    def _take_vectors(
        self, name: str, values: dict[str, Any], vectors: Vectors, message: tuple[dict[str, Any], Meaning]
    ) -> None:
        """``message`` has the time and the battery."""
        accel, mag, gyro = (_vector(values, vectors.get(kind)) for kind in unit_names.VECTORS)
        sensor = self._sensor(name)
        if gyro is not ABSENT:
            sensor.gyro, sensor.stated_gyro = gyro, self._stated("gyro", vectors)
        is_alone = not sensor.has_accel and sensor.mag is not ABSENT
        if mag is not ABSENT:
            sensor.mag = _scaled(mag, self._stated("mag", vectors))
        if accel is ABSENT and (mag is ABSENT or not is_alone):
            return
        stamp, unit, self.advice = self._stamp(sensor, *message), None, None
        if accel is not ABSENT:
            sensor.has_accel, unit = True, self._stated("accel", vectors) or self._accel_unit(sensor, accel)
        accel = _scaled(accel, unit)
        gyro = self._rates(sensor, stamp, accel, unit[1] if unit else 1.0)
        battery = message[0].get(message[1].battery or "")
        percent = battery if isinstance(battery, int | float) and 0 <= battery <= 100 else math.nan
        self.rows.add(name, (stamp, *accel, *sensor.mag, *gyro, percent))
        sensor.samples += 1
        if sensor.has_accel:
            sensor.mag = sensor.gyro = ABSENT

    def _stated(self, kind: unit_names.Vector, vectors: Vectors) -> Unit | None:
        return self._given.get(kind) or vectors[kind].unit

    def _stamp(self, sensor: _Sensor, values: dict[str, Any], keys: Meaning) -> float:
        if keys.time:
            tick_s = self._given["time"][1] if "time" in self._given else keys.time_unit_s
            stamp_us = sensor.times.stamp_us(values.get(keys.time), tick_s)
            if not math.isnan(stamp_us):
                self.clock = UNIX_CLOCK if sensor.times.is_unix else UPTIME_CLOCK
            return stamp_us
        if keys.counter and type(counter := values.get(keys.counter)) is int:
            self.clock = COUNTER_CLOCK
            return float(counter % (1 << 32))
        return math.nan

    def _accel_unit(self, sensor: _Sensor, accel: Vector) -> Unit | None:
        sensor.accel_unit.see(accel)
        if unit := sensor.accel_unit.unit:
            self.details["assumed_accel_unit"] = unit[0]
        self.advice = None if unit else NO_GRAVITY
        return unit

    def _rates(self, sensor: _Sensor, stamp: float, accel_m_s2: Vector, accel_size: float) -> Vector:
        """In rad/s, by the stated unit or else by the judge's present verdict."""
        if sensor.gyro is ABSENT or sensor.stated_gyro:
            return _scaled(sensor.gyro, sensor.stated_gyro)
        if not self.clock.counts and not math.isnan(stamp):
            t_s = stamp * 1e-6
        else:
            t_s = sensor.samples / self.settings.rate_hz if self.settings.rate_hz else self.now_s
        sensor.gyro_judge.see(t_s, accel_m_s2, sensor.mag, sensor.gyro, accel_size)
        if (verdict := sensor.gyro_judge.verdict) is not self._told:
            self._tell(verdict)
        return _scaled(sensor.gyro, verdict.unit) if verdict.unit else ABSENT

    def _tell(self, verdict: Verdict) -> None:
        self._told = verdict
        self.details["assumed_gyro_unit"] = verdict.unit[0] if verdict.unit else None
        self.details["gyro_unit_evidence"] = verdict.evidence.name.lower()
        if verdict.unit is None:
            self.remark = "the angular rate is in counts, and is not used; set gyro_unit to those in 1 deg/s"
        elif verdict.evidence > Evidence.CUSTOM:
            self.remark = (
                f"the gyroscope states no unit. It {verdict.reason}, and is taken for {verdict.unit[0]}. "
                "If that is wrong, set gyro_unit"
            )


def _are_objects(value: object) -> TypeGuard[list[Any]]:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _is_sensor_loggers(node: object) -> bool:
    """Its "accelerometer" has no gravity in it, so it must not pass for a type."""
    return value_at(node, "payload.0.values") is not MISSING


def _id(values: dict[str, Any], keys: Meaning) -> str:
    value = values.get(keys.sensor or "")
    return str(value) if type(value) in (str, int) else ""


def _vector(values: dict[str, Any], keys: VectorKeys | None) -> Vector:
    parts = [values.get(name) for name in keys.names] if keys else [None] * 3
    if None in parts:
        return ABSENT if parts == [None] * 3 else CLIPPED  # null is also how most libraries write NaN
    try:
        if bool not in map(type, parts):
            return finite(tuple(map(float, parts)))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        pass
    raise ValueError("one of its vectors holds something other than numbers")


def _scaled(vector: Vector, unit: tuple[str, float] | None) -> Vector:
    return vector if unit is None or unit[1] == 1 else tuple(value * unit[1] for value in vector)
