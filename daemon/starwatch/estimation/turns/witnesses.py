"""What the accelerometer and the gyroscope have felt since a unit's heading was last judged."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import means
from starwatch.estimation.rows import Rows
from starwatch.estimation.turns.tuning import TUNING
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class Witnesses(Rows):
    """In the methods, ``table`` is that of ``Means``."""

    judged_s: Floats
    gyro_yaw_rad: Floats
    """At that time. NaN with no gyroscope."""
    denied: Mask
    """The gyroscope did not see the change of heading that the field still shows."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.full(n, -np.inf), np.full(n, np.nan), np.zeros(n, np.bool_))

    def handled(self, now: float, table: Floats) -> Mask:
        """(N,) the unit's rest has been broken."""
        return np.asarray(now - table[:, means.ACCEL_STILL_S] > self.judged_s)

    def hear(self, now: float, table: Floats, judged: Mask, excess_rad: Floats) -> None:
        """Update ``denied`` for the units whose heading is judged now, and is so far beyond ``turn_deg``."""
        yaw_rad = table[:, means.GYRO_YAW]
        # Twice what the gyroscope saw, or could have missed, leaves room for the field's own error.
        possible_rad = 2 * (np.abs(yaw_rad - self.gyro_yaw_rad) + TUNING.unseen_rad_s * (now - self.judged_s))
        denied = (self.denied | (excess_rad > possible_rad)) & (excess_rad > 0) & ~self.handled(now, table)
        self.denied[judged], self.judged_s[judged] = denied[judged], now
        self.gyro_yaw_rad[judged] = yaw_rad[judged]
