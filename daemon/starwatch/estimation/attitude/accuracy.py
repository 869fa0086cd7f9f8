"""How wrong each attitude may be: its variances in the earth's frame, and the bounds that are published."""

import math

import numpy as np

from starwatch.estimation.arrays import every, some
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.hops import ACCEL, MAG
from starwatch_drivers.samples import Floats, Mask

# Per axis, as a share of the vector's length. MEMS accelerometers leave the factory with offsets of about
# 10 mg, and a vendor's own magnetometer calibration holds to about 1%.
UNCALIBRATED = np.array([math.radians(0.5), 0.008])
# What no calibration removes: drift with heat, and a room's field, which is never quite uniform.
FLOOR = np.array([math.radians(0.05), 0.003])
# Outside this range of g, an accelerometer at rest is in another unit or range, and its length tells nothing.
SAME_SCALE_G = 0.6, 1.7
WEIGHTLESS_G = 0.05  # no unit makes gravity so small
HAND_ACCELERATION = math.radians(2) ** 2  # 35 mg, which even gentle handling causes
HELD = math.radians(0.5) ** 2  # a turn too small to be told from the magnet

TILT_95 = math.sqrt(-2 * math.log(0.05))  # two axes: Rayleigh
HEADING_95 = 1.959964
_TO_FIGURES = np.degrees(1.0) ** 2 * np.array(
    [[2, 0, 0], [1, 0, 0], [0, TILT_95**2, 0], [0, 0, HEADING_95**2]]
)


def systematic(residual: Floats, gravity_g: Floats, field_variance: Floats, moving: Mask) -> Floats:
    """(N, 2) the variance per axis that averaging does not lessen, of acceleration and of field."""
    # An offset along gravity shows in the length, and those across it are likely to be as large.
    offset = (gravity_g - 1.0) ** 2
    if not every(offset < (1 - SAME_SCALE_G[0]) ** 2):  # a nearer length is in g
        in_g = (gravity_g > SAME_SCALE_G[0]) & (gravity_g < SAME_SCALE_G[1])
        offset *= moving | in_g | (gravity_g < WEIGHTLESS_G)
    if some(moving):
        offset += moving * HAND_ACCELERATION
    assumed = UNCALIBRATED
    if not every(uncalibrated := np.isnan(residual)):
        assumed = np.where(uncalibrated, UNCALIBRATED, np.hypot(residual, FLOOR))
    # What shows is a sample of the error that is assumed, so it takes that error's place where it is larger.
    variance: Floats = np.fmax(np.array([offset, field_variance]).T, assumed**2)
    return variance


def variances(noise: Floats, bias: Floats, horizontal: Floats) -> Floats:
    """(N, 4) for attitudes from each unit's own vectors, given the two (N, 2) parts of their errors."""
    # An error in tilt about the north axis turns the field's vertical part sideways: tan² = 1 / cos² − 1.
    cos_square, columns = horizontal * horizontal, []
    for errors in (noise, noise + bias):
        accel = errors[:, ACCEL]
        columns += [accel, (errors[:, MAG] + accel) / cos_square - accel]
    variance: Floats = np.fmin(np.array(columns), UNKNOWN_VARIANCE).T
    return variance


def disturbed_heading(field_variance: Floats, horizontal: Floats) -> Floats:
    """The variance of a heading that is taken from a field known to be disturbed."""
    share = np.sqrt(field_variance) / horizontal
    # A magnet that is half as strong as the horizontal field, in what can be seen of it, may reverse it.
    return np.where(share < 0.5, (2 * share) ** 2, UNKNOWN_VARIANCE)


def published(variance: Floats) -> Floats:
    """(N, 3) ``noise_deg`` and the 95% bounds on tilt and on heading, from (N, 4) variances."""
    figures: Floats = np.minimum(np.sqrt(variance.dot(_TO_FIGURES)), 180.0)
    return figures
