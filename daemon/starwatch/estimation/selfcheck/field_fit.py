"""The axes and the offset with which a field stays put while its unit turns.

With A the attitude that the gyroscope gives, P a map of axes and b an offset, the earth's field is

    F = A (P m − b)

and is the same throughout an excerpt. That is linear in the twelve numbers of P and b, so one 12 × 12 matrix
holds all that an excerpt can tell of them. Each of the 24 maps then costs one 3 × 3 solve.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes
from starwatch.estimation.field.readings import NO_SIGNATURE
from starwatch.estimation.rest.hops import square_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.selfcheck.axis_maps import TURNS
from starwatch.estimation.selfcheck.excerpts import Excerpts, mean_over, scatter_of
from starwatch.estimation.selfcheck.tuning import CHECK
from starwatch_drivers.samples import Floats, Mask

AXES, IRON, UNKNOWNS = slice(0, 9), slice(9, 12), 12
TINY = 1e-100  # keeps a division finite, and is nothing beside a field in any unit
_SIGMAS_PER_MEDIAN = 1.48
_SMALLEST_HORIZONTAL = 0.01
_MAPS = TURNS.reshape(-1, 9)
_SMALL_TURNS = np.cross(np.eye(3)[:, None], np.eye(3)).mT


@dataclass(slots=True)
class Evidence(Rows):
    """What excerpts say of the field as the config gives it. The leading axes are any."""

    scatter: Floats
    """(..., 12, 12) gives the variance of F from the twelve numbers."""
    mean: Floats
    """(..., 3, 12) gives its mean."""
    up: Floats
    movement: Floats
    """The variance of the readings themselves; zero for no excerpt."""

    @classmethod
    def blank(cls, *shape: int) -> Self:
        scatter, mean = np.zeros((*shape, UNKNOWNS, UNKNOWNS)), np.zeros((*shape, 3, UNKNOWNS))
        return cls(scatter, mean, np.zeros((*shape, 3)), np.zeros(shape))

    @classmethod
    def of(cls, excerpts: Excerpts, axes: Floats, iron: Floats) -> Self:
        """From excerpts to whose fields these (n, 3, 3) axes and (n, 3) offsets were applied."""
        attitude, read = excerpts.attitude, excerpts.has_field
        # The mean of a step's attitudes is a little short of a rotation, so its transpose will not do.
        corrected = np.linalg.solve(attitude + 1e-12 * np.eye(3), excerpts.field[..., None])[..., 0]
        given = (corrected + iron[:, None]) @ axes
        by_axes = (attitude[..., None] * given[:, :, None, None]).reshape(*attitude.shape[:3], 9)
        design = np.concatenate([by_axes, -attitude], axis=-1)
        up = excerpts.force / np.maximum(quat.norm(excerpts.force), TINY)[:, None]
        return cls(
            scatter_of(design, read), mean_over(design, read), up, scatter_of(given[..., None], read)[:, 0, 0]
        )

    def left_by(self, numbers: Floats) -> Floats:
        """The variance that these (..., 12) numbers leave."""
        left: Floats = np.abs(np.einsum("...i,...ij,...j->...", numbers, self.scatter, numbers))
        return left


def numbers_of(axes: Floats, iron: Floats) -> Floats:
    return np.concatenate([axes.reshape(-1, 9), iron], axis=1)


@dataclass(slots=True)
class Fit(Rows):
    """The best map for each unit's recent excerpts."""

    axes: Floats
    """(n, 3, 3) a rotation. Its negative fits as well, with the negative offset."""
    iron: Floats
    iron_error: Floats
    """How far off that would be if the excerpts' errors all pushed it one way."""
    fits: Mask
    """The unit has turned about two axes, this map explains its field, and no other does."""
    unexplained: Mask
    """None does."""
    hopeless: Mask
    """None has come near it for long, or the chip lies between two of them."""

    @classmethod
    def of(cls, evidence: Evidence) -> Self:
        """``evidence`` is (n, excerpts)."""
        used = evidence.movement > 0
        count = used.sum(axis=1)
        # Each excerpt counts about equally, so that neither a magnet's nor a fast one outvotes the others.
        typical = count / np.maximum((used / (evidence.movement + TINY)).sum(axis=1), TINY)
        weights = used * typical[:, None] / (evidence.movement + typical[:, None] + TINY)
        movement = np.vecdot(weights, evidence.movement) + TINY
        scatter = _weighted(evidence, weights)
        by_axes = _with_best_iron(scatter)
        misfits = np.abs(np.vecdot(_MAPS @ by_axes, _MAPS)) / movement[:, None]
        best, second = np.sort(misfits, axis=1).T[:2]
        axes = TURNS[misfits.argmin(axis=1)]

        left = evidence.left_by(numbers_of(axes, _best_iron(scatter, axes))[:, None])
        usual = (left * used).sum(axis=1, keepdims=True) / np.maximum(count, 1)[:, None]
        robust = _weighted(evidence, used * usual / (left + usual + TINY))
        turning = least_turning(evidence.scatter[..., IRON, IRON].sum(axis=1))
        has_turned = (count >= CHECK.fewest_excerpts) & (turning > CHECK.second_axis_rad**2)
        askew = _is_askew(by_axes, axes, best * movement)
        far_off = (best > CHECK.hopeless_misfit) & (count >= CHECK.hopeless_excerpts)
        return cls(
            axes=axes,
            iron=_best_iron(robust, axes),
            iron_error=np.sqrt(best * movement / np.maximum(least_turning(scatter[:, IRON, IRON]), 1e-12)),
            fits=has_turned & (best < CHECK.largest_misfit) & (CHECK.rival_ratio * best < second) & ~askew,
            unexplained=has_turned & (best > CHECK.largest_misfit),
            hopeless=has_turned & (far_off | (askew & (count >= 2 * CHECK.fewest_excerpts))),
        )


