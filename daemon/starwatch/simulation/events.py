"""What can happen to a virtual unit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from starwatch.estimation import quaternion as quat
from starwatch_drivers.samples import Floats

MAGNET_RAMP_S = 0.3
HAND_HZ = np.array([2.3, 3.1, 1.7])
HAND_M_S2 = 0.8


@dataclass(frozen=True, slots=True)
class Move:
    """The unit is brought to another attitude."""

    id: str
    start_s: float
    end_s: float
    to: ArrayLike
    """(4,) the attitude in which it is put down."""
    by_hand: bool = True
    """A hand starts and stops gently, and shakes. Otherwise the turn is steady, as on a turntable."""

    def attitude(self, before: Floats, t: Floats) -> Floats:
        """(n, 4) attitudes at the times ``t``, given those that it would have had without the move."""
        done = self._progress(t)
        if self.by_hand:
            done = done * done * (3 - 2 * done)
        turn = quat.to_rotation_vector(quat.relative(before, quat.normalize(np.asarray(self.to, np.float64))))
        return quat.multiply(before, quat.from_rotation_vector(turn * done[:, None]))

    def acceleration(self, t: Floats) -> Floats:
        """(n, 3) m/s² beside gravity."""
        done = self._progress(t)[:, None]
        shake: Floats = 4 * done * (1 - done) * np.sin(2 * np.pi * HAND_HZ * (t[:, None] - self.start_s))
        return shake * (HAND_M_S2 if self.by_hand else 0.0)

    def _progress(self, t: Floats) -> Floats:
        return np.clip((t - self.start_s) / max(self.end_s - self.start_s, 1e-9), 0, 1)


@dataclass(frozen=True, slots=True)
class Magnet:
    """A magnet comes near the unit and leaves again."""

    id: str
    start_s: float
    end_s: float
    field_ut: ArrayLike = (18.0, -9.0, 12.0)
    """(3,) what it adds to the field: east, north, up."""
    ramp_s: float = MAGNET_RAMP_S

    def field(self, t: Floats) -> Floats:
        """(n, 3) µT."""
        near = np.clip(np.minimum(t - self.start_s, self.end_s - t) / self.ramp_s, 0, 1)
        return np.outer(near, np.asarray(self.field_ut, np.float64))


@dataclass(frozen=True, slots=True)
class Dropout:
    """Nothing arrives from the unit."""

    id: str
    start_s: float
    end_s: float


@dataclass(frozen=True, slots=True)
class Wave:
    """The ground under the unit shakes along one line, and does not turn."""

    id: str
    start_s: float
    end_s: float
    amplitude_m_s2: ArrayLike
    """(3,) east, north, up."""
    frequency_hz: float

    def acceleration(self, t: Floats) -> Floats:
        """(n, 3) m/s² beside gravity."""
        swing = np.sin(2 * np.pi * self.frequency_hz * (t - self.start_s))
        passing = (t >= self.start_s) & (t < self.end_s)
        return np.outer(swing * passing, np.asarray(self.amplitude_m_s2, np.float64))


Event = Move | Magnet | Dropout | Wave
