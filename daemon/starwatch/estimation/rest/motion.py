"""The test of motion: whether each unit's newest hop still belongs to its window."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.hops import ACCEL, FRESH, MAG, STEP_SQUARE, SUMS, scale_of, square_of
from starwatch.estimation.rest.noise import Noise, rattles
from starwatch.estimation.rest.tuning import REST
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Indices, Mask


@dataclass(slots=True)
class Motion(Rows):
    """What each unit's last few hops were like. The second axis is acceleration and field."""

    noise: Noise
    recent: Floats
    """(N, recent_hops, 2, SUMS) the newest hops' sums, in the window or not."""
    latest: Floats
    """(N, 2, 3) the mean of the last hop that had samples."""
    step: Floats
    """(N, 2, 3) from the hop before that."""
    window_lag: Floats
    """(N, 2) how far the newest hop lies from the window, beyond noise, in rad²."""
    silent_hops: Floats
    """(N, 2) since the last sample."""
    both_still_hops: Floats
    """(N,) since either vector jumped."""
    accel_still_hops: Floats
    """(N,) since the acceleration did."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(
            noise=Noise.blank(n),
            recent=np.zeros((n, REST.recent_hops, 2, SUMS)),
            latest=np.zeros((n, 2, 3)),
            step=np.zeros((n, 2, 3)),
            window_lag=np.zeros((n, 2)),
            silent_hops=np.full((n, 2), np.inf),
            both_still_hops=np.zeros(n),
            accel_still_hops=np.zeros(n),
        )

    def resume(self, returned: Mask, newest: Floats) -> None:
        """Vectors that are back after a long silence have made no step that could tell of their noise."""
        self.latest[returned], self.step[returned] = newest[returned], 0

    def jumps(self, hop: Floats, distance: Floats, scale: Floats) -> Mask:
        """(N, 2) which vectors have left their window, from which they lie this squared ``distance``."""
        jumped = distance > self.noise.jump_limit(hop[..., FRESH])
        jumped[:, ACCEL] |= rattles(hop[:, ACCEL], scale[:, ACCEL])
        return jumped

    def add(self, number: int, hop: Floats, newest: Floats, distance: Floats, scale: Floats) -> Floats:
        """Take in a hop's sums and its mean. Returns the recent hops' sums, this one included."""
        self.recent[:, number % REST.recent_hops] = hop
        recent: Floats = np.add.reduce(self.recent, axis=1)
        step = newest - self.latest
        bend = step - self.step
        self.noise.learn(hop, recent, scale_of(newest), square_of(step) / scale, square_of(bend) / scale)
        self.latest, self.step = newest, step
        self.window_lag = self.noise.beyond_noise(distance)
        return recent

    def without_jumps(self, hop: Floats, jumped: Mask) -> Floats:
        """The newest hop's sums for its window. A jump is among its steps, and must not count as noise."""
        usual = 2 * self.noise.sample * hop[..., FRESH] * scale_of(self.latest)
        kept = hop.copy()
        np.minimum(hop[..., STEP_SQUARE], usual, out=kept[..., STEP_SQUARE], where=jumped)
        return kept

    def count(self, got: Mask, jumped: Mask) -> None:
        """Count a hop in which these (N, 2) vectors had samples, and these jumped."""
        self.silent_hops = np.where(got, 0.0, self.silent_hops + 1)
        self.both_still_hops = self.both_still_hops * ~(jumped[:, ACCEL] | jumped[:, MAG]) + 1
        self.accel_still_hops = self.accel_still_hops * ~jumped[:, ACCEL] + 1

    def count_silence(self, hops: Indices) -> None:
        self.silent_hops += hops[:, None]
        for counter in (self.both_still_hops, self.accel_still_hops):
            counter += hops

    def count_only_recent_hops(self, rows: Mask) -> None:
        self.both_still_hops[rows] = REST.recent_hops