@dataclass(slots=True)
class EarthField(Rows):
    """Each unit's field over its recent excerpts, once it is corrected."""

    signature: Complexes
    """log(strength) + i·dip."""
    unevenness: Floats
    """How much that logarithm scatters, as soft iron makes it."""
    east: Floats
    """(n, 3) the mean of that direction in the unit's axes. It is short if the unit has tumbled."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.full(n, NO_SIGNATURE), np.zeros(n), np.tile([1.0, 0.0, 0.0], (n, 1)))

    @classmethod
    def of(cls, evidence: Evidence, axes: Floats, iron: Floats) -> Self:
        used = evidence.movement > 0
        fields = np.vecdot(evidence.mean, numbers_of(axes, iron)[:, None, None])
        strengths = np.maximum(quat.norm(fields), TINY)
        log_strength = _median(np.log(strengths), used)
        dip = _median(np.arcsin(np.clip(-np.vecdot(fields, evidence.up) / strengths, -1, 1)), used)
        distance = _median(np.abs(np.log(strengths) - log_strength[:, None]), used)
        east = quat.cross(fields, evidence.up)
        east /= np.maximum(quat.norm(east), TINY)[..., None]
        in_unit = -(east[:, :, None] @ evidence.mean[..., IRON])[:, :, 0]
        return cls(log_strength + 1j * dip, distance * _SIGMAS_PER_MEDIAN, mean_over(in_unit, used))

    @property
    def strength(self) -> Floats:
        """One where it is not known."""
        strength: Floats = np.exp(np.where(np.isnan(self.signature), 0.0, self.signature.real))
        return strength

    @property
    def horizontal(self) -> Floats:
        """The cosine of the dip."""
        return np.fmax(np.cos(self.signature.imag), _SMALLEST_HORIZONTAL)


def least_turning(scatter: Floats) -> Floats:
    """From the (n, 3, 3) part of a scatter that belongs to the offset: the turning about a second axis."""
    return np.asarray(np.linalg.eigvalsh(scatter)[:, 0], np.float64)


def solve(matrix: Floats, right: Floats) -> Floats:
    """Least squares that stay finite where nothing has turned."""
    ridge = 1e-9 * matrix.diagonal(0, 1, 2) + TINY
    return np.asarray(
        np.linalg.solve(matrix + ridge[..., None] * np.eye(matrix.shape[-1]), right), np.float64
    )


def _weighted(evidence: Evidence, weights: Floats) -> Floats:
    total: Floats = np.einsum("ne,neij->nij", weights, evidence.scatter)
    return total


def _with_best_iron(scatter: Floats) -> Floats:
    """(n, 9, 9) gives the variance that a map leaves if its offset is the best one."""
    return scatter[:, AXES, AXES] - scatter[:, AXES, IRON] @ solve(
        scatter[:, IRON, IRON], scatter[:, IRON, AXES]
    )


def _best_iron(scatter: Floats, axes: Floats) -> Floats:
    return -solve(scatter[:, IRON, IRON], scatter[:, IRON, AXES] @ axes.reshape(-1, 9, 1))[..., 0]


def _is_askew(by_axes: Floats, axes: Floats, left: Floats) -> Mask:
    """Whether turning the best map by a clear angle explains most of what it has ``left``."""
    turns = (_SMALL_TURNS @ axes[:, None]).reshape(-1, 3, 9)
    slope = turns @ by_axes @ axes.reshape(-1, 9, 1)
    angle = solve(turns @ by_axes @ turns.mT, slope)[..., 0]
    gained = np.vecdot(angle, slope[..., 0])
    askew: Mask = (square_of(angle) > CHECK.skew_rad**2) & (CHECK.skew_ratio * (left - gained) < left)
    return askew


def _median(values: Floats, used: Mask) -> Floats:
    ordered = np.sort(np.where(used, values, np.inf), axis=1)
    middle: Floats = ordered[np.arange(len(values)), used.sum(axis=1) // 2]
    return np.where(used.any(axis=1), middle, 0.0)
