"""The arrays that ``estimate`` is given: their shapes, their times, and whether their units are plausible."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from starwatch.estimation.tracking.gyro import LONGEST_PERIOD_S
from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.quantities import gyro_unit, physics
from starwatch_drivers.quantities.gyro_unit import Evidence, Motion
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

LATEST_S = 1e11
"""Unix time in milliseconds is beyond it, and in seconds it is not. Times would lose their microseconds."""


@dataclass(frozen=True, slots=True)
class Readings:
    """The vectors are (n, units, 3). They may be the caller's own arrays, and are never written to."""

    ids: tuple[str, ...]
    t: Floats
    accel: Floats
    gyro: Floats | None
    mag: Floats
    has_axis_of_units: bool

    @classmethod
    def checked(
        cls,
        accel: ArrayLike,
        gyro: ArrayLike | None,
        mag: ArrayLike | None,
        *,
        rate_hz: float | None,
        t: ArrayLike | None,
        ids: Sequence[str] | None,
    ) -> Self:
        """Raises InputError."""
        accel = _vectors("accel", accel)
        gyro = None if gyro is None else _vectors("gyro", gyro, accel.shape)
        mag = np.broadcast_to(np.nan, accel.shape) if mag is None else _vectors("mag", mag, accel.shape)
        shape = len(accel), accel[0].size // 3, 3
        readings = cls(
            _ids(ids, shape[1]),
            _times(rate_hz, t, len(accel)),
            accel.reshape(shape),
            None if gyro is None else gyro.reshape(shape),
            mag.reshape(shape),
            has_axis_of_units=accel.ndim == 3,
        )
        for unit in range(shape[1]):
            readings._check_gravity(unit)
        return readings

    def is_sample(self, rows: slice = slice(None)) -> Mask:
        """(rows, units) false where a unit has nothing but NaN."""
        given = (vectors[rows] for vectors in (self.accel, self.gyro, self.mag) if vectors is not None)
        found: Mask = ~np.all([np.isnan(vectors).all(axis=2) for vectors in given], axis=0)
        return found

    def doubts(self) -> Iterator[str]:
        """What is unlikely to be meant, for the first unit that shows it. The arrays are used as they are."""
        for doubt_of in (self._doubt_of_accel, self._doubt_of_gyro):
            if doubt := next(filter(None, map(doubt_of, range(len(self.ids)))), None):
                yield doubt
        period_s = np.median(np.diff(self.t)) if len(self.t) > 1 else 0.0
        if self.gyro is not None and period_s > LONGEST_PERIOD_S:
            yield (
                f"the samples are {period_s:.3g} s apart, which is too slow for the gyroscope to be used. "
                "Check that t is in seconds, or that rate_hz is samples a second."
            )

    def _check_gravity(self, unit: int) -> None:
        accel_unit = _gravity_unit(self.accel[:, unit])
        if accel_unit == "m/s²":
            return
        if self.gyro is not None and physics.holds_gravity(_sound(self.gyro[:, unit])) and not accel_unit:
            raise InputError(
                f"{self._named('gyro', unit)} holds gravity, and accel does not. The order is "
                "estimate(accel, gyro, mag)."
            )
        if accel_unit == "g":
            raise InputError(
                f"{self._named('accel', unit)} is about 1 long, so it is in g. Multiply it by "
                f"{STANDARD_GRAVITY} to get m/s²."
            )

    def _doubt_of_accel(self, unit: int) -> str | None:
        accel = _sound(self.accel[:, unit])
        if not len(accel):
            return f"{self._named('accel', unit)} has no reading, only NaN or zeros, so there is no attitude."
        if physics.gravity_unit(accel):
            return None
        return (
            f"{self._named('accel', unit)} is about {np.median(np.linalg.norm(accel, axis=1)):.3g} long, "
            "where gravity is 9.8. Give it in m/s², with gravity left in."
        )

    def _doubt_of_gyro(self, unit: int) -> str | None:
        if self.gyro is None:
            return None
        verdict = gyro_unit.judge(Motion(self.t, self.accel[:, unit], self.mag[:, unit], self.gyro[:, unit]))
        if verdict.unit == gyro_unit.RADIANS or verdict.evidence < Evidence.IMPOSSIBLE:
            return None
        if verdict.unit == gyro_unit.DEGREES:
            return (
                f"{self._named('gyro', unit)} seems to be in degrees a second, but is taken as rad/s. "
                "Convert it with numpy.radians."
            )
        return (
            f"{self._named('gyro', unit)} does not fit the turning of the other vectors as rad/s: it has "
            f"about {verdict.counts_per_deg_s:.3g} for each deg/s. Convert it, or check rate_hz or t."
        )

    def _named(self, array: str, unit: int) -> str:
        return f"{array}[:, {unit}]" if self.has_axis_of_units else array


