"""What a gyroscope adds, where there is one: whether the unit turns, whatever its field does."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.field_yaw import angle_about
from starwatch.estimation.rest.hops import COUNT, HOPS_PER_S, VECTOR
from starwatch.estimation.rest.tuning import YAW
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class GyroYaw(Rows):
    bias: Floats
    """(N, 3) rad/s."""
    bias_hops: Floats
    lone_hops: Floats
    silent_hops: Floats
    yaw: Floats
    """The sum of all turns about the vertical, in radians."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.zeros((n, 3)), np.zeros(n), np.zeros(n), np.full(n, np.inf), np.zeros(n))

    def add(self, sums: Floats, up: Floats, resting: Mask, agreeing: Mask) -> Mask:
        """Take in a hop's (N, SUMS) sums, and tell which units turn too fast to be at rest.

        ``resting`` units have been still for a while. In ``agreeing`` ones, no other vector has just jumped.
        """
        count = sums[:, COUNT]
        got = count > 0
        self.silent_hops = np.where(got, 0, self.silent_hops + 1)
        rate = (sums[:, VECTOR] / np.maximum(count, 1)[:, None] - self.bias) * got[:, None]
        fast: Mask = (np.vecdot(rate, rate) > YAW.fastest_sway_rad_s**2) & (self.bias_hops > 0)
        self.yaw += np.vecdot(rate, up) * (self.bias_hops > 0) / HOPS_PER_S
        learning = got & resting & ~fast
        self.bias_hops = np.minimum(self.bias_hops + learning, YAW.bias_memory_hops)
        self.bias += rate * (learning / np.maximum(self.bias_hops, 1))[:, None]
        # A bias that has jumped would be motion for ever. So the gyroscope is doubted, and learned anew, when
        # it alone has spoken of motion for long.
        self.lone_hops = (self.lone_hops + 1) * (fast & agreeing)
        self.bias_hops[self.lone_hops > YAW.lone_hops] = 0
        return fast

    def bridge_gap(self, up: Floats, before: Floats, after: Floats, jumped: Mask) -> None:
        """Before ``add``: where samples were lost and the (N, 3) field jumped, take that for a turn."""
        lost = jumped & (self.silent_hops >= YAW.shortest_gap_hops)
        if lost.any():
            self.yaw -= angle_about(up, before, after) * lost

    def known_yaw(self) -> Floats:
        """``yaw``, and NaN where the gyroscope is absent, reads only zeros, or has no known bias yet."""
        return np.where((self.silent_hops < HOPS_PER_S) & (self.bias_hops > 0), self.yaw, np.nan)
