"""The window of a unit that vibrates without turning.

Shaking ends a window at every hop, although gravity is still the mean of the accelerations. Two things tell
it from motion: the field stays as it was, and the acceleration swings to and fro. Such a unit gets a second
window, which goes on through the swings. It is tapered, so that the half cycle at each end counts for little.

A turn about the field's own direction leaves the field steady too. It shows as the window moves on, and until
then the bounds are widened by how far the newest hops lie from the mean.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import scale_of, square_of
from starwatch.estimation.hops import ACCEL, COUNT, MAG, STEP_SQUARE, VECTOR, mean_of
from starwatch.estimation.rest.noise import LARGEST_DRIFT, RECENT_HOPS, SMALLEST_JUMP, beyond_noise
from starwatch.estimation.rest.window import KEPT_SUMS
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Mask

LONGEST_HOPS = 30  # a turn that the field cannot show has passed through the window in three seconds
SHORTEST_HOPS = 15  # a tapered mean over so many leaves about 2% of a swing at 2 Hz
QUICK_SWING_HOPS = 3  # a unit at rest keeps its attitude for so long, to see if it swings back: 1.7 Hz
SLOWEST_SWING_HOPS = 6  # half a cycle at 0.8 Hz. A slower one does not average out within the window.
LARGEST_G = 0.4  # of a hop's mean, and per axis of its samples. What is shaken harder seldom keeps its pose.
RATTLE_G = 0.07  # per axis, from sample to sample. No sensor is so noisy, so this ends a plain window.
HUM_G = 0.022  # the same: three times the noise of a poor accelerometer, which earns the flag
DRIFT_SIGMAS = 4.0  # noise alone moves the field this far less than once a day

_WHOLE_SWING = np.sin(np.pi * (np.arange(2 * SLOWEST_SWING_HOPS) + 0.5) / (2 * SLOWEST_SWING_HOPS)) ** 2


def vibration(sums: Floats, scale: Floats) -> Floats:
    """The variance per axis, in g², that the steps between the accelerations in these (N, ...) sums show."""
    return sums[:, STEP_SQUARE] / (6.0 * np.maximum(sums[:, COUNT], 1.0) * scale)  # three axes of two samples


@dataclass(slots=True)
class Shaking(Rows):
    active: Mask = column(False)
    """The acceleration has jumped, and the field has not moved since. Elsewhere the rest means nothing."""
    stands_in: Mask = column(False)
    """This window takes the place of the unit's own."""
    from_rest: Mask = column(False)
    """The unit was still when it began, and each swing since has been a quick one."""
    hops: Floats = column(0.0)
    unturned_hops: Floats = column(0.0)
    swing: Floats = column(0.0, 3)
    """The largest departure from the mean since the acceleration last crossed it."""
    swing_hops: Floats = column(0.0)
    crossings: Floats = column(0.0)
    total: Floats = column(0.0, 2, KEPT_SUMS)
    """The tapered sums."""
    lag: Floats = column(0.0, 2)
    leak: Floats = column(0.0)
    """The variance per axis that the swings leave in the mean acceleration, in rad²."""

    @property
    def vibrates(self) -> Mask:
        """A push swings out and back. A vibration swings out again."""
        return self.crossings >= 2.0

    @property
    def is_shaken(self) -> Mask:
        return self.stands_in & self.vibrates

    def begin(self, rows: Mask, rested: Mask, window_hops: Floats, rest_hops: Floats) -> None:
        """Take over these units' windows. Those that have ``rested`` keep their past."""
        self.active |= rows
        self.from_rest[rows] = rested[rows]
        self.hops[rows], self.unturned_hops[rows] = (window_hops * rested)[rows], (rest_hops * rested)[rows]
        self.swing[rows] = self.swing_hops[rows] = self.crossings[rows] = 0

    def follow(self, sums: Floats, newest_vibration: Floats, jumped: Mask, field_noise: Floats) -> None:
        """Take in a hop of each unit. ``sums`` are (N, hops, 2, KEPT_SUMS), the newest first."""
        self.hops = np.minimum(self.hops + 1, sums.shape[1])
        self.unturned_hops += 1
        place = (np.arange(sums.shape[1]) + 0.5) / self.hops[:, None]
        sums = sums * (place < 1)[..., None, None]
        self.total = np.einsum("nh,nhks->nks", 4 * place * (1 - place), sums)
        mean = mean_of(self.total, np.zeros((len(sums), 2, 3)))
        counts = sums[..., COUNT, None]
        departures = (sums[..., VECTOR] - counts * mean[:, None]) / np.sqrt(scale_of(mean))[:, None, :, None]
        departure = departures[:, 0, ACCEL] / np.maximum(counts[:, 0, ACCEL], 1)

        self._count_swings(departure, jumped, newest_vibration > RATTLE_G**2)
        field_lag = _lag(departures[:, :, MAG], counts[:, :, MAG], np.ones(RECENT_HOPS))
        field_noise = field_noise / RECENT_HOPS
        # With no allowance for sway, since a unit that sways does turn.
        self.active = (
            (field_lag < SMALLEST_JUMP + np.maximum(LARGEST_DRIFT, DRIFT_SIGMAS**2 * field_noise))
            & (np.maximum(square_of(departure), newest_vibration) < LARGEST_G**2)
            & (self.swing_hops <= SLOWEST_SWING_HOPS)
        )
        self.from_rest &= self.swing_hops <= QUICK_SWING_HOPS
        self.stands_in = self.active & (self.from_rest | (self.vibrates & (self.hops >= SHORTEST_HOPS)))

        # Until it has swung back and forth, the newest hop may show a turn and not a swing.
        smoothed = _lag(departures[:, :, ACCEL], counts[:, :, ACCEL], _WHOLE_SWING)
        self.lag[:, ACCEL] = np.where(self.vibrates, smoothed, square_of(departure))
        self.lag[:, MAG] = beyond_noise(field_lag, field_noise)
        # A mean errs by the change in velocity over its span, which is about the velocity's own swing.
        velocity = departures[:, :, ACCEL].cumsum(axis=1)
        samples = np.maximum(counts[:, :, ACCEL, 0].sum(axis=1), 1)
        self.leak = (square_of(velocity) * (place < 1)).sum(axis=1) / (3 * self.hops * samples**2)

    def _count_swings(self, departure: Floats, jumped: Mask, rattling: Mask) -> None:
        crossed = (np.vecdot(departure, self.swing) < 0) | rattling
        self.crossings += crossed & jumped
        # When a vibration dies away, the wait for the unit's own window is no slow swing.
        self.swing_hops = np.where(crossed, 1, self.swing_hops + (jumped | ~self.vibrates))
        further = crossed | (square_of(departure) > square_of(self.swing))
        self.swing[further] = departure[further]


def _lag(departures: Floats, counts: Floats, weights: Floats) -> Floats:
    """The square of the weighted mean of the newest hops, from their (N, hops, 3) summed departures."""
    newest = slice(len(weights))
    return square_of(weights @ departures[:, newest] / np.maximum(weights @ counts[:, newest], 1e-9))
