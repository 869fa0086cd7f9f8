"""What a tick knows of the units that links or bodies name, whether or not they have been heard from."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.estimates import UNKNOWN_VARIANCE, Estimates
from starwatch.estimation.states import DISTURBED, OFFLINE, STILL
from starwatch_drivers.samples import Floats, Indices, Mask

UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, slots=True)
class LinkedUnits:
    """A copy of their rows of ``Estimates``. Every number is finite, but means something only if online."""

    online: Mask
    resting: Mask
    """Still or disturbed: either way its gravity is good."""
    disturbed: Mask
    has_heading: Mask
    calibrated: Mask
    """Its accelerometer is."""
    q: Floats
    """(units, 4)"""
    up: Floats
    """(units, 3)"""
    variance: Floats
    """(units, 4)"""
    rest_s: Floats

    @staticmethod
    def gather(estimates: Estimates, rows: Indices) -> "LinkedUnits":
        """``rows`` is −1 for a unit that has none."""
        state, up = estimates.state[rows], estimates.up[rows]
        online = (rows >= 0) & estimates.has_tilt[rows] & (state != OFFLINE) & np.isfinite(up[:, 0])
        disturbed = online & (state == DISTURBED)
        resting = disturbed | (online & (state == STILL))
        return LinkedUnits(
            online=online,
            resting=resting,
            disturbed=disturbed,
            has_heading=online & estimates.has_heading[rows],
            calibrated=estimates.accel_calibrated[rows],
            q=estimates.q[rows],
            up=np.where(online[:, None], up, UP),
            variance=np.fmin(np.abs(estimates.variance[rows]), UNKNOWN_VARIANCE),
            rest_s=np.where(resting, estimates.rest_s[rows], 0.0),
        )
