"""What a tick knows of each unit's field, and readings that were saved from earlier ticks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes
from starwatch.estimation.rows import Rows
from starwatch.estimation.tracks import Tracks
from starwatch_drivers.samples import Floats, Mask

NO_SIGNATURE = complex(np.nan, np.nan)


@dataclass(slots=True)
class Readings(Rows):
    """One reading of each unit."""

    t: Floats
    """When it was read; NaN for none."""
    q: Floats
    """(N, 4) the attitude that it gives by itself."""
    up: Floats
    signature: Complexes
    noise: Floats
    """(N, 2) as in ``Means``, and so are the sums of turns below."""
    gyro_yaw: Floats
    field_yaw: Floats

    @classmethod
    def blank(cls, n: int) -> Self:
        q, up = np.tile(quat.IDENTITY, (n, 1)), np.tile([0.0, 0.0, 1.0], (n, 1))
        t, gyro_yaw, field_yaw = (np.full(n, np.nan) for _ in range(3))
        return cls(t, q, up, np.full(n, NO_SIGNATURE), np.zeros((n, 2)), gyro_yaw, field_yaw)

    @property
    def known(self) -> Mask:
        return np.isfinite(self.t)

    @property
    def signature_noise(self) -> Floats:
        """The variance of ``signature``, whose dip has the noise of both vectors."""
        return self.noise[:, 0] + self.noise[:, 1]

    def drop(self, rows: Mask) -> None:
        self.t[rows] = np.nan

    def swing_to(self, later: "Readings") -> Floats:
        """How far each field has swung about the vertical, in radians from 0 to π."""
        turn = np.abs(quat.multiply(later.q, quat.conjugate(self.q)))
        angle: Floats = 2 * np.arctan2(turn[:, 3], turn[:, 0])
        return angle

    def field_yaw_to(self, later: "Readings") -> Floats:
        """How far each field has swung like a turn on the way, where no gyroscope knows better."""
        return np.where(self.known & np.isnan(later.gyro_yaw), np.abs(later.field_yaw - self.field_yaw), 0.0)


@dataclass(frozen=True, slots=True)
class Present:
    """Each unit at this tick."""

    now: float
    readings: Readings
    horizontal: Floats
    """The cosine of the dip."""
    sway_allowance: Floats
    both_still_s: Floats
    accel_still_s: Floats
    online: Mask
    accel_still: Mask
    has_still_heading: Mask
    """The field is still as well, and gives a heading."""
    tracks: Tracks

    def sideways(self, swing: Floats) -> Floats:
        """The squared change of each field if it swings about the vertical by this angle."""
        sideways: Floats = (2 * np.sin(swing / 2) * self.horizontal) ** 2
        return sideways

    def has_stirred_since(self, earlier: Readings) -> Mask:
        return self.both_still_s < self.now - earlier.t


def squared(change: Complexes) -> Floats:
    square: Floats = np.abs(change) ** 2
    return square
