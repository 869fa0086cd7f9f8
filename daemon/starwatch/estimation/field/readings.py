"""Two readings of a unit's field, and the one judge of what came between them: a turn, or a magnet."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes, only
from starwatch.estimation.reports import NO_SIGNATURE
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Indices, Mask


class Change(IntEnum):
    TURN = 0
    LIKELY_TURN = 1
    LIKELY_MAGNET = 2
    MAGNET = 3


# A turn about the vertical moves the field sideways, and a magnet changes its strength and dip as well. But
# so does hard iron on a unit that turns. These are the shares of the sideways move that they may change by.
SURE_TURN_SHARE = 0.05  # 1 µT of hard iron. A magnet pulls so nearly sideways once in 800.
LIKELY_TURN_SHARE = 0.15  # 3 µT. One magnet in a hundred.
POSSIBLE_TURN_SHARE = 1 / 3  # a third of the horizontal field, or a hand that put the unit down elsewhere

_SHARES = np.array([SURE_TURN_SHARE, LIKELY_TURN_SHARE, POSSIBLE_TURN_SHARE])[:, None] ** 2


def turn_or_magnet(unexplained: Floats, sideways: Floats, noise: Floats | float = 0.0) -> Indices:
    """Each field's ``Change``, from three (N,) squared changes.

    ``sideways`` is the part that a turn could have made, ``unexplained`` is all the rest, and ``noise`` is
    what may change with neither a turn nor a magnet.
    """
    change: Indices = np.add.reduce(unexplained > noise + _SHARES * sideways, dtype=np.intp)
    return change


@dataclass(slots=True)
class Readings(Rows):
    """One reading of each unit."""

    t: Floats = column(np.nan)
    """When it was read; NaN for none."""
    q: Floats = column(quat.IDENTITY)
    """The attitude that it gives by itself."""
    up: Floats = column([0.0, 0.0, 1.0])
    signature: Complexes = column(NO_SIGNATURE)
    noise: Floats = column(0.0, 2)
    lag: Floats = column(0.0, 2)
    """Both as in ``Rest``."""
    gyro_yaw: Floats = column(np.nan)
    field_yaw: Floats = column(np.nan)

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
        angle: Floats = 2.0 * np.arctan2(turn[:, 3], turn[:, 0])
        return angle

    def denied(self, later: "Readings", swing: Floats, hidden_rad_s: Floats) -> Floats:
        """The part of a swing that the gyroscope says was no turn. It is zero where there is none.

        The unit may have turned by twice what was counted, which leaves room for the window's lag and for
        hard iron, and by as much again as was too slow to count.
        """
        possible = 2.0 * np.abs(later.gyro_yaw - self.gyro_yaw) + hidden_rad_s * (later.t - self.t)
        return np.fmax(swing - possible, 0.0)

    def field_yaw_to(self, later: "Readings") -> Floats:
        """How far each field has swung like a turn on the way, where no gyroscope knows better."""
        return only(self.known & np.isnan(later.gyro_yaw), np.abs(later.field_yaw - self.field_yaw))


def sideways(swing: Floats, horizontal: Floats) -> Floats:
    """The squared change of a field with this cosine of its dip, if it swings about the vertical so far."""
    change: Floats = (2 * np.sin(swing / 2) * horizontal) ** 2
    return change


def squared(change: Complexes) -> Floats:
    square: Floats = np.abs(change) ** 2
    return square


def signature_of(level: Floats, up: Floats) -> Complexes:
    """Of fields with these horizontal and vertical parts."""
    signature: Complexes = np.log(np.maximum(np.hypot(level, up), 1e-30)) + 1j * np.arctan2(-up, level)
    return signature
