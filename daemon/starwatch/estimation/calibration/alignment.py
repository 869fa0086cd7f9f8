"""The rotation from a magnetometer's axes to its accelerometer's, from the dip being equal in all poses."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.calibration.accelerometer import PIECE_S, cut, without_strays
from starwatch.estimation.calibration.directions import cell_of, even_weights
from starwatch.estimation.calibration.ellipsoid import PATCHES, SIGMAS_PER_MEDIAN, STRAY_FLOOR, TUKEY
from starwatch.estimation.calibration.outcome import Refusal
from starwatch.estimation.calibration.readings import UnitReadings
from starwatch.estimation.calibration.unit_calibration import MOUNTING_RAD, Alignment
from starwatch.estimation.quaternion import cross, norm, normalize
from starwatch_drivers.samples import Floats, Mask

LEAST_POSES = 6
"""Three angles and the dip, and two poses to check them."""
MAX_PAIRS = 600
GRAVITY_SLACK, FIELD_SLACK = 0.1, 0.15
"""A reading whose length is further from the median is of something else."""
MAX_SCATTER_RAD = math.radians(15)
"""Of the dip. Swinging a unit briskly by hand causes 10°, and unrelated vectors have 35°."""
MAX_UNCERTAINTY_RAD = math.radians(5)
LEVEL_DIP_DEG = 5.0
"""Near the magnetic equator the dip's sign says nothing."""
STEPS, STEPS_BEFORE_STRAYS = 16, 6
"""A start may be 60° off, and until it is near, every pair looks like a stray."""
LONGEST_STEP_RAD = 0.4
"""The linear model of a turn holds no further."""
RIVAL_RAD, RIVAL_COST = math.radians(20), 1.5
"""A rotation this far from the best, with under this many times its cost, leaves the answer open."""
LEAST_COST = 0.002
"""Of the dip's sine. Real sensors are no better, so a lower cost is luck."""

_SIGNED = [
    np.eye(3)[list(order)] * signs
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1, -1), repeat=3)
]
_MAPS = np.array(_SIGNED, float)
_TURNS = _MAPS[np.linalg.det(_MAPS) > 0]


@dataclass(frozen=True, slots=True)
class Aligned:
    alignment: Alignment
    axes: Floats
    """(3, 3) the swap or reversal of axes that is nearest to it."""
    angle_deg: float
    """The rotation that is left after that."""
    dip_deg: float
    dip_spread_before_deg: float
    dip_spread_after_deg: float


@dataclass(frozen=True, slots=True)
class _Solution:
    turn: Floats
    scatter: float
    """Of the dip, in radians."""
    uncertainty: float
    """Of the rotation, per axis."""
    dip: float
    scatter_before: float


@dataclass(frozen=True, slots=True)
class _Candidates:
    """A row for each of the 24 starts."""

    turns: Floats
    """(24, 3, 3)"""
    costs: Floats
    sines: Floats
    """(24, n) of each pair's dip."""
    errors: Floats
    """(24, n) from their mean."""
    weights: Floats
    normal: Floats
    """(24, 3, 3) the normal matrix of a small turn."""


def fit_alignment(readings: UnitReadings, *, site_dip_deg: float | None = None) -> Aligned:
    """The alignment of a unit whose readings are otherwise corrected. Raises ``Refusal``."""
    at_rest, in_motion = _solve(*_pairs(readings, resting=True)), _solve(*_pairs(readings, resting=False))
    best = min(filter(None, (at_rest, in_motion)), key=lambda solution: solution.uncertainty, default=None)
    best = best or _solve(*_row_pairs(readings))
    if best is not None:
        mirrored = _mirrored(best, site_dip_deg)
        matrix = -best.turn if mirrored else best.turn
        axes = _MAPS[np.argmax(np.sum(_MAPS * matrix, axis=(1, 2)))]
        angle = float(norm(quaternion.to_rotation_vector(quaternion.from_matrix(matrix @ axes.T))))
        # A rough measurement is worse than trusting the board, unless it shows that the board is wrong.
        if best.uncertainty < max(MOUNTING_RAD, angle / 5) or not np.array_equal(axes, np.eye(3)):
            # Between rests, what is left of the dip's scatter is an error of direction that lengths hide.
            residual = math.hypot(best.uncertainty, at_rest.scatter if at_rest else 0.0)
            figures = np.degrees(
                [angle, -best.dip if mirrored else best.dip, best.scatter_before, best.scatter]
            )
            return Aligned(Alignment(matrix, residual), axes, *figures.tolist())
    raise Refusal(
        "the rotation between the magnetometer and the accelerometer was not measured. For that, rest the "
        "unit in a dozen poses, on different sides and with different headings",
        hint="rest it on more sides, with other headings",
    )


def _mirrored(solution: _Solution, site_dip_deg: float | None) -> bool:
    """Whether to reverse all three axes, which changes nothing that can be measured but the dip's sign."""
    nearest = _TURNS[np.argmax(np.sum(_TURNS * solution.turn, axis=(1, 2)))]
    if abs(math.degrees(solution.dip)) < LEVEL_DIP_DEG:
        return bool(nearest.sum() < 0)
    if site_dip_deg is not None:
        return solution.dip * site_dip_deg < 0
    return solution.dip < 0 and not np.array_equal(nearest, np.eye(3))


