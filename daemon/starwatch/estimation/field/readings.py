"""Readings kept from earlier, against which a unit's present one is judged."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude.power import Complexes
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class Marks(Rows):
    t: Floats
    """When each was read; NaN for no mark."""
    q: Floats
    up: Floats
    field: Complexes
    noise: Floats
    """(N, 2) as in ``Means``."""
    turned: Floats
    swung: Floats
    """The gyroscope's count of turns and the field's, as in ``Means``."""

    @classmethod
    def blank(cls, n: int) -> Self:
        q, up = np.tile(quat.IDENTITY, (n, 1)), np.tile([0.0, 0.0, 1.0], (n, 1))
        t, turned, swung = (np.full(n, np.nan) for _ in range(3))
        return cls(t, q, up, np.full(n, np.nan, complex), np.zeros((n, 2)), turned, swung)

    @property
    def known(self) -> Mask:
        return np.isfinite(self.t)

    @property
    def field_noise(self) -> Floats:
        """The variance of ``field``, whose dip has the noise of both vectors."""
        return self.noise[:, 0] + self.noise[:, 1]

    def heading_change(self, q: Floats) -> Floats:
        """The turn about the vertical from each mark to the (N, 4) attitude, in radians from 0 to π."""
        turn = np.abs(quat.multiply(q, quat.conjugate(self.q)))
        angle: Floats = 2 * np.arctan2(turn[:, 3], turn[:, 0])
        return angle

    def tilted_to(self, up: Floats, rows: Mask) -> Floats:
        """The chosen marks' attitudes, with their heading kept and the tilt of the (N, 3) ``up``."""
        return quat.multiply(self.q[rows], quat.shortest_arc(up[rows], self.up[rows]))


@dataclass(frozen=True, slots=True)
class Reading:
    """What a tick knows of each unit."""

    now: float
    marks: Marks
    horizontal: Floats
    play: Floats
    rest_s: Floats
    calm_s: Floats
    online: Mask
    calm: Mask
    """The acceleration is at rest."""
    steady: Mask
    """So is the field, and it gives a heading."""

    def sideways(self, heading_change: Floats) -> Floats:
        """The squared change of each field if it swings about the vertical by this angle."""
        sideways: Floats = (2 * np.sin(heading_change / 2) * self.horizontal) ** 2
        return sideways
