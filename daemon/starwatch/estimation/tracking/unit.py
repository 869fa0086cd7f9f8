"""All that is known of each tracked unit, and the order in which a step changes it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.field.peers import Consensus
from starwatch.estimation.rest.hops import HOPS_PER_S, square_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.tracking import kalman as parts
from starwatch.estimation.tracking import restarts
from starwatch.estimation.tracking.activity import Activity
from starwatch.estimation.tracking.compass import Compass
from starwatch.estimation.tracking.doubts import Doubts
from starwatch.estimation.tracking.gyro_faults import GyroFaults
from starwatch.estimation.tracking.kalman import InEarth, Kalman
from starwatch.estimation.tracking.steps import Previous, Steps
from starwatch.estimation.tracking.stillness import Stillness
from starwatch.estimation.tracking.tuning import BOUNDS, FILTER, GYRO, STILLNESS
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class TrackedUnits(Rows):
    kalman: Kalman
    activity: Activity
    stillness: Stillness
    faults: GyroFaults
    compass: Compass
    doubts: Doubts
    previous: Previous
    resting: Mask
    in_clean_rest: Mask

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(
            Kalman.blank(n),
            Activity.blank(n),
            Stillness.blank(n),
            GyroFaults.blank(n),
            Compass.blank(n),
            Doubts.blank(n),
            Previous.blank(n),
            *np.zeros((2, n), bool),
        )

    def take(self, steps: Steps, consensus: Consensus) -> None:
        """Take one step of each unit."""
        kalman, compass = self.kalman, self.compass
        rate, earth = kalman.true_rate(steps.rate), kalman.in_earth(steps)
        interrupted = self._allow_for_faults(steps, earth, rate)
        compass.found_clean &= ~interrupted  # that was said of the field before the gap
        if restarts.start_if_lost(kalman, compass, steps):
            earth = kalman.in_earth(steps)
            self.faults.see(earth)
        earth = replace(earth, field=earth.field / compass.strength[:, None])

        steady = self.stillness.add(steps, interrupted)
        self._judge_rest(steps, rate, steady)
        # At rest the gyroscope has only noise to add, which over months would be a drift.
        quiet = self.resting & (square_of(rate) < STILLNESS.quiet_rad_s**2)
        vigour = self.activity.add(steps, earth, rate * ~quiet[:, None], self.resting)
        kalman.predict(steps, earth, vigour, turning=~quiet)

        innovation = kalman.innovation(steps, earth)
        misfit = innovation.residual[:, parts.FIELD_ROWS]
        used_s, refused_s = compass.judge(steps, misfit, innovation.variance[:, parts.FIELD_ROWS], steady)
        heading_variance = kalman.heading_variance.copy()
        correction = kalman.update(innovation, self._weights(steps, used_s))
        compass.know(kalman.state[:, parts.FIELD])
        self.doubts.add(
            steps, correction, misfit[:, 0] / kalman.north * (used_s > 0), self.resting, heading_variance
        )
        self.doubts.allow_for_hidden_turn(self.resting & compass.found_disturbed, steps.duration_s, kalman)
        self._reopen_bias(steps)
        if np.count_nonzero(refused_s):
            compass.rival.add(earth.field, misfit, earth.attitude, refused_s, moving=~steady)
            restarts.answer_refusal(kalman, compass, earth, misfit, refused_s > 0, consensus)
        self.previous = steps.end.copy()

    def forget_field(self, rows: Mask) -> None:
        self.compass[rows] = Compass.blank(1)
        self.kalman.widen(parts.HEADING, UNKNOWN_VARIANCE, rows)

    def _allow_for_faults(self, steps: Steps, earth: InEarth, rate: Floats) -> Mask:
        """Widen the attitude by what the gyroscope may have missed. Tell where that is of any size."""
        rate_rad_s = np.sqrt(np.maximum(square_of(rate), self.activity.rate_square))
        missed = self.faults.add(steps, self.previous, rate_rad_s, earth)
        self.kalman.widen(parts.ATTITUDE, missed, missed > 0)
        interrupted = missed > GYRO.unnoticed_rad**2
        if np.count_nonzero(interrupted):
            self.kalman.widen(parts.VELOCITY, FILTER.velocity_sigma_m_s**2, interrupted)
            # The gyroscope cannot deny a turn that it did not see, so the field's swing is taken for one.
            self.activity.add_yaw(interrupted * self.faults.field_swing(earth))
        self.faults.see(earth)
        return interrupted

    def _judge_rest(self, steps: Steps, rate: Floats, steady: Mask) -> None:
        """A unit rests if it is steady and its gyroscope reads its bias."""
        kalman, stillness = self.kalman, self.stillness
        bias = kalman.state[:, parts.BIAS]
        resting = steady & stillness.reads_bias(bias, kalman.variance[:, parts.BIAS])
        refuted = stillness.refutes(steady & ~resting, rate * steps.duration_s[:, None])
        if np.count_nonzero(refuted):  # the bias has jumped, and the attitude has been following it
            kalman.widen(parts.BIAS, square_of(stillness.rate - bias), refuted)
            kalman.widen(parts.ATTITUDE, square_of(stillness.claimed), refuted)
        in_clean_rest = resting & self.compass.found_clean
        if (resting != self.resting).any() or (in_clean_rest != self.in_clean_rest).any():
            kalman.halt(resting & ~self.resting)
            # A rest shows the field of one spot very well, and motion that of the room. The two differ.
            elsewhere = in_clean_rest != self.in_clean_rest
            kalman.widen(parts.FIELD, FILTER.spot_sigma**2, elsewhere)
            kalman.widen(parts.HEADING, (FILTER.spot_sideways_sigma / kalman.north) ** 2, elsewhere)
        self.resting, self.in_clean_rest = resting, in_clean_rest

    def _reopen_bias(self, steps: Steps) -> None:
        """In motion no rest can show that the bias has jumped. Corrections that never cease do."""
        excess = square_of(self.doubts.pull[:, :2]) - FILTER.pull_sigmas**2 * (
            self.kalman.tilt_variance + BOUNDS.tilt_floor_rad**2
        )
        if (excess > 0).any():
            rate_square = excess / BOUNDS.pull_memory_s**2
            self.kalman.widen(parts.BIAS, rate_square * steps.duration_s / FILTER.memory_s, excess > 0)

    def _weights(self, steps: Steps, field_s: Floats) -> Floats:
        """(N, MEASUREMENTS) one over each measurement's variance. A longer step has measured more."""
        hops = np.minimum(steps.duration_s * HOPS_PER_S, 2.0)  # a gap measures nothing
        moving_speed = FILTER.speed_sigma_m_s**2 + FILTER.speed_per_accel_s**2 * self.activity.accel_square
        speed = np.where(self.resting, FILTER.resting_speed_sigma_m_s**2, moving_speed)
        field = np.where(self.in_clean_rest, FILTER.clean_field_sigma**2, FILTER.moving_field_sigma**2)
        rate = FILTER.resting_rate_sigma_rad_s**2 + STILLNESS.sway_steps * self.stillness.rate_variance
        weights = [hops * steps.has_accel / speed, field_s * HOPS_PER_S / field, hops * self.resting / rate]
        return np.array(weights).T.repeat(parts.ROWS_OF_EACH, axis=1)
