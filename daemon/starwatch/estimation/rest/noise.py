"""How far each unit's readings scatter at rest, and so how far they must stray to mean motion.

Every figure is a variance summed over three axes and divided by the vector's squared length, so it is in
rad² and has no unit of the sensor's. Arrays are (N, 2), for acceleration and field.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.hops import ACCEL, COUNT, FRESH, STEP, STEP_SQUARE
from starwatch.estimation.rows import Rows, every, some
from starwatch_drivers.samples import Floats, Mask

SIGMAS_SQUARED = 5.0**2  # noise alone gets this far less than once a year
FEWEST_SIGMAS_SQUARED = 3.0**2
LARGEST_DRIFT = math.radians(0.3) ** 2  # in the field, that is a lag in heading of 0.6° to 0.9°
SMALLEST_STEP = math.radians(0.08) ** 2  # a count and a half of twelve bits, which a quiet unit flickers by
LARGEST_NOISE = math.radians(1.3) ** 2  # of a hop's mean; beyond it no sensor is of use
# A person keeping still sways by up to 0.9°, and one in motion by over 1.2°.
LARGEST_SWAY = math.radians(1.3) ** 2
# A filtered magnetometer's hop means scatter by up to 0.6°, which five sigmas must fit under.
LARGEST_JITTER = np.array([LARGEST_SWAY, math.radians(3.0) ** 2])
SWAY_PER_TREMOR = 10.0**2  # a body's sway is slow, and about ten times its tremor from hop to hop
# Per hop. Tremor comes and goes within a breath while the sway goes on, but a unit on a table has neither.
PLAY_KEPT_TREMBLING, PLAY_KEPT_QUIET = 0.95, 0.7
LARGEST_RATTLE = 6 * 0.07**2  # the squared step of samples that scatter by 70 mg per axis, as no sensor does
STALE_HOPS = 3
SLOWEST_UPDATE_HOPS = 12
GENTLE_HOPS = 3
LEARNING_HOPS = 8


@dataclass(slots=True)
class Scatter(Rows):
    noise: Floats
    """Of one sample, from the steps between fresh samples."""
    jitter: Floats
    """Of a hop's mean, from second differences. It sees filtered noise and tremor, and no steady turn."""
    noise_hops: Floats
    """How many hops ``noise`` was learned from."""
    jitter_hops: Floats
    stale_hops: Floats
    """With samples, since the last fresh one."""
    gentle_hops: Floats
    """(N, 1) since the last hop that was plainly motion."""
    white: Floats
    """Of a hop's mean, as ``noise`` predicts it."""
    excess: Floats
    """What ``jitter`` shows beyond that, and beyond chance."""
    play: Floats
    """(N, 1) how far a unit that trembles may sway."""

    @classmethod
    def blank(cls, n: int) -> Self:
        columns = (2, 2, 2, 2, 2, 1, 2, 2, 1)
        return cls(*(np.zeros((n, width)) for width in columns))

    def limit(self, fresh: Floats) -> Floats:
        """How far the mean of a hop with so many fresh samples may lie from its window's."""
        return (self.play + SMALLEST_STEP) + SIGMAS_SQUARED * (self._white(fresh) + self.excess)

    def drift_limit(self, fresh: Floats, hops: int) -> Floats:
        """The same for several hops. A slow sensor risks a false alarm here, rather than a long lag."""
        white = self._white(fresh)
        noise = SIGMAS_SQUARED * white
        if some(noise > LARGEST_DRIFT):
            noise = np.clip(LARGEST_DRIFT, FEWEST_SIGMAS_SQUARED * white, noise)
        return (self.play + SMALLEST_STEP) + noise + self.excess * (SIGMAS_SQUARED / hops)

    def learn(self, hop: Floats, recent: Floats, step: Floats, bend: Floats, scale: Floats) -> None:
        """Take in a hop's sums, the last few hops', and its mean's squared first and second difference."""
        fresh = hop[..., FRESH]
        self._learn_noise(fresh, recent, scale)
        self._see_constants(fresh, hop[..., COUNT])
        white = self._white(fresh)
        # Averaged as the jitter is, since samples that come in bursts make hops of unequal noise.
        self.white += (white - self.white) * (fresh > 0) / np.minimum(self.noise_hops + 1e-9, 10.0)
        gentle = step < LARGEST_JITTER + SIGMAS_SQUARED * white
        self.gentle_hops = (self.gentle_hops + 1) * (gentle[:, :1] & gentle[:, 1:])
        # A slow sensor's hop means form a staircase, whose second differences say nothing of noise.
        telling = (self.gentle_hops >= GENTLE_HOPS) & (fresh > 1)
        self.jitter_hops += telling
        seen = bend / 6
        plausible = np.minimum(seen, 4 * (self.jitter + white))
        self.jitter += telling * _change(self.jitter, seen, plausible, self.jitter_hops)
        excess = np.maximum(self.jitter - (2 + 3 / (1 + self.jitter_hops)) * self.white, 0.0)
        self.excess = np.minimum(excess, LARGEST_JITTER / SIGMAS_SQUARED)
        trembling = self.jitter[:, :1] > 1.5 * self.white[:, :1]
        kept = self.play * np.where(trembling, PLAY_KEPT_TREMBLING, PLAY_KEPT_QUIET)
        self.play = np.maximum(kept, np.minimum(excess[:, :1] * SWAY_PER_TREMOR, LARGEST_SWAY))

    def _white(self, fresh: Floats) -> Floats:
        return np.minimum(self.noise / np.maximum(fresh, 1.0), LARGEST_NOISE)

    def _learn_noise(self, fresh: Floats, recent: Floats, scale: Floats) -> None:
        steps = np.maximum(recent[..., FRESH], 1.0)
        travel = recent[..., STEP]
        # Less the mean step, so that a steady turn is not taken for noise.
        square = recent[..., STEP_SQUARE] - np.vecdot(travel, travel) * (steps > 2) / steps
        seen = np.maximum(square, 0.0) / (2 * steps * scale)
        by_chance = seen < self.noise * (1 + 7 / np.sqrt(steps))
        plausible = np.where(by_chance, seen, np.minimum(seen, 1.5 * self.noise + SMALLEST_STEP / 4))
        telling = fresh > 0
        self.noise_hops += telling
        self.noise += telling * _change(self.noise, seen, plausible, self.noise_hops)

    def _see_constants(self, fresh: Floats, count: Floats) -> None:
        """Readings that never change have no noise. Only a magnetometer may just be slow."""
        if every(fresh > 0):
            self.stale_hops[:] = 0
            return
        self.stale_hops = (self.stale_hops + (count > 0)) * (fresh == 0)
        stale = self.stale_hops >= STALE_HOPS
        # Gradually, since a slow magnetometer may by chance read the same twice.
        self.noise[self.stale_hops >= SLOWEST_UPDATE_HOPS] *= 0.95
        constant = stale & stale[:, :1]
        self.noise[constant] = self.white[constant] = self.jitter[constant] = self.play[
            constant[:, ACCEL]
        ] = 0
        self.noise_hops[constant] = self.jitter_hops[constant] = LEARNING_HOPS


def rattles(sums: Floats, scale: Floats) -> Mask:
    """Whether a hop's accelerations scatter as only shaking makes them, however steady their mean."""
    return sums[:, STEP_SQUARE] > LARGEST_RATTLE * sums[:, COUNT] * scale


def _change(level: Floats, seen: Floats, plausible: Floats, hops: Floats) -> Floats:
    """The step of a running level. Motion looks like noise, so it rises slowly and falls fast."""
    change: Floats = np.where(30 * seen < level, 0.4, 0.1) * (plausible - level)
    known = hops > LEARNING_HOPS
    if every(known):
        return change
    return np.where(known, change, (seen - level) / np.maximum(hops, 1))
