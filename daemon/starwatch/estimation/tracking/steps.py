"""What the gyroscope adds to each hop. Like ``hops``, it keeps no state and takes many hops in one call.

The rate is integrated through each hop, and every sample is turned back into the axes that its unit had at
the hop's start. Only then is it averaged. Plain means would smear a vector over the angle that was turned.
"""

from dataclasses import fields, replace

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import every, square_of
from starwatch.estimation.hops import ACCEL, GYRO, LONG_AGO_S, MAG, SortedSamples
from starwatch.estimation.read_only import read_only
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Mask

LONGEST_BRIDGED_S = 1.0  # nothing is known of the attitude after so long, so a longer gap is not bridged
LARGEST_FORCE_M_S2 = 350.0  # beyond 35 g it is a shock that the samples cannot follow, or in another unit


@read_only
class Steps(Rows):
    """A row for each row of a table of ``Hops``."""

    has_gyro: Mask = column(False)
    """The unit has sent a rate by the hop's end. Elsewhere the row is blank."""
    duration_s: Floats = column(0.0)
    turn: Floats = column(quat.IDENTITY)
    """From the axes at the hop's end to those at its start, as the gyroscope reads it."""
    rate: Floats = column(0.0, 3)
    """The mean, in the unit's own axes."""
    mean_turn: Floats = column(np.eye(3))
    """The mean of the matrices from each sample's axes to those at the start."""
    vectors: Floats = column(0.0, 3, 3)
    """In the axes at the start: the mean acceleration, the mean field, and the mean rate at the times that
    the field was read. Zero for none."""
    has_accel: Mask = column(False)
    has_field: Mask = column(False)
    """A repeated value does not count, since a slow magnetometer read it at some earlier time."""
    period_s: Floats = column(np.nan)
    """The mean time from one rate to the next."""
    longest_gap_s: Floats = column(0.0)
    """The longest time without a rate."""
    peak_rad_s: Floats = column(0.0)
    """The largest reading on any axis."""
    at_peak_s: Floats = column(0.0)
    """For how long an axis repeated that reading while another changed."""
    unusable_s: Floats = column(0.0)
    """For how long the rate was marked as clipped."""
    constant: Mask = column(True)
    """No axis of the rate changed at all."""


def sum_steps(samples: SortedSamples) -> Steps:
    """Of samples that have a column for rates."""
    has_gyro = samples.read_t[GYRO, samples.ends] > LONG_AGO_S
    if every(has_gyro):
        return _sum_steps(samples)
    steps = Steps.blank(len(has_gyro))
    if has_gyro.any():
        steps[has_gyro] = _sum_steps(_only(samples, has_gyro))
    return steps


def _only(samples: SortedSamples, hops: Mask) -> SortedSamples:
    counts = samples.ends + 1 - samples.starts
    kept = hops.repeat(counts)
    of_samples = {each.name for each in fields(samples)} - {"number", "elapsed", "starts"}
    columns = {name: getattr(samples, name)[..., kept] for name in of_samples}
    return replace(samples, **columns, starts=counts[hops].cumsum() - counts[hops])


def _sum_steps(samples: SortedSamples) -> Steps:
    starts, ends, total = samples.starts, samples.ends, samples.total
    counts, rate = ends + 1 - starts, samples.vectors[GYRO]
    interval_s = samples.t - samples.before_t
    interval_s *= interval_s < LONGEST_BRIDGED_S
    since_rate_s = samples.t - samples.before_read_t[GYRO]
    gap_s = np.minimum(since_rate_s, LONGEST_BRIDGED_S)
    angles = _angles(samples.before[GYRO].T, rate.T, interval_s, gap_s * (gap_s < LONGEST_BRIDGED_S))
    place = np.arange(len(angles)) - starts.repeat(counts)
    turns = quat.running_products(quat.from_rotation_vector(angles), place)
    matrices = quat.to_matrix(turns)

    repeats = samples.vectors == samples.before
    fresh_field = ~(repeats[MAG, 0] & repeats[MAG, 1] & repeats[MAG, 2])
    vectors = samples.vectors.transpose(2, 0, 1)
    has_accel = samples.usable[ACCEL] & (square_of(vectors[:, ACCEL]) < LARGEST_FORCE_M_S2**2)
    weights = np.array([has_accel, fresh_field, fresh_field]) & ~samples.out_of_order
    turned = (vectors * weights.T[..., None]) @ matrices.mT.copy()
    size = np.abs(rate)
    peak = np.maximum.reduceat(size.max(axis=0), starts)
    same_rate = repeats[GYRO, 0] & repeats[GYRO, 1] & repeats[GYRO, 2]
    at_peak = (repeats[GYRO] & (size == peak.repeat(counts))).any(axis=0)
    timed = samples.usable[GYRO] & (samples.before_read_t[GYRO] > LONG_AGO_S)

    duration_s, weight, periods = total(interval_s), total(weights).T, total(timed)
    return Steps(
        has_gyro=np.ones(len(starts), bool),
        duration_s=duration_s,
        turn=turns[ends],
        rate=np.add.reduceat(angles, starts) / np.maximum(duration_s, 1e-9)[:, None],
        mean_turn=np.add.reduceat(matrices, starts) / counts[:, None, None],
        vectors=np.add.reduceat(turned, starts) / np.maximum(weight, 1)[..., None],
        has_accel=weight[:, ACCEL] > 0,
        has_field=weight[:, MAG] > 0,
        period_s=total(since_rate_s * timed) / np.where(periods > 0, periods, np.nan),
        longest_gap_s=np.maximum.reduceat(gap_s, starts),
        peak_rad_s=peak,
        at_peak_s=total(at_peak * ~same_rate * gap_s),
        unusable_s=total(samples.spoilt[GYRO] * interval_s),
        constant=np.logical_and.reduceat(same_rate, starts),
    )


def _angles(before: Floats, now: Floats, interval_s: Floats, gap_s: Floats) -> Floats:
    """(n, 3) the turn from each sample to the next, if the rate changes evenly between its readings.

    The last rate is held through samples that lack one, and the next reading makes up the difference. The
    cross product is the coning correction, for an axis that itself turns meanwhile.
    """
    gap_s = gap_s[:, None]
    return (
        before * interval_s[:, None] + ((now - before) / 2 + quat.cross(before, now) * (gap_s / 12)) * gap_s
    )
