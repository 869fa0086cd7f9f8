"""Each unit's rest as one tick sees it. It changes no state."""

import numpy as np

from starwatch.estimation.arrays import Flags, only, scale_of, some, square_of
from starwatch.estimation.hops import (
    ACCEL,
    COUNT,
    FRESH,
    HOPS_PER_S,
    LONG_AGO_S,
    MAG,
    TIME_SLACK_S,
    Hops,
    hop_of,
    mean_of,
)
from starwatch.estimation.reasons import NO_REASONS, RULE_NUMBER, Reasons, together
from starwatch.estimation.reports import Rest
from starwatch.estimation.rest import shaking
from starwatch.estimation.rest.judge import BY_FILTER, BY_WINDOW, TESTS, Heard, Rests
from starwatch.estimation.rest.noise import RECENT_HOPS, SLOWEST_FIELD_HOPS
from starwatch.estimation.rest.shaking import vibration
from starwatch.estimation.rest.stuck import REVIEW_S
from starwatch.estimation.rest.window import KEPT_SUMS, WindowHops
from starwatch.estimation.states import FLAG
from starwatch_drivers.samples import Floats, Indices, Mask

_RULES = np.array([RULE_NUMBER[name] for name in TESTS])


def rest_at(
    now: float, rests: Rests, heard: Heard, under_way: Hops | None, turning: Indices, limits: WindowHops
) -> tuple[Rest, Flags, Reasons]:
    """Each unit's rest at a tick, with its flags and the reasons for what it lacks.

    ``under_way`` are the hops that have not ended. In those of the rows ``turning``, the gyroscope turns.
    """
    view = _View(rests, heard, now, limits)
    if under_way is not None:
        view.add_open_hops(under_way, turning)
    return view.result()


