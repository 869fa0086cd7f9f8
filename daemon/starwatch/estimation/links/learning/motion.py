"""Which steps of a motion can teach a link, how far each is to be trusted, and which cell it goes to.

Throughout, ``ends`` is (pairs, 2) units, and ``links`` is (pairs, 4) with NaN where a link is not known. A
comparison with NaN is false, so no step strays from an unknown link.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.links.learning.resampling import CommonSamples, Signal
from starwatch.estimation.links.tuning import TUNING
from starwatch.estimation.quaternion import norm, rotate
from starwatch_drivers.samples import Floats, Indices, Mask

DIRECTIONS = 24
"""The quarters of a cube's faces."""
ACCELERATION_CELLS = DIRECTIONS
RATE_CELLS = 2 * DIRECTIONS + 1
"""Each direction while slowing down and while speeding up, and one cell for hardly turning."""
AT_A, AT_B, SLOPE_A, SLOPE_B = range(4)


@dataclass(frozen=True, slots=True)
class ChosenSteps:
    """A row for each step of each pair that is worth keeping."""

    pair: Indices
    """A row of ``ends``."""
    cell: Indices
    variance: Floats
    """Per axis, of the difference between the two units' readings."""
    readings: Floats
    """(steps, 4, 3) ``AT_A``, ``AT_B``, ``SLOPE_A`` and ``SLOPE_B``."""


def gentle_steps(samples: CommonSamples, ends: Indices, links: Floats) -> ChosenSteps:
    """The steps in which both units' acceleration is mostly gravity."""
    accel = samples.accel_g
    near_1g = np.abs(norm(accel.value) - 1) < TUNING.gentle_g
    pair, step, readings = _readings(accel, ends, near_1g)
    both_ends = ends[pair], step[:, None]
    variance = _acceleration_variance(
        speed_rad_s=_turning_speed_rad_s(samples)[both_ends].max(axis=1),
        angular_acceleration_rad_s2=accel.curvature[both_ends].min(axis=1),
    )
    strays = _mismatch(readings, links[pair]) > TUNING.stray_rad
    keep = _change_alike(readings) & ~strays
    return ChosenSteps(pair[keep], _direction(readings[keep, AT_A]), variance[keep], readings[keep])


def turning_steps(rate: Signal, ends: Indices, links: Floats) -> ChosenSteps:
    """The steps in which both units turn about equally fast."""
    pair, _, readings = _readings(rate, ends, np.isfinite(rate.value[..., 0]))
    speed_a, speed_b, acceleration, _ = norm(readings).T
    allowed = TUNING.worst_bias_rad_s + TUNING.worst_rate_scale * speed_a + TUNING.worst_lag_s * acceleration
    equally_fast = np.abs(speed_a - speed_b) < allowed
    strays = _mismatch(readings, links[pair]) > allowed + TUNING.stray_rad * speed_a
    keep = equally_fast & ~strays
    variance = (
        TUNING.rate_noise_rad_s**2
        + (TUNING.rate_nonlinearity * speed_a) ** 2
        + (TUNING.rate_timing_s * acceleration) ** 2
    )
    return ChosenSteps(pair[keep], _rate_cell(readings[keep]), variance[keep], readings[keep])


def _readings(signal: Signal, ends: Indices, usable: Mask) -> tuple[Indices, Indices, Floats]:
    """The pair, the step and the readings wherever both ends are (units, steps) usable."""
    pair, step = np.nonzero(usable[ends].all(axis=1))
    both_ends = ends[pair], step[:, None]
    return pair, step, np.concatenate([signal.value[both_ends], signal.slope[both_ends]], axis=1)


def _mismatch(readings: Floats, links: Floats) -> Floats:
    """(steps,) how far a's reading is from b's, carried over the link."""
    return norm(readings[:, AT_A] - rotate(links, readings[:, AT_B]))


def _turning_speed_rad_s(samples: CommonSamples) -> Floats:
    """(units, steps) by gravity, or by the gyroscope, which also sees turns about the vertical."""
    speed = norm(samples.accel_g.slope)
    if samples.rate_rad_s is None:
        return speed
    return np.fmax(speed, norm(samples.rate_rad_s.value) - TUNING.usual_bias_rad_s)


def _acceleration_variance(speed_rad_s: Floats, angular_acceleration_rad_s2: Floats) -> Floats:
    """In g². The angular acceleration counts too: where a turn reverses, it is slow but not gentle."""
    of_lever_arm = TUNING.lever_s2**2 * (speed_rad_s**4 + angular_acceleration_rad_s2**2)
    return TUNING.accel_noise_g**2 + (TUNING.accel_timing_s * speed_rad_s) ** 2 + of_lever_arm


def _change_alike(readings: Floats) -> Mask:
    """The two accelerations change about equally fast, as they do on one body whatever the link."""
    jerk_a, jerk_b = norm(readings[:, SLOPE_A]), norm(readings[:, SLOPE_B])
    allowed = TUNING.jerk_slack_g_s + TUNING.jerk_slack_share * np.maximum(jerk_a, jerk_b)
    return np.asarray(np.abs(jerk_a - jerk_b) < allowed)


def _rate_cell(readings: Floats) -> Indices:
    """Speeding up and slowing down are kept apart, since they show by how much one clock lags the other."""
    rate = readings[:, AT_A]
    speeding_up = np.vecdot(rate, readings[:, SLOPE_A]) > 0
    return np.where(
        norm(rate) < TUNING.slow_rad_s, RATE_CELLS - 1, _direction(rate) + DIRECTIONS * speeding_up
    )


def _direction(vectors: Floats) -> Indices:
    """Which quarter of which face of a cube each (n, 3) vector points at."""
    longest_axis, octant = np.abs(vectors).argmax(axis=1), (vectors > 0) @ [1, 2, 4]
    return np.asarray(8 * longest_axis + octant, np.intp)
