"""The one judge of whether a sensor hangs on its last reading.

A reading that repeats proves nothing by itself: a quiet sensor with coarse counts repeats for minutes, and so
does a simulation. It is frozen only if the sensor's own noise at rest makes that impossible. Many gyroscopes
read exactly zero at rest, so that reading is frozen only once the other vectors have turned without it.
"""

from dataclasses import dataclass
from math import radians

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import only, some, square_of
from starwatch.estimation.attitude.triad import triad
from starwatch.estimation.field.readings import Change, turn_or_magnet
from starwatch.estimation.hops import (
    ACCEL,
    COUNT,
    FRESH,
    GYRO,
    HOPS_PER_S,
    MAG,
    STEP,
    STEP_SQUARE,
    SUMS,
    mean_of,
)
from starwatch.estimation.reasons import NO_REASONS, Reasons, holds, together
from starwatch.estimation.rest.noise import RECENT_HOPS, SLOWEST_FIELD_HOPS
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

REVIEW_S = RECENT_HOPS / HOPS_PER_S  # often enough, and a fifth of the cost of each hop
SHORTEST_S = 3.0  # this outlasts a driver that repeats a reading while its bus is busy
MISSED_STEPS = 15  # the quietest sensor that counts as noisy repeats one reading in three, and never so many
SEGMENT_STEPS, FEWEST_STEPS = 6, 18  # that tell noise from a slow turn, and that show a sensor to be noisy
JAGGED_SHARE = 0.25  # the square of the sum of a segment's steps of noise is under this share of a turn's
# The mean squared step, in counts, with a noise of half a count. One that flickers between two has 1.7.
NOISY_STEP = 2.2
QUIET_SHARE = 0.2  # a sensor that has repeated itself for more of its time is quiet, and was only disturbed
MEMORY_SEGMENTS = 1200  # ten minutes of rest
MISSED_TILT_RAD, MISSED_YAW_RAD = radians(15), radians(40)  # no likely push or magnet mimics such turns
KEPT_SHARE = 0.04  # how well a turn keeps the size of gravity

_LONGEST_PAUSE = SLOWEST_FIELD_HOPS // RECENT_HOPS


