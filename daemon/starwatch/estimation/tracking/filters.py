"""One step of each unit's filter, in its order: start if need be, weigh, predict, update, and bound."""

from dataclasses import dataclass
from math import radians

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import some, square_of
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.hops import ACCEL, GYRO, HOPS_PER_S, MAG
from starwatch.estimation.reports import Consensus, FieldPrior
from starwatch.estimation.rest.judge import LARGEST_PUSH
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.tracking import bank as parts
from starwatch.estimation.tracking.bank import LOST_TILT_RAD, Bank, Motion, measurement_of
from starwatch.estimation.tracking.field_use import FieldStep, FieldUse
from starwatch.estimation.tracking.gyro import MEMORY_S, VISIBLE_RAD, Turning
from starwatch.estimation.tracking.steps import Steps
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

LONGEST_PUSH_S = 60.0  # no carrier keeps one acceleration to 0.005 g for so long
RESTING_SPEED_M_S = 0.01  # what a rest's largest acceleration reaches in half a hop
VELOCITY_PER_ACCEL = 0.01  # a walk: an accelerometer's scale is right to about 1%
MOVING_BIAS_WALK_RAD_S = radians(0.008)  # acceleration and handling move a bias faster than heat does
TILT_FLOOR_RAD = radians(0.3)  # what is not modelled: the skew of the accelerometer's axes


@dataclass(frozen=True, slots=True)
class FilterInput(Rows):
    steps: Steps = column(Steps)
    turning: Turning = column(Turning)
    prior: FieldPrior = column(FieldPrior)


