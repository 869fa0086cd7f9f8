"""One step of each unit's filter, in its order: start if need be, weigh, predict, update, and bound."""

from dataclasses import dataclass
from math import radians

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import only, some, square_of
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.hops import ACCEL, GYRO, HOPS_PER_S, MAG
from starwatch.estimation.read_only import read_only
from starwatch.estimation.reports import Consensus, FieldPrior
from starwatch.estimation.rest.judge import LARGEST_PUSH
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.tracking import model
from starwatch.estimation.tracking.bank import Bank
from starwatch.estimation.tracking.field_use import ROOM_S, STEADY_FIELD_S, FieldStep, FieldUse
from starwatch.estimation.tracking.gyro import MEMORY_S, VISIBLE_RAD, Turning
from starwatch.estimation.tracking.model import LOST_TILT_RAD, Motion, measurement_of
from starwatch.estimation.tracking.smoother import Restart, Transition
from starwatch.estimation.tracking.steps import Steps
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

LONGEST_PUSH_S = 60.0  # no carrier keeps one acceleration to 0.005 g for so long
LEVELLING_S = 1.0  # a hand's accelerations nearly cancel in this time, which leaves gravity
LONGEST_READING_S = 1.0  # that one reading of a slow magnetometer stands for
EXPECTED_SIGMAS = 3.0  # of the tilt. Chance gives a larger error at one rest in a hundred.
RESTING_SPEED_M_S = 0.01  # what a rest's largest acceleration reaches in half a hop
VELOCITY_PER_ACCEL = 0.01  # a walk: an accelerometer's scale is right to about 1%
MOVING_BIAS_WALK_RAD_S = radians(0.008)  # acceleration and handling move a bias faster than heat does
TILT_FLOOR_RAD = radians(0.3)  # what is not modelled: the skew of the accelerometer's axes


