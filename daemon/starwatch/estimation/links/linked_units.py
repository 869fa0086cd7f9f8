"""What a tick knows of the units that links or bodies name, whether or not they have been heard from."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.estimates import UNKNOWN_VARIANCE, Estimates
from starwatch.estimation.links.tuning import TUNING
from starwatch.estimation.states import DISTURBED, OFFLINE, STILL
from starwatch_drivers.samples import Floats, Indices, Mask

UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, slots=True)
class LinkedUnits:
    """A copy of their rows of ``Estimates``. The numbers mean something only for those that are online."""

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
    gravity_g: Floats
    """The size of the mean acceleration. NaN where it is unknown or the scale is plainly wrong."""
    variance: Floats
    """(units, 4)"""
    rest_s: Floats

    @staticmethod
    def gather(estimates: Estimates, gravity_g: Floats, rows: Indices) -> "LinkedUnits":
        """``gravity_g`` has a row for each of ``estimates``. ``rows`` is −1 for a unit that has none."""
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
            gravity_g=np.where(np.abs(gravity_g[rows] - 1) < TUNING.gravity_slack_g, gravity_g[rows], np.nan),
            variance=np.fmin(np.abs(estimates.variance[rows]), UNKNOWN_VARIANCE),
            rest_s=np.where(resting, estimates.rest_s[rows], 0.0),
        )
