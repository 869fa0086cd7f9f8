"""Whether gravity turns as the gyroscope says, and if not, which unit or axes would make it.

With v a vector that is fixed in the room, θ a step's angle and G a map of axes times a scale,

    v + Σ (G θ) × v

is the same throughout a segment. That is linear in G, and holds however wrong the gyroscope is. A hand's
accelerations blur it for gravity. The field gives a far sharper G, but cannot tell whose axes are the wrong
ones. So the field may propose a cure, and gravity then only has to prefer it.
"""

from dataclasses import dataclass
from math import radians
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import square_of
from starwatch.estimation.hops import ACCEL, MAG
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.selfcheck.field_fit import FEWEST_SEGMENTS, RUNNER_UP_RATIO, TINY, TURNS
from starwatch.estimation.selfcheck.segments import (
    FEWEST_STEPS,
    KEPT_SEGMENTS,
    LEAST_TURN_RAD,
    Segments,
    mean_over,
    scatter_of,
)
from starwatch_drivers.samples import Floats, Indices, Mask

CONTRADICTING_MISFIT = 0.2  # of gravity's movement, as a gyroscope that reads half the true rate leaves
EXPLAINED_MISFIT = 0.25  # another unit or other axes must explain it this well to be believed
PREFERRING_RATIO = 2.0  # one fit is better than another at this ratio. Single samples are noisier than means.
SAME_SCALE = 0.25  # ranges differ by factors of two, so a scale this near to one is no mistake
PLAINLY_WRONG_RATIO = 10.0  # a swing about one axis can mimic a smaller error of scale
USUAL_ACCEL_G = 0.05  # a segment whose acceleration is further from 1 g counts for less
CLIPPED_WEIGHT = (
    0.001  # a wrong unit can make most rates look clipped. Those count only if there are no others.
)
LEAST_TILT_RAD = radians(10)  # the RMS of the segments' mean tilts. A mast that vibrates does not reach it.

_MAP, _VECTOR = slice(0, 9), 9
_MAPS = TURNS.reshape(-1, 9)


@dataclass(frozen=True, slots=True)
class _Cure:
    """The map and scale that explain one vector best."""

    matrix: Floats
    misfit: Floats
    is_clear: Mask
    """It explains the vector, and either no other map does or the scale is plainly wrong."""

    @classmethod
    def of(cls, scatter: Floats) -> Self:
        claimed = np.vecdot(_MAPS @ scatter[:, _MAP, _MAP], _MAPS) + TINY
        along = -scatter[:, _VECTOR, _MAP] @ _MAPS.T
        # Each map at its best scale, which may be negative.
        misfits = np.abs(1 - along**2 / (claimed * (scatter[:, _VECTOR, _VECTOR, None] + TINY)))
        best, second = np.sort(misfits, axis=1).T[:2]
        is_decided = PREFERRING_RATIO * best < second
        # Until the unit has turned about two axes, several maps fit alike. The given one is the likeliest.
        chosen = np.where(misfits[:, 0] < PREFERRING_RATIO * best, 0, misfits.argmin(axis=1))
        scale = (along / claimed)[np.arange(len(chosen)), chosen]
        plainly_wrong = np.abs(np.log(np.abs(scale) + TINY)) > np.log(PLAINLY_WRONG_RATIO)
        is_clear = (best < EXPLAINED_MISFIT) & (is_decided | plainly_wrong)
        return cls(TURNS[chosen] * scale[:, None, None], best, is_clear)


