"""How vigorously each unit moves, and how far it has turned about the vertical."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.hops import HOPS_PER_S, square_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.tracking.kalman import InEarth
from starwatch.estimation.tracking.steps import Steps
from starwatch.estimation.tracking.tuning import FILTER, STILLNESS
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

_GRAVITY = np.array([0.0, 0.0, STANDARD_GRAVITY])


@dataclass(slots=True)
class Activity(Rows):
    vigour: Floats
    """(N, 2) the recent mean squares of the rate and of the acceleration."""
    not_turning_s: Floats
    """Since the gyroscope last showed motion, counted as the windows count their rest."""
    yaw: Floats
    """The sum of all turns about the vertical, in radians."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.zeros((n, 2)), np.full(n, np.inf), np.zeros(n))

    @property
    def rate_square(self) -> Floats:
        return self.vigour[:, 0]

    @property
    def accel_square(self) -> Floats:
        return self.vigour[:, 1]

    def add(self, steps: Steps, earth: InEarth, rate: Floats, resting: Mask) -> Floats:
        """Take in a step at this true (N, 3) rate. Returns the step's own vigour."""
        accelerated = steps.has_accel & ~resting
        vigour = np.array([square_of(rate), square_of(earth.force - _GRAVITY) * accelerated]).T
        self.vigour += (vigour - self.vigour) * np.minimum(steps.duration_s / FILTER.memory_s, 1.0)[:, None]
        self.not_turning_s = np.where(is_turning(rate), 1 / HOPS_PER_S, self.not_turning_s + steps.duration_s)
        self.add_yaw(np.vecdot(earth.attitude[:, 2], rate) * steps.duration_s)
        return vigour

    def add_yaw(self, angle: Floats) -> None:
        self.yaw += angle


def is_turning(rate: Floats) -> Mask:
    return square_of(rate) > STILLNESS.fastest_sway_rad_s**2
