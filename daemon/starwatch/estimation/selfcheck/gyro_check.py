"""The verdict of motion on each unit's gyroscope.

Accelerations blur gravity. The field is far sharper, but wrong axes or an offset of its own look much like a
wrong gyroscope. So there are three proofs, each of which needs a cure that explains what was read:

1. The field turns too far, too little or mirrored, which no axes or offset of the magnetometer explain.
2. The field calls for a cure, and gravity bears it out.
3. Gravity alone calls for one, by more than accelerations can mimic.
"""

from dataclasses import dataclass
from math import radians

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import some, square_of
from starwatch.estimation.hops import ACCEL, MAG
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.selfcheck.field_fit import (
    FEWEST_SEGMENTS,
    LARGEST_MISFIT,
    RUNNER_UP_RATIO,
    TINY,
    TURNS,
)
from starwatch.estimation.selfcheck.gyro_fit import (
    CLAIMED,
    FIT_SUMS,
    MOVEMENT,
    PLAINLY_WRONG_RATIO,
    PREFERRING_RATIO,
    Cure,
    best_misfits,
    misfit,
    sums_of,
)
from starwatch.estimation.selfcheck.segments import (
    FEWEST_IN_SEGMENT,
    KEPT_SEGMENTS,
    LEAST_TURN_RAD,
    Segments,
    mean_over,
)
from starwatch_drivers.samples import Floats, Indices, Mask

# Shares of the movement of gravity and of the field. A gyroscope that reads half the true rate leaves the
# first, and one that is 14% off leaves the second.
CONTRADICTING_MISFITS = np.array([0.2, 0.02])
EXPLAINED_MISFIT = 0.25  # a cure must explain a vector this well to be believed
SECONDED_MISFIT = 0.5  # or gravity this well, if the field has called for it
LASTING_SEGMENTS = KEPT_SEGMENTS // 2  # by then, accelerations have come from many sides
# The accelerations of a robot's arm follow its turns. 600 simulated arms faked a ratio of up to 13 over ten
# segments, and up to 20 over three.
BEYOND_MIMICRY_RATIO = 16.0
USUAL_ACCEL_G = 0.05  # a segment whose acceleration is further from 1 g counts for less
CLIPPED_WEIGHT = 0.001  # a wrong unit can make most rates look clipped. Those count if there are no others.
LEAST_TILT_RAD = radians(10)  # the RMS of the segments' mean tilts. A mast that vibrates does not reach it.


@dataclass(frozen=True, slots=True)
class _Charge:
    """What one vector holds against each unit's gyroscope."""

    cure: Cure
    """It counts as decided only if gravity leaves no doubt of it, since the log then advises it."""
    is_likely: Mask
    is_proved: Mask
    figures: Floats
    """(n, 2) what the gyroscope leaves of the vector's movement, and how much it might have."""


@dataclass(slots=True)
class Verdict(Rows):
    disagrees: Mask = column(False)
    cure: Cure = column(Cure)
    figures: Floats = column(np.nan, 2)
    """Both of the charge that was last proved."""


@dataclass(slots=True)
class GyroCheck(Rows):
    verdict: Verdict = column(Verdict)
    suspect: Mask = column(False)
    """A cure fits better, though not yet beyond doubt. Meanwhile nothing is learned from the gyroscope."""
    sums: Floats = column(0.0, KEPT_SEGMENTS, 2, len(TURNS), FIT_SUMS)
    """A ring, for gravity and the field, already weighted."""
    up: Floats = column(0.0, KEPT_SEGMENTS, 3)
    """Each segment's mean; zero for none."""
    in_place: Mask = column(False, KEPT_SEGMENTS)
    segments: Indices = column(0)

    def add(self, segments: Segments, field_misfit: Floats, field_is_corrected: Mask) -> None:
        """Take in one segment of each unit, and ``least_misfit`` and ``is_corrected`` of ``FieldCheck``."""
        self._remember(segments)
        sums = self.sums.sum(axis=1)
        given = misfit(sums[:, :, 0], 1.0)
        contradicts = given > np.maximum(
            CONTRADICTING_MISFITS, RUNNER_UP_RATIO * best_misfits(sums).min(axis=2)
        )
        self.suspect = np.zeros(len(given), bool)
        if some(self.verdict.disagrees):
            self.verdict.disagrees &= ~self._is_refuted(sums, given)
        if some(contradicts[:, ACCEL]):
            # A field that has been mapped to the gyroscope's axes is no witness for them.
            field_vouches = (given[:, MAG] < LARGEST_MISFIT) & ~field_is_corrected
            is_vouched_for = self._filter_vouches() | field_vouches
            self._uphold(
                _charge_of_gravity(sums[:, ACCEL], is_vouched_for, self.segments, self._has_tilted())
            )
        if some(contradicts[:, MAG]):
            count = np.count_nonzero(self.sums[:, :, MAG, 0, MOVEMENT], axis=1)
            self._uphold(_charge_of_field(sums, field_misfit, count, self._has_tilted()))

    def forget_field(self, slots: Indices) -> None:
        """The fields of these units are corrected otherwise from now on."""
        self.sums[slots, :, MAG] = 0

    def _uphold(self, charge: _Charge) -> None:
        """A cure that has been advised gives way only to another that is decided."""
        self.suspect |= charge.is_likely
        if some(charge.is_proved):
            is_news = charge.cure.is_decided | ~(self.verdict.disagrees & self.verdict.cure.is_decided)
            self.verdict.cure.copy_rows(charge.is_proved & is_news, charge.cure)
            self.verdict.figures[charge.is_proved] = charge.figures[charge.is_proved]
            self.verdict.disagrees |= charge.is_proved

    def _is_refuted(self, sums: Floats, given: Floats) -> Mask:
        """The cure must fit worse. While the unit turns only about axes that are right, it fits alike."""
        gravity, field = (self.verdict.cure.misfit(sums[:, kind]) / given[:, kind] for kind in (ACCEL, MAG))
        by_field = (field > RUNNER_UP_RATIO) & ~(
            self.verdict.cure.only_turns & (gravity < 1 / PREFERRING_RATIO)
        )
        refuted: Mask = (gravity > PREFERRING_RATIO) | by_field
        return refuted

    def _remember(self, segments: Segments) -> None:
        sums, inside = sums_of(segments), segments.inside
        up, field = segments.as_read[:, :, ACCEL], segments.as_read[:, :, MAG]
        # A turn about the vertical says nothing of gravity, and must not push out the segments that do.
        moves = np.maximum(sums[:, ACCEL, 0, MOVEMENT], sums[:, ACCEL, 0, CLAIMED])
        rows = ((moves > LEAST_TURN_RAD**2) & ((square_of(up) > 0) | ~inside).all(axis=1)).nonzero()[0]
        jolts = mean_over((quat.norm(up) - 1) ** 2, inside)
        follows = segments.has_field.sum(axis=1) >= FEWEST_IN_SEGMENT
        weights = np.array(
            [1 / (1 + jolts / USUAL_ACCEL_G**2), follows / (mean_over(square_of(field), inside) + TINY)]
        )
        weights *= np.where(segments.unclipped, 1, CLIPPED_WEIGHT)
        slots = self.segments[rows] % KEPT_SEGMENTS
        self.sums[rows, slots] = (sums * weights.T[..., None, None])[rows]
        self.up[rows, slots] = mean_over(up, inside)[rows]
        self.in_place[rows, slots] = segments.in_place[rows]
        self.segments[rows] += 1

    def _filter_vouches(self) -> Mask:
        return mean_over(self.in_place.astype(np.float64), square_of(self.up) > 0) > 0.5

    def _has_tilted(self) -> Mask:
        used = square_of(self.up) > 0
        spread = mean_over(square_of(self.up - mean_over(self.up, used)[:, None]), used)
        return (self.segments >= FEWEST_SEGMENTS) & (spread > LEAST_TILT_RAD**2)


