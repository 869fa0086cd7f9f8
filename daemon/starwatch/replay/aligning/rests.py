"""The attitude of each rest, which is known better afterwards than live.

Live, a rest is `moving` for its first half second, and its window trails behind. Such a window also leaks a
little of any wave into the attitude, which then bends the wave. So each tick takes the mean attitude of all
the still windows that cover it. Together they weigh the samples on both sides, and leak next to nothing.
"""

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.states import DISTURBED, STILL
from starwatch.replay.aligning.ticks import Ticks
from starwatch_drivers.samples import Floats, Mask

LOOK_AHEAD_S = 10.0
"""Twice the usual window. With a longer one, the windows that end later would add little."""
SLACK_S = 1e-3
"""For the rounding of times."""


def with_rests(t: Floats, ticks: Ticks) -> tuple[Ticks, Mask]:
    """The ticks at the times ``t`` with their rests' figures, and (ticks, units) where a rest covers them."""
    resting = ((ticks.state == STILL) | (ticks.state == DISTURBED)) & np.isfinite(ticks.q[..., 0])
    window_began_s = t[:, None] - ticks.window_s
    figures = np.nan_to_num(np.concatenate([ticks.up, ticks.gravity[..., None], ticks.bounds_deg], axis=2))
    result, covered = ticks.copy(), resting.copy()
    q_sum, figure_sum, weight_sum = np.zeros_like(ticks.q), np.zeros_like(figures), np.zeros(resting.shape)
    for ahead in range(len(t)):
        here, later = slice(0, len(t) - ahead), slice(ahead, None)
        in_reach = (t[later] - t[here] <= LOOK_AHEAD_S)[:, None]
        covers = resting[later] & in_reach & (window_began_s[later] < t[here, None] - SLACK_S)
        if not in_reach.any():
            break
        # The first window that covers a tick gives it its state. One with another state has another heading.
        first = covers & ~covered[here]
        for name in ("state", "flags", "q"):
            getattr(result, name)[here][first] = getattr(ticks, name)[later][first]
        covered[here] |= first
        # A window's leak falls with its length, so its variance falls with the square.
        weight = covers * (ticks.state[later] == result.state[here]) * ticks.window_s[later] ** 2
        q_sum[here] += weight[..., None] * np.nan_to_num(quat.nearest_sign(ticks.q[later], result.q[here]))
        figure_sum[here] += weight[..., None] * figures[later]
        weight_sum[here] += weight

    covered = weight_sum > 0
    mean = figure_sum[covered] / weight_sum[covered, None]
    result.q[covered], result.up[covered] = quat.normalize(q_sum[covered]), quat.normalize(mean[:, :3])
    result.gravity[covered], result.bounds_deg[covered] = mean[:, 3], mean[:, 4:]
    return result, covered
