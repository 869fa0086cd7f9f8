"""Whether a unit rests, so that its gyroscope reads nothing but its bias.

The windows answer this too, but on the gateway's clock, and samples may be tracked long after their time.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.rest.hops import scale_of, square_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.tracking.averaging import share_of_mean
from starwatch.estimation.tracking.steps import Steps
from starwatch.estimation.tracking.tuning import STILLNESS
from starwatch_drivers.samples import Floats, Mask

_LIMITS = np.array([STILLNESS.accel_change, STILLNESS.field_change]) ** 2


@dataclass(slots=True)
class Stillness(Rows):
    steady_s: Floats
    """For how long the rate and both vectors have kept their values."""
    vectors: Floats
    """(N, 2, 3) the acceleration and the field as that time began. Zero for none."""
    rate: Floats
    """(N, 3) its recent mean in that time."""
    rate_variance: Floats
    claimed: Floats
    """(N, 3) the turn that the gyroscope has claimed in that time."""
    latest: Floats
    """(N, 2, 3) the last vectors that were read."""
    total: Floats
    moment: Floats
    """(N, 2, 3) their integrals over that time, plain and weighted by it, which give their trend."""

    @classmethod
    def blank(cls, n: int) -> Self:
        vector, pair = (n, 3), (n, 2, 3)
        return cls(*(np.zeros(shape) for shape in [n, pair, vector, n, vector, pair, pair, pair]))

    def add(self, steps: Steps, interrupted: Mask) -> Mask:
        """Take in a step, and tell which units have been steady for long enough to be at rest."""
        vectors = steps.vectors[:, :2]
        read, known = square_of(vectors) > 0, square_of(self.vectors) > 0
        strayed = read & known & (square_of(vectors - self.vectors) > _LIMITS * scale_of(vectors))
        change = steps.rate - self.rate
        jerked = square_of(change) > STILLNESS.rate_change_rad_s**2
        goes_on = ~(jerked | strayed[:, 0] | strayed[:, 1] | interrupted)

        self.steady_s = self.steady_s * goes_on + steps.duration_s * ~interrupted
        share = share_of_mean(steps.duration_s, self.steady_s, STILLNESS.memory_s)
        self.rate += change * share[:, None]
        self.rate_variance += (square_of(change) * goes_on - self.rate_variance) * share
        # The vectors are averaged at first and then kept, so that a slow turn leaves them behind.
        early = np.where(known, (share * (self.steady_s < STILLNESS.memory_s))[:, None], 1.0)
        self.vectors *= goes_on[:, None, None]
        self.vectors += (vectors - self.vectors) * (early * read)[..., None]
        self.claimed *= goes_on[:, None]
        np.copyto(self.latest, vectors, where=read[..., None])
        area = self.latest * (steps.duration_s * ~interrupted)[:, None, None]
        self.total = self.total * goes_on[:, None, None] + area
        self.moment = (
            self.moment * goes_on[:, None, None]
            + area * (self.steady_s - steps.duration_s / 2)[:, None, None]
        )
        return (self.steady_s > STILLNESS.shortest_s) & steps.has_accel

    def reads_bias(self, bias: Floats, bias_variance: Floats) -> Mask:
        """Whether the steady rate is the (N, 3) bias, rather than a slow turn."""
        variance = bias_variance + (self.rate_variance + STILLNESS.steady_bias_rad_s**2)[:, None]
        agrees = square_of((self.rate - bias) / np.sqrt(variance)) < STILLNESS.bias_sigmas**2
        known = is_known(bias_variance)
        return agrees if known.all() else agrees & (known | self._vectors_stay(self.rate - bias))

    def _vectors_stay(self, rate: Floats) -> Mask:
        """Whether the vectors' trend is nearer to none than to that of a turn at this (N, 3) rate."""
        span_s = np.maximum(self.steady_s, STILLNESS.first_rest_s)[:, None, None]
        # The least-squares slope. Evenly spread times have a variance of span² / 12.
        trend = (self.moment - self.total * span_s / 2) * 12 / span_s**3
        turning = quat.cross(self.vectors, rate[:, None])
        evidence = np.vecdot(trend - turning / 2, turning) / scale_of(self.vectors)
        stay: Mask = (evidence[:, 0] + evidence[:, 1] <= 0) | (square_of(rate) < STILLNESS.quiet_rad_s**2)
        return stay & (self.steady_s > STILLNESS.first_rest_s)

    def refutes(self, turning: Mask, turn: Floats) -> Mask:
        """Take in the (N, 3) turn of steady units that seem to turn. Tell where the vectors deny it."""
        self.claimed = (self.claimed + turn) * turning[:, None]
        if not np.count_nonzero(turning):
            return turning
        expected = square_of(quat.cross(self.claimed[:, None], self.vectors)) / scale_of(self.vectors)
        denied = expected > STILLNESS.refuting_ratio**2 * _LIMITS
        return denied[:, 0] | denied[:, 1]


def is_known(bias_variance: Floats) -> Mask:
    """Whether a bias with these (N, 3) variances is known well enough to tell a slow turn from it."""
    known: Mask = bias_variance.sum(axis=1) < STILLNESS.known_bias_rad_s**2
    return known
