"""The ellipsoid on which a sensor's readings of a steady vector lie, and how well they determine it."""

import math
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.calibration.directions import CELLS, EVEN, cell_of, cubes_of, even_weights
from starwatch.estimation.quaternion import norm, normalize
from starwatch_drivers.samples import Floats, Indices, Mask

MAX_STRETCH = 4.0
"""The longest axis over the shortest. Even a unit bolted to steel stays well below."""
PATCHES = 24
"""How many independent errors a smooth misfit amounts to over the whole sphere: one per 45° or so."""
TUKEY = 4.685
"""The usual cutoff of Tukey's weights, in sigmas. It costs 5% of the efficiency under Gaussian noise."""
SIGMAS_PER_MEDIAN = 1.4826
"""Takes the median size of Gaussian errors to their standard deviation."""
MAX_STEPS = 60
REGROUPING_STEPS = 8
"""After these the points keep their cells, or those that hop between two would prevent convergence."""
SLACK_DECAY = 0.6
"""What each step leaves of the allowance for a poor start."""
LONGEST_STEP = 0.2
"""Over the radius. The linear model holds no further."""
STRAY_FLOOR = 0.02
"""A reading within 2% of the ellipsoid is never a stray, however quiet the sensor."""
LEAST_ERROR = 2e-5
"""Keeps the pull towards a sphere alive on readings that have no noise."""
POSE_SIZE = 0.1
"""Directions this near to each other are one pose."""

