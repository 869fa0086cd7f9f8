"""The axes and the offset with which a field stays put while its unit turns.

With A the attitude that the gyroscope gives, P a map of axes and b an offset, the earth's field is

    F = A (P m − b)

and is the same throughout a segment. That is linear in the twelve numbers of P and b, so one 12 × 12 matrix
holds all that a segment can tell of them. Each of the 24 maps then costs one 3 × 3 solve.
"""

import itertools
from dataclasses import dataclass
from math import radians
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes, square_of
from starwatch.estimation.reports import NO_SIGNATURE
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.selfcheck.segments import Segments, mean_over, scatter_of
from starwatch_drivers.samples import Floats, Mask

FEWEST_SEGMENTS = 3
SECOND_AXIS_RAD = radians(9)  # the RMS turn about it, summed in squares. One sweep of 30° reaches that.
LARGEST_MISFIT = 0.15  # a sound field leaves about 0.01, and one that is a quarter turn off 0.5 or more
RUNNER_UP_RATIO = 4.0  # the next best map must leave so many times as much
# A magnet that is passed spoils a few seconds, not half of these.
HOPELESS_MISFIT, HOPELESS_SEGMENTS = 0.5, 12
SKEW_RAD, SKEW_RATIO = radians(12), 3.0  # a chip is askew if such a turn cuts the misfit so. A room fakes 7°.
USUAL_ERROR = 0.02  # of a segment's field. One that fits worse counts for less.
IRON_SEGMENTS = 300  # five minutes of motion, over which the errors of a room average out

_SIGNED = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
TURNS: Floats = _SIGNED[np.linalg.det(_SIGNED) > 0]
"""(24, 3, 3) the ways to solder a chip square to a board. The first changes nothing."""

AXES, IRON, UNKNOWNS = slice(0, 9), slice(9, 12), 12
TINY = 1e-100  # keeps a division finite, and is nothing beside a field in any unit
_SIGMAS_PER_MEDIAN = 1.48
_SMALLEST_HORIZONTAL = 0.01
_IRON, _LAG, _FITTED, _READING = slice(0, 3), 3, slice(0, 4), 4
_MAPS = TURNS.reshape(-1, 9)
_SMALL_TURNS = np.cross(np.eye(3)[:, None], np.eye(3)).mT


@dataclass(slots=True)
class Evidence(Rows):
    """What segments say of the field as the config gives it. The leading axes are any."""

    scatter: Floats = column(0.0, UNKNOWNS, UNKNOWNS)
    """It gives the variance of F from the twelve numbers."""
    mean: Floats = column(0.0, 3, UNKNOWNS)
    """It gives its mean."""
    up: Floats = column(0.0, 3)
    movement: Floats = column(0.0)
    """The variance of the readings themselves; zero for no segment."""

    @classmethod
    def of(cls, segments: Segments, axes: Floats, iron: Floats) -> Self:
        """From segments to whose fields these (n, 3, 3) axes and (n, 3) offsets were applied."""
        attitude, read = segments.attitude, segments.has_field
        # The mean of a step's attitudes is a little short of a rotation, so its transpose will not do.
        corrected = np.linalg.solve(attitude + 1e-12 * np.eye(3), segments.field[..., None])[..., 0]
        given = (corrected + iron[:, None]) @ axes
        by_axes = (attitude[..., None] * given[:, :, None, None]).reshape(*attitude.shape[:3], 9)
        design = np.concatenate([by_axes, -attitude], axis=-1)
        up = segments.force / np.maximum(quat.norm(segments.force), TINY)[:, None]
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
    """The best map for each unit's recent segments."""

    axes: Floats
    """(n, 3, 3) a rotation. Its negative fits as well, with the negative offset."""
    iron: Floats
    iron_error: Floats
    """How far off that would be if the segments' errors all pushed it one way."""
    misfit: Floats
    """The share of the field's squared movement that they leave unexplained."""
    fits: Mask
    """The unit has turned about two axes, this map explains its field, and no other does."""
    far_off: Mask
    """None has come near it for long."""
    askew: Mask
    """The chip lies between two of them."""

    @classmethod
    def of(cls, evidence: Evidence) -> Self:
        """``evidence`` is (n, segments)."""
        used = evidence.movement > 0
        count = used.sum(axis=1)
        # Each segment counts about equally, so that neither a magnet's nor a fast one outvotes the others.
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
        has_turned = (count >= FEWEST_SEGMENTS) & (turning > SECOND_AXIS_RAD**2)
        askew = _is_askew(by_axes, axes, best * movement)
        # Magnets in the room spoil many segments, but wrong axes spoil all.
        as_given = evidence.left_by(numbers_of(TURNS[:1], np.zeros((1, 3)))[:, None])
        fitting = (np.minimum(left, as_given) < LARGEST_MISFIT * evidence.movement).sum(axis=1)
        far_off = (best > HOPELESS_MISFIT) & (count >= HOPELESS_SEGMENTS) & (fitting < FEWEST_SEGMENTS)
        return cls(
            axes=axes,
            iron=_best_iron(robust, axes),
            iron_error=np.sqrt(best * movement / np.maximum(least_turning(scatter[:, IRON, IRON]), 1e-12)),
            misfit=best,
            fits=has_turned & (best < LARGEST_MISFIT) & (RUNNER_UP_RATIO * best < second) & ~askew,
            far_off=has_turned & far_off,
            askew=has_turned & askew & (count >= 2 * FEWEST_SEGMENTS),
        )


