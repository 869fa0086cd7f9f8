"""The units that a few readings of a resting unit suggest. They are guesses, of which the user is told."""

import numpy as np

from starwatch_drivers.quantities import physics
from starwatch_drivers.quantities.plausible import BODY, GRAVITY, RAW_COUNTS, TURNING
from starwatch_drivers.quantities.unit_names import DEGREE, G
from starwatch_drivers.samples import Floats

RADIANS, DEGREES = ("rad/s", 1.0), ("deg/s", DEGREE)


def counts_per_g(length: float) -> float | None:
    """The usual scale, of milli-g or a converter's counts, in which gravity has this length."""
    per_g = min(RAW_COUNTS.per_g, key=lambda size: abs(length / size - 1))
    return per_g if abs(length / per_g - 1) < GRAVITY.counts_within else None


def accel_unit(accel: Floats) -> tuple[str, float] | None:
    """The name and size of the unit in which (n, 3) finite accelerations hold gravity, if there is one."""
    if shown := physics.gravity_unit(accel):
        return shown
    per_g = counts_per_g(float(np.median(np.linalg.norm(accel, axis=1))))
    return (f"1/{per_g:g} g", G / per_g) if per_g else None


def noise(vectors: Floats) -> float:
    """The step between (n, 3) readings on one axis, where they are at their quietest."""
    steps = np.abs(np.diff(vectors[np.isfinite(vectors[:, 0])], axis=0)).mean(axis=1)
    return float(np.quantile(steps, TURNING.quiet_share)) if len(steps) else 0.0


def gyro_unit(rates: Floats, accel_m_s2: Floats, accel_size: float) -> tuple[str, float] | None:
    """Of (n, 3) finite rates: by what they read at rest, and else by the accelerometer's unit, since g goes
    with deg/s. None for a converter's counts, whose size nothing at rest can show.
    """
    if (rates == rates.round()).all() and accel_size != 1:
        return None
    speeds = np.linalg.norm(rates, axis=1)
    is_too_fast = speeds.max() > BODY.fastest_rad_s
    is_never_at_rest = np.quantile(speeds, TURNING.resting_share) > TURNING.resting_rad_s
    is_quiet = noise(rates) < TURNING.quiet_noise
    vibrates = noise(accel_m_s2) > TURNING.quiet_accel_m_s2
    in_radians = not is_too_fast and not is_never_at_rest and (is_quiet or (vibrates and accel_size != G))
    return RADIANS if in_radians else DEGREES