# The nine parameters are small changes in the frame where the ellipsoid is the unit sphere: three of the
# centre, then three scales and three shears, whose matrices these are.
_BASIS = np.zeros((6, 3, 3))
for _k, (_i, _j) in enumerate([(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]):
    _BASIS[_k, _i, _j] = _BASIS[_k, _j, _i] = 1


@dataclass(frozen=True, slots=True)
class Chip:
    """What is typical of a kind of sensor, as standard deviations over the vector's length."""

    scale: float
    """Of one axis's gain against the others'."""
    shear: float
    """Of the coupling between two axes."""
    misfit: float
    """What no ellipsoid explains. It is assumed where there are too few poses to measure it."""
    drift: float
    """How the offset moves after the calibration, with a few degrees of room temperature."""


@dataclass(frozen=True, slots=True)
class Ellipsoid:
    """``shape · (reading − centre)`` has length one."""

    centre: Floats
    """(3,)"""
    shape: Floats
    """(3, 3) symmetric, so that it turns nothing."""

    @property
    def radius(self) -> float:
        """That of the sphere of equal volume."""
        return float(np.linalg.det(self.shape) ** (-1 / 3))

    def to_sphere(self, points: Floats) -> Floats:
        return (points - self.centre) @ self.shape


@dataclass(frozen=True, slots=True)
class EllipsoidFit:
    """An ellipsoid and its errors, all as fractions of the radius."""

    ellipsoid: Ellipsoid
    distance: Floats
    """(n,) of each point from the surface."""
    kept: Mask
    """(n,) false for strays."""
    weights: Floats
    """(n,) summing to one, with crowded directions thinned and strays at zero."""
    directions: Floats
    """(kept, 3) corrected."""
    noise: float
    misfit: float
    """The part of the distances that averaging does not remove."""
    uncertainty: float
    """Of a corrected direction, per axis and over the whole sphere, from that of the parameters."""
    dilution: float
    """How many times a misfit is magnified in the offset, by the poses alone. It is √3 at best."""
    shear_known: bool
    """The poses, and not what is typical of the chip, decided the coupling between the axes."""


def refine(points: Floats, start: Ellipsoid, chip: Chip, *, lag: int, slack: float) -> EllipsoidFit | None:
    """The ellipsoid nearest to the (n, 3) points, by Gauss-Newton with Tukey's weights. None if it runs away.

    Noise is taken to be independent over ``lag`` points. ``slack`` is how far off the start may be.
    """
    ellipsoid = start
    for step in range(MAX_STEPS):
        distance, jacobian, directions = _linearise(points, ellipsoid)
        if step < REGROUPING_STEPS:
            cells = cell_of(directions)
            even = even_weights(cells, shares=CELLS // 2)
            pose = np.unique(cubes_of(directions, POSE_SIZE), return_inverse=True)[1]
        scatter = SIGMAS_PER_MEDIAN * float(
            np.quantile(abs(distance), 0.5, weights=even, method="inverted_cdf")
        )
        cutoff = min(max(TUKEY * scatter, STRAY_FLOOR, slack * SLACK_DECAY**step), 0.5)
        kept = abs(distance) < cutoff
        if kept.sum() < 6:
            return None
        weights = even * np.where(kept, 1 - (distance / cutoff) ** 2, 0) ** 2
        weights *= np.where(_fits_by_chance(cells, kept), 1e-3, 1)
        weights /= weights.sum()
        noise, misfit = _noise_and_misfit(distance[kept], even[kept], directions[kept], lag)
        poses = len(np.unique(cells[kept]))
        patches = min(poses, max(9.0, PATCHES * poses / CELLS))
        noise_share = noise**2 * float(weights @ weights)
        variance = noise_share + misfit**2 / patches + LEAST_ERROR**2
        # Noise scatters a rest's directions, and that must not pass for evidence of a shear.
        jacobian = _group_means(jacobian, pose, weights)
        normal = (jacobian.T * weights) @ jacobian
        prior, pull = _prior(ellipsoid, chip)
        change = np.linalg.solve(
            normal + variance * prior, -(jacobian.T @ (weights * distance)) - variance * pull
        )
        if abs(change).max() < 1e-6 and slack * SLACK_DECAY**step < STRAY_FLOOR:
            break
        ellipsoid = _moved(ellipsoid, change / max(1.0, abs(change).max() / LONGEST_STEP))
        gains = np.linalg.eigvalsh(ellipsoid.shape)
        if gains[2] > MAX_STRETCH * gains[0]:
            return None
    # The fit absorbs nine of the poses' errors. What is typical of the chip counts as one more pose.
    misfit = math.sqrt((poses * misfit**2 + chip.misfit**2) / (max(poses - 9, 0) + 1))
    covariance = np.linalg.inv(normal / (noise_share + misfit**2 / patches) + prior)
    geometry = np.linalg.inv(normal + prior * chip.misfit**2 / patches)
    return EllipsoidFit(
        ellipsoid,
        distance,
        kept,
        weights,
        directions[kept],
        noise,
        misfit,
        uncertainty=math.sqrt(np.sum(covariance * _TURNING)),
        dilution=math.sqrt(np.linalg.eigvalsh(geometry[:3, :3])[2]),
        shear_known=bool(covariance.diagonal()[6:].max() < (chip.shear / 2) ** 2),
    )


def _fits_by_chance(cells: Indices, kept: Mask) -> Mask:
    """(n,) in a cell whose readings on the surface are no more than the strays around them."""
    on, off = np.bincount(cells, kept, CELLS), np.bincount(cells, ~kept, CELLS)
    chance = min(4 * np.quantile(off, 0.75), on @ on / on.sum() / 2)
    return np.asarray((on < np.maximum(off, chance))[cells])


def offset_step(points: Floats, fit: EllipsoidFit) -> tuple[int, float, float]:
    """The row where a jump of the centre best explains the misfit, its size, and the share explained."""
    distance, jacobian, _ = _linearise(points, fit.ellipsoid)
    root = np.sqrt(fit.weights)
    total = float(fit.weights @ distance**2)
    # Three more parameters explain something by chance, and a misfit under half a percent harms nobody.
    misfit = max(fit.misfit**2, 30 * fit.noise**2 * float(fit.weights @ fit.weights), 0.005**2)
    best = 0, 0.0, 0.0
    for row in np.linspace(0, len(points), 21, dtype=int)[1:-1]:
        later = jacobian[:, :3] * (np.arange(len(points)) >= row)[:, None]
        terms = np.hstack([jacobian, later]) * root[:, None]
        solution = np.linalg.solve(terms.T @ terms + 1e-5 * np.eye(12), terms.T @ (root * distance))
        share = (total - float(np.sum((terms @ solution - root * distance) ** 2))) / misfit
        if share > best[2]:
            best = int(row), float(norm(solution[9:])), share
    return best


def offset_split(fit: EllipsoidFit) -> float:
    """How far apart two centres are, if the readings alternate between them, and else zero.

    The shell is then thick along the line between the centres and thin across it, in any order of time.
    """
    x, y, z = fit.directions.T
    terms = np.column_stack([x * x, y * y, z * z, x * y, x * z, y * z])
    root = np.sqrt(fit.weights[fit.kept])
    form = np.linalg.lstsq(terms * root[:, None], root * fit.distance[fit.kept] ** 2)[0]
    thin, thick = np.quantile(terms @ form, [0.1, 0.95]).clip(0)
    return 2 * math.sqrt(thick - thin) if thick > 5 * thin else 0.0


def _linearise(points: Floats, ellipsoid: Ellipsoid) -> tuple[Floats, Floats, Floats]:
    """Each point's distance from the surface, its (n, 9) derivatives, and its direction.

    Distance is measured among the raw readings, where the noise is, and differentiated at the foot of the
    perpendicular. Measured on the sphere, it would reward an ellipsoid for growing away from a partial sweep.
    """
    on_sphere = ellipsoid.to_sphere(points)
    length = np.maximum(norm(on_sphere), 1e-12)
    directions = np.where(length[:, None] > 1e-12, on_sphere / length[:, None], EVEN[0])
    gain = ellipsoid.shape * ellipsoid.radius
    gradient = directions @ gain
    slope = norm(gradient)
    distance = (length - 1) / slope
    foot = normalize(
        directions - (np.clip(distance, -0.2, 0.2) / slope / length.clip(1))[:, None] * (gradient @ gain)
    )
    x, y, z = foot.T
    jacobian = np.column_stack([-foot, foot * foot, 2 * x * y, 2 * x * z, 2 * y * z]) / slope[:, None]
    return distance, jacobian, directions


def _group_means(values: Floats, group: Indices, weights: Floats) -> Floats:
    """Each of the (n, k) rows replaced by the weighted mean of its group."""
    sums = np.column_stack([np.bincount(group, weights * column) for column in values.T])
    return np.asarray(sums / np.maximum(np.bincount(group, weights), 1e-300)[:, None])[group]


def _moved(ellipsoid: Ellipsoid, change: Floats) -> Ellipsoid:
    shape = (np.eye(3) + np.tensordot(change[3:], _BASIS, 1)) @ ellipsoid.shape
    _, gains, axes = np.linalg.svd(shape)
    return Ellipsoid(ellipsoid.centre + np.linalg.solve(ellipsoid.shape, change[:3]), (axes.T * gains) @ axes)


def _prior(ellipsoid: Ellipsoid, chip: Chip) -> tuple[Floats, Floats]:
    """The Hessian and gradient of a pull towards a sphere, which decides only what the poses leave open."""
    hessian = np.eye(9) * 1e-3
    hessian[3:6, 3:6] += (np.eye(3) - 1 / 3) / chip.scale**2
    hessian[6:, 6:] += np.eye(3) / chip.shear**2
    excess = ellipsoid.shape * ellipsoid.radius - np.eye(3)
    return hessian, hessian @ np.r_[0, 0, 0, excess.diagonal(), excess[0, 1], excess[0, 2], excess[1, 2]]


def _noise_and_misfit(distance: Floats, weights: Floats, directions: Floats, lag: int) -> tuple[float, float]:
    """The distances' noise, and the part that readings near in time, or else in direction, have in common."""
    lag = min(lag, len(distance) // 2)
    total = np.average(distance**2, weights=weights)
    in_time = np.average(distance[lag:] * distance[:-lag], weights=weights[lag:])
    cells = cell_of(directions)
    counts, sums, squares = (np.bincount(cells, values) for values in (None, distance, distance**2))
    shared = counts > 1
    products = (sums**2 - squares)[shared] / (counts * (counts - 1))[shared]
    in_space = np.average(products, weights=np.bincount(cells, weights)[shared]) if shared.any() else total
    common = min(max(in_time, in_space, 0.0), total)
    return math.sqrt(total - common), math.sqrt(common)


def _turning() -> Floats:
    """The (9, 9) form that takes the parameters' errors to a direction's mean square error per axis."""
    shifts = np.concatenate(
        [np.tile(-np.eye(3), (len(EVEN), 1, 1)), np.einsum("kij,nj->nki", _BASIS, EVEN)], 1
    )
    across = shifts - np.vecdot(shifts, EVEN[:, None])[..., None] * EVEN[:, None]
    form: Floats = np.einsum("nki,nli->kl", across, across) / (2 * len(EVEN))
    return form


_TURNING = _turning()