@dataclass(slots=True)
class EarthField(Rows):
    """Each unit's field over its recent segments, once it is corrected."""

    signature: Complexes = column(NO_SIGNATURE)
    unevenness: Floats = column(0.0)
    """How much the logarithm of its strength scatters, as soft iron makes it."""
    east: Floats = column([1.0, 0.0, 0.0])
    """The mean of that direction in the unit's axes. It is short if the unit has tumbled."""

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


@dataclass(slots=True)
class IronSums(Rows):
    """The offset over all the motion since the axes were settled, with the magnetometer's lag beside it."""

    scatter: Floats = column(0.0, 5, 5)
    """Of the terms of  A (P m − b) − lag · (spin × F): those of b, of the lag, and the reading."""
    offset: Floats = column(np.nan, 3)
    lag_s: Floats = column(0.0)
    """As ``add`` has last fitted them. The offset is NaN until the unit has turned enough."""

    @classmethod
    def of(cls, evidence: Evidence, axes: Floats, iron: Floats, strength: Floats) -> Self:
        """From the segments that settled the axes. They say nothing of the lag."""
        terms = np.zeros((len(axes), UNKNOWNS, 5))
        terms[:, IRON, _IRON], terms[:, AXES, _READING] = np.eye(3), axes.reshape(-1, 9)
        weights = _weight(evidence.left_by(numbers_of(axes, iron)[:, None]), strength[:, None])
        sums = cls.blank(len(axes))
        sums.scatter = terms.mT @ _weighted(evidence, weights) @ terms
        return sums

    def add(
        self, segments: Segments, applied: Floats, expected: Floats, strength: Floats, used: Mask
    ) -> None:
        """Take in a segment of each ``used`` unit, from whose field the (N, 3) offset ``applied`` was taken.

        It counts for less the worse it fits the ``expected`` offset.
        """
        attitude = segments.attitude
        reading = segments.field + np.vecdot(attitude, applied[:, None, None])
        lagged = quat.cross(segments.spin, reading - np.vecdot(attitude, expected[:, None, None]))
        design = np.concatenate([-attitude, -lagged[..., None], reading[..., None]], axis=-1)
        scatter = scatter_of(design, segments.has_field)
        numbers = np.column_stack([expected, self.lag_s, np.ones(len(used))])
        left = np.abs(np.einsum("ni,nij,nj->n", numbers, scatter, numbers))
        weight = used * _weight(left, strength)
        self.scatter += (scatter - self.scatter / IRON_SEGMENTS) * weight[:, None, None]
        solution = -solve(self.scatter[:, _FITTED, _FITTED], self.scatter[:, _FITTED, _READING, None])[..., 0]
        known = least_turning(self.scatter[:, _IRON, _IRON]) > SECOND_AXIS_RAD**2
        self.offset, self.lag_s = np.where(known[:, None], solution[:, _IRON], np.nan), solution[:, _LAG]


def _weight(left: Floats, strength: Floats) -> Floats:
    """Of a segment in which the fit has ``left`` this variance."""
    weight: Floats = 1 / (1 + left / (USUAL_ERROR * strength) ** 2)
    return weight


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
    askew: Mask = (square_of(angle) > SKEW_RAD**2) & (SKEW_RATIO * (left - gained) < left)
    return askew


def _median(values: Floats, used: Mask) -> Floats:
    ordered = np.sort(np.where(used, values, np.inf), axis=1)
    middle: Floats = ordered[np.arange(len(values)), used.sum(axis=1) // 2]
    return np.where(used.any(axis=1), middle, 0.0)
