"""Whether gravity turns as the gyroscope says, and if not, which unit or axes would make it.

With v a vector that is fixed in the room, θ a step's angle and G a map of axes times a scale,

    v + Σ (G θ) × v

is the same throughout an excerpt. That is linear in G, and holds however wrong the gyroscope is. A hand's
accelerations blur it for gravity. The field gives a far sharper G, but cannot tell whose axes are the wrong
ones. So the field may propose a cure, and gravity then only has to prefer it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.rest.hops import ACCEL, MAG, square_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.selfcheck.axis_maps import TURNS
from starwatch.estimation.selfcheck.excerpts import Excerpts, mean_over, scatter_of
from starwatch.estimation.selfcheck.field_fit import TINY
from starwatch.estimation.selfcheck.tuning import CHECK
from starwatch_drivers.samples import Floats, Indices, Mask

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
        is_decided = CHECK.gyro_rival_ratio * best < second
        # Until the unit has turned about two axes, several maps fit alike. The given one is the likeliest.
        chosen = np.where(misfits[:, 0] < CHECK.gyro_rival_ratio * best, 0, misfits.argmin(axis=1))
        scale = (along / claimed)[np.arange(len(chosen)), chosen]
        plainly_wrong = np.abs(np.log(np.abs(scale) + TINY)) > np.log(CHECK.plainly_wrong_ratio)
        is_clear = (best < CHECK.explained_misfit) & (is_decided | plainly_wrong)
        return cls(TURNS[chosen] * scale[:, None, None], best, is_clear)


@dataclass(slots=True)
class GyroCheck(Rows):
    disagrees: Mask
    suspect: Mask
    """A cure fits better, though not yet beyond doubt. Meanwhile nothing is learned from the gyroscope."""
    cure: Floats
    """(N, 3, 3) the G that explains the vectors, where the gyroscope disagrees."""
    scatter: Floats
    """(N, kept_excerpts, 2, 10, 10) a ring, for gravity and the field, already weighted."""
    up: Floats
    """(N, kept_excerpts, 3) each excerpt's mean; zero for none."""
    excerpts: Indices

    @classmethod
    def blank(cls, n: int) -> Self:
        scatter, up = np.zeros((n, CHECK.kept_excerpts, 2, 10, 10)), np.zeros((n, CHECK.kept_excerpts, 3))
        no = np.zeros(n, bool)
        return cls(no, no.copy(), np.zeros((n, 3, 3)), scatter, up, np.zeros(n, np.intp))

    def add(self, excerpts: Excerpts, field_vouches: Mask, field_unexplained: Mask) -> None:
        """Take in one excerpt of each unit, and what ``FieldCheck`` has found so far."""
        self._remember(excerpts)
        gravity, field = self.scatter.sum(axis=1).swapaxes(0, 1)
        as_given = np.broadcast_to(np.eye(3), self.cure.shape)
        given = _misfit(gravity, as_given)
        contradicted = given > CHECK.contradicting_misfit
        self.disagrees &= contradicted & (_only_turns(self.cure) | ~field_vouches)
        self.suspect = np.zeros(len(given), bool)
        if not contradicted.any():
            return

        by_gravity, by_field = _Cure.of(gravity), _Cure.of(field)
        proposed = by_field.is_clear & (_misfit(field, as_given) > CHECK.rival_ratio * by_field.misfit)
        proposed &= ~_changes_nothing(by_field.matrix)
        preferred = proposed & (given > CHECK.preferring_ratio * _misfit(gravity, by_field.matrix))
        # No axes of the magnetometer mimic a wrong scale or handedness, though an offset can for a while.
        own_fault = proposed & ~_only_turns(by_field.matrix)
        cure = np.where((preferred | own_fault)[:, None, None], by_field.matrix, by_gravity.matrix)
        self.suspect = contradicted & (
            preferred | own_fault | (given > CHECK.rival_ratio * by_gravity.misfit)
        )
        self.suspect &= _only_turns(cure) | ~field_vouches
        proved = preferred | (own_fault & field_unexplained) | (by_gravity.is_clear & ~own_fault)
        found = self.suspect & proved & self._has_tilted()
        self.cure[found] = cure[found]
        self.disagrees |= found

    def _remember(self, excerpts: Excerpts) -> None:
        up, inside = excerpts.last[:, :, ACCEL], excerpts.inside
        field = excerpts.last[:, :, MAG]
        field = field / (mean_over(quat.norm(field), inside) + TINY)[:, None, None]
        gravity = _scatter(up, excerpts)
        # A turn about the vertical says nothing of gravity, and must not push out the excerpts that do.
        moves = np.maximum(gravity[:, _VECTOR, _VECTOR], _MAPS[0] @ gravity[:, _MAP, _MAP] @ _MAPS[0])
        rows = ((moves > CHECK.least_turn_rad**2) & (square_of(up).min(axis=1) > 0)).nonzero()[0]
        jolts = mean_over((quat.norm(up) - 1) ** 2, inside)
        gravity /= (1 + jolts / CHECK.usual_accel_g**2)[:, None, None]
        follows = excerpts.has_field.sum(axis=1) >= CHECK.fewest_steps
        scatter = np.stack([gravity, _scatter(field, excerpts) * follows[:, None, None]], axis=1)
        slots = self.excerpts[rows] % CHECK.kept_excerpts
        self.scatter[rows, slots] = (
            scatter * np.where(excerpts.unclipped, 1, CHECK.clipped_weight)[:, None, None, None]
        )[rows]
        self.up[rows, slots] = mean_over(up, inside)[rows]
        self.excerpts[rows] += 1

    def _has_tilted(self) -> Mask:
        used = square_of(self.up) > 0
        spread = mean_over(square_of(self.up - mean_over(self.up, used)[:, None]), used)
        return (self.excerpts >= CHECK.fewest_excerpts) & (spread > CHECK.least_tilt_rad**2)


def _scatter(vector: Floats, excerpts: Excerpts) -> Floats:
    """(n, 10, 10) of the terms of G and of the (n, steps, 3) vector itself."""
    midway = (vector + np.concatenate([vector[:, :1], vector[:, :-1]], axis=1)) / 2
    across = quat.cross(np.eye(3), midway[:, :, None]).mT
    swept = (across[..., None] * excerpts.angle[:, :, None, None]).reshape(*vector.shape, 9).cumsum(axis=1)
    return scatter_of(np.concatenate([swept, vector[..., None]], axis=-1), excerpts.inside)


def _misfit(scatter: Floats, matrix: Floats) -> Floats:
    numbers = np.column_stack([matrix.reshape(-1, 9), np.ones(len(matrix))])
    left: Floats = np.einsum("ni,nij,nj->n", numbers, scatter, numbers)
    return left / (scatter[:, _VECTOR, _VECTOR] + TINY)


def _keeps_scale(cure: Floats) -> Mask:
    keeps: Mask = np.abs(np.cbrt(np.linalg.det(cure)) - 1) < CHECK.same_scale
    return keeps


def _changes_nothing(cure: Floats) -> Mask:
    nothing: Mask = _keeps_scale(cure) & (cure.diagonal(0, 1, 2).min(axis=1) > 0)
    return nothing


def _only_turns(cure: Floats) -> Mask:
    """A field fits a gyroscope that needs such a cure, if it is mapped to the gyroscope's axes."""
    return _keeps_scale(cure) & ~_changes_nothing(cure)
