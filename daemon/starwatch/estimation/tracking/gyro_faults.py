"""How much of a turn a gyroscope may have missed: in a gap, while clipped, or while stuck."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.field.tuning import FIELD
from starwatch.estimation.rest.hops import scale_of, square_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.tracking.kalman import InEarth
from starwatch.estimation.tracking.steps import Previous, Steps
from starwatch.estimation.tracking.tuning import GYRO, STILLNESS
from starwatch_drivers.samples import Floats, Mask

_SMALLEST_HORIZONTAL = 0.3  # the cosine of a dip of 73°: a turn about the vertical moves the field this much


@dataclass(slots=True)
class GyroFaults(Rows):
    period_s: Floats
    """The usual time from one rate to the next."""
    periods_seen: Floats
    peak_rad_s: Floats
    """The largest reading ever, which is the range of a gyroscope that has clipped."""
    missed_rad: Floats
    """Over the present run of faulty steps."""
    missing: Mask
    """The last step added to that."""
    constant: Mask
    """The last step's rate did not change at all."""
    last_seen: Floats
    """(N, 2, 3) the last force and field, in the earth's axes. While the rate is constant, they are kept
    until they have moved beyond their noise."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(
            np.zeros(n),
            np.zeros(n),
            np.zeros(n),
            np.zeros(n),
            np.zeros(n, bool),
            np.zeros(n, bool),
            np.zeros((n, 2, 3)),
        )

    @property
    def too_slow(self) -> Mask:
        return self.period_s > 1 / GYRO.slowest_rate_hz

    @property
    def missing_rad(self) -> Floats:
        """What a fault that still goes on has missed so far."""
        return self.missing * self.missed_rad

    def add(self, steps: Steps, previous: Previous, rate_rad_s: Floats, earth: InEarth) -> Floats:
        """Take in a step, and return the variance that its faults add to each axis of the attitude."""
        self._learn_period(steps, previous)
        self.peak_rad_s = np.maximum(self.peak_rad_s, steps.peak_rad_s)
        missed = self._while_clipped(steps)
        if np.count_nonzero(steps.constant):
            missed += steps.constant * _unexplained_turn(self.last_seen, earth.vectors)
        # Successive steps miss a turn in the same direction, so their angles add, and not their variances.
        run = (self.missed_rad + missed) * ((missed > 0) | steps.constant)
        self.missing, self.constant = missed > 0, steps.constant
        variance = np.maximum(run**2 - self.missed_rad**2, 0.0) + self._in_gap(steps, rate_rad_s) ** 2
        self.missed_rad = np.minimum(run, np.pi)
        capped: Floats = np.minimum(variance, UNKNOWN_VARIANCE)
        return capped

    def missed_so_far(self, steps: Steps, rate_rad_s: Floats) -> Floats:
        """That variance for a step that is still under way."""
        return self._while_clipped(steps) ** 2 + self._in_gap(steps, rate_rad_s) ** 2

    def field_swing(self, earth: InEarth) -> Floats:
        """The turn about the vertical that would explain the field's change since it was last seen."""
        (east, north), (last_east, last_north) = earth.field[:, :2].T, self.last_seen[:, 1, :2].T
        across, along = east * last_north - north * last_east, east * last_east + north * last_north
        swing: Floats = np.arctan2(across, along + 0.0)  # a missing field must not give −0.0, and half a turn
        return swing

    def see(self, earth: InEarth) -> None:
        due = (~self.constant | self.missing)[:, None] | (square_of(self.last_seen) == 0)
        np.copyto(self.last_seen, earth.vectors, where=(due & (square_of(earth.vectors) > 0))[..., None])

    def _learn_period(self, steps: Steps, previous: Previous) -> None:
        span_s = steps.end.rate_t - previous.rate_t
        told = (steps.rates > 0) & previous.has_rate  # the first rate of all follows no other
        period_s = span_s / np.maximum(steps.rates, 1)
        # A gap is no change of rate, unless there is one gap after another.
        period_s = np.where(self.period_s > 0, np.minimum(period_s, 2 * self.period_s), period_s)
        self.periods_seen = np.minimum(self.periods_seen + told, GYRO.period_memory_steps)
        self.period_s += told * (period_s - self.period_s) / np.maximum(self.periods_seen, 1)

    def _in_gap(self, steps: Steps, rate_rad_s: Floats) -> Floats:
        """A short gap is bridged well by the rates at its ends. In a long one, a hand can do anything."""
        gap_s = steps.longest_gap_s
        lost_s = np.maximum(gap_s - self.period_s, 0.0)
        changed = np.minimum(lost_s * gap_s / GYRO.rate_change_s**2, 1.0)
        missed: Floats = rate_rad_s * gap_s * changed / 2 + FIELD.hand_turn_rad_s2 * lost_s**2 / 2
        return missed

    def _while_clipped(self, steps: Steps) -> Floats:
        """Most drivers mark a clipped rate. In a file, it is an axis that stays at its highest value."""
        no_chance = (steps.peak_rad_s >= self.peak_rad_s) | (steps.at_peak_s > GYRO.plateau_s)
        at_range = no_chance & (steps.peak_rad_s > GYRO.smallest_range_rad_s)
        clipped_s = steps.unusable_s + at_range * steps.at_peak_s
        return GYRO.clipped_share * np.maximum(self.peak_rad_s, GYRO.smallest_range_rad_s) * clipped_s


def _unexplained_turn(before: Floats, after: Floats) -> Floats:
    """A rate that never changes may be stuck, or just be quiet. The (N, 2, 3) vectors tell which."""
    moved = np.sqrt(square_of(quat.cross(before, after)) / (scale_of(before) * scale_of(after)))
    moved *= moved > [STILLNESS.accel_change, STILLNESS.field_change]
    turn: Floats = np.maximum(moved[:, 0], moved[:, 1] / _SMALLEST_HORIZONTAL)
    return turn
