"""One tick's attitudes in the earth's frame, as they pass from stage to stage."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import Flags
from starwatch.estimation.states import FLAG
from starwatch_drivers.samples import Floats, Indices, Mask

NOISE_TILT, NOISE_HEADING, TILT, HEADING = range(4)
"""The columns of a table of variances, in rad². Tilt is per horizontal axis. The last two include noise."""

UNKNOWN_VARIANCE = float(np.pi**2)
"""The variance of an angle of which nothing is known; its bound is published as 180°."""


@dataclass(slots=True)
class Estimates:
    """A row for each sensor. A stage that improves on it returns a new one."""

    ids: tuple[str, ...]
    state: Indices
    """(N,) ``STILL``, ``MOVING``, ``DISTURBED`` or ``OFFLINE``."""
    q: Floats
    """(N, 4) sensor to east, north, up. Always a unit quaternion, though it may mean nothing."""
    has_tilt: Mask
    """(N,) the unit is online and ``q`` agrees with its gravity."""
    has_heading: Mask
    """(N,) ``q`` has a heading as well, however poor."""
    variance: Floats
    """(N, 4) of each row's error in the earth's frame."""
    up: Floats
    """(N, 3) the direction of the mean acceleration, in the sensor's frame."""
    rest_s: Floats
    """(N,) how long the unit has been at rest."""
    accel_calibrated: Mask
    flags: Flags
    """(N,) bits of ``states.FLAG``."""
    tied_variance: Floats | None = None
    """(N, 4) for a unit that links tie to a serving reference: its variances relative to that reference,
    which stand in for the sum of the two. NaN in the other rows."""

    @property
    def has_attitude(self) -> Mask:
        """(N,) the rows that are published. One that lacks only a magnetometer still has its tilt."""
        return self.has_heading | (
            self.has_tilt & (self.flags & (FLAG["no_magnetometer"] | FLAG["tracked"]) > 0)
        )
