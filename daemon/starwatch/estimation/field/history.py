"""What each unit remembers of its own field: in its present pose, and across poses."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.arrays import Complexes
from starwatch.estimation.field.readings import NO_SIGNATURE, Present, Readings
from starwatch.estimation.field.tuning import FIELD
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class History(Rows):
    """The methods that learn return the units whose last clean reading they renewed."""

    baseline: Complexes
    """The clean signature, across poses."""
    in_pose: Complexes
    """The clean signature in this pose, where there is a last clean reading."""
    last_clean: Readings
    """In the present pose. Its heading is the one that is held."""
    last_still: Readings
    """Clean or not."""
    saved: Readings
    """It waits until it is old enough to be either of those."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.full(n, NO_SIGNATURE), np.full(n, NO_SIGNATURE), *(Readings.blank(n) for _ in range(3)))

    def forget(self, rows: Mask) -> None:
        """Let the next still field be the clean one."""
        self.baseline[rows] = self.in_pose[rows] = NO_SIGNATURE
        self.last_clean.drop(rows)

    def borrow_baseline(self, rows: Mask, signature: Complexes) -> None:
        """A unit that has never rested has known no field but the one that it was tracked in."""
        np.copyto(self.baseline, signature, where=rows & np.isnan(self.baseline))

    def leave_pose(self, rows: Mask, still_turning: Mask) -> None:
        """Forget the pose. A unit that is still turning keeps the reading by which its turn is followed."""
        self.in_pose[rows] = NO_SIGNATURE
        self.last_clean.drop(rows)
        self.saved.drop(rows)
        self.last_still.drop(rows & ~still_turning)

    def learn(self, present: Present, arrived: Mask, clean: Mask, quiet: Mask) -> Mask:
        """Take the present readings of units that cannot wait for a saved one: new ones, and stirred ones."""
        now = present.readings
        self.last_still.copy_rows(arrived | (present.has_still_heading & ~self.last_still.known), now)
        first = clean & ~self.last_clean.known
        self._begin_pose(first, now)
        np.copyto(self.baseline, now.signature, where=first & np.isnan(self.baseline))
        return first | self._renew(clean & present.has_stirred_since(self.last_clean), now, quiet)

    def old_enough(self, present: Present, waited_s: float) -> Mask:
        """A saved reading counts if its unit has been still ever since."""
        return present.has_still_heading & self.saved.known & (present.both_still_s >= waited_s)

    def learn_saved(self, old_enough: Mask, clean: Mask, quiet: Mask, waited_s: float) -> Mask:
        self.last_still.copy_rows(old_enough, self.saved)
        good = old_enough & clean & (self.saved.t >= self.last_clean.t)
        renewed = self._renew(good, self.saved, quiet)
        for level, memory_s in (
            (self.in_pose, FIELD.pose_memory_s),
            (self.baseline, FIELD.baseline_memory_s),
        ):
            level[good] += (self.saved.signature - level)[good] * min(1.0, waited_s / memory_s)
        return renewed

    def save(self, present: Present) -> None:
        self.saved = present.readings.copy()
        self.saved.drop(~present.has_still_heading)

    def limit_within_rest(self, present: Present) -> Floats:
        """The squared change from ``in_pose`` that drift, sway and noise explain."""
        noise = present.readings.signature_noise + self.last_clean.signature_noise
        return FIELD.change_within_rest**2 + present.sway_allowance + FIELD.noise_sigmas**2 * noise

    def _renew(self, rows: Mask, readings: Readings, quiet: Mask) -> Mask:
        """Take clean readings for the last clean ones, unless a field that creeps has begun to spoil them."""
        if not np.count_nonzero(rows):
            return rows
        crept_round = self.last_clean.swing_to(readings) > FIELD.new_heading_rad
        less_noisy = readings.signature_noise < FIELD.better_noise_share * self.last_clean.signature_noise
        self.last_clean.copy_rows(rows & quiet, readings)
        self._begin_pose(rows & (crept_round | (less_noisy & quiet)), readings)
        return rows & (quiet | crept_round)

    def _begin_pose(self, rows: Mask, readings: Readings) -> None:
        self.last_clean.copy_rows(rows, readings)
        np.copyto(self.in_pose, readings.signature, where=rows)
