"""Units that vibrate without turning.

Shaking ends a window at every hop, although gravity is still the mean of the accelerations. Two things tell
it from motion: the field stays as it was, and the acceleration swings to and fro. Such a unit gets a second
window, which goes on through the swings. It is tapered, so that the half cycle at each end counts for little.

A turn about the field's own direction leaves the field steady too. It shows as the window moves on, and until
then the bounds are widened by how far the newest hops lie from the mean.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.hops import (
    ACCEL,
    COUNT,
    FRESH,
    MAG,
    STEP_SQUARE,
    VECTOR,
    mean_of,
    scale_of,
    square_of,
)
from starwatch.estimation.rest.motion import Motion
from starwatch.estimation.rest.noise import rattles
from starwatch.estimation.rest.pace import WindowHops
from starwatch.estimation.rest.spans import KEPT_SUMS, Spans
from starwatch.estimation.rest.tuning import REST, SHAKING
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Indices, Mask

_NEWEST_TAPER = np.sin(np.pi * (np.arange(SHAKING.newest_hops) + 0.5) / SHAKING.newest_hops) ** 2


@dataclass(slots=True)
class Shaking(Rows):
    active: Mask
    """The acceleration has jumped, and the field has not moved since. Elsewhere the rest means nothing."""
    stands_in: Mask
    """This window takes the place of the unit's own."""
    from_rest: Mask
    """The unit was still when it began, and each swing since has been a quick one."""
    hops: Indices
    unturned_hops: Floats
    swing: Floats
    """(N, 3) the largest departure from the mean since the acceleration last crossed it."""
    swing_hops: Floats
    crossings: Floats
    total: Floats
    """(N, 2, KEPT_SUMS) the tapered sums."""
    lag: Floats
    """(N, 2) as ``Motion.window_lag``."""
    leak: Floats
    """The variance per axis that the swings leave in the mean acceleration, in rad²."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(
            active=np.zeros(n, bool),
            stands_in=np.zeros(n, bool),
            from_rest=np.zeros(n, bool),
            hops=np.zeros(n, np.intp),
            unturned_hops=np.zeros(n),
            swing=np.zeros((n, 3)),
            swing_hops=np.zeros(n),
            crossings=np.zeros(n),
            total=np.zeros((n, 2, KEPT_SUMS)),
            lag=np.zeros((n, 2)),
            leak=np.zeros(n),
        )

    @property
    def vibrates(self) -> Mask:
        return self.crossings >= SHAKING.crossings

    @property
    def is_shaken(self) -> Mask:
        return self.stands_in & self.vibrates

    def begin(self, jumped: Mask, window_hops: Indices, motion: Motion, limits: WindowHops) -> None:
        """Take over the windows of the units whose acceleration has jumped, before they start again."""
        rows = jumped & ~self.active
        if limits.longest >= SHAKING.shortest_hops and rows.any():
            rested = may_bridge(motion, limits)[rows]
            self.active[rows], self.from_rest[rows] = True, rested
            self.hops[rows] = window_hops[rows] * rested
            self.unturned_hops[rows] = motion.both_still_hops[rows] * rested
            self.swing[rows] = self.swing_hops[rows] = self.crossings[rows] = 0

    def add(
        self, number: int, hop: Floats, turned: Mask, spans: Spans, motion: Motion, limits: WindowHops
    ) -> None:
        """Take in a hop that ``spans`` and ``motion`` have taken. In ``turned`` units the field jumped."""
        # The unit's own window takes over once it has outlasted any swing, since it holds none of them.
        settled_hops = np.maximum(self.vibrates * (SHAKING.slowest_swing_hops + 1), limits.shortest)
        self.active &= ~turned & _reads_both(motion) & (motion.accel_still_hops < settled_hops)
        self.stands_in &= self.active
        rows = self.active.nonzero()[0]
        if len(rows):
            ages = np.arange(min(SHAKING.longest_hops, spans.length))
            shaken = self[rows]
            shaken._follow(
                spans.ring[rows[:, None], (number - ages) % spans.length],
                hop[rows, ACCEL],
                motion.accel_still_hops[rows] == 1,
                motion.noise.of_steady_field(hop[..., FRESH])[rows],
            )
            self[rows] = shaken

    def _follow(self, sums: Floats, newest: Floats, jumped: Mask, field_noise: Floats) -> None:
        """``sums`` are (N, hops, 2, KEPT_SUMS), the newest first, and ``newest`` has its acceleration's."""
        self.hops = np.minimum(self.hops + 1, sums.shape[1])
        self.unturned_hops += 1
        place = (np.arange(sums.shape[1]) + 0.5) / self.hops[:, None]
        sums = sums * (place < 1)[..., None, None]
        self.total = np.einsum("nh,nhks->nks", 4 * place * (1 - place), sums)
        mean = mean_of(self.total, np.zeros((len(sums), 2, 3)))
        scale = scale_of(mean)
        counts = sums[..., COUNT, None]
        departures = (sums[..., VECTOR] - counts * mean[:, None]) / np.sqrt(scale)[:, None, :, None]
        departure = departures[:, 0, ACCEL] / np.maximum(counts[:, 0, ACCEL], 1)

        self._count_swings(departure, jumped, rattles(newest, scale[:, ACCEL]))
        field_lag = _lag(departures[:, :, MAG], counts[:, :, MAG], np.ones(REST.recent_hops))
        self.active = (
            (field_lag < REST.smallest_jump_rad2 + _allowed_drift(field_noise / REST.recent_hops))
            & (square_of(departure) < SHAKING.largest_g**2)
            & (newest[:, STEP_SQUARE] <= SHAKING.largest_step_g**2 * newest[:, COUNT] * scale[:, ACCEL])
            & (self.swing_hops <= SHAKING.slowest_swing_hops)
        )
        self.from_rest &= self.swing_hops <= SHAKING.quick_swing_hops
        self.stands_in = self.active & (
            self.from_rest | (self.vibrates & (self.hops >= SHAKING.shortest_hops))
        )

        # Until it has swung back and forth, the newest hop may show a turn and not a swing.
        smoothed = _lag(departures[:, :, ACCEL], counts[:, :, ACCEL], _NEWEST_TAPER)
        self.lag[:, ACCEL] = np.where(self.vibrates, smoothed, square_of(departure))
        self.lag[:, MAG] = np.maximum(
            field_lag - REST.lag_noise_variances * field_noise / REST.recent_hops, 0
        )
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