@dataclass(slots=True)
class Stuck(Rows):
    """Arrays are (N, 3), for the kinds of vector. Time is counted in the reviews that had samples."""

    frozen: Mask = column(False, 3)
    overdue_s: Floats = column(0.0, 3)
    """For how long a reading has repeated that should have changed. It is frozen if that goes on."""
    unreviewed: Floats = column(0.0, 3, SUMS)
    smallest_step: Floats = column(np.inf, 3)
    repeating: Floats = column(0.0, 3)
    """The reviews since the last fresh reading."""
    segment: Floats = column(0.0, 3, SUMS)
    """Of the latest rest, until they are enough to tell noise from a slow turn."""
    segment_reviews: Floats = column(0.0, 3)
    flicker: Floats = column(0.0, 3, SUMS)
    """Of the segments that showed noise."""
    flicker_reviews: Floats = column(0.0, 3)
    quiet_reviews: Floats = column(0.0, 3)
    """Those in which the reading repeated for long, and was not frozen."""
    vectors: Floats = column(0.0, 2, 3)
    """The acceleration and the field as the rate began to repeat."""
    missed: Floats = column(0.0)
    """The turn that they have made since, as a multiple of its limit."""

    def review(self, rested: Mask, vectors: Floats, after_gap: Mask) -> Mask:
        """Judge the hops since the last review, and return the sensors that have thawed.

        The (N,) ``rested`` units were still throughout. ``vectors`` are their newest, (N, 2, 3).
        """
        sums, self.unreviewed = self.unreviewed, np.zeros(self.unreviewed.shape)
        read, fresh = sums[..., COUNT] > 0.0, sums[..., FRESH] > 0.0
        thawed = fresh & self.frozen
        if some(paused := self.repeating > _LONGEST_PAUSE):
            self.quiet_reviews += (fresh & ~self.frozen & paused) * self.repeating
        self.repeating = only(~fresh, self.repeating + read)
        self.frozen &= ~fresh
        self._learn_flicker(sums, read & ~self.frozen, rested)
        self.overdue_s = self.repeating * REVIEW_S
        repeats = (self.repeating[:, GYRO] > 0.0) & ~after_gap
        self.missed = only(repeats, self.missed)
        if np.count_nonzero(self.repeating):
            rate_rad_s = quat.norm(mean_of(sums[:, GYRO], np.zeros((len(sums), 3))))
            if some(repeats):
                turn = _missed_turn(self.vectors, vectors, rate_rad_s * self.overdue_s[:, GYRO], rested)
                self.missed = np.maximum(self.missed, turn * repeats)
            should_change = self._should_have_changed()
            should_change[:, GYRO] &= rate_rad_s > 0
            self.overdue_s *= self.frozen | should_change
            self.frozen |= self.overdue_s >= SHORTEST_S
            self.frozen[:, GYRO] |= self.missed > 1
        kept = repeats & _is_gravity(self.vectors) if some(repeats) else repeats
        np.copyto(self.vectors, vectors, where=~kept[:, None, None])
        return thawed

    def reasons(self) -> Reasons:
        if not some(self.frozen):
            return NO_REASONS
        longest_s, limit_deg = self.overdue_s.max(axis=1), np.degrees(MISSED_TILT_RAD)
        return together(
            holds("frozen", longest_s >= SHORTEST_S, longest_s, SHORTEST_S),
            holds("gyro_stuck", self.missed > 1, self.missed * limit_deg, limit_deg),
        )

    def _learn_flicker(self, sums: Floats, read: Mask, rested: Mask) -> None:
        kept = rested[:, None] & (self.repeating <= _LONGEST_PAUSE)
        segment = self.segment = only(kept, self.segment + sums)
        self.segment_reviews = only(kept, self.segment_reviews + read)
        if not some(full := segment[..., FRESH] >= SEGMENT_STEPS):
            return
        # The steps of noise cancel each other, and those of a turn add up.
        of_a_turn = segment[..., FRESH] * segment[..., STEP_SQUARE]
        noisy = full & (square_of(segment[..., STEP]) < JAGGED_SHARE * of_a_turn)
        fading = 1 - noisy / MEMORY_SEGMENTS
        self.flicker = self.flicker * fading[..., None] + segment * noisy[..., None]
        self.flicker_reviews = self.flicker_reviews * fading + self.segment_reviews * noisy
        self.quiet_reviews *= fading
        self.segment[full], self.segment_reviews[full] = 0, 0

    def _should_have_changed(self) -> Mask:
        steps = self.flicker[..., FRESH]
        noisy = (
            (steps >= FEWEST_STEPS)
            & (self.flicker[..., STEP_SQUARE] / np.maximum(steps, 1) > NOISY_STEP * self.smallest_step)
            & (self.quiet_reviews < QUIET_SHARE * self.flicker_reviews)
        )
        # A faint vibration is like noise, and stops. Beside a field that has no noise, it is the likelier.
        noisy[:, ACCEL] &= noisy[:, MAG] | (self.repeating[:, MAG] == 0)
        overdue: Mask = self.repeating * steps >= MISSED_STEPS * self.flicker_reviews
        return noisy & overdue


def _is_gravity(vectors: Floats) -> Mask:
    near: Mask = np.abs(quat.norm(vectors[:, ACCEL]) / STANDARD_GRAVITY - 1) < KEPT_SHARE
    return near


def _missed_turn(before: Floats, after: Floats, claimed_rad: Floats, rested: Mask) -> Floats:
    """How far the (N, 2, 3) vectors have turned beyond twice what is claimed, as a multiple of the limit."""
    then, now = triad(before), triad(after)
    tilt = np.arccos(np.clip(np.vecdot(then.up, now.up), -1, 1)) - 2 * claimed_rad
    whole = np.radians(quat.angle_deg(then.q, now.q)) - 2 * claimed_rad
    moved = square_of(after[:, MAG] - before[:, MAG]) / now.strength**2
    like_a_turn = turn_or_magnet(np.abs(now.signature - then.signature) ** 2, moved) <= Change.LIKELY_TURN
    # A push tips the acceleration too, but it leaves the field, and does not last through a rest.
    no_push = np.where(now.has_north, moved > KEPT_SHARE**2, rested)
    missed = np.maximum(tilt / MISSED_TILT_RAD, whole / MISSED_YAW_RAD * (like_a_turn & now.has_north))
    return np.asarray(missed * no_push * _is_gravity(after) * _is_gravity(before))
