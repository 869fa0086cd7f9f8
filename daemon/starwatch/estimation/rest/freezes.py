"""Sensors that hang on their last reading.

A reading that repeats proves nothing by itself: a quiet sensor with coarse counts repeats for minutes, and so
does a simulation. It is frozen only if the sensor's own noise at rest makes that impossible.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.hops import (
    ACCEL,
    COUNT,
    FRESH,
    HOPS_PER_S,
    MAG,
    STEP,
    STEP_SQUARE,
    SUMS,
    square_of,
)
from starwatch.estimation.rest.tuning import FREEZE
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class Freezes(Rows):
    """Arrays are (N, 2), for acceleration and field. Time is counted in the reviews that had samples."""

    frozen: Mask
    overdue_s: Floats
    """For how long a reading has repeated that should have changed. It is frozen if that goes on."""
    unreviewed: Floats
    """(N, 2, SUMS) of the hops since the last review."""
    repeating: Floats
    """The reviews since the last fresh reading."""
    excerpt: Floats
    """(N, 2, SUMS) of the latest rest, until they are enough to tell noise from a slow turn."""
    excerpt_reviews: Floats
    flicker: Floats
    """(N, 2, SUMS) of the excerpts that showed noise."""
    flicker_reviews: Floats
    quiet_reviews: Floats
    """Those in which the reading repeated for long, and was not frozen."""

    @classmethod
    def blank(cls, n: int) -> Self:
        def sums() -> Floats:
            return np.zeros((n, 2, SUMS))

        def counts() -> Floats:
            return np.zeros((n, 2))

        return cls(
            np.zeros((n, 2), bool), counts(), sums(), counts(), sums(), counts(), sums(), counts(), counts()
        )

    def add(self, hop: Floats) -> None:
        self.unreviewed += hop

    def review(self, rested: Mask, smallest_step: Floats) -> Mask:
        """Judge the hops since the last review, through which the (N,) ``rested`` units were still.

        ``smallest_step`` is the square of each sensor's count. Returns the vectors that have thawed.
        """
        sums, self.unreviewed = self.unreviewed, np.zeros(self.unreviewed.shape)
        read, fresh = sums[..., COUNT] > 0, sums[..., FRESH] > 0
        thawed = fresh & self.frozen
        paused = fresh & ~self.frozen & (self.repeating > FREEZE.longest_pause_reviews)
        self.quiet_reviews += paused * self.repeating
        self.repeating = (self.repeating + read) * ~fresh
        self.frozen &= ~fresh
        self._learn_flicker(sums, read & ~self.frozen, rested)
        self.overdue_s = self.repeating * (FREEZE.review_hops / HOPS_PER_S)
        if self.repeating.any():
            self.overdue_s *= self.frozen | self._should_have_changed(smallest_step)
            self.frozen = self.overdue_s >= FREEZE.shortest_s
        return thawed

    def _learn_flicker(self, sums: Floats, read: Mask, rested: Mask) -> None:
        kept = rested[:, None] & (self.repeating <= FREEZE.longest_pause_reviews)
        excerpt = self.excerpt = (self.excerpt + sums) * kept[..., None]
        self.excerpt_reviews = (self.excerpt_reviews + read) * kept
        full = excerpt[..., FRESH] >= FREEZE.excerpt_steps
        # The steps of noise cancel each other, and those of a turn add up.
        jagged = (
            square_of(excerpt[..., STEP])
            < FREEZE.jagged_share * excerpt[..., FRESH] * excerpt[..., STEP_SQUARE]
        )
        noisy = full & jagged
        fading = 1 - noisy / FREEZE.memory_excerpts
        self.flicker = self.flicker * fading[..., None] + excerpt * noisy[..., None]
        self.flicker_reviews = self.flicker_reviews * fading + self.excerpt_reviews * noisy
        self.quiet_reviews *= fading
        self.excerpt[full], self.excerpt_reviews[full] = 0, 0

    def _should_have_changed(self, smallest_step: Floats) -> Mask:
        steps = self.flicker[..., FRESH]
        noisy = (
            (steps >= FREEZE.fewest_steps)
            & (
                self.flicker[..., STEP_SQUARE] / np.maximum(steps, 1)
                > FREEZE.step_counts_squared * smallest_step
            )
            & (self.quiet_reviews < FREEZE.quiet_share * self.flicker_reviews)
        )
        # A faint vibration is like noise, and stops. Beside a field that has no noise, it is the likelier.
        noisy[:, ACCEL] &= noisy[:, MAG] | (self.repeating[:, MAG] == 0)
        overdue: Mask = self.repeating * steps >= FREEZE.missed_steps * self.flicker_reviews
        return noisy & overdue