@dataclass(slots=True)
class GyroCheck(Rows):
    disagrees: Mask = column(False)
    suspect: Mask = column(False)
    """A cure fits better, though not yet beyond doubt. Meanwhile nothing is learned from the gyroscope."""
    misfit: Floats = column(np.nan)
    """The share of gravity's squared movement that the gyroscope, as it is given, leaves unexplained."""
    cure: Floats = column(0.0, 3, 3)
    """The G that explains the vectors, where the gyroscope disagrees."""
    scatter: Floats = column(0.0, KEPT_SEGMENTS, 2, 10, 10)
    """A ring, for gravity and the field, already weighted."""
    up: Floats = column(0.0, KEPT_SEGMENTS, 3)
    """Each segment's mean; zero for none."""
    in_place: Mask = column(False, KEPT_SEGMENTS)
    segments: Indices = column(0)

    def add(self, segments: Segments, field_vouches: Mask, field_unexplained: Mask) -> None:
        """Take in one segment of each unit, and what ``FieldCheck`` has found so far."""
        self._remember(segments)
        gravity, field = self.scatter.sum(axis=1).swapaxes(0, 1)
        as_given = np.broadcast_to(np.eye(3), self.cure.shape)
        given = self.misfit = _misfit(gravity, as_given)
        # The filter allows for accelerations. Those of a robot's arm follow its turns, and mimic other axes.
        filter_vouches = mean_over(self.in_place.astype(np.float64), square_of(self.up) > 0) > 0.5
        contradicted = (given > CONTRADICTING_MISFIT) & ~filter_vouches
        self.disagrees &= contradicted & (_only_turns(self.cure) | ~field_vouches)
        self.suspect = np.zeros(len(given), bool)
        if not contradicted.any():
            return

        by_gravity, by_field = _Cure.of(gravity), _Cure.of(field)
        proposed = by_field.is_clear & (_misfit(field, as_given) > RUNNER_UP_RATIO * by_field.misfit)
        proposed &= ~_changes_nothing(by_field.matrix)
        preferred = proposed & (given > PREFERRING_RATIO * _misfit(gravity, by_field.matrix))
        # No axes of the magnetometer mimic a wrong scale or handedness, though an offset can for a while.
        own_fault = proposed & ~_only_turns(by_field.matrix)
        cure = np.where((preferred | own_fault)[:, None, None], by_field.matrix, by_gravity.matrix)
        self.suspect = contradicted & (preferred | own_fault | (given > RUNNER_UP_RATIO * by_gravity.misfit))
        self.suspect &= _only_turns(cure) | ~field_vouches
        proved = preferred | (own_fault & field_unexplained) | (by_gravity.is_clear & ~own_fault)
        found = self.suspect & proved & self._has_tilted()
        self.cure[found] = cure[found]
        self.disagrees |= found

    def _remember(self, segments: Segments) -> None:
        up, inside = segments.last[:, :, ACCEL], segments.inside
        field = segments.last[:, :, MAG]
        field = field / (mean_over(quat.norm(field), inside) + TINY)[:, None, None]
        gravity = _scatter(up, segments)
        # A turn about the vertical says nothing of gravity, and must not push out the segments that do.
        moves = np.maximum(gravity[:, _VECTOR, _VECTOR], _MAPS[0] @ gravity[:, _MAP, _MAP] @ _MAPS[0])
        rows = ((moves > LEAST_TURN_RAD**2) & ((square_of(up) > 0) | ~inside).all(axis=1)).nonzero()[0]
        jolts = mean_over((quat.norm(up) - 1) ** 2, inside)
        gravity /= (1 + jolts / USUAL_ACCEL_G**2)[:, None, None]
        follows = segments.has_field.sum(axis=1) >= FEWEST_STEPS
        scatter = np.stack([gravity, _scatter(field, segments) * follows[:, None, None]], axis=1)
        slots = self.segments[rows] % KEPT_SEGMENTS
        self.scatter[rows, slots] = (
            scatter * np.where(segments.unclipped, 1, CLIPPED_WEIGHT)[:, None, None, None]
        )[rows]
        self.up[rows, slots] = mean_over(up, inside)[rows]
        self.in_place[rows, slots] = segments.in_place[rows]
        self.segments[rows] += 1

    def _has_tilted(self) -> Mask:
        used = square_of(self.up) > 0
        spread = mean_over(square_of(self.up - mean_over(self.up, used)[:, None]), used)
        return (self.segments >= FEWEST_SEGMENTS) & (spread > LEAST_TILT_RAD**2)


def _scatter(vector: Floats, segments: Segments) -> Floats:
    """(n, 10, 10) of the terms of G and of the (n, steps, 3) vector itself."""
    midway = (vector + np.concatenate([vector[:, :1], vector[:, :-1]], axis=1)) / 2
    across = quat.cross(np.eye(3), midway[:, :, None]).mT
    swept = (across[..., None] * segments.angle[:, :, None, None]).reshape(*vector.shape, 9).cumsum(axis=1)
    return scatter_of(np.concatenate([swept, vector[..., None]], axis=-1), segments.inside)


def _misfit(scatter: Floats, matrix: Floats) -> Floats:
    numbers = np.column_stack([matrix.reshape(-1, 9), np.ones(len(matrix))])
    left: Floats = np.einsum("ni,nij,nj->n", numbers, scatter, numbers)
    return left / (scatter[:, _VECTOR, _VECTOR] + TINY)


def _keeps_scale(cure: Floats) -> Mask:
    keeps: Mask = np.abs(np.cbrt(np.linalg.det(cure)) - 1) < SAME_SCALE
    return keeps


def _changes_nothing(cure: Floats) -> Mask:
    nothing: Mask = _keeps_scale(cure) & (cure.diagonal(0, 1, 2).min(axis=1) > 0)
    return nothing


def _only_turns(cure: Floats) -> Mask:
    """A field fits a gyroscope that needs such a cure, if it is mapped to the gyroscope's axes."""
    return _keeps_scale(cure) & ~_changes_nothing(cure)
