"""Each rest's mean over all of it. A rest that drifts beyond its noise counts as several."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import scale_of, some, square_of
from starwatch.estimation.hops import HOPS_PER_S, TIME_SLACK_S
from starwatch.estimation.reports import Rest
from starwatch.estimation.rest.noise import SIGMAS, SMALLEST_JUMP, beyond_noise
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class RestSoFar(Rows):
    """Going forwards, the mean of the windows of each unit's present rest."""

    resting: Mask = column(False)
    goes_on: Mask = column(False)
    """The tick before was of the same rest."""
    vectors: Floats = column(np.nan, 2, 3)
    noise: Floats = column(0.0, 2)
    weight: Floats = column(0.0)
    rest_s: Floats = column(0.0)
    span_s: Floats = column(0.0)

    def add(self, rest: Rest, min_s: float) -> None:
        resting = (rest.rest_s > min_s - TIME_SLACK_S) & np.isfinite(rest.vectors[:, 0, 0])
        if some(resting | self.resting):
            passed_s = rest.rest_s - self.rest_s
            self.goes_on = resting & self.resting & (passed_s >= 0) & self.agrees(rest)
            # A window leaks a wave in inverse proportion to its length, so it counts by the square of that.
            weight = np.where(self.goes_on, passed_s, 1 / HOPS_PER_S) * rest.window_s**2 + 1e-12
            self.weight = self.weight * self.goes_on + weight
            mean = self.vectors + (rest.vectors - self.vectors) * (weight / self.weight)[:, None, None]
            self.vectors = np.where(self.goes_on[:, None, None], mean, rest.vectors)
            self.span_s = np.maximum((self.span_s + passed_s) * self.goes_on, rest.window_s)
            self.noise = rest.noise * ((rest.window_s + 1e-9) / (self.span_s + 1e-9))[:, None]
            self.resting, self.rest_s = resting, rest.rest_s

    def distance(self, rest: Rest) -> Floats:
        """(N, 2) the square of how far each window lies from this mean, in rad²."""
        return square_of(rest.vectors - self.vectors) / scale_of(self.vectors)

    def agrees(self, rest: Rest) -> Mask:
        limit = SMALLEST_JUMP + rest.sway[:, None] + SIGMAS**2 * (rest.noise + self.noise)
        both_absent = np.isnan(rest.vectors[..., 0]) & np.isnan(self.vectors[..., 0])
        return np.asarray(((self.distance(rest) <= limit) | both_absent).all(axis=1))


class WholeRests:
    """Going backwards, it gives each tick of a rest the mean that the rest ended with."""

    def __init__(self, min_s: float) -> None:
        self._min_s = min_s
        self._whole: RestSoFar | None = None
        """As the rest ended. But ``goes_on`` and ``rest_s`` are those of the tick after the present one."""

    def improve(self, rest: Rest, so_far: RestSoFar) -> None:
        """Write into a tick's ``rest``."""
        whole = so_far.copy() if self._whole is None else self._whole[: len(so_far.resting)]
        self._whole = whole
        if not some(so_far.resting | whole.resting):
            return
        # Live, a rest shows only after half a second. Its first ticks belong to it if they read the same.
        early = whole.resting & ~so_far.resting & (rest.rest_s > 0) & (rest.rest_s < whole.rest_s)
        if some(early):
            early &= whole.agrees(rest)
        whole.copy_rows(so_far.resting & ~(whole.resting & whole.goes_on), so_far)
        whole.resting, whole.goes_on, whole.rest_s = (
            so_far.resting | early,
            so_far.goes_on,
            rest.rest_s.copy(),
        )
        rows = whole.resting
        rest.lag[rows] += np.nan_to_num(beyond_noise(whole.distance(rest), 3 * rest.noise))[rows]
        rest.vectors[rows], rest.noise[rows] = whole.vectors[rows], whole.noise[rows]
        rest.rest_s[early] = self._min_s
        rest.calm_s[early] = np.maximum(rest.calm_s[early], self._min_s)
