"""From each filter's last step to the tick's own time. Nothing here changes a filter."""

import numpy as np

from starwatch.estimation import means
from starwatch.estimation import quaternion as quat
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.field.peers import Consensus
from starwatch.estimation.field.readings import NO_SIGNATURE
from starwatch.estimation.rest.hops import square_of
from starwatch.estimation.tracking import kalman as parts
from starwatch.estimation.tracking.activity import is_turning
from starwatch.estimation.tracking.steps import RATE, TIME, Previous, Steps
from starwatch.estimation.tracking.stillness import is_known
from starwatch.estimation.tracking.tuning import BOUNDS, COMPASS, FILTER, GYRO
from starwatch.estimation.tracking.unit import TrackedUnits
from starwatch_drivers.samples import Floats, Mask


def write_tracks(
    table: Floats, units: TrackedUnits, under_way: Steps | None, consensus: Consensus, now: float
) -> None:
    """Write into these units' rows of ``Means``. ``under_way`` sums up the hop that has not yet ended."""
    kalman = units.kalman
    q, newest, not_turning_s, missed = _to_newest_sample(units, under_way)
    rate = kalman.true_rate(newest.sample[:, RATE])
    age_s = np.maximum(now - newest.sample[:, TIME], 0.0)
    ahead_s = age_s * (age_s < GYRO.longest_prediction_s)
    has_heading = _has_heading(units, consensus)
    known = np.where(has_heading, units.compass.known, NO_SIGNATURE)
    variance = units.doubts.variances(kalman) + _from_timing(units, quat.rotate(q, rate), ahead_s) + missed
    variance[1] += units.compass.rival.turned_by**2
    has_iron = square_of(kalman.state[:, parts.IRON]) > COMPASS.attached_iron**2
    knows_bias = is_known(kalman.variance[:, parts.BIAS])

    table[:, means.TRACK_Q] = quat.multiply(
        q, quat.from_rotation_vector(rate * (ahead_s + GYRO.delay_s)[:, None])
    )
    table[:, means.TRACK_VARIANCE] = np.minimum(variance, UNKNOWN_VARIANCE).T
    table[:, means.TRACK_FIELD] = np.array([known.real, known.imag]).T
    table[:, means.TRACK_RATE] = np.sqrt(np.maximum(square_of(rate), units.activity.rate_square))
    table[:, means.TRACK_LATE_S] = age_s - ahead_s
    table[:, means.TRACK_OBJECTS] = (
        (units.compass.objects | has_iron) & has_heading & ~units.compass.found_clean
    )
    table[:, means.TRACK_SURPRISE] = units.doubts.surprise
    table[:, means.GYRO_YAW] = np.where(knows_bias & ~units.faults.constant, units.activity.yaw, np.nan)
    table[:, means.GYRO_TOO_SLOW] = units.faults.too_slow

    reads_rate = newest.has_rate & (newest.sample[:, TIME] - newest.rate_t < GYRO.longest_silence_s)
    tracked = reads_rate & ~units.faults.too_slow & (kalman.tilt_variance < UNKNOWN_VARIANCE / 2)
    tracked &= units.faults.missing_rad < FILTER.lost_tilt_rad  # else the vectors alone do as well
    if np.count_nonzero(~tracked):
        table[~tracked, means.TRACK] = table[~tracked, means.GYRO_YAW] = np.nan
    table[:, means.DURATIONS] = np.minimum(
        table[:, means.DURATIONS], np.where(tracked, not_turning_s, np.inf)[:, None]
    )


def _to_newest_sample(units: TrackedUnits, steps: Steps | None) -> tuple[Floats, Previous, Floats, Floats]:
    """The attitudes then, those samples, the times since the units turned, and the variances of faults."""
    q, newest, not_turning_s = units.kalman.q, units.previous, units.activity.not_turning_s
    missed = units.faults.missing_rad**2
    if steps is None:
        return q, newest, not_turning_s, missed
    q, newest, not_turning_s, slots = q.copy(), newest.copy(), not_turning_s.copy(), steps.unit
    rate = units.kalman.true_rate(steps.rate, slots)
    error = quat.from_rotation_vector((rate - steps.rate) * steps.duration_s[:, None])
    q[slots] = quat.multiply(q[slots], quat.multiply(steps.turn, error))
    newest[slots] = steps.end
    not_turning_s[slots] = np.where(is_turning(rate), 0.0, not_turning_s[slots] + steps.duration_s)
    missed[slots] += units.faults[slots].missed_so_far(steps, np.sqrt(square_of(rate)))
    return q, newest, not_turning_s, missed


def _has_heading(units: TrackedUnits, consensus: Consensus) -> Mask:
    """A lone unit that has spent most of its time in other fields may have started in a bad one."""
    compass = units.compass
    seated = np.isfinite(compass.known) & (units.kalman.heading_variance < FILTER.lost_heading_rad**2)
    return seated & (~compass.is_outlasted | consensus.witnessed)


def _from_timing(units: TrackedUnits, spin: Floats, ahead_s: Floats) -> Floats:
    """(2, N) the variances of tilt and heading from not knowing just when units had this (N, 3) rate."""
    timing = BOUNDS.delay_sigma_s**2 + (BOUNDS.stamp_sigma_periods * units.faults.period_s) ** 2
    about = np.array([square_of(spin[:, :2]) / 2, spin[:, 2] ** 2])
    changed_since = units.activity.rate_square * (ahead_s**2 / (2 * GYRO.rate_change_s)) ** 2
    variance: Floats = about * timing + changed_since
    return variance
