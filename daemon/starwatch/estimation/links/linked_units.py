"""What a tick knows of the units that links or bodies name, whether or not they have been heard from."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.estimates import UNKNOWN_VARIANCE, Estimates
from starwatch.estimation.links.tuning import TUNING
from starwatch.estimation.states import DISTURBED, FLAG, OFFLINE, STILL
from starwatch_drivers.samples import Floats, Indices, Mask

UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, slots=True)
class LinkedUnits:
    """A copy of their rows of ``Estimates``. The numbers mean something only for those that are online."""

    online: Mask
    resting: Mask
    """Still or disturbed: either way its gravity is good."""
    disturbed: Mask
    tracked: Mask
    """Its ``q`` follows its gyroscope."""
    has_heading: Mask
    calibrated: Mask
    """Its accelerometer is."""
    q: Floats
    """(units, 4)"""
    up: Floats
    """(units, 3) by the mean acceleration, or in motion by the tracker if it has one."""
    gravity_g: Floats
    """The size of the mean acceleration. NaN where it is unknown or the scale is plainly wrong."""
    variance: Floats
    """(units, 4)"""
    rest_s: Floats

    @property
    def tracked_in_motion(self) -> Mask:
        return self.tracked & ~self.resting

    @property
    def coarse(self) -> Mask:
        """It moves, and has only its newest acceleration and field to go by."""
        return self.online & ~self.resting & ~self.tracked

    @property
    def gyro_only(self) -> Mask:
        """Its heading follows its turns, from an arbitrary start."""
        return self.tracked & ~self.has_heading

    @staticmethod
    def gather(estimates: Estimates, gravity_g: Floats, rows: Indices) -> "LinkedUnits":
        """``gravity_g`` has a row for each of ``estimates``. ``rows`` is −1 for a unit that has none."""
        state, up = estimates.state[rows], estimates.up[rows]
        online = (rows >= 0) & estimates.has_tilt[rows] & (state != OFFLINE) & np.isfinite(up[:, 0])
        disturbed = online & (state == DISTURBED)
        resting = disturbed | (online & (state == STILL))
        tracked = online & (estimates.flags[rows] & FLAG["tracked"] > 0)
        if (in_motion := tracked & ~resting).any():
            up[in_motion] = quaternion.to_matrix(estimates.q[rows[in_motion]])[:, 2]
        return LinkedUnits(
            tracked=tracked,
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
