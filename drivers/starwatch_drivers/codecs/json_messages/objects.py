"""The protocol ``json``: an object, or a list of them, for each line, datagram or message."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from starwatch_drivers.codecs.base import ABSENT, CLIPPED, Clock, Vector, finite
from starwatch_drivers.codecs.json_messages.documents import UNIX_CLOCK, JsonCodec
from starwatch_drivers.codecs.json_messages.guesses import Times, VectorUnits
from starwatch_drivers.codecs.json_messages.keys import Meaning, VectorKeys, flattened, meaning
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.common.wording import listed
from starwatch_drivers.quantities import unit_names

__all__ = ["JsonObjects"]

UPTIME_CLOCK, COUNTER_CLOCK = Clock(1e-6, counts=False), Clock(wrap=1 << 32)
MAX_REFUSALS = 100
"""The rest of a list with so many useless objects is not looked at."""
NO_GRAVITY = "its acceleration holds gravity in no known unit; send it with gravity, or set accel_unit"


@dataclass(slots=True)
class _Sensor:
    units: VectorUnits = field(default_factory=VectorUnits)
    times: Times = field(default_factory=Times)
    has_accel: bool = False
    # A field or a rate that came in an object of its own goes with the next acceleration.
    mag: Vector = ABSENT
    gyro: Vector = ABSENT


class JsonObjects(JsonCodec):
    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self._sensors: dict[str, _Sensor] = {}
        given: dict[unit_names.Kind, str | float | None] = {
            "accel": settings.accel_unit,
            "gyro": settings.gyro_unit,
            "time": settings.time_unit,
        }
        self._given = {
            kind: unit_names.stated(kind, unit) for kind, unit in given.items() if unit is not None
        }

    def read(self, document: object) -> Iterator[None]:
        if not isinstance(document, dict | list):
            raise ValueError("it is neither an object nor a list of them")
        refusals = []
        for node, outer_id in _objects(document):
            try:
                self._read_object(node, outer_id)
            except ValueError as error:
                refusals.append(error)
            if len(refusals) >= MAX_REFUSALS:
                break
            yield
        if refusals:
            raise refusals[0]

    def _read_object(self, node: object, outer_id: str) -> None:
        if not isinstance(node, dict):
            raise ValueError("it is neither an object nor a list of them")
        values = flattened(node)
        keys = meaning(tuple(values))
        if not keys.units:
            reason = (
                f"its keys ({listed(values, 6)}) name no vector; name them as ax, Acc_X or accel: [x, y, z]"
            )
            if "values_x" in values or "payload" in values:
                reason = 'it looks like Sensor Logger\'s; set protocol = "sensor-logger"'
            self.advice = self.advice if self._sensors else f"a message is refused, since {reason}"
            raise ValueError(reason)
        sensor_id = _id(values, keys) or outer_id
        for label, vectors in keys.units.items():
            self._read_sample("/".join(filter(None, (sensor_id, label))), values, keys, vectors)

    def _read_sample(
        self, name: str, values: dict[str, Any], keys: Meaning, vectors: dict[unit_names.Vector, VectorKeys]
    ) -> None:
        accel, mag, gyro = (_vector(values, vectors.get(kind)) for kind in unit_names.VECTORS)
        if name not in self._sensors:
            self.rows.admit(name)
            self._sensors[name], self.advice = _Sensor(), None
        sensor = self._sensors[name]
        if not sensor.units.is_settled:
            sensor.units.see(accel, mag, gyro, self._stated("accel", vectors))
            self._tell_guesses(sensor.units, vectors)
        if gyro is not ABSENT:
            unit = self._stated("gyro", vectors) or sensor.units.gyro
            sensor.gyro = _scaled(gyro, unit) if unit else ABSENT
        is_alone = not sensor.has_accel and sensor.mag is not ABSENT
        if mag is not ABSENT:
            sensor.mag = _scaled(mag, self._stated("mag", vectors))
        if accel is not ABSENT:
            sensor.has_accel, accel = (
                True,
                _scaled(accel, self._stated("accel", vectors) or sensor.units.accel),
            )
        elif mag is ABSENT or not is_alone:
            return
        battery = values.get(keys.battery or "")
        percent = battery if isinstance(battery, int | float) and 0 <= battery <= 100 else math.nan
        self.rows.add(name, (self._stamp(sensor, values, keys), *accel, *sensor.mag, *sensor.gyro, percent))
        if sensor.has_accel:
            sensor.mag = sensor.gyro = ABSENT

    def _stated(
        self, kind: unit_names.Vector, vectors: dict[unit_names.Vector, VectorKeys]
    ) -> tuple[str, float] | None:
        return self._given.get(kind) or (vectors[kind].unit if kind in vectors else None)

    def _stamp(self, sensor: _Sensor, values: dict[str, Any], keys: Meaning) -> float:
        if keys.time:
            tick_s = self._given["time"][1] if "time" in self._given else keys.time_unit_s
            stamp_us = sensor.times.stamp_us(values[keys.time], tick_s)
            if not math.isnan(stamp_us):
                self.clock = UNIX_CLOCK if sensor.times.is_unix else UPTIME_CLOCK
            return stamp_us
        if keys.counter and type(counter := values[keys.counter]) is int:
            self.clock = COUNTER_CLOCK
            return float(counter % (1 << 32))
        return math.nan

    def _tell_guesses(self, units: VectorUnits, vectors: dict[unit_names.Vector, VectorKeys]) -> None:
        self.advice = None if units.accel else NO_GRAVITY
        if units.accel and not self._stated("accel", vectors):
            self.details["assumed_accel_unit"] = units.accel[0]
        if "gyro" in vectors and not self._stated("gyro", vectors):
            self.details["assumed_gyro_unit"] = units.gyro[0] if units.gyro else None
            if units.is_settled:
                taken = f"is taken for {units.gyro[0]}. If that is wrong," if units.gyro else "is not used;"
                self.remark = f"the angular rate states no unit, and {taken} set gyro_unit"


def _objects(document: dict[str, Any] | list[Any]) -> Iterator[tuple[object, str]]:
    """Each sample's object, and the id of an object around it, as in {"id": "a", "samples": [...]}."""
    if isinstance(document, list):
        return ((node, "") for node in document)
    inner = next((v for v in document.values() if isinstance(v, list) and v and isinstance(v[0], dict)), None)
    if inner is None or (keys := meaning(tuple(values := flattened(document)))).units:
        return iter([(document, "")])
    outer_id = _id(values, keys)
    return ((node, outer_id) for node in inner)


def _id(values: dict[str, Any], keys: Meaning) -> str:
    value = values.get(keys.sensor or "")
    return str(value) if type(value) in (str, int) else ""


def _vector(values: dict[str, Any], keys: VectorKeys | None) -> Vector:
    parts = [values[name] for name in keys.names] if keys else [None] * 3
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
