"""The heading of a linked unit that has a gyroscope and no compass.

Such a unit knows how far it turns, and its body's other units know where north is, but only at rest. So it is
given the body's heading whenever that comes from elsewhere, and carries it on from there.
"""

from dataclasses import dataclass, replace

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.estimates import HEADING, UNKNOWN_VARIANCE
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.tuning import TUNING
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Indices, Mask


@dataclass(slots=True)
class GyroHeadings(Rows):
    """A row for each unit. The sums run from when it was last given a heading."""

    offset_rad: Floats = column(0.0)
    """From the tracker's heading, whose zero is arbitrary, to the body's."""
    given_variance: Floats = column(UNKNOWN_VARIANCE)
    own_q: Floats = column(np.nan, 4)
    """(units, 4) the tracker's attitude at the last tick, or NaN."""
    own_s: Floats = column(0.0)
    moving_s: Floats = column(0.0)
    """A bias adds to the heading's error for so long. At rest the tracker holds the heading."""
    exposure_rad: Floats = column(0.0, 3, 3)
    """(units, 3, 3) Σ up · turnᵀ in the unit's axes. A scale or skew error S adds Σ S_ij exposure_ij."""

    def carry(self, now: float, units: LinkedUnits) -> LinkedUnits:
        """The units, in which those that go by their gyroscopes alone have the carried heading."""
        carrying, was_carrying = units.gyro_only, np.isfinite(self.own_q[:, 0])
        if not (carrying.any() or was_carrying.any()):
            return units
        self.given_variance[~(carrying & was_carrying)] = UNKNOWN_VARIANCE
        rows = np.flatnonzero(carrying & was_carrying & ~units.resting)
        turn_rad = quaternion.to_rotation_vector(quaternion.relative(self.own_q[rows], units.q[rows]))
        mean_up = (
            units.up[rows] + quaternion.rotate(quaternion.from_rotation_vector(turn_rad), units.up[rows])
        ) / 2
        self.exposure_rad[rows] += mean_up[:, :, None] * turn_rad[:, None]
        self.moving_s[rows] += now - self.own_s[rows]
        self.own_q, self.own_s[:] = np.where(carrying[:, None], units.q, np.nan), now

        drift = (TUNING.gyro_bias_rad_s * self.moving_s) ** 2
        drift += TUNING.gyro_scale**2 * np.sum(self.exposure_rad**2, axis=(1, 2))
        variance = units.variance.copy()
        variance[carrying, HEADING] = np.minimum(self.given_variance + drift, UNKNOWN_VARIANCE)[carrying]
        turn = quaternion.from_rotation_vector(np.outer(self.offset_rad * carrying, [0, 0, 1]))
        return replace(units, q=quaternion.multiply(turn, units.q), variance=variance)

    def give(self, members: Indices, q: Floats, heading_variance: Floats, from_others: Mask) -> None:
        """Note the members' fused attitudes. Where those come ``from_others``, the drift starts afresh."""
        carrying = np.isfinite(self.own_q[members, 0])
        if carrying.any():
            turn = quaternion.multiply(q[carrying], quaternion.conjugate(self.own_q[members[carrying]]))
            self.offset_rad[members[carrying]] = 2 * np.arctan2(turn[:, 3], turn[:, 0])
            given = members[from_others]
            self.given_variance[given] = heading_variance[from_others]
            self.moving_s[given], self.exposure_rad[given] = 0, 0