@dataclass(slots=True)
class Filters(Rows):
    bank: Bank = column(Bank)
    field: FieldUse = column(FieldUse)
    age_s: Floats = column(0.0)
    """Of the accelerations since the filter last lost its tilt."""
    force_sum: Floats = column(0.0, 3)
    """Of those in its first second, in the earth's axes."""
    force_mean: Floats = column([0.0, 0.0, STANDARD_GRAVITY])
    swing_velocity: Floats = column(0.0, 3)
    """What the force adds up to, apart from that recent mean."""
    shake: Floats = column(0.0)
    swing: Floats = column(0.0)
    """The recent mean squares of the force about its mean, and of that velocity."""
    unread_s: Floats = column(0.0)
    """Since the field was last read."""
    gravity_error: Floats = column(0.0)
    """At the last rest, as a share of g. An offset across gravity is likely to be as large."""
    variance: Floats = column(UNKNOWN_VARIANCE, 2)
    """Of tilt per axis and of heading, as they are published."""

    def take(self, given: FilterInput, consensus: Consensus) -> None:
        bank, steps, turning = self.bank, given.steps, given.turning
        duration_s, resting = steps.duration_s, turning.resting
        tilt_error = self._mend_tilt(steps, turning)
        young = self._level(steps, turning, tilt_error)
        self.unread_s = np.minimum(
            self.unread_s + duration_s, MEMORY_S
        )  # a slow magnetometer counts for more
        read_s, self.unread_s = self.unread_s * steps.has_field, self.unread_s * ~steps.has_field
        force, field = self._in_earth(given, read_s)
        if (angle := self.field.initialise(bank, field, young, consensus)) is not None:
            turn = quat.from_rotation_vector(np.outer(angle, [0, 0, 1]))
            self.force_mean, self.swing_velocity = (
                quat.rotate(turn, v) for v in (self.force_mean, self.swing_velocity)
            )
            force, field = self._in_earth(given, read_s)
        self._follow_swing(force, duration_s * steps.has_accel)

        added = self._added_variance(turning, duration_s, young)
        added[:, 2] += tilt_error**2  # the turn that spoilt the tilt has spoilt the heading as much
        field_measurement = self.field.weigh(bank, field, added)
        motion = Motion(
            duration_s, steps.turn, steps.rate, turning.rate * ~turning.quiet[:, None], ~turning.quiet,
            field.attitude, force, steps.has_accel, added,
        )  # fmt: skip
        bank.predict(motion)
        reach = np.where(
            resting,
            RESTING_SPEED_M_S**2 + turning.sway * (STANDARD_GRAVITY * MEMORY_S) ** 2,
            parts.REACH_M**2 + MEMORY_S**2 * self.swing,
        )
        hops = duration_s * HOPS_PER_S  # a longer step has measured more
        weights = np.array([hops * steps.has_accel / reach, hops * turning.rate_weight]).T
        bank.update(measurement_of(resting, field_measurement, steps.rate, weights))
        if some(resting):
            bank.restart(resting, parts.POSITION)  # the carrier is wherever the unit has come to rest
            np.copyto(self.gravity_error, quat.norm(force) / STANDARD_GRAVITY - 1, where=resting)
        self.variance = self.widened(bank.variance[:, parts.ATTITUDE])
        self.variance += (turning.gain_variance * ~self.field.has_field)[
            :, None
        ]  # a field soon shows the gain

    def widened(self, variance: Floats) -> Floats:
        """(N, 2) the published variances, from the (N, 3) ones of the attitude."""
        floor = np.maximum(TILT_FLOOR_RAD**2, self.gravity_error**2)
        tilt = (variance[:, 0] + variance[:, 1]) / 2 * self.bank.roughness + floor
        return np.array([tilt, variance[:, 2] + self.field.heading_variance(self.bank)]).T

    def _mend_tilt(self, steps: Steps, turning: Turning) -> Floats:
        """Level the resting units whose force is off the tracked vertical through no acceleration.

        The modes would take a wrong tilt for travel, for ever. Returns the angles by which it was wrong.
        """
        bank, rows = self.bank, turning.smooth
        if not some(rows):
            return np.zeros(len(rows))
        rows = rows & (square_of(turning.gravity) > 1)
        force = np.where(rows[:, None], quat.rotate(bank.q, turning.gravity), [0.0, 0.0, 1.0])
        angle = np.arctan2(quat.norm(force[:, :2]), force[:, 2])
        if not some(angle > LARGEST_PUSH):
            return np.zeros(len(rows))
        field = quat.rotate(bank.q, steps.vectors[:, MAG]) / self.field.strength[:, None]
        expected = np.column_stack([np.zeros(len(rows)), bank.state[:, parts.FIELD]])
        levelled = quat.rotate(quat.upright(quat.normalize(force)), field)
        is_error = (
            (angle < turning.tipped_rad)  # a turn leaves an error that is no larger than itself
            | (angle > LOST_TILT_RAD)  # no carrier pushes steadily with half a g
            | (turning.steady_s > LONGEST_PUSH_S)
            | (quat.norm(levelled - expected) < quat.norm(field - expected) / 4)  # the field has tipped too
        )
        if some(rows := is_error & (angle > LARGEST_PUSH)):
            bank.level(rows, force, LARGEST_PUSH**2)
            bank.deny_travel(rows)
        error: Floats = angle * rows
        return error

    def _level(self, steps: Steps, turning: Turning, tilt_error: Floats) -> Mask:
        """For a second after a start the tilt is that of the mean force. Returns the units so young."""
        variance = self.bank.tilt_variance + turning.missed_variance + tilt_error**2
        if some(lost := variance > LOST_TILT_RAD**2):
            self.age_s[lost] = self.force_sum[lost] = 0
            self.bank.restart(lost, parts.HEADING, UNKNOWN_VARIANCE)
        young = self.age_s < MEMORY_S
        if some(young):
            total = self.force_sum + quat.rotate(self.bank.q, steps.vectors[:, ACCEL])
            self.bank.level(young & (square_of(total) > 0), total)
            self.force_sum = np.outer(quat.norm(total), [0, 0, 1])
            self.age_s += (
                steps.duration_s * steps.has_accel + MEMORY_S * turning.resting
            )  # a rest needs no more
        return young

    def _in_earth(self, given: FilterInput, read_s: Floats) -> tuple[Floats, FieldStep]:
        start = quat.to_matrix(self.bank.q)
        vectors, attitude = given.steps.vectors @ start.mT, start @ given.steps.mean_turn
        # The field was read halfway through the step, and is compared with the state at its end.
        drift = (given.turning.rate - given.steps.rate) * (given.steps.duration_s * ~given.turning.quiet)[
            :, None
        ]
        at_end = vectors[:, MAG] + quat.cross(vectors[:, MAG], np.vecdot(attitude, drift[:, None])) * 0.5
        field = FieldStep(
            at_end,
            vectors[:, GYRO],
            attitude,
            given.steps.duration_s,
            read_s,
            given.turning.calm,
            given.prior,
        )
        return vectors[:, ACCEL], field

    def _follow_swing(self, force: Floats, duration_s: Floats) -> None:
        """How hard the unit is shaken, and how fast it swings. The faster, the further it may reach."""
        share, shake = np.minimum(duration_s / MEMORY_S, 1.0), force - self.force_mean
        self.swing_velocity += shake * duration_s[:, None] - self.swing_velocity * share[:, None]
        self.force_mean += shake * share[:, None]
        self.shake += (square_of(shake) - self.shake) * share
        self.swing += (square_of(self.swing_velocity) - self.swing) * share

    def _added_variance(self, turning: Turning, duration_s: Floats, young: Mask) -> Floats:
        added, missed = np.zeros((len(duration_s), parts.STATES)), turning.missed_variance * ~young
        added[:, parts.ATTITUDE] = missed[:, None]
        # A gap hides accelerations too.
        added[:, parts.VELOCITY] = (
            VELOCITY_PER_ACCEL**2 * self.shake * duration_s + (missed > VISIBLE_RAD**2)
        )[:, None]
        walk = MOVING_BIAS_WALK_RAD_S**2 * duration_s * ~turning.resting
        added[:, parts.BIAS] = (walk + turning.bias_jump_variance)[:, None]
        return added