def may_bridge(motion: Motion, limits: WindowHops) -> Mask:
    """Whether each unit is still, and has a field that would show if it began to turn."""
    is_long_enough = limits.longest >= SHAKING.shortest_hops
    return (
        (motion.both_still_hops >= max(limits.shortest, REST.recent_hops))
        & _reads_both(motion)
        & is_long_enough
    )


def hums(total: Floats, scale: Floats) -> Mask:
    """Whether the accelerations in these (N, KEPT_SUMS) windows vibrate too fast to move a hop's mean."""
    return total[:, STEP_SQUARE] > 6 * SHAKING.hum_g**2 * total[:, COUNT] * scale  # three axes of two samples


def _reads_both(motion: Motion) -> Mask:
    silent_hops: Floats = np.maximum(motion.silent_hops[:, ACCEL], motion.silent_hops[:, MAG])
    return silent_hops <= SHAKING.longest_pause_hops


def _lag(departures: Floats, counts: Floats, weights: Floats) -> Floats:
    """The square of the weighted mean of the newest hops, from their (N, hops, 3) summed departures."""
    newest = slice(len(weights))
    return square_of(weights @ departures[:, newest] / np.maximum(weights @ counts[:, newest], 1e-9))


def _allowed_drift(noise: Floats) -> Floats:
    """As in a unit's own window, but with no allowance for sway, since a unit that sways does turn."""
    return np.maximum(REST.largest_drift_rad2, SHAKING.drift_sigmas**2 * noise)
