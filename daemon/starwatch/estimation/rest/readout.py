"""The windows as one tick sees them, which becomes a table of ``Means``. It changes no state."""

import numpy as np

from starwatch.estimation import means
from starwatch.estimation.rest import shaking
from starwatch.estimation.rest.closed_hops import ClosedHops
from starwatch.estimation.rest.hops import ACCEL, COUNT, FRESH, HOPS_PER_S, MAG, mean_of, scale_of, square_of
from starwatch.estimation.rest.pace import Pace, WindowHops
from starwatch.estimation.rest.spans import KEPT_SUMS
from starwatch.estimation.rest.tuning import REST
from starwatch.estimation.states import FLAG
from starwatch_drivers.samples import Floats, Mask


class Readout:
    """Until ``table`` is called, its durations are in hops."""

    def __init__(self, closed: ClosedHops, pace: Pace, limits: WindowHops) -> None:
        spans, motion = closed.spans, closed.motion
        self._closed, self._limits = closed, limits
        self._total, self._mean = spans.total, spans.mean
        self._absent = motion.silent_hops > max(limits.timeout, REST.slowest_field_hops)
        self._streams = pace.hops == 0
        self._has_shaken = np.count_nonzero(closed.shaking.stands_in) > 0
        self._table = table = np.full((len(spans.hops), means.COLUMNS), np.nan)
        table[:, means.WINDOW_S] = spans.hops
        table[:, means.BOTH_STILL_S] = motion.both_still_hops
        table[:, means.ACCEL_STILL_S] = motion.accel_still_hops
        table[:, means.WINDOW_LAG] = motion.window_lag
        if self._has_shaken:
            self._show_shaken_windows()
        table[:, means.DURATIONS] -= motion.silent_hops[:, ACCEL, None]
        if np.count_nonzero(pace.hops):
            self._allow_for_pace(pace)

    def add_open_hop(self, sums: Floats, open_share: float) -> None:
        """For a tick between two hops: take in the (N, 2, SUMS) sums of so much of the next hop."""
        table, motion, shaken = self._table, self._closed.motion, self._closed.shaking
        sums = sums[..., :KEPT_SUMS]
        distance = square_of(mean_of(sums, self._mean) - self._mean) / scale_of(self._mean)
        jumped = distance > motion.noise.jump_limit(sums[..., FRESH])
        lag = np.minimum(distance, 1.0) * jumped
        lag[shaken.is_shaken & ~jumped[:, MAG]] = 0
        table[:, means.WINDOW_LAG] = np.maximum(table[:, means.WINDOW_LAG], lag)

        # Whether a jump of the acceleration alone is a swing or a turn is decided when the hop closes.
        may_swing = shaken.stands_in | (jumped[:, ACCEL] & shaking.may_bridge(motion, self._limits))
        swings = may_swing & self._streams & ~jumped[:, MAG]
        jumped[swings & shaken.is_shaken] = False
        moved = jumped[:, ACCEL] | jumped[:, MAG]
        window_hops = np.where(moved, 0, table[:, means.WINDOW_S]) + open_share
        longest = np.where(self._streams, self._limits.longest, np.inf)
        table[:, means.WINDOW_S] = np.minimum(window_hops, longest)
        table[moved, means.BOTH_STILL_S] = 0
        table[jumped[:, ACCEL], means.ACCEL_STILL_S] = 0
        self._total = sums * ~swings[:, None, None] + self._total * (swings | ~moved)[:, None, None]
        self._mean = mean_of(self._total, motion.latest)
        self._absent &= sums[..., COUNT] == 0

    def table(self, frozen: Mask) -> Floats:
        """All the columns that the windows decide, but for the ages. ``frozen`` vectors are not used."""
        table, closed, motion = self._table, self._closed, self._closed.motion
        table[:, means.DURATIONS] = np.maximum(table[:, means.DURATIONS] / HOPS_PER_S, 0.0)
        absent = self._absent | frozen
        # A field that was read before the unit came to rest says nothing of its pose.
        stale = ~absent[:, MAG] & (motion.silent_hops[:, MAG] >= motion.both_still_hops)
        if self._has_shaken:
            stale &= ~closed.shaking.is_shaken
        table[stale, means.BOTH_STILL_S] = 0
        mean = np.where(absent[..., None], np.nan, self._mean)
        scale = scale_of(mean)

        table[:, means.VECTORS] = mean.reshape(-1, 6)
        table[:, means.SWAY_ALLOWANCE] = motion.noise.sway_allowance[:, 0]
        table[:, means.FIELD_YAW] = closed.field_yaw.yaw
        shaken = shaking.hums(self._total[:, ACCEL], scale[:, ACCEL]) & ~absent[:, ACCEL]
        if self._has_shaken:
            rows = closed.shaking.stands_in
            hops = np.where(rows, closed.shaking.hops, closed.spans.hops)
            noise = motion.noise.of_window(self._total, scale, hops)
            noise[rows, ACCEL] = closed.shaking.leak[rows]
            shaken |= closed.shaking.is_shaken
        else:
            noise = motion.noise.of_window(self._total, scale, closed.spans.hops)
        shaken &= table[:, means.BOTH_STILL_S] > self._limits.shortest / HOPS_PER_S
        table[:, means.NOISE] = noise
        table[:, means.FLAGS] = shaken * FLAG["shaken"]
        if np.count_nonzero(frozen):
            table[frozen[:, ACCEL] | frozen[:, MAG], means.FLAGS] += FLAG["frozen"]
        return table

    def _show_shaken_windows(self) -> None:
        table, shaken = self._table, self._closed.shaking
        rows = shaken.stands_in
        self._total = np.where(rows[:, None, None], shaken.total, self._total)
        self._mean = mean_of(self._total, self._mean)
        table[rows, means.WINDOW_LAG] = shaken.lag[rows]
        # The first swing may be a hand that picks the unit up. It is moving, though its attitude is kept.
        rows = shaken.is_shaken
        table[rows, means.WINDOW_S] = shaken.hops[rows]
        table[rows, means.BOTH_STILL_S] = table[rows, means.ACCEL_STILL_S] = shaken.unturned_hops[rows]

    def _allow_for_pace(self, pace: Pace) -> None:
        """A slow unit's window holds reports, with the waits between them."""
        table, closed, slow = self._table, self._closed, ~self._streams
        span_hops = (closed.spans.hops - 1) * pace.hops / pace.report_hops + 1
        table[slow, means.WINDOW_S] = np.minimum(span_hops, table[:, means.BOTH_STILL_S])[slow]
        table[slow, means.PACE_S] = pace.hops[slow] / HOPS_PER_S
        self._absent &= closed.motion.silent_hops > self._limits.timeout_at(pace.hops)[:, None]