def _sound(vectors: Floats) -> Floats:
    return vectors[physics.is_reading(vectors) & vectors.any(axis=1)]


def _gravity_unit(vectors: Floats) -> str | None:
    found = physics.gravity_unit(sound) if len(sound := _sound(vectors)) else None
    return found[0] if found else None


def _numbers(name: str, given: ArrayLike) -> Floats:
    """What is masked or None becomes NaN, and dates and durations become seconds."""
    try:
        values = given if isinstance(given, np.ma.MaskedArray) else np.asarray(given)
        if values.dtype.kind == "M":
            values = values - np.datetime64(0, "s")
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        if values.dtype.kind in "fiuO":
            return np.asarray(np.ma.filled(values.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is not an array of real numbers. Give numbers only, and as many in each row.")


def _vectors(name: str, given: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    values = _numbers(name, given)
    if values.ndim not in (2, 3) or values.shape[-1] != 3:
        cure = "Give a row of x, y and z for each sample"
        if values.ndim in (2, 3) and values.shape[0] == 3:
            cure = f"Transpose it, as {name}.T"
        elif values.ndim == 2 and values.size and values.shape[1] % 3 == 0:
            cure = f"If those are units side by side, give {name}.reshape(len({name}), -1, 3)"
        raise InputError(f"{name} has the shape {values.shape}, and must be (n, 3) or (n, units, 3). {cure}.")
    if not values.size:
        raise InputError(f"{name} has the shape {values.shape}, so it is empty. Give at least one sample.")
    if shape is not None and values.shape != shape:
        raise InputError(
            f"{name} has the shape {values.shape}, and accel {shape}. Give both a row for each sample, with "
            "NaN where a sensor has no reading."
        )
    return values


def _ids(given: Sequence[str] | None, units: int) -> tuple[str, ...]:
    if units > MAX_SENSORS:
        raise InputError(
            f"accel has {units:,} units, and the limit is {MAX_SENSORS:,}. The axes are (n, units, 3): if "
            "the units come first, give each array as array.swapaxes(0, 1)."
        )
    ids = (given,) if isinstance(given, str) else tuple(map(str, range(units) if given is None else given))
    if len(ids) != units or len(set(ids)) != units:
        raise InputError(f"ids must name each of the {units} units in the arrays, and no two alike.")
    return ids


def _times(rate_hz: float | None, t: ArrayLike | None, count: int) -> Floats:
    if (rate_hz is None) == (t is None):
        raise InputError(
            "give either rate_hz, the samples a second, or t, the time of each sample in seconds"
            + ("." if t is None else ", but not both.")
        )
    if rate_hz is not None:
        rate = _numbers("rate_hz", rate_hz)  # MATLAB's files hold a number as a (1, 1) array
        if rate.size != 1 or not count / LATEST_S < rate.item() < np.inf:
            raise InputError("rate_hz must be one number above zero: the samples a second.")
        return np.arange(count, dtype=np.float64) / float(rate.item())
    assert t is not None
    times = _numbers("t", t)
    if times.size != count or count not in (*times.shape, 1):
        raise InputError(
            f"t has the shape {times.shape}, and must be ({count},): a time for each row of accel."
        )
    times = times.flatten()
    if len(rows := np.flatnonzero(~np.isfinite(times))):
        raise InputError(f"t[{rows[0]}] is {times[rows[0]]}. Leave out the rows that have no time.")
    if np.abs(times).max() > LATEST_S:
        raise InputError(f"t reaches {np.abs(times).max():.3g}, so it is not in seconds. Convert it to them.")
    if len(rows := np.flatnonzero(np.diff(times) < 0) + 1):
        raise InputError(
            f"t runs backwards at t[{rows[0]}], from {times[rows[0] - 1]} to {times[rows[0]]} s. Sort the "
            "rows by time, or split the arrays where the clock restarted."
        )
    if count > 1 and times[0] == times[-1]:
        raise InputError(f"t is {times[0]} in every row. Give each sample's own time, or rate_hz instead.")
    return times
