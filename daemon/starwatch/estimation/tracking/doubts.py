"""Errors that the filter's covariance does not know of, but that show in how it is corrected."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.hops import square_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.tracking.kalman import Kalman
from starwatch.estimation.tracking.steps import Steps
from starwatch.estimation.tracking.tuning import BOUNDS
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

_PER_SEEN = 1 / 1.5**2  # a seen error counts as 1.5 sigmas, which is inside the bound of two


@dataclass(slots=True)
class Doubts(Rows):
    pull: Floats
    """(N, 3) the recent sum of the corrections to the attitude in motion."""
    sideways: Floats
    """The recent mean of how far the field's heading lies from the filter's, in radians."""
    gravity_error: Floats
    """At the last rest, as a share of g. An offset across gravity is likely to be as large."""
    surprise: Floats
    """A variance of the heading: the last rest's field lay so far from it that either may be wrong."""
    unguided_sigma: Floats
    """Of the heading, in a rest whose field is not used. It only grows."""
    rested_s: Floats
    arrival: Floats
    """(N, 4) of the present rest: the heading's variance and the surprise before it, the sum of its
    corrections, and how far its field has swung the heading."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(*(np.zeros(shape) for shape in [(n, 3), n, n, n, n, n, (n, 4)]))

    def add(
        self, steps: Steps, correction: Floats, sideways: Floats, resting: Mask, heading_variance: Floats
    ) -> None:
        """Take in a step's (N, 3) correction, and the field's heading and our variance before it."""
        duration_s = steps.duration_s
        self.pull = (
            self.pull * np.exp(-duration_s / BOUNDS.pull_memory_s)[:, None] + correction * ~resting[:, None]
        )
        self.sideways += (sideways - self.sideways) * np.minimum(duration_s / BOUNDS.misfit_memory_s, 1.0)
        self.surprise *= np.exp(-duration_s * ~resting / BOUNDS.surprise_memory_s)
        arriving = resting & (self.rested_s < BOUNDS.arrival_s)
        if np.count_nonzero(arriving):
            self._follow_arrival(arriving, steps, correction[:, 2], sideways, heading_variance)
        self.rested_s = (self.rested_s + duration_s) * resting

    def allow_for_hidden_turn(self, unguided: Mask, duration_s: Floats, kalman: Kalman) -> None:
        """``unguided`` units rest in a field that is not used, where the slowest turns go unseen."""
        self.unguided_sigma = (self.unguided_sigma + BOUNDS.hidden_turn_rad_s * duration_s) * unguided
        if np.count_nonzero(unguided):
            self.unguided_sigma = np.sqrt(self.variances(kalman)[1]) * unguided

    def _follow_arrival(
        self, rows: Mask, steps: Steps, correction: Floats, sideways: Floats, heading_variance: Floats
    ) -> None:
        first = rows & (self.rested_s == 0)
        variance, earlier, corrected, swing = self.arrival.T
        self.arrival[first] = 0
        variance[first], earlier[first] = heading_variance[first], self.surprise[first]
        share = rows * steps.duration_s / (self.rested_s + steps.duration_s + 1e-9)
        swing += (corrected + sideways - swing) * share
        corrected += rows * correction
        np.copyto(self.surprise, np.maximum(_PER_SEEN * swing**2 - 2 * variance, earlier), where=rows)
        error = np.sqrt(square_of(steps.vectors[:, 0])) / STANDARD_GRAVITY - 1
        self.gravity_error += (error - self.gravity_error) * share

    def variances(self, kalman: Kalman) -> Floats:
        """(2, N) of tilt and heading: the filter's own, widened by what has shown."""
        from_gain = kalman.variance_from_gain()
        unexplained = np.maximum(square_of(self.pull[:, :2]) / 2 - kalman.tilt_variance, 0.0)
        tilt = kalman.tilt_variance + unexplained + (from_gain[:, 0] + from_gain[:, 1]) / 2
        tilt += np.maximum(BOUNDS.tilt_floor_rad**2, self.gravity_error**2)
        heading = np.maximum(kalman.heading_variance, self.pull[:, 2] ** 2) + from_gain[:, 2]
        # A tilt that is wrong turns the field's vertical part sideways.
        heading += self.surprise + _PER_SEEN * self.sideways**2 + unexplained / kalman.north**2
        return np.array([tilt, np.maximum(heading, self.unguided_sigma**2)])
