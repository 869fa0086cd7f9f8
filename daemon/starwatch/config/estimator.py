"""The tables of the config that the pipeline reads."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from starwatch.estimation.correction import axis_matrix
from starwatch_drivers.common.config_table import ConfigPath, SensorId, Settings
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.quantities.accel_sign import SignFacts

UNIT_LENGTH_TOLERANCE = 0.02  # admits a quaternion typed with two decimals


class Quaternion(Settings):
    """A rotation, in Hamilton's convention."""

    w: float
    x: float
    y: float
    z: float

    @model_validator(mode="after")
    def _has_unit_length(self) -> Self:
        length = math.hypot(self.w, self.x, self.y, self.z)
        if abs(length - 1) > UNIT_LENGTH_TOLERANCE:
            raise ValueError(f"a rotation has length 1, and this has {length:.4g}; check w, x, y and z")
        return self

    def unit(self) -> list[float]:
        """w, x, y and z, scaled to length one."""
        length = math.hypot(self.w, self.x, self.y, self.z)
        return [self.w / length, self.x / length, self.y / length, self.z / length]


def _valid_axes(axes: str) -> str:
    axis_matrix(axes)
    return axes


Axes = Annotated[str, AfterValidator(_valid_axes)]


class WindowSettings(Settings):
    """How still readings are averaged."""

    length_s: float = Field(5.0, ge=0.1, le=600)
    """The longest span that is averaged. Unless it is set, a slow unit gets five of its reports."""
    min_s: float = Field(0.5, gt=0)
    """How long a unit must rest before it is still."""
    timeout_s: float = Field(1.0, ge=0.1, le=3600)
    """How long a unit may send nothing valid before it is offline. Unless it is set, a slow unit gets two and
    a half times its usual wait, and 1.5 s more."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.min_s > self.length_s:
            raise ValueError(f"min_s ({self.min_s}) exceeds length_s ({self.length_s}); lower min_s")
        return self


class SolverSettings(Settings):
    """How often and how attitudes are solved."""

    rate_hz: float = Field(10.0, ge=0.01, le=200)
    """Snapshots a second."""
    gravity_weight: float = Field(100.0, ge=1, le=1e9)
    """The weight of gravity in SVDQ, where the field's is 1."""


class FieldSettings(Settings):
    """What is known of the magnetic field at the site."""

    declination_deg: float = Field(0.0, ge=-180, le=180)
    """How far east of true north the field points. With it, the enu frame has true north."""
    dip_deg: float | None = Field(None, gt=-90, lt=90)
    """The trusted dip, positive where the field points down."""
    strength: float | None = Field(None, gt=0)
    """The trusted strength, in the magnetometers' unit (µT where their scale is known)."""
    self_calibration: bool = True
    """Whether a unit with a gyroscope corrects its magnetometer's axes and offset from its own motion."""


class TrackingSettings(Settings):
    """Following units through motion."""

    enabled: bool = True
    """Whether gyroscopes are used for it. Without it, an attitude in motion is coarse."""


class SensorSettings(Settings):
    """One sensor. Sensors need not be listed."""

    reference: Quaternion | None = None
    """Its known attitude, sensor to world."""
    accel_axes: Axes = "x,y,z"
    """The accelerometer's (and gyroscope's) axes that become x, y and z."""
    mag_axes: Axes = "x,y,z"
    """The magnetometer's axes that become x, y and z."""
    gyro_axes: Axes | None = None
    """The gyroscope's, where they are not the accelerometer's."""


class LinkSettings(Settings):
    """A surveyed relative attitude."""

    a: SensorId
    b: SensorId
    q: Quaternion
    """conj(q_a) q_b."""
    sigma_deg: float = Field(0.1, gt=0, le=180)
    """The RMS of the whole error angle."""

    @model_validator(mode="after")
    def _joins_two(self) -> Self:
        if self.a == self.b:
            raise ValueError(f"a and b are both {self.a!r}; a link joins two different sensors")
        return self


