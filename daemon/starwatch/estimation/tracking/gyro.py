"""How far each gyroscope may be believed: when it reads only its bias, and what turn it may have missed."""

from dataclasses import dataclass
from math import radians
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import (
    every,
    nothing,
    nowhere,
    only,
    scale_of,
    share_of_mean,
    some,
    square_of,
)
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.hops import ACCEL, GYRO, MAG, SINGLE_HOP_S
from starwatch.estimation.read_only import read_only
from starwatch.estimation.rest.judge import FASTEST_SWAY_RAD_S, Steady
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.tracking.model import BARE_CHIP, BIAS, OFFSET, true_rate
from starwatch.estimation.tracking.steps import Steps
from starwatch_drivers.samples import Floats, Mask

MEMORY_S = 1.0  # over which rates and accelerations are averaged: about one swing of an arm
LONGEST_PERIOD_S = 1 / 18  # 20 Hz with a tenth lost. A hand changes its rate too much between slower samples.
LEARNING_RAD = radians(1000)  # of turning, in which the filter learns a gain: ten seconds in a brisk hand

# At rest.
SHORTEST_REST_S = 0.45  # as long as a window takes to be still
FIRST_REST_S = 1.45  # by then a window shows a turn of 1°/s, which must not be taken for an unknown bias
SLOWEST_TURN_RAD_S = radians(0.1)  # heat moves a bias by less than this before the filter has followed
PROVING_REST_S = 10.0  # a window shows even so slow a turn in this time
BIAS_SIGMAS = 4.0
KNOWN_BIAS_RAD_S = radians(0.1)  # per axis. Only then can a gyroscope vouch that its unit has not turned.
RATE_JUMP_RAD_S = radians(2)  # a gyroscope's noise stays far below this, and a hand does not
QUIET_RAD_S = radians(0.5)  # a poor gyroscope's hops scatter by less, and those of a worn one by more
RATE_SIGMA_RAD_S = radians(0.1)  # the noise of a poor gyroscope's mean over a hop
SWAY_HOPS = 10.0  # the sway of a unit that is worn lasts so long, and averages out that much more slowly
VISIBLE_RAD = radians(1.2)  # a vector that turns so far has left its window, even that of a worn unit
STEEPEST_FIELD = 0.3  # the cosine of a dip of 73°: a turn about the vertical moves the field this much

# Faults.
RATE_CHANGE_S = 0.15  # a hand can change its rate entirely in this time
HAND_TURN_RAD_S2 = 2.5  # it turns a unit by this much times the square of the time: 36° in half a second
SMALLEST_RANGE_RAD_S = radians(100)  # no gyroscope clips below this. The narrowest usual range is 125°/s.
PLATEAU_S = 0.03  # a noisy axis repeats by chance for less
CLIPPED_SHARE = 0.75  # of its range: the rate that a clipped gyroscope misses

_MEAN_OF_AXES = np.full(3, 1 / 3)


@read_only
class Turning(Rows):
    """What the gyroscope says of one step of each unit."""

    rate: Floats = column(0.0, 3)
    """Less its errors."""
    missed_variance: Floats = column(0.0)
    """What faults add to each axis of the attitude."""
    calm: Mask = column(False)
    """The acceleration is steady, and the unit turns no faster than it might sway."""
    resting: Mask = column(False)
    """And the gyroscope reads what may be its bias."""
    quiet: Mask = column(False)
    """And that is sure, and it has only noise to add, which over months would be a drift."""
    smooth: Mask = column(False)
    """The window stands and the rate is small and steady, whatever the filter takes the bias for."""
    rate_weight: Floats = column(0.0)
    """Of the step's rate as a measurement of the bias: one over its variance, or zero."""
    bias_jump_variance: Floats = column(0.0)
    tipped_rad: Floats = column(0.0)
    """About how far it has lately been turned about horizontal axes."""
    sway: Floats = column(0.0)
    """As in ``Rest``."""
    steady_s: Floats = column(0.0)
    """For how long it has rested with its window uncut."""
    gravity: Floats = column(0.0, 3)
    """The window's, less the accelerometer's offset."""

    @classmethod
    def in_motion(cls, rate: Floats, missed_variance: Floats) -> Self:
        """For a step in which no unit has a window."""
        no, zero = nowhere(len(rate)), nothing(len(rate))
        return cls(rate, missed_variance, no, no, no, no, zero, zero, zero, zero, zero, np.zeros(rate.shape))


