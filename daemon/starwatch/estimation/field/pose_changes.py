"""Noticing a field that changes with each new pose, as an uncalibrated magnetometer's does."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.arrays import Complexes
from starwatch.estimation.field.readings import NO_SIGNATURE, Present, squared
from starwatch.estimation.field.tuning import FIELD
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class PoseChanges(Rows):
    before: Complexes
    """The signature in the last pose, clean or not."""
    under_way: Mask
    """The unit has left that pose, and has not yet come to rest in another."""
    count: Floats
    """How many of the latest poses changed the field."""
    spread: Floats
    """The square of those changes, as a fading peak."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.full(n, NO_SIGNATURE), np.ones(n, bool), np.zeros(n), np.zeros(n))

    @property
    def needs_calibration(self) -> Mask:
        return self.count >= FIELD.poses_for_advice

    def forget(self, rows: Mask) -> None:
        self.count[rows] = self.spread[rows] = 0

    def leave_pose(self, rows: Mask) -> None:
        self.under_way |= rows

    def remember(self, rows: Mask, signature: Complexes) -> None:
        np.copyto(self.before, signature, where=rows)

    def count_arrivals(self, present: Present, baseline: Complexes) -> Mask:
        """Count the new poses, and tell which units have just come to rest in one."""
        arrived = self.under_way & present.has_still_heading
        if not np.count_nonzero(arrived):
            return arrived
        signature = present.readings.signature
        change = squared(signature - self.before)
        np.fmax(change, FIELD.pose_spread_kept * self.spread, out=self.spread, where=arrived)
        # Neither leaving a magnet's reach nor staying in it says anything of the calibration.
        changed, off_baseline = change > FIELD.calibrated_pose_change**2, squared(signature - baseline)
        worse = changed & (off_baseline > FIELD.change_within_rest**2)
        better = ~changed & (off_baseline < FIELD.calibrated_pose_change**2)
        count = np.maximum(self.count + worse - better, 0)
        count[worse & (count >= FIELD.poses_for_advice)] = FIELD.poses_for_advice + FIELD.poses_to_clear - 1
        self.count[arrived] = count[arrived]
        self.remember(arrived, signature)
        self.under_way &= ~arrived
        return arrived