class RigidSettings(Settings):
    """Units on one body, whose links are learned."""

    sensors: tuple[SensorId, ...] = Field(min_length=2, max_length=MAX_SENSORS)

    @model_validator(mode="after")
    def _has_no_repeat(self) -> Self:
        if len(set(self.sensors)) < len(self.sensors):
            raise ValueError("a sensor is listed twice; list each once")
        return self


class AngleSettings(Settings):
    """The rotation between two units, which each snapshot is to hold."""

    name: SensorId
    a: SensorId
    b: SensorId

    @model_validator(mode="after")
    def _joins_two(self) -> Self:
        if self.a == self.b:
            raise ValueError(f"a and b are both {self.a!r}; an angle lies between two different sensors")
        return self


def _distinct_names(angles: tuple[AngleSettings, ...]) -> tuple[AngleSettings, ...]:
    for name, count in Counter(angle.name for angle in angles).items():
        if count > 1:
            raise ValueError(f"two [[angles]] are named {name!r}; give each its own name")
    return angles


class EventSettings(Settings):
    """What is reported as an event."""

    turn_deg: float = Field(1.0, ge=0.01, lt=180)
    """How far a unit must be from where it was last reported."""


class EstimatorConfig(Settings):
    """Everything that decides the attitudes, given the samples."""

    calibration: ConfigPath | None = None
    """The file that starwatch calibrate saved."""
    window: WindowSettings = WindowSettings()
    solver: SolverSettings = SolverSettings()
    field: FieldSettings = FieldSettings()
    tracking: TrackingSettings = TrackingSettings()
    sensors: dict[SensorId, SensorSettings] = Field(default_factory=dict, max_length=MAX_SENSORS)
    links: tuple[LinkSettings, ...] = ()
    rigid: tuple[RigidSettings, ...] = ()
    angles: Annotated[tuple[AngleSettings, ...], AfterValidator(_distinct_names)] = Field(
        (), max_length=MAX_SENSORS
    )
    events: EventSettings | None = None

    @model_validator(mode="after")
    def _has_one_body_per_sensor(self) -> Self:
        seen: set[str] = set()
        for body in self.rigid:
            if shared := seen.intersection(body.sensors):
                raise ValueError(f"sensor {min(shared)!r} is in two [[rigid]] tables; merge them into one")
            seen.update(body.sensors)
        return self

    def document(self, keys: set[str], *, as_json: bool = False) -> dict[str, Any]:
        """These keys as plain data. In ``window`` and ``accel_axes``, what is not set stays so."""
        with_axes = sign_facts(self.field, self.sensors).with_axes
        unset: dict[str, Any] = {
            "window": set(WindowSettings.model_fields) - self.window.model_fields_set,
            "sensors": {name: {"accel_axes"} for name in self.sensors.keys() - with_axes},
        }
        mode = "json" if as_json else "python"
        return self.model_dump(mode=mode, include=keys, exclude=unset, exclude_none=as_json)

    def references(self) -> set[str]:
        return {name for name, sensor in self.sensors.items() if sensor.reference}

    def named_sensors(self) -> set[str]:
        """Those that any table speaks of."""
        ends = [(link.a, link.b) for link in self.links] + [(angle.a, angle.b) for angle in self.angles]
        return set(self.sensors).union(*ends, *(body.sensors for body in self.rigid))

    def axes(self) -> dict[str, tuple[str, str]]:
        """Each listed sensor's axis maps, for its accelerometer and its magnetometer."""
        return {name: (sensor.accel_axes, sensor.mag_axes) for name, sensor in self.sensors.items()}


def sign_facts(field: FieldSettings, sensors: Mapping[str, SensorSettings]) -> SignFacts:
    with_axes = (name for name, sensor in sensors.items() if "accel_axes" in sensor.model_fields_set)
    return SignFacts(field.dip_deg, frozenset(with_axes))
