"""What vectors' values show about their units, whatever they are called."""

import numpy as np

from starwatch_drivers.quantities.plausible import ABSURD, GRAVITY, TURNING
from starwatch_drivers.quantities.unit_names import G
from starwatch_drivers.samples import Floats, Mask


def is_reading(vectors: Floats) -> Mask:
    """Which of (n, 3) vectors are whole, and neither infinite nor absurd."""
    sound = np.abs(vectors) < ABSURD
    whole: Mask = sound[:, 0] & sound[:, 1] & sound[:, 2]
    return whole


def gravity_unit(accel: Floats) -> tuple[str, float] | None:
    """m/s² or g and its size, if (n, 3) finite accelerations hold gravity in one of them."""
    lengths = np.linalg.norm(accel, axis=1)
    length = float(np.median(lengths))
    if length / G in GRAVITY.in_m_s2_g:
        return "m/s²", 1.0
    mean = float(np.linalg.norm(accel.mean(axis=0)))
    is_shaken = length > GRAVITY.in_g.low and mean in GRAVITY.of_mean_g and mean > GRAVITY.mean_share * length
    return ("g", G) if is_shaken or (length in GRAVITY.in_g and is_steady(lengths)) else None


def is_steady(lengths: Floats) -> bool:
    """Whether (n,) lengths keep near their median as often as gravity's does."""
    usual = np.median(lengths)
    return bool((np.abs(lengths - usual) < GRAVITY.steady_within * usual).mean() > GRAVITY.steady_share)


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
    both = is_reading(accel) & is_reading(gravity)
    return bool(abs((accel[both] * gravity[both]).sum()) < (gravity[both] ** 2).sum() / 2)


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