@read_only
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
    had_field: Mask = column(False)
    """Any field, since the filter began."""
    unread_s: Floats = column(0.0)
    """Since the field was last read."""
    gravity_error: Floats = column(0.0)
    """At the last rest, as a share of g. An offset across gravity is likely to be as large."""
    variance: Floats = column(UNKNOWN_VARIANCE, 2)
    """Of tilt per axis and of heading."""

    def take(self, given: FilterInput, consensus: Consensus, *, for_smoother: bool) -> Transition | None:
        bank, steps, turning = self.bank, given.steps, given.turning
        before = self._before_restarts() if for_smoother else None
        tilt_error = self._mend_tilt(steps, turning)
        young, lost = self._level(steps, turning, tilt_error)
        force, field = self._find_north(given, young, consensus)
        self._follow_swing(force, only(steps.has_accel, steps.duration_s))
        added = self._added_variance(turning, steps.duration_s, young)
        added[:, 2] += tilt_error**2  # the turn that spoilt the tilt has spoilt the heading as much
        field_measurement = self.field.weigh(bank, field, added)
        restart = before and self._restarts_since(before, young, lost)

        turns = ~turning.quiet
        motion = Motion(
            steps.duration_s, steps.turn, steps.rate, only(turns, turning.rate), turns,
            field.attitude, force, steps.has_accel, added,
        )  # fmt: skip
        measurement = measurement_of(turning.resting, field_measurement, steps.rate, self._weights(given))
        mixtures = bank.step(motion, measurement, for_smoother=for_smoother)
        transition = None if restart is None or mixtures is None else Transition(restart, mixtures)
        if some(turning.resting):
            bank.restart(turning.resting, model.POSITION)  # the carrier is wherever the unit has come to rest
            np.copyto(self.gravity_error, quat.norm(force) / STANDARD_GRAVITY - 1, where=turning.resting)
        self.field.refresh(bank)
        self._bound()
        return transition

    def _bound(self) -> None:
        bank = self.bank
        tilt = bank.tilt_variance * bank.roughness + np.maximum(TILT_FLOOR_RAD**2, self.gravity_error**2)
        heading = bank.variance[:, 2] + self.field.heading_variance(bank)
        self.variance = np.array([tilt, heading]).T

    def _weights(self, given: FilterInput) -> Floats:
        """(N, 2) of the unit's place or rest, and of its rate. A longer step has measured more."""
        steps, turning = given.steps, given.turning
        variance, hops = model.REACH_M**2 + MEMORY_S**2 * self.swing, steps.duration_s * HOPS_PER_S
        if some(turning.resting):
            speed = RESTING_SPEED_M_S**2 + turning.sway * (STANDARD_GRAVITY * MEMORY_S) ** 2
            np.copyto(variance, speed, where=turning.resting)
        return np.array([only(steps.has_accel, hops / variance), turning.rate_weight * hops]).T

    def _find_north(self, given: FilterInput, young: Mask, consensus: Consensus) -> tuple[Floats, FieldStep]:
        """Take the heading from the field if need be. Returns the force and the field in the earth's axes."""
        # A slow magnetometer's reading stands for several steps.
        steps, unread_s = given.steps, np.minimum(self.unread_s + given.steps.duration_s, LONGEST_READING_S)
        read_s, self.unread_s = only(steps.has_field, unread_s), only(~steps.has_field, unread_s)
        in_earth = self._in_earth(given, read_s)
        if (angle := self.field.initialise(self.bank, in_earth[1], young, consensus)) is None:
            return in_earth
        turn = quat.from_rotation_vector(np.outer(angle, [0, 0, 1]))
        self.force_mean, self.swing_velocity = quat.rotate(
            turn, np.array([self.force_mean, self.swing_velocity])
        )
        self.had_field |= self.field.has_field
        return self._in_earth(given, read_s)

    def _before_restarts(self) -> tuple[Floats, Floats, Mask]:
        """The attitudes, their variances, and where the heading is no more than a first guess."""
        field = self.field
        is_guess = (
            (field.known_s < ROOM_S)
            & (field.turned_s <= STEADY_FIELD_S)
            & (field.has_field | ~self.had_field)
        )
        return self.bank.q.copy(), self.bank.variance[:, model.ATTITUDE].copy(), is_guess

    def _restarts_since(self, before: tuple[Floats, Floats, Mask], young: Mask, lost: Mask) -> Restart:
        bank, (q, variance, is_guess) = self.bank, before
        only_heading = bank.forgotten[:, 2] & ~bank.forgotten[:, 0]
        carried = ((young & ~bank.forgotten[:, model.BIAS.start]) | (only_heading & is_guess)) & ~lost
        jump = quat.multiply(bank.q, quat.conjugate(q))
        return Restart(bank.forgotten, jump, carried, bank.variance[:, model.ATTITUDE] - variance)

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
        # An error that the filter expects is best left to it, since it tells of the bias.
        astray = (angle > LARGEST_PUSH) & (
            (bank.travel > 0.5) | (angle**2 > EXPECTED_SIGMAS**2 * bank.tilt_variance)
        )
        if not some(astray):
            return np.zeros(len(rows))
        field = quat.rotate(bank.q, steps.vectors[:, MAG]) / self.field.strength[:, None]
        expected = np.column_stack([np.zeros(len(rows)), bank.state[:, model.FIELD]])
        levelled = quat.rotate(quat.upright(quat.normalize(force)), field)
        is_error = (
            (angle < turning.tipped_rad)  # a turn leaves an error that is no larger than itself
            | (angle > LOST_TILT_RAD)  # no carrier pushes steadily with half a g
            | (turning.steady_s > LONGEST_PUSH_S)
            | (quat.norm(levelled - expected) < quat.norm(field - expected) / 4)  # the field has tipped too
        )
        if some(rows := is_error & astray):
            bank.level(rows, force, LARGEST_PUSH**2)
            bank.deny_travel(rows)
        error: Floats = angle * rows
        return error

    def _level(self, steps: Steps, turning: Turning, tilt_error: Floats) -> tuple[Mask, Mask]:
        """For a second after a start the tilt is that of the mean force.

        Returns the units that are so young, and those that have just lost their attitude.
        """
        variance = self.bank.tilt_variance + turning.missed_variance + tilt_error**2
        if some(lost := variance > LOST_TILT_RAD**2):
            self.age_s[lost] = self.force_sum[lost] = 0
            self.bank.restart(lost, model.HEADING, UNKNOWN_VARIANCE)
        young = self.age_s < LEVELLING_S
        if some(young):
            total = self.force_sum + quat.rotate(self.bank.q, steps.vectors[:, ACCEL])
            self.bank.level(young & (square_of(total) > 0), total)
            self.force_sum = np.outer(quat.norm(total), [0, 0, 1])
            # A rest needs no more time.
            self.age_s += steps.duration_s * steps.has_accel + LEVELLING_S * turning.resting
        return young, lost

    def _in_earth(self, given: FilterInput, read_s: Floats) -> tuple[Floats, FieldStep]:
        steps, turning, start = given.steps, given.turning, quat.to_matrix(self.bank.q)
        vectors, attitude = steps.vectors @ start.mT, start @ steps.mean_turn
        # The field was read halfway through the step, and is compared with the state at its end.
        drift = (turning.rate - steps.rate) * only(~turning.quiet, steps.duration_s)[:, None]
        at_end = vectors[:, MAG] + quat.cross(vectors[:, MAG], np.vecdot(attitude, drift[:, None])) * 0.5
        field = FieldStep(
            at_end, vectors[:, GYRO], attitude, steps.duration_s, read_s, turning.calm, given.prior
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
        added, missed = np.zeros((len(duration_s), model.STATES)), only(~young, turning.missed_variance)
        added[:, model.ATTITUDE] = missed[:, None]
        added[:, model.VELOCITY] = (VELOCITY_PER_ACCEL**2 * self.shake * duration_s)[:, None]
        if some(has_gap := missed > VISIBLE_RAD**2):  # it hides accelerations too
            added[has_gap, model.VELOCITY] += 1.0
        walk = only(~turning.resting, MOVING_BIAS_WALK_RAD_S**2 * duration_s)
        added[:, model.BIAS] = (walk + turning.bias_jump_variance)[:, None]
        return added
