"""What vectors' values show about their units, whatever they are called."""

from collections.abc import Sequence

import numpy as np

from starwatch_drivers.quantities.plausible import ABSURD, GRAVITY, TURNING
from starwatch_drivers.quantities.unit_names import DEGREE, G
from starwatch_drivers.samples import Floats


def gravity_unit(accel: Floats) -> tuple[str, float] | None:
    """m/s² or g and its size, if (n, 3) finite accelerations hold gravity in one of them."""
    lengths = np.linalg.norm(accel, axis=1)
    length = float(np.median(lengths))
    if length / G in GRAVITY.in_m_s2_g:
        return "m/s²", 1.0
    is_steady = (np.abs(lengths - length) < GRAVITY.steady_within * length).mean() > GRAVITY.steady_share
    return ("g", G) if is_steady and length in GRAVITY.in_g else None


def holds_gravity(accel_m_s2: Floats) -> bool:
    """Whether (n, 3) finite readings are often 1 g long, as at rest in any pose, or have a mean of 1 g.

    Length alone does not tell, since hard shaking is as long as gravity.
    """
    if not len(accel_m_s2):
        return False
    lengths_g = np.linalg.norm(accel_m_s2, axis=1) / G
    resting = (lengths_g > GRAVITY.at_rest_g.low) & (lengths_g < GRAVITY.at_rest_g.high)
    mean_g = float(np.linalg.norm(accel_m_s2.mean(axis=0))) / G
    return bool(resting.mean() > GRAVITY.steady_share) or mean_g in GRAVITY.of_mean_g


def lacks_this_gravity(accel: Floats, gravity: Floats) -> bool:
    """Whether (n, 3) readings have less than half of a device's own (n, 3) gravity in them, in one unit."""
    both = (np.abs(accel) < ABSURD).all(axis=1) & (np.abs(gravity) < ABSURD).all(axis=1)
    return bool(abs((accel[both] * gravity[both]).sum()) < (gravity[both] ** 2).sum() / 2)


def gyro_unit_by_turning(size: float) -> tuple[str, float] | None:
    """rad/s or deg/s and its size, if one fits what ``turning_scale`` measured."""
    return next(
        (unit for unit in (("rad/s", 1.0), ("deg/s", DEGREE)) if size / unit[1] in TURNING.fits_unit), None
    )


def turning_scale(
    t_s: Floats, vectors: Sequence[Floats], gyro: Floats, least_correlation: float = TURNING.least_correlation
) -> float | None:
    """The factor that makes one sensor's (n, 3) rates explain how its (n, 3) vectors turned, if any does."""
    best, size = least_correlation, None
    for vector in vectors:
        with np.errstate(all="ignore"):
            ok = np.isfinite((vector * vector).sum(axis=1) + (gyro * gyro).sum(axis=1)) & vector.any(axis=1)
            if ok.sum() < TURNING.least_samples:
                continue
            seen, expected = _turns(t_s[ok], vector[ok], gyro[ok])
            product = (seen * expected).sum()
            correlation = product / np.sqrt((seen**2).sum() * (expected**2).sum())
            has_turned = (seen**2).sum(axis=1).mean() > TURNING.least_turn_rad**2
        if has_turned and best < correlation < np.inf:
            best, size = correlation, float(product / (expected**2).sum())
    return size


def resampled(t_s: Floats, vectors: Floats, at_s: Floats) -> Floats:
    """(n, 3) vectors interpolated to other times. They are NaN further than a usual gap from any reading."""
    if not len(t_s):
        return np.full((len(at_s), 3), np.nan)
    result = np.column_stack([np.interp(at_s, t_s, axis) for axis in vectors.T])
    step_s = float(np.median(np.diff(t_s))) if len(t_s) > 1 else 0.0
    after = np.searchsorted(t_s, at_s).clip(max=len(t_s) - 1)
    distance_s = np.minimum(np.abs(t_s[after] - at_s), np.abs(at_s - t_s[np.maximum(after - 1, 0)]))
    result[distance_s > TURNING.longest_gap_steps * step_s] = np.nan
    return result


def _turns(t_s: Floats, vector: Floats, gyro: Floats) -> tuple[Floats, Floats]:
    """How a fixed direction moved over each short span, and how it should have: dv/dt = v × ω."""
    direction = vector / np.linalg.norm(vector, axis=1, keepdims=True)
    steps_s = np.diff(t_s, prepend=t_s[0])
    step_s = np.median(steps_s)
    steps_s = steps_s.clip(0, TURNING.longest_gap_steps * step_s)
    predicted = np.cumsum(np.cross(direction, gyro) * steps_s[:, None], axis=0)
    lag = int(np.clip(TURNING.span_s / step_s, 1, len(steps_s) // 4)) if step_s > 0 else 1
    return direction[lag:] - direction[:-lag], predicted[lag:] - predicted[:-lag]