def _pairs(readings: UnitReadings, *, resting: bool) -> tuple[Floats, Floats]:
    """The (k, 3) directions of up and of the field, in the rests or else all along."""
    pieces = cut(readings.accel, PIECE_S if resting else 0.05)
    if not len(pieces.means) or not len(readings.mag):
        return np.empty((0, 3)), np.empty((0, 3))
    first = np.searchsorted(readings.mag.t, pieces.spans[:, 0], "left")
    last = np.searchsorted(readings.mag.t, pieces.spans[:, 1], "right")
    field = without_strays(readings.mag.values)
    units = field * (_usual(field, FIELD_SLACK) / np.maximum(norm(field), 1e-300))[:, None]
    sums = np.cumsum(np.vstack([np.zeros(3), units]), axis=0)
    fields = (sums[last] - sums[first]) / np.maximum(last - first, 1)[:, None]
    # A mean of directions is short where they differ, or where some were unusable.
    good = (norm(fields) > 0.995) & _usual(pieces.means, GRAVITY_SLACK)
    return _thinned(pieces.means, fields, good & pieces.resting if resting else good)


def _row_pairs(readings: UnitReadings) -> tuple[Floats, Floats]:
    """The same from single readings, for a table of poses, whose neighbouring rows have nothing in common."""
    _, of_up, of_field = np.intersect1d(readings.accel.t, readings.mag.t, return_indices=True)
    up, field = readings.accel.values[of_up], readings.mag.values[of_field]
    if not len(up):
        return up, field
    return _thinned(up, field, _usual(up, GRAVITY_SLACK) & _usual(field, FIELD_SLACK))


def _usual(vectors: Floats, slack: float) -> Mask:
    lengths = norm(vectors)
    return np.asarray(abs(lengths - np.median(lengths)) < slack * np.median(lengths))


def _thinned(up: Floats, field: Floats, usable: Mask) -> tuple[Floats, Floats]:
    rows = np.flatnonzero(usable)
    if len(rows) > MAX_PAIRS:
        weights = even_weights(cell_of(field[rows]), shares=100)
        rows = np.random.default_rng(0).choice(rows, MAX_PAIRS, replace=False, p=weights / weights.sum())
    return normalize(up[rows]), normalize(field[rows])


def _solve(up: Floats, field: Floats) -> _Solution | None:
    """The best of the rotations reached from each of a cube's 24, if no other one explains the dips too."""
    cells = cell_of(up) * 100 + cell_of(field)
    poses = len(np.unique(cells))
    if poses < LEAST_POSES:
        return None
    even = even_weights(cells, shares=50)
    found = _descend(up, field, even)
    best = int(np.argmin(found.costs))
    sines, weights = found.sines[best], found.weights[best]
    dip, scatter = _dip(sines, weights)
    inflation = math.sqrt(poses / (poses - 4))  # the fit has absorbed four of the poses' errors
    error = max(inflation * math.sqrt(np.average(found.errors[best] ** 2, weights=weights)), 1e-4)
    uncertainty = error * math.sqrt(np.trace(np.linalg.inv(found.normal[best])) / 3 / min(poses, PATCHES))
    if _has_rival(found, best) or scatter > MAX_SCATTER_RAD or uncertainty > MAX_UNCERTAINTY_RAD:
        return None
    before = _dip(-np.vecdot(up, field), weights)[1]
    return _Solution(found.turns[best], scatter * inflation, uncertainty, dip, before)


def _descend(up: Floats, field: Floats, even: Floats) -> _Candidates:
    """Gauss-Newton on the dips' scatter from all 24 starts at once. ``even`` weighs the (n, 3) pairs."""
    turns, weights = _TURNS, np.tile(even, (len(_TURNS), 1))
    for step in range(STEPS):
        turned = field @ turns.mT
        sines = -np.vecdot(up, turned)
        weights /= weights.sum(1, keepdims=True)
        errors = sines - np.vecdot(weights, sines)[:, None]
        slopes = cross(up, turned)
        slopes -= np.einsum("kn,kni->ki", weights, slopes)[:, None]
        normal = (slopes.mT * weights[:, None]) @ slopes + 1e-9 * np.eye(3)
        change = -np.linalg.solve(normal, slopes.mT @ (weights * errors)[..., None])[..., 0]
        change /= np.maximum(1, norm(change) / LONGEST_STEP_RAD)[:, None]
        turns = quaternion.to_matrix(quaternion.from_rotation_vector(change)) @ turns
        if step >= STEPS_BEFORE_STRAYS:
            sigma = SIGMAS_PER_MEDIAN * np.median(abs(errors), axis=1, keepdims=True)
            cutoff = np.maximum(TUKEY * sigma, STRAY_FLOOR)
            weights = even * np.maximum(0, 1 - (errors / cutoff) ** 2) ** 2
    # Strays count for a bounded amount, so that no rotation wins by disowning the poses that contradict it.
    costs = np.sqrt(np.average(np.minimum(errors**2, cutoff.min() ** 2), axis=1, weights=even))
    return _Candidates(turns, costs, sines, errors, weights, normal)


def _has_rival(found: _Candidates, best: int) -> bool:
    """Another rotation, far from the best, explains the dips nearly as well."""
    traces = np.sum(found.turns * found.turns[best], axis=(1, 2))
    far = traces < 1 + 2 * math.cos(RIVAL_RAD)
    return bool((found.costs[far] < RIVAL_COST * max(found.costs[best], LEAST_COST)).any())


def _dip(sines: Floats, weights: Floats) -> tuple[float, float]:
    dips = np.arcsin(np.clip(sines, -1, 1))
    mean = float(np.average(dips, weights=weights))
    return mean, math.sqrt(np.average((dips - mean) ** 2, weights=weights))
