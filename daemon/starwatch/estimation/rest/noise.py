"""How far each unit's readings scatter at rest, and so how far they must stray to mean motion.

Arrays are (N, 2), for acceleration and field. Motion looks like noise, so a level rises slowly and falls
fast.
"""

from dataclasses import dataclass
from math import radians

import numpy as np

from starwatch.estimation.arrays import every, only, some
from starwatch.estimation.hops import ACCEL, COUNT, FRESH, MAG, STEP, STEP_SQUARE
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Mask

SIGMAS = 5.0  # noise alone gets this far less than once a year
SMALLEST_JUMP = radians(0.08) ** 2  # a count and a half of twelve bits, which a quiet unit flickers by
LARGEST_DRIFT = radians(0.3) ** 2  # in the field, that is a lag in heading of 0.6° to 0.9°
FEWEST_SIGMAS = 3.0  # a slow sensor risks a false alarm at this level, rather than a long lag
RECENT_HOPS = 5  # half a second: short enough to bound the lag, and long enough to halve the noise

# A person keeping still sways by up to 0.9°, and one in motion by over 1.2°. No useful sensor is so noisy.
LARGEST_SWAY = radians(1.3) ** 2
LARGEST_FIELD_STEP = radians(3) ** 2  # five sigmas of a filtered magnetometer's hop means
SWAY_PER_TREMOR = 10.0  # a body's sway is slow, and about ten times its tremor from hop to hop
SWAY_KEPT_TREMBLING, SWAY_KEPT_QUIET = 0.95, 0.7  # per hop: tremor comes and goes within a breath

LEARNING_HOPS = 8  # the first hops are simply averaged, since there is no level yet to compare them with
USUAL_GAIN, FALLING_GAIN = 0.1, 0.4  # per hop
FALLING_RATIO = 30.0  # a level that is this many times what is seen was learned from motion
CHANCE_SIGMAS = 7.0  # over n steps, the sample noise may seem larger by this over √n and still be the same
CLEAR_RATIO = 1.5  # one variance is clearly above another at this ratio
CONSTANT_HOPS = 3  # an acceleration that repeats for so long is noise-free, as a simulation's is
SLOWEST_FIELD_HOPS = 15  # a magnetometer may repeat for so long merely because it updates once a second
PRIOR_SAMPLES = 4.0  # the weight of a unit's usual noise beside that of a window with few samples

_LARGEST_GENTLE_STEP = np.array([LARGEST_SWAY, LARGEST_FIELD_STEP])


