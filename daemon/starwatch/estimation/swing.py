"""Turns about the vertical as the field alone shows them, hop by hop.

Once a magnet is near, a reading cannot tell whether the unit has turned. The way there can: a field that
swings on while it keeps its strength and dip is turning, or its unit is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.hops import ACCEL, MAG, SMALLEST_SQUARE
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask

# How much of a step may be a change in strength and dip. In a shaken unit the dip is unknown, and the
# strength alone must then be all the steadier.
LARGEST_SHARE, LARGEST_SHARE_SHAKEN = 0.25, 0.08
NOISE_SIGMAS_SQUARED = 2.0**2
RUN_FROM_REST, RUN_AMID_CHANGE = 2, 4  # a magnet that is waved about makes a few such steps by chance
LONGEST_PAUSE_HOPS = 2  # between the readings of a slow magnetometer


@dataclass(slots=True)
class Swing(Rows):
    yaw: Floats
    """The sum of the steps that were like a turn, in radians."""
    waiting: Floats
    """That of the present run of such steps, until it is long enough to count."""
    needed: Floats
    """How many more steps it needs."""
    jumped_hop: Floats
    """When the field last jumped."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.zeros(n), np.zeros(n), np.zeros(n), np.full(n, -np.inf))

    def add(self, hop: int, before: Floats, after: Floats, jumped: Mask, white: Floats) -> None:
        """Take in the (N, 2, 3) means of two hops in a row, which of them jumped, and the field's noise."""
        vectors = np.stack([after[:, ACCEL], before[:, MAG], after[:, MAG]])
        squares = np.maximum(np.vecdot(vectors, vectors), SMALLEST_SQUARE)
        up, old, new = vectors / np.sqrt(squares)[..., None]
        old_up, new_up, along = np.vecdot(old, up), np.vecdot(new, up), np.vecdot(old, new)
        shaken = jumped[:, ACCEL]
        change = (np.log(squares[2] / squares[1]) / 2) ** 2
        change += ~shaken * (new_up - old_up) ** 2 / np.maximum(1 - old_up * new_up, 1e-4)
        share = np.where(shaken, LARGEST_SHARE_SHAKEN, LARGEST_SHARE)
        like = jumped[:, MAG] & (change < share**2 * 2 * (1 - along) + NOISE_SIGMAS_SQUARED * white)
        step = np.arctan2(np.vecdot(up, quat.cross(old, new)), along - old_up * new_up)

        from_rest = hop - self.jumped_hop > LONGEST_PAUSE_HOPS
        unlike = jumped[:, MAG] & ~like
        self.jumped_hop[jumped[:, MAG]] = hop
        self.needed = np.where(
            unlike, RUN_AMID_CHANGE, np.where(from_rest, RUN_FROM_REST, self.needed) - like
        )
        self.waiting = self.waiting * ~(unlike | from_rest) + like * step
        counted = self.needed <= 0
        self.yaw += self.waiting * counted
        self.waiting *= ~counted
