"""What each gyroscope reads at rest, and whether it has hung on one reading.

Many read exactly zero at rest, and a quiet one may rest on any count. So a constant rate is frozen only if it
was noisy at rest and is not zero, or if the other vectors have turned without it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude.triad import triad
from starwatch.estimation.rest.hops import ACCEL, MAG
from starwatch.estimation.rows import Rows
from starwatch.estimation.selfcheck.tuning import CHECK
from starwatch.estimation.tracking.steps import Steps
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask


@dataclass(slots=True)
class GyroAtRest(Rows):
    bias: Floats
    """(N, 3) the mean rate of the last second of rest. The tracker's own will not do, since it also takes up
    whatever else is wrong with the gyroscope."""
    frozen: Mask
    constant_s: Floats
    flicker_s: Floats
    quiet_s: Floats
    """The times at rest in which the rate never repeated, and in which it did."""
    vectors: Floats
    """(N, 2, 3) the acceleration and the field as the rate became constant."""

    @classmethod
    def blank(cls, n: int) -> Self:
        bias, vectors = np.zeros((n, 3)), np.full((n, 2, 3), np.nan)
        return cls(bias, np.zeros(n, bool), np.zeros(n), np.zeros(n), np.zeros(n), vectors)

    def add(self, steps: Steps, vectors: Floats, rested: Mask) -> None:
        """Take in the steps since the last review, and each unit's (N, 2, 3) vectors now."""

        def total(values: Floats | Mask) -> Floats:
            return np.bincount(steps.unit, values, len(self.frozen)).astype(np.float64)

        read_s = total(steps.duration_s * (steps.rates > 0))
        repeats_s = total(steps.duration_s * (steps.constant & (steps.rates > 0)))
        changed, constant = repeats_s < read_s, (repeats_s == read_s) & (read_s > 0)
        rate = np.column_stack([total(part * steps.duration_s) for part in steps.rate.T])
        rate /= np.maximum(read_s, 1e-9)[:, None]
        rate_rad_s = quat.norm(rate)
        # Without a field, a steady turn about the vertical looks like rest.
        unturned = np.isfinite(vectors[:, MAG, 0]) | (rate_rad_s < CHECK.largest_bias_rad_s)
        np.copyto(self.bias, rate, where=(rested & unturned & (read_s > 0))[:, None])
        self.flicker_s += read_s * (rested & (repeats_s == 0))
        self.quiet_s += (repeats_s * rested + self.constant_s) * (changed & ~self.frozen)
        self.frozen &= ~changed
        # What a unit did during a gap is no turn that the gyroscope has missed.
        begins = (self.constant_s == 0) | (total(steps.longest_gap_s > CHECK.longest_gap_s) > 0)
        self.constant_s = (self.constant_s + read_s) * ~changed
        if constant.any():
            begins |= ~(np.abs(quat.norm(self.vectors[:, ACCEL]) / STANDARD_GRAVITY - 1) < CHECK.kept_share)
            self.vectors[begins] = vectors[begins]
            noisy = (self.flicker_s >= CHECK.flicker_s) & (self.quiet_s < CHECK.quiet_share * self.flicker_s)
            hangs = noisy & (rate_rad_s > 0) & (self.constant_s > CHECK.stuck_s - CHECK.review_s / 2)
            self.frozen |= constant & (
                hangs | self._have_turned(vectors, rate_rad_s * self.constant_s, rested)
            )

    def _have_turned(self, vectors: Floats, claimed_rad: Floats, rested: Mask) -> Mask:
        """Whether the vectors have turned as only a turn makes them, and by far more than is claimed."""
        then, now = triad(self.vectors), triad(vectors)
        tilt = np.arccos(np.clip(np.vecdot(then.up, now.up), -1, 1)) - 2 * claimed_rad
        whole = np.radians(quat.angle_deg(then.q, now.q)) - 2 * claimed_rad
        keeps_field = np.abs(now.signature - then.signature) < CHECK.kept_share
        moved = quat.norm(vectors[:, MAG] - self.vectors[:, MAG]) > CHECK.kept_share * now.strength
        keeps_gravity = np.abs(now.gravity / STANDARD_GRAVITY - 1) < CHECK.kept_share
        # A push tips the acceleration too, but it leaves the field, and does not last through a rest.
        tipped = (tilt > CHECK.unseen_tilt_rad) & (moved | (rested & ~now.has_north))
        turned: Mask = keeps_gravity & (tipped | (keeps_field & moved & (whole > CHECK.unseen_yaw_rad)))
        return turned