def _charge_of_field(sums: Floats, least_misfit: Floats, count: Indices, has_tilted: Mask) -> _Charge:
    """The first two proofs. ``count`` is that of the segments that had a field."""
    gravity, field = sums[:, ACCEL], sums[:, MAG]
    cure, by_map = Cure.of(field, judge=gravity), misfit(field, 1.0)
    cured, gravity_cured, gravity_given = cure.misfit(field), cure.misfit(gravity), misfit(gravity[:, 0], 1.0)
    limit = np.maximum(RUNNER_UP_RATIO * cured, CONTRADICTING_MISFITS[MAG])
    gravity_gain = gravity_given / gravity_cured
    proposed = (cured < EXPLAINED_MISFIT) & (by_map[:, 0] > limit) & ~cure.changes_nothing
    proposed &= gravity_gain > 1 / PREFERRING_RATIO

    no_map_fits = proposed & ~cure.only_turns & cure.is_decided & (by_map.min(axis=1) > limit)
    by_itself = no_map_fits & (least_misfit > limit)

    preferred = proposed & (gravity_given > CONTRADICTING_MISFITS[ACCEL]) & (gravity_gain > PREFERRING_RATIO)
    borne_out = preferred & (gravity_cured < SECONDED_MISFIT)
    # Accelerations can favour one map by chance, but seldom for long, and seldom with the right scale.
    is_gravitys_own = gravity_cured < PREFERRING_RATIO * best_misfits(gravity).min(axis=1)
    with_gravity = (
        borne_out & (gravity_gain > RUNNER_UP_RATIO) & (is_gravitys_own | (count >= LASTING_SEGMENTS))
    )
    # However much gravity is blurred, it shows a gyroscope that claims ten times its movement.
    with_gravity |= preferred & cure.is_plainly_wrong & (gravity_gain > PLAINLY_WRONG_RATIO**2)

    is_proved = (by_itself | (with_gravity & has_tilted)) & (count >= FEWEST_SEGMENTS)
    # An offset can mimic a cure roughly, and is not to go unlearned for that.
    is_offset = cured > RUNNER_UP_RATIO * np.maximum(least_misfit, CONTRADICTING_MISFITS[MAG])
    cure.is_decided &= borne_out
    return _Charge(
        cure, (no_map_fits | preferred) & ~is_offset, is_proved, np.column_stack([by_map[:, 0], limit])
    )


def _charge_of_gravity(gravity: Floats, is_vouched_for: Mask, count: Indices, has_tilted: Mask) -> _Charge:
    """The third proof. It takes more to overrule the field, or the filter, which allows for accelerations."""
    cure, given = Cure.of(gravity, judge=gravity), misfit(gravity[:, 0], 1.0)
    cured, runner_up = np.sort(best_misfits(gravity), axis=1).T[:2]
    # The fewer moves an arm has made, the better one cure can fit them all by chance.
    beyond_mimicry = BEYOND_MIMICRY_RATIO * np.maximum(LASTING_SEGMENTS / np.maximum(count, 1), 1)
    ratio = np.where(is_vouched_for, beyond_mimicry, RUNNER_UP_RATIO)
    limit = np.maximum(ratio * cured, CONTRADICTING_MISFITS[ACCEL])
    is_clear = (cured < EXPLAINED_MISFIT) & (cure.is_decided | cure.is_plainly_wrong)
    cure.is_decided = runner_up > RUNNER_UP_RATIO * cured
    return _Charge(
        cure, given > limit, (given > limit) & is_clear & has_tilted, np.column_stack([given, limit])
    )
