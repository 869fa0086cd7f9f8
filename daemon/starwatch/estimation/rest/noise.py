"""How far each unit's readings scatter at rest, and so how far they must stray to mean motion.

Every figure is a variance in rad², as ``tuning`` defines it. Arrays are (N, 2), for acceleration and field.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.hops import ACCEL, COUNT, FRESH, MAG, STEP, STEP_SQUARE
from starwatch.estimation.rest.tuning import REST
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Indices, Mask

_LARGEST_GENTLE_STEP = np.array([REST.largest_sway_rad2, REST.largest_field_step_rad2])
_JUMP_VARIANCES = REST.jump_sigmas**2


@dataclass(slots=True)
class Noise(Rows):
    sample: Floats
    """Of one sample, from the steps between fresh samples."""
    predicted: Floats
    """Of a hop's mean, if its samples' noise is independent."""
    observed: Floats
    """Of a hop's mean, from second differences. It sees filtered noise and tremor, and no steady turn."""
    extra: Floats
    """What is observed beyond the prediction, and beyond chance."""
    sway_allowance: Floats
    """(N, 1) how far a unit that trembles may sway."""
    sample_hops: Floats
    """How many hops ``sample`` was learned from."""
    observed_hops: Floats
    repeating_hops: Floats
    """Hops with samples since the last fresh one."""
    gentle_hops: Floats
    """(N, 1) hops since the last one that was plainly motion."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(*(np.zeros((n, columns)) for columns in (2, 2, 2, 2, 1, 2, 2, 2, 1)))

    def jump_limit(self, fresh: Floats) -> Floats:
        """How far the mean of a hop with so many fresh samples may lie from its window's."""
        return self._floor() + _JUMP_VARIANCES * (self._of_mean(fresh) + self.extra)

    def drift_limit(self, fresh: Floats) -> Floats:
        """The same for the mean of the recent hops."""
        noise = self._of_mean(fresh)
        least, most = REST.fewest_drift_sigmas**2 * noise, _JUMP_VARIANCES * noise
        allowed = np.minimum(np.maximum(REST.largest_drift_rad2, least), most)
        return self._floor() + allowed + self.extra * (_JUMP_VARIANCES / REST.recent_hops)

    def of_steady_field(self, fresh: Floats) -> Floats:
        """(N,) how far the field's mean over a hop scatters, given that hop's (N, 2) fresh samples."""
        return np.maximum(self._of_mean(fresh), self.observed)[:, MAG]

    def beyond_noise(self, distance: Floats) -> Floats:
        """The part of a hop's squared distance from its window that noise does not explain."""
        explained = REST.lag_noise_variances * (self.predicted + self.extra)
        return np.minimum(np.maximum(distance - explained, 0.0), 1.0)

    def of_window(self, total: Floats, scale: Floats, hops: Indices) -> Floats:
        """The noise per axis of the mean of a window that has these sums, squared length and (N,) hops."""
        fresh = total[..., FRESH]
        # A step between two samples has the noise of both.
        summed = total[..., STEP_SQUARE] / (2 * scale) + REST.prior_samples * self.sample
        noise = summed / ((fresh + REST.prior_samples) * np.maximum(fresh, 1.0))
        noise += self.extra / np.maximum(hops, 1)[:, None]
        # What is left of a running sum that should be zero may be negative.
        per_axis: Floats = np.fmin(np.abs(noise) / 3, 1.0)
        return per_axis

    def learn(self, hop: Floats, recent: Floats, scale: Floats, step: Floats, bend: Floats) -> None:
        """Take in a hop's sums and the recent hops'.

        ``scale`` is the squared length of the hop's mean. ``step`` and ``bend`` are that mean's squared first
        and second differences.
        """
        fresh = hop[..., FRESH].copy()  # NumPy is twice as quick on small arrays that have no gaps
        has_fresh = fresh > 0
        self._learn_sample_noise(has_fresh, recent, scale)
        self._notice_repeats(has_fresh, hop[..., COUNT])
        of_this_hop = self._of_mean(fresh)
        # Averaged as the observed noise is, since samples that come in bursts make hops of unequal noise.
        memory_hops = np.minimum(np.maximum(self.sample_hops, 1.0), 1 / REST.usual_gain)
        self.predicted += (of_this_hop - self.predicted) * has_fresh / memory_hops
        self._learn_observed_noise(fresh, of_this_hop, step, bend)
        self._learn_extra_noise_and_sway()

    def _floor(self) -> Floats:
        return self.sway_allowance + REST.smallest_jump_rad2

    def _of_mean(self, fresh: Floats) -> Floats:
        return np.minimum(self.sample / np.maximum(fresh, 1.0), REST.largest_noise_rad2)

    def _learn_sample_noise(self, telling: Mask, recent: Floats, scale: Floats) -> None:
        steps, travel = np.maximum(recent[..., FRESH], 1.0), recent[..., STEP]
        # Less the mean step, so that a steady turn is not taken for noise. Two steps cannot spare it.
        square = recent[..., STEP_SQUARE] - np.vecdot(travel, travel) * (steps > 2) / steps
        seen = np.maximum(square, 0.0) / (2 * steps * scale)
        by_chance = seen < self.sample * (1 + REST.chance_sigmas / np.sqrt(steps))
        # Half a count is added so that a level of zero can rise.
        most = REST.largest_sample_rise * self.sample + REST.smallest_jump_rad2 / 4
        plausible = np.where(by_chance, seen, np.minimum(seen, most))
        self.sample_hops += telling
        self.sample += telling * _change_of_level(self.sample, seen, plausible, self.sample_hops)

    def _notice_repeats(self, has_fresh: Mask, count: Floats) -> None:
        """Readings that never change have no noise. Only a magnetometer may just be slow."""
        if np.count_nonzero(has_fresh) == has_fresh.size:
            self.repeating_hops.fill(0)
            return
        self.repeating_hops = np.where(has_fresh, 0.0, self.repeating_hops + (count > 0))
        repeating = self.repeating_hops >= REST.constant_hops
        if np.count_nonzero(repeating):
            self.sample[self.repeating_hops >= REST.slowest_update_hops] *= REST.noise_kept_repeating
            constant = repeating & repeating[:, [ACCEL]]
            self.sample[constant] = self.predicted[constant] = self.observed[constant] = 0
            self.sway_allowance[constant[:, ACCEL]] = 0
            self.sample_hops[constant] = self.observed_hops[constant] = REST.learning_hops

    def _learn_observed_noise(self, fresh: Floats, predicted: Floats, step: Floats, bend: Floats) -> None:
        gentle = step < _LARGEST_GENTLE_STEP + _JUMP_VARIANCES * predicted
        self.gentle_hops = (self.gentle_hops + 1) * (gentle[:, :1] & gentle[:, 1:])
        # A slow sensor's hop means form a staircase, whose second differences say nothing of noise.
        telling = (self.gentle_hops >= REST.gentle_hops) & (fresh > 1)
        self.observed_hops += telling
        seen = bend / 6  # a second difference weighs three hops by 1, −2 and 1
        plausible = np.minimum(seen, REST.largest_observed_rise * (self.observed + predicted))
        self.observed += telling * _change_of_level(self.observed, seen, plausible, self.observed_hops)

    def _learn_extra_noise_and_sway(self) -> None:
        by_chance = REST.extra_noise_ratio + REST.early_extra_noise_ratio / (1 + self.observed_hops)
        extra = np.maximum(self.observed - by_chance * self.predicted, 0.0)
        self.extra = np.minimum(extra, _LARGEST_GENTLE_STEP / _JUMP_VARIANCES)
        if not np.count_nonzero(extra) and not np.count_nonzero(self.sway_allowance):
            return  # as on a table
        trembling = self.observed[:, :1] > REST.trembling_ratio * self.predicted[:, :1]
        kept = self.sway_allowance * np.where(trembling, REST.sway_kept_trembling, REST.sway_kept_quiet)
        from_tremor = np.minimum(extra[:, :1] * REST.sway_per_tremor**2, REST.largest_sway_rad2)
        self.sway_allowance = np.maximum(kept, from_tremor)


def rattles(sums: Floats, scale: Floats) -> Mask:
    """Whether a hop's accelerations scatter as only shaking makes them, however steady their mean."""
    largest_step = 6 * REST.largest_rattle_g**2  # three axes of two samples
    return sums[:, STEP_SQUARE] > largest_step * sums[:, COUNT] * scale


def _change_of_level(level: Floats, seen: Floats, plausible: Floats, hops: Floats) -> Floats:
    """The step of a running level that has been learned from so many hops."""
    gain = np.where(REST.falling_ratio * seen < level, REST.falling_gain, REST.usual_gain)
    step, learning = gain * (plausible - level), hops <= REST.learning_hops
    if np.count_nonzero(learning):
        np.copyto(step, (seen - level) / np.maximum(hops, 1), where=learning)
    return step