@dataclass(slots=True)
class Noise(Rows):
    sample: Floats = column(0.0, 2)
    """Of one sample, from the steps between fresh samples."""
    predicted: Floats = column(0.0, 2)
    """Of a hop's mean, if its samples' noise is independent."""
    observed: Floats = column(0.0, 2)
    """Of a hop's mean, from second differences. It sees filtered noise and tremor, and no steady turn."""
    extra: Floats = column(0.0, 2)
    """What is observed beyond the prediction, and beyond chance."""
    sway: Floats = column(0.0, 1)
    """How far a unit that trembles may sway."""
    sample_hops: Floats = column(0.0, 2)
    """How many hops ``sample`` was learned from."""
    observed_hops: Floats = column(0.0, 2)
    repeating_hops: Floats = column(0.0, 2)
    """Hops with samples since the last fresh one."""
    gentle_hops: Floats = column(0.0, 1)
    """Hops since the last one that was plainly motion."""

    @property
    def sways(self) -> Mask:
        """(N,) by enough to matter."""
        return self.sway[:, 0] > SMALLEST_JUMP

    def jump_limit(self, fresh: Floats) -> Floats:
        """How far the mean of a hop with so many fresh samples may lie from its window's."""
        return self.sway + SMALLEST_JUMP + SIGMAS**2 * (self._of_mean(fresh) + self.extra)

    def drift_limit(self, fresh: Floats) -> Floats:
        """The same for the mean of the recent hops."""
        noise = self._of_mean(fresh)
        allowed = np.minimum(np.maximum(LARGEST_DRIFT, FEWEST_SIGMAS**2 * noise), SIGMAS**2 * noise)
        return self.sway + SMALLEST_JUMP + allowed + self.extra * (SIGMAS**2 / RECENT_HOPS)

    def of_steady_field(self, fresh: Floats) -> Floats:
        """(N,) how far the field's mean over a hop scatters, given that hop's (N, 2) fresh samples."""
        return np.maximum(self._of_mean(fresh), self.observed)[:, MAG]

    def of_window(self, total: Floats, scale: Floats, hops: Floats) -> Floats:
        """The noise per axis of the mean of a window that has these sums, squared length and (N,) hops."""
        fresh = total[..., FRESH].copy()
        # A step has two samples.
        summed = total[..., STEP_SQUARE] / (2.0 * scale) + PRIOR_SAMPLES * self.sample
        noise = summed / ((fresh + PRIOR_SAMPLES) * np.maximum(fresh, 1.0))
        if np.count_nonzero(self.extra):
            noise += self.extra / np.maximum(hops, 1.0)[:, None]
        per_axis: Floats = np.fmin(noise / 3.0, 1.0)
        return per_axis

    def learn(self, hop: Floats, recent: Floats, scale: Floats, step: Floats, bend: Floats) -> None:
        """Take in a hop's sums and the recent hops'.

        ``scale`` is the squared length of the hop's mean. ``step`` and ``bend`` are that mean's squared first
        and second differences.
        """
        fresh = hop[..., FRESH].copy()  # NumPy is twice as quick on small arrays that have no gaps
        has_fresh = fresh > 0.0
        self._learn_sample_noise(has_fresh, recent, scale)
        self._notice_repeats(has_fresh, hop[..., COUNT])
        of_this_hop = self._of_mean(fresh)
        # Averaged as the observed noise is, since samples that come in bursts make hops of unequal noise.
        memory_hops = np.minimum(np.maximum(self.sample_hops, 1.0), 1 / USUAL_GAIN)
        self.predicted += only(has_fresh, (of_this_hop - self.predicted) / memory_hops)
        self._learn_observed_noise(fresh, of_this_hop, step, bend)
        self._learn_extra_noise_and_sway()

    def _of_mean(self, fresh: Floats) -> Floats:
        return np.minimum(self.sample / np.maximum(fresh, 1.0), LARGEST_SWAY)

    def _learn_sample_noise(self, telling: Mask, recent: Floats, scale: Floats) -> None:
        steps, travel = np.maximum(recent[..., FRESH], 1.0), recent[..., STEP]
        # Less the mean step, so that a steady turn is not taken for noise. Two steps cannot spare it.
        square = recent[..., STEP_SQUARE] - only(steps > 2.0, np.vecdot(travel, travel) / steps)
        seen = np.maximum(square, 0.0) / (2.0 * steps * scale)
        by_chance = seen < self.sample * (1.0 + CHANCE_SIGMAS / np.sqrt(steps))
        most = CLEAR_RATIO * self.sample + SMALLEST_JUMP / 4  # half a count, so that a level of zero can rise
        plausible = only(by_chance, seen, np.minimum(seen, most))
        self.sample_hops += telling
        self.sample += only(telling, _change_of_level(self.sample, seen, plausible, self.sample_hops))

    def _notice_repeats(self, has_fresh: Mask, count: Floats) -> None:
        """Readings that never change have no noise. Only a magnetometer may just be slow."""
        if every(has_fresh):
            self.repeating_hops.fill(0)
            return
        self.repeating_hops = np.where(has_fresh, 0.0, self.repeating_hops + (count > 0))
        repeating = self.repeating_hops >= CONSTANT_HOPS
        if some(repeating):
            # Gradually, since a slow magnetometer may read the same twice by chance.
            self.sample[self.repeating_hops >= SLOWEST_FIELD_HOPS] *= 1 - USUAL_GAIN / 2
            constant = repeating & repeating[:, [ACCEL]]
            self.sample[constant] = self.predicted[constant] = self.observed[constant] = 0
            self.sway[constant[:, ACCEL]] = 0
            self.sample_hops[constant] = self.observed_hops[constant] = LEARNING_HOPS

    def _learn_observed_noise(self, fresh: Floats, predicted: Floats, step: Floats, bend: Floats) -> None:
        gentle = step < _LARGEST_GENTLE_STEP + SIGMAS**2 * predicted
        self.gentle_hops = (self.gentle_hops + 1.0) * (gentle[:, :1] & gentle[:, 1:])
        # A second difference spans three hops. A slow sensor's means form a staircase, which is no noise.
        telling = (self.gentle_hops >= 3.0) & (fresh > 1.0)
        if not some(telling):
            return
        self.observed_hops += telling
        seen = bend / 6.0  # it weighs those hops by 1, −2 and 1
        plausible = np.minimum(seen, 4.0 * (self.observed + predicted))  # one hop counts up to two sigmas
        self.observed += only(telling, _change_of_level(self.observed, seen, plausible, self.observed_hops))

    def _learn_extra_noise_and_sway(self) -> None:
        by_chance = 2.0 + 3.0 / (1.0 + self.observed_hops)  # times the prediction, and more after few hops
        extra = np.maximum(self.observed - by_chance * self.predicted, 0.0)
        self.extra = np.minimum(extra, _LARGEST_GENTLE_STEP / SIGMAS**2)
        if some(extra + self.sway > 0.0):
            trembling = self.observed[:, :1] > CLEAR_RATIO * self.predicted[:, :1]
            kept = self.sway * np.where(trembling, SWAY_KEPT_TREMBLING, SWAY_KEPT_QUIET)
            self.sway = np.maximum(kept, np.minimum(extra[:, :1] * SWAY_PER_TREMOR**2, LARGEST_SWAY))


def beyond_noise(distance: Floats, noise: Floats) -> Floats:
    """The part of a squared distance from the window that is lag. Three variances are put down to noise."""
    return np.minimum(np.maximum(distance - 3.0 * noise, 0.0), 1.0)


def _change_of_level(level: Floats, seen: Floats, plausible: Floats, hops: Floats) -> Floats:
    """The step of a running level that has been learned from so many hops."""
    change = plausible - level
    step = only(FALLING_RATIO * seen >= level, USUAL_GAIN * change, FALLING_GAIN * change)
    if some(learning := hops <= LEARNING_HOPS):
        np.copyto(step, (seen - level) / np.maximum(hops, 1.0), where=learning)
    return step