@dataclass(slots=True)
class Gyros(Rows):
    mean_rate: Floats = column(0.0, 3)
    rate_variance: Floats = column(0.0)
    even_s: Floats = column(0.0)
    """The recent mean and scatter of the readings, and for how long they have kept to it in a calm unit."""
    rate_square: Floats = column(0.0)
    """The recent mean square of the true rate."""
    tipping_square: Floats = column(0.0)
    """The same of its horizontal part."""
    turned_rad: Floats = column(0.0)
    """The sum of the sizes of all turns."""
    yaw: Floats = column(0.0)
    """The sum of all turns about the vertical."""
    hidden_rad_s: Floats = column(np.inf)
    """A slower turn may have been taken for the bias."""
    longest_rest_s: Floats = column(0.0)
    period_s: Floats = column(0.0)
    """The usual time from one rate to the next."""
    periods_seen: Floats = column(0.0)
    peak_rad_s: Floats = column(0.0)
    """The largest reading ever, which is the range of a gyroscope that has clipped."""
    missed_rad: Floats = column(0.0)
    """Over the present run of faulty steps."""
    missing: Mask = column(False)
    """The last step added to that."""
    constant: Mask = column(False)
    last_seen: Floats = column(0.0, 2, 3)
    """The last force and field in the earth's axes. While the rate is constant, they stay until they move."""

    @property
    def too_slow(self) -> Mask:
        return self.period_s > LONGEST_PERIOD_S

    @property
    def gain_variance(self) -> Floats:
        """What a bare chip's gain may add to each axis of the attitude, until turns have shown it."""
        unlearned = np.exp(self.turned_rad / -LEARNING_RAD)
        variance: Floats = self.rate_square * (BARE_CHIP.gain * MEMORY_S) ** 2 * unlearned
        return variance

    def add(self, steps: Steps, steady: Steady, start: Floats, state: Floats, variance: Floats) -> Turning:
        """Take in a step of each unit, given its filter's (N, 3, 3) attitude, state and variance before."""
        rate, duration_s = true_rate(state, steps.rate), steps.duration_s
        rate_square = square_of(rate)
        yaw_rate = np.vecdot(start[:, 2], rate)
        self.yaw += yaw_rate * duration_s
        self.turned_rad += only(steady.calm_s < SHORTEST_REST_S, np.sqrt(rate_square) * duration_s)
        missed_variance = self._miss(steps, np.sqrt(np.maximum(rate_square, self.rate_square)), start)
        if some(steady.frozen):
            missed_variance[steady.frozen[:, GYRO]] = UNKNOWN_VARIANCE
        share = np.minimum(duration_s / MEMORY_S, 1.0)
        self.rate_square += (rate_square - self.rate_square) * share
        self.tipping_square += (rate_square - yaw_rate**2 - self.tipping_square) * share

        self._follow_rate(steps, steady.calm_s)
        if not some((steady.calm_s > SINGLE_HOP_S) | steady.has_gravity):
            return Turning.in_motion(rate, missed_variance)
        return self._at_rest(rate, missed_variance, steps, steady, start[:, 2], state, variance)

    def _at_rest(
        self,
        rate: Floats,
        missed_variance: Floats,
        steps: Steps,
        steady: Steady,
        up: Floats,
        state: Floats,
        variance: Floats,
    ) -> Turning:
        calm = (steady.calm_s > SHORTEST_REST_S) & steps.has_accel & (missed_variance < VISIBLE_RAD**2)
        # A window that is cut again and again is that of a vehicle under way, whose rate is more than bias.
        even = calm & (np.minimum(self.even_s, steady.uncut_s + steps.duration_s) > SHORTEST_REST_S)
        excess, has_window = self.mean_rate - state[:, BIAS], steady.calm_s > SINGLE_HOP_S
        may_be, surely = self._follow_bias(excess, bias_variance(variance), steady, has_window)
        resting, sure = even & may_be, even & surely
        smooth = even & (self.rate_variance < QUIET_RAD_S**2)
        smooth &= resting | (square_of(self.mean_rate) < RATE_JUMP_RAD_S**2)
        bias_jump_variance = only(_vectors_deny(excess, up, steady, even & ~resting), square_of(excess))
        return Turning(
            rate=rate,
            missed_variance=missed_variance + bias_jump_variance * FIRST_REST_S**2,
            calm=calm & (square_of(rate) < FASTEST_SWAY_RAD_S**2),
            resting=resting,
            quiet=sure & smooth,
            smooth=smooth,
            rate_weight=only(sure, 1.0 / (RATE_SIGMA_RAD_S**2 + SWAY_HOPS * self.rate_variance)),
            bias_jump_variance=bias_jump_variance,
            tipped_rad=np.sqrt(np.abs(self.tipping_square)) * MEMORY_S,
            sway=steady.sway,
            steady_s=only(resting, steady.uncut_s),
            gravity=steady.vectors[:, ACCEL] - state[:, OFFSET],
        )

    def missed_so_far(self, steps: Steps, rate_rad_s: Floats) -> Floats:
        """The variance that faults add in a step that is still under way."""
        return self._while_clipped(steps) ** 2 + self._in_gap(steps, rate_rad_s) ** 2

    def _follow_rate(self, steps: Steps, calm_s: Floats) -> None:
        change = steps.rate - self.mean_rate
        change_square = square_of(change)
        goes_on = change_square < RATE_JUMP_RAD_S**2
        self.even_s = np.minimum(only(goes_on, self.even_s) + steps.duration_s, calm_s)
        share = share_of_mean(steps.duration_s, self.even_s, MEMORY_S)
        self.mean_rate += change * share[:, None]
        self.rate_variance += (only(share < 0.99, change_square) - self.rate_variance) * share

    def _follow_bias(
        self, excess: Floats, bias_variance: Floats, steady: Steady, rows: Mask
    ) -> tuple[Mask, Mask]:
        """Whether the mean rate's (N, 3) excess over the bias may be chance, and surely is.

        For these rows, it also notes how slow a turn would pass for the bias.
        """
        of_mean = self.rate_variance / (6 * SWAY_HOPS)  # per axis, of a running mean over ten hops
        limit = np.maximum(BIAS_SIGMAS * np.sqrt(bias_variance + 2.0 * of_mean), SLOWEST_TURN_RAD_S)
        could_show = square_of(steady.vectors[:, MAG]) > 0.0
        waits = (bias_variance > KNOWN_BIAS_RAD_S**2) & could_show & (steady.uncut_s < FIRST_REST_S)
        may_be = square_of(excess) < limit**2
        reads_bias = may_be & ~waits
        # The first bias was what the gyroscope read while the window stood. A long rest leaves little doubt.
        self.longest_rest_s = np.maximum(self.longest_rest_s, only(reads_bias & rows, steady.uncut_s))
        unproven = SLOWEST_TURN_RAD_S * PROVING_REST_S / np.maximum(self.longest_rest_s, SHORTEST_REST_S)
        np.copyto(self.hidden_rad_s, np.maximum(limit, unproven), where=rows)
        return may_be, reads_bias

    def _miss(self, steps: Steps, rate_rad_s: Floats, start: Floats) -> Floats:
        """The variance that a gap, a clipped rate or a stuck one adds to each axis of the attitude."""
        self._learn_period(steps)
        self.peak_rad_s = np.maximum(self.peak_rad_s, steps.peak_rad_s)
        vectors, variance = steps.vectors[:, :2] @ start.mT, self._in_gap(steps, rate_rad_s) ** 2
        if not every(steps.has_field):
            vectors[:, MAG] *= steps.has_field[:, None]
        self.constant = steps.constant.copy()
        if some(steps.constant) or np.count_nonzero(self.missed_rad + steps.unusable_s + steps.at_peak_s):
            variance += self._miss_in_a_run(steps, vectors)
        if some(interrupted := variance > VISIBLE_RAD**2):
            # The gyroscope cannot deny a turn that it did not see, so the field's swing is taken for one.
            (east, north), (last_east, last_north) = vectors[:, MAG, :2].T, self.last_seen[:, MAG, :2].T
            along = east * last_east + north * last_north + 0.0  # a missing field must not give −0.0
            self.yaw += interrupted * np.arctan2(east * last_north - north * last_east, along)
        due = square_of(vectors) > 0.0
        if some(self.constant):
            due &= (~self.constant | self.missing)[:, None] | (square_of(self.last_seen) == 0)
        self.last_seen = only(due, vectors, self.last_seen)
        capped: Floats = np.minimum(variance, UNKNOWN_VARIANCE)
        return capped

    def _miss_in_a_run(self, steps: Steps, vectors: Floats) -> Floats:
        """The part of that variance that a clipped or a stuck rate adds. ``vectors`` are as ``last_seen``."""
        missed = self._while_clipped(steps)
        if some(steps.constant):  # it may be stuck, or just be quiet. The vectors tell which.
            moved = np.sqrt(
                square_of(quat.cross(self.last_seen, vectors))
                / (scale_of(self.last_seen) * scale_of(vectors))
            )
            moved *= moved > VISIBLE_RAD
            missed += steps.constant * np.maximum(moved[:, ACCEL], moved[:, MAG] / STEEPEST_FIELD)
        # Successive steps miss a turn in the same direction, so their angles add, and not their variances.
        run = (self.missed_rad + missed) * ((missed > 0) | steps.constant)
        variance: Floats = np.maximum(run**2 - self.missed_rad**2, 0.0)
        self.missing, self.missed_rad = missed > 0, np.minimum(run, np.pi)
        return variance

    def _learn_period(self, steps: Steps) -> None:
        told = steps.period_s > 0.0
        # A gap is no change of rate, unless there is one gap after another.
        period_s = np.fmin(steps.period_s, only(self.period_s > 0.0, 2.0 * self.period_s, 1e9))
        self.periods_seen = np.minimum(self.periods_seen + told, SWAY_HOPS)
        self.period_s += only(told, (period_s - self.period_s) / np.maximum(self.periods_seen, 1.0))

    def _in_gap(self, steps: Steps, rate_rad_s: Floats) -> Floats:
        """A short gap is bridged well by the rates at its ends. In a long one, a hand can do anything."""
        gap_s = steps.longest_gap_s
        lost_s = np.maximum(gap_s - self.period_s, 0.0)
        changed = np.minimum(lost_s * gap_s / RATE_CHANGE_S**2, 1.0)
        missed: Floats = (rate_rad_s * gap_s * changed + HAND_TURN_RAD_S2 * lost_s**2) / 2.0
        return missed

    def _while_clipped(self, steps: Steps) -> Floats:
        """Most drivers mark a clipped rate. In a file, it is an axis that stays at its highest value."""
        no_chance = (steps.peak_rad_s >= self.peak_rad_s) | (steps.at_peak_s > PLATEAU_S)
        clipped_s = (
            steps.unusable_s + (no_chance & (steps.peak_rad_s > SMALLEST_RANGE_RAD_S)) * steps.at_peak_s
        )
        return CLIPPED_SHARE * np.maximum(self.peak_rad_s, SMALLEST_RANGE_RAD_S) * clipped_s


def bias_variance(variance: Floats) -> Floats:
    """Per axis, from the (N, STATES) variances of a filter."""
    mean: Floats = variance[:, BIAS].dot(_MEAN_OF_AXES)
    return mean


def _vectors_deny(excess: Floats, up: Floats, steady: Steady, rows: Mask) -> Mask:
    """Where a window has stood although this (N, 3) rate would have ended it. Then the bias has jumped.

    In a steady bend the force stands too, though it leans. So the rate is held against the tracked vertical.
    """
    rows = rows & (steady.uncut_s > FIRST_REST_S)
    if not some(rows):
        return rows
    vectors = np.stack([up, steady.vectors[:, MAG]], axis=1)
    moved = square_of(quat.cross(excess[:, None], vectors)) / scale_of(vectors)
    denied: Mask = moved.max(axis=1) * FIRST_REST_S**2 > VISIBLE_RAD**2
    return rows & denied
