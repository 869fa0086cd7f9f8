"""The attitude at each sample's own time, from the ticks before and after it.

The gyroscope carries each of the two attitudes to the sample, and the nearer tick weighs more. So the result
meets both ticks, and a bias of the gyroscope all but cancels. With no gyroscope this is plain interpolation.
"""

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch_drivers.samples import Floats, Indices


def attitudes_between(
    unit: Indices, t: Floats, rate: Floats, tick_s: tuple[Floats, Floats], tick_q: tuple[Floats, Floats]
) -> Floats:
    """(n, 4) for samples in order of unit and then of time.

    ``rate`` is (n, 3), and zero where it is not to be used. ``tick_s`` and ``tick_q`` are the times and
    attitudes of each sample's tick before and tick after. If one attitude is NaN, the other serves alone.
    """
    (before_s, after_s), (before_q, after_q) = tick_s, tick_q
    is_first = np.r_[True, (np.diff(unit) != 0) | (np.diff(after_s) != 0)]
    starts, span = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    last = np.r_[starts[1:], len(t)][span] - 1

    step_s = t - np.where(is_first, before_s, np.roll(t, 1))
    mean_rate = np.where(is_first[:, None], rate, (rate + np.roll(rate, 1, axis=0)) / 2)
    steps = quat.from_rotation_vector(mean_rate * step_s[:, None])
    since_before = quat.running_products(steps, np.arange(len(t)) - starts[span])
    last_step = quat.from_rotation_vector(rate[last] * (after_s - t[last])[:, None])
    whole_span = quat.multiply(since_before[last], last_step)

    forwards = quat.multiply(before_q, since_before)
    backwards = quat.multiply(after_q, quat.relative(whole_span, since_before))
    forwards, backwards = _or_else(forwards, backwards), _or_else(backwards, forwards)
    share = np.clip((t - before_s) / (after_s - before_s), 0, 1)[:, None]
    return quat.normalize((1 - share) * forwards + share * quat.nearest_sign(backwards, forwards))


def _or_else(q: Floats, other: Floats) -> Floats:
    return np.where(np.isnan(q), other, q)


def interpolation_error_deg(q: Floats) -> Floats:
    """(ticks, units) how far the true path may lie from plain interpolation to each tick from the one before.

    A path that bends evenly lies an eighth of its second difference off the chord. Twice that is allowed,
    since the ticks show the bend only roughly.
    """
    turns_rad = quat.to_rotation_vector(quat.multiply(q[1:], quat.conjugate(q[:-1])))
    bend_deg = np.zeros((len(q) + 1, q.shape[1]))
    bend_deg[2:-1] = np.degrees(np.nan_to_num(quat.norm(np.diff(turns_rad, axis=0))))
    return np.maximum(bend_deg[:-1], bend_deg[1:]) / 4
