"""The attitude at each sample's own time, from the ticks before and after it.

The gyroscope carries each of the two attitudes to the sample, and the nearer tick weighs more. So the result
has no steps, and a bias of the gyroscope all but cancels. With no gyroscope this is plain interpolation.
"""

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.hops import TIME_SLACK_S
from starwatch.estimation.states import FLAG
from starwatch.estimation.tracking.tracker import DELAY_S
from starwatch.replay.aligning.rates import tracked_rates
from starwatch.replay.aligning.stretches import Stretch
from starwatch_drivers.samples import Floats, Indices, Mask


def at_samples(stretch: Stretch, wanted: Mask, *, as_sensed: bool) -> tuple[Floats, Floats]:
    """(n, 4) attitudes and (n, 2) bounds. A sample that is not ``wanted`` has those of the tick after it.

    Sensors report late. A snapshot makes up for that, and so does the attitude here, unless it is to be the
    one in which the sample was sensed.
    """
    samples, ticks, after = stretch.samples, stretch.ticks, stretch.after
    q, bounds_deg = ticks.q[after, samples.sensor], ticks.bounds_deg[after, samples.sensor]
    rows = np.flatnonzero(wanted & np.isfinite(q[:, 0]))
    if not len(rows):
        return q, bounds_deg
    rows = rows[np.argsort(samples.sensor[rows], kind="stable")]
    unit, after = samples.sensor[rows], after[rows]
    rate, tracked = tracked_rates(stretch)[rows], ticks.flags[after, unit] & FLAG["tracked"] > 0
    before_s, after_s = (
        stretch.tick_s[tick] + tracked * (DELAY_S - ticks.late_s[tick, unit]) for tick in (after - 1, after)
    )
    tick_q = ticks.q[after - 1, unit], q[rows]
    q[rows] = attitudes_between(unit, after, samples.t[rows], rate, (before_s, after_s), tick_q)
    if not as_sensed:
        q[rows] = quat.multiply(q[rows], quat.from_rotation_vector(rate * DELAY_S))
    guessed_deg = interpolation_error_deg(ticks.q)[after, unit] * ~rate.any(axis=1)
    wider_deg = np.fmax(bounds_deg[rows], ticks.bounds_deg[after - 1, unit])
    bounds_deg[rows] = np.minimum(np.hypot(wider_deg, guessed_deg[:, None]), 180.0)
    return q, bounds_deg


def attitudes_between(
    unit: Indices,
    after: Indices,
    t: Floats,
    rate: Floats,
    tick_s: tuple[Floats, Floats],
    tick_q: tuple[Floats, Floats],
) -> Floats:
    """(n, 4) for samples in order of unit and then of time.

    ``after`` is the number of the tick after each. ``rate`` is (n, 3), and zero where it is not to be used.
    ``tick_q`` are the attitudes of the tick before and the tick after, and ``tick_s`` the times at which
    they held. If one attitude is NaN, the other serves alone.
    """
    (before_s, after_s), (before_q, after_q) = tick_s, tick_q
    is_first = np.r_[True, (np.diff(unit) != 0) | (np.diff(after) != 0)]
    starts, span = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    last = np.r_[starts[1:], len(t)][span] - 1

    follows = np.r_[False, (np.diff(unit) == 0) & (np.diff(after) <= 1)]
    step_s = t - np.where(follows, np.roll(t, 1), before_s)
    mean_rate = np.where(follows[:, None], (rate + np.roll(rate, 1, axis=0)) / 2, rate)
    steps = quat.from_rotation_vector(mean_rate * step_s[:, None])
    # A tick's attitude was predicted from the last rate before it. Now the next is known, so that is undone.
    predicted = quat.from_rotation_vector(rate[last] * (after_s - t[last])[:, None])
    resumes = np.flatnonzero(is_first & follows)
    steps[resumes] = quat.relative(predicted[resumes - 1], steps[resumes])
    since_before = quat.running_products(steps, np.arange(len(t)) - starts[span])
    whole_span = quat.multiply(since_before[last], predicted)

    forwards = quat.multiply(before_q, since_before)
    backwards = quat.multiply(after_q, quat.relative(whole_span, since_before))
    forwards, backwards = _or_else(forwards, backwards), _or_else(backwards, forwards)
    share = np.clip((t - before_s) / np.maximum(after_s - before_s, TIME_SLACK_S), 0, 1)[:, None]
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
