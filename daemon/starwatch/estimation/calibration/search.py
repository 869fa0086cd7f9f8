"""A first ellipsoid, found whatever the scale, the offset, the strays and the time spent at rest."""

import numpy as np

from starwatch.estimation.calibration.directions import CELLS, cell_of, cubes_of, even_weights
from starwatch.estimation.calibration.ellipsoid import MAX_STRETCH, Ellipsoid
from starwatch.estimation.quaternion import norm
from starwatch_drivers.samples import Floats

POOL = 800
"""The points that vote: about eight in each cell of directions."""
TRIALS = 40
"""Spheres and ellipsoids tried at each size. With a third of strays, a few sets of six are clean."""
BAND = 0.05
"""How near to a candidate, over its radius, a point must be to vote for it."""


def search(points: Floats) -> Ellipsoid | None:
    """Of the ellipsoids through random sets of the (n, 3) points, the one confirmed in most directions."""
    random = np.random.default_rng(0)
    middle = np.median(points, axis=0)
    best, best_score = None, 0.0
    for size in _sizes(norm(points - middle)):
        scaled = (points - middle) / size
        weights = even_weights(cubes_of(scaled, 0.15), shares=100)
        pool = scaled[random.choice(len(points), POOL, p=weights / weights.sum())]
        pool = pool[norm(pool) < 1e3]
        if not len(pool):
            continue
        few, more = (pool[random.integers(len(pool), size=(TRIALS, count))] for count in (6, 14))
        centres, shapes = map(np.concatenate, zip(spheres(few), _ellipsoids(more), strict=True))
        scores = _scores(pool, centres, shapes)
        if scores.max() > best_score:
            winner = scores.argmax()
            best, best_score = (
                Ellipsoid(middle + size * centres[winner], shapes[winner] / size),
                scores[winner],
            )
    return best


def _sizes(distances: Floats) -> list[float]:
    """Guesses at the cloud's size. Rests shrink the low quantiles, and strays swell the high ones."""
    sizes: list[float] = []
    for size in np.quantile(distances, [0.6, 0.8, 0.9, 0.97, 0.99, 0.997, 0.9995]):
        if size > 2.5 * max(sizes, default=0.0):
            sizes.append(float(size))
    return sizes


def _least_squares(terms: Floats, target: Floats) -> Floats:
    solution: Floats = (np.linalg.pinv(terms, rcond=1e-9) @ target[..., None])[..., 0]
    return solution


def spheres(sets: Floats) -> tuple[Floats, Floats]:
    """The centres and shapes of the spheres nearest to (k, n, 3) sets of points."""
    terms = np.concatenate([2 * sets, np.ones_like(sets[..., :1])], axis=-1)
    centres = _least_squares(terms, np.vecdot(sets, sets))[:, :3]
    radii = np.maximum(norm(sets - centres[:, None]).mean(1), 1e-9)
    return centres, np.eye(3) / radii[:, None, None]


def _ellipsoids(sets: Floats) -> tuple[Floats, Floats]:
    """As ``spheres``, for the quadrics of trace 3 that turn out to be plausible ellipsoids."""
    x, y, z = np.moveaxis(sets, -1, 0)
    terms = [z * z - x * x, z * z - y * y, -2 * x * y, -2 * x * z, -2 * y * z, 2 * x, 2 * y, 2 * z, x * 0 + 1]
    solution = _least_squares(np.stack(terms, axis=-1), np.vecdot(sets, sets))
    a, b, xy, xz, yz = solution[:, :5].T
    form = np.stack([1 + a, xy, xz, xy, 1 + b, yz, xz, yz, 1 - a - b], axis=-1).reshape(-1, 3, 3)
    values, axes = np.linalg.eigh(form)
    good = values[:, 0] * MAX_STRETCH**2 > values[:, 2]
    centres = np.linalg.solve(form[good], solution[good, 5:8, None])[..., 0]
    shapes = (axes[good] * np.sqrt(values[good, None])) @ axes[good].mT
    radii = np.maximum(norm((sets[good] - centres[:, None]) @ shapes).mean(1), 1e-9)
    return centres, shapes / radii[:, None, None]


def _scores(pool: Floats, centres: Floats, shapes: Floats) -> Floats:
    """Each direction has one vote, so that neither a long rest nor a huge flat ellipsoid can win."""
    on_sphere = (pool - centres[:, None]) @ shapes
    near = np.maximum(0, 1 - ((norm(on_sphere) - 1) / BAND) ** 2)
    cells = (cell_of(on_sphere) + CELLS * np.arange(len(centres))[:, None]).ravel()
    votes, counts = (np.bincount(cells, values, CELLS * len(centres)) for values in (near.ravel(), None))
    scores: Floats = ((votes / (counts + 1)) ** 2).reshape(-1, CELLS).sum(1) * near.mean(1)
    return scores