class _View:
    """The windows as one tick sees them. Until ``result``, durations are in hops."""

    def __init__(self, rests: Rests, heard: Heard, now: float, limits: WindowHops) -> None:
        window, shaken = rests.window, rests.shaking
        self._rests, self._heard, self._now, self._limits = rests, heard, now, limits
        self._total, self._mean, self._lag = window.total, window.mean, rests.lag.copy()
        self._window_hops = window.span_hops.copy()
        self._passed_hops = (window.clock + 1.0)[:, None] - rests.failed
        """(N, TESTS) since each last failed."""
        self._lately = self._passed_hops < float(max(limits.shortest, 2))
        self._accel_t, self._bad_t = heard.last.read_t[:, ACCEL], heard.bad_t
        self._has_silence = bool(np.count_nonzero(rests.silent_hops))
        self._absent = self._timed_out()
        self._has_shaken = some(shaken.stands_in)
        if self._has_shaken:
            self._total = np.where(shaken.stands_in[:, None, None], shaken.total, window.total)
            self._mean = mean_of(self._total, window.mean)
            self._lag[shaken.stands_in] = shaken.lag[shaken.stands_in]
            # The first swing may be a hand that picks the unit up. It is moving, though its attitude is kept.
            rows = shaken.is_shaken
            self._window_hops[rows] = shaken.hops[rows]
            self._passed_hops[rows, BY_WINDOW] = shaken.unturned_hops[rows, None]
        self._unheard_hops = rests.silent_hops[:, ACCEL]

    def _timed_out(self) -> Mask:
        """(N, 2) the vectors that have not come for too long."""
        heard, limits, newest_hop = self._heard, self._limits, hop_of(self._now) - 1.0
        if not (self._has_silence or some(heard.last.number < newest_hop)):
            return np.zeros(self._lag.shape, bool)
        silent_hops = self._rests.silent_hops + np.maximum(newest_hop - heard.last.number, 0)[:, None]
        timeout = np.maximum(limits.timeout_at(heard.pace.hops), max(limits.timeout, SLOWEST_FIELD_HOPS))
        return silent_hops > timeout[:, None]

    def add_open_hops(self, hops: Hops, turning: Indices) -> None:
        rests, shaken, limits = self._rests, self._rests.shaking, self._limits
        sums = np.zeros(self._total.shape)
        sums[hops.unit] = hops.sums[:, :2, :KEPT_SUMS]
        self._accel_t, self._bad_t = self._accel_t.copy(), self._bad_t.copy()
        self._accel_t[hops.unit] = hops.end.read_t[:, ACCEL]
        self._bad_t[hops.unit] = np.maximum(self._bad_t[hops.unit], hops.bad_t)
        distance = square_of(mean_of(sums, self._mean) - self._mean) / scale_of(self._mean)
        jumped = distance > rests.noise.jump_limit(sums[..., FRESH])
        vibrates = shaken.is_shaken & ~jumped[:, MAG]
        self._lag = np.maximum(self._lag, np.minimum(distance, 1.0) * jumped * ~vibrates[:, None])

        # Whether a jump of the acceleration alone is a swing or a turn is decided when the hop ends.
        rested = self._passed_hops[:, BY_WINDOW].min(axis=1) >= max(limits.shortest, RECENT_HOPS)
        may_swing = shaken.stands_in | (jumped[:, ACCEL] & rested & rests.may_shake(limits))
        swings = may_swing & (self._heard.pace.hops == 0) & ~jumped[:, MAG]
        jumped[vibrates] = False
        moved = jumped[:, ACCEL] | jumped[:, MAG]
        self._passed_hops[:, BY_WINDOW][jumped] = self._passed_hops[turning, TESTS.index("turning")] = 0
        open_share = max(self._now * HOPS_PER_S - hop_of(self._now), 0.0) * (sums[:, ACCEL, COUNT] > 0)
        longest = limits.longest_at(self._heard.pace.hops)
        self._window_hops = np.minimum(np.maximum(self._window_hops, 0.0) * ~moved + open_share, longest)
        self._total = sums * ~swings[:, None, None] + self._total * (swings | ~moved)[:, None, None]
        self._mean = mean_of(self._total, rests.latest)
        self._absent &= sums[..., COUNT] == 0

    def result(self) -> tuple[Rest, Flags, Reasons]:
        rests, stuck = self._rests, self._rests.stuck
        passed_hops, pace_hops = self._passed_hops, self._heard.pace.hops
        by_filter = np.minimum.reduce(passed_hops[:, BY_FILTER], axis=1)
        calm_hops = np.minimum(passed_hops[:, ACCEL], by_filter)
        rest_hops = np.minimum(calm_hops, passed_hops[:, MAG])
        age_s = self._now - self._accel_t
        age_s[self._accel_t == LONG_AGO_S] = np.inf
        lag, absent = self._lag_at(age_s, calm_hops), self._absent
        if self._has_silence or np.count_nonzero(stuck.overdue_s) or some(stuck.frozen):
            absent = absent | stuck.frozen[:, :2]
            rest_hops[self._has_stale_field(rest_hops) & ~absent[:, MAG]] = 0
            age_s = np.maximum(age_s, stuck.frozen[:, ACCEL] * stuck.overdue_s[:, ACCEL])
        mean = np.where(absent[..., None], np.nan, self._mean) if some(absent) else self._mean
        is_windows_own = mean is rests.window.mean  # as usual, and then its squared length is known
        noise, hums = self._noise_of(rests.window.scale if is_windows_own else scale_of(mean))
        spans = np.minimum(np.array([np.minimum(self._window_hops, by_filter), rest_hops, calm_hops]), 1e15)
        spans_s = np.fmax(spans - self._unheard_hops if self._has_silence else spans, 0.0) / HOPS_PER_S
        rest = Rest(
            vectors=mean.copy(),
            noise=noise,
            lag=lag,
            window_s=spans_s[0],
            rest_s=spans_s[1],
            calm_s=spans_s[2],
            age_s=np.maximum(age_s, 0.0),
            bad_age_s=np.maximum(self._now - self._bad_t, 0.0),
            sway=rests.noise.sway[:, 0].copy(),
            field_yaw=rests.path.yaw,
            pace_s=only(pace_hops > 0.0, pace_hops / HOPS_PER_S, np.nan),
        )
        of_stuck = stuck.reasons()
        flags = of_stuck.flags(len(hums))
        if some(hums):
            rested = rest.rest_s > self._limits.shortest / HOPS_PER_S + TIME_SLACK_S
            flags[hums & rested & ~absent[:, ACCEL]] |= FLAG["shaken"]
        return rest, flags, together(self._failed_lately(), of_stuck)

    def _noise_of(self, scale: Floats) -> tuple[Floats, Mask]:
        """As in ``Rest``, and which units vibrate. ``scale`` is the squared length of each mean."""
        rests, shaken = self._rests, self._rests.shaking
        hums = vibration(self._total[:, ACCEL], scale[:, ACCEL]) > shaking.HUM_G**2
        if not self._has_shaken:
            return rests.noise.of_window(self._total, scale, rests.window.hops), hums
        noise = rests.noise.of_window(
            self._total, scale, np.where(shaken.stands_in, shaken.hops, rests.window.hops)
        )
        noise[shaken.stands_in, ACCEL] = shaken.leak[shaken.stands_in]
        return noise, hums | shaken.is_shaken

    def _has_stale_field(self, rest_hops: Floats) -> Mask:
        """A field that was read before the unit came to rest says nothing of its pose.

        Nor does one that may have frozen before then, or that broke off before it was seen to be at rest.
        """
        rests, overdue_s = self._rests, self._rests.stuck.overdue_s[:, MAG]
        unread_hops = rests.silent_hops[:, MAG] + (overdue_s > 0) * (overdue_s + 2 * REVIEW_S) * HOPS_PER_S
        unread_hops += rests.field_broke_off * self._limits.shortest
        stale: Mask = (unread_hops >= rest_hops) & ~rests.shaking.is_shaken
        return stale

    def _lag_at(self, age_s: Floats, calm_hops: Floats) -> Floats:
        """A unit that streamed and moved until its readings stopped has likely gone on as fast since."""
        if not some(stale := age_s > 1 / HOPS_PER_S):
            return self._lag
        stale &= (age_s < np.inf) & (self._heard.pace.hops == 0) & (calm_hops <= 1 + self._unheard_hops)
        hops = only(stale, age_s * HOPS_PER_S, 1.0)
        lag: Floats = np.minimum(self._lag * hops[:, None] ** 2, 1.0)
        return lag

    def _failed_lately(self) -> Reasons:
        rests = self._rests
        if not some(self._lately):
            return NO_REASONS
        value, limit = rests.figures[..., 0], rests.figures[..., 1]
        failed = self._lately & (value > limit)
        unit, test = failed.nonzero()
        return Reasons(unit, _RULES[test], value[failed], limit[failed])
