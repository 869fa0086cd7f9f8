"""The same work as ours, done with other libraries. ``vectors`` is (N, 2, 3): gravity and field."""

from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from starwatch import svdq
from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude import power

WEIGHTS = np.array([100.0, 1.0])


def scipy_pairs(vectors: np.ndarray) -> dict[tuple[int, int], Rotation]:
    unit = quat.normalize(vectors)
    return {
        (a, b): Rotation.align_vectors(unit[a], unit[b], WEIGHTS)[0]
        for a, b in combinations(range(len(unit)), 2)
    }


def scipy_then_shonan(vectors: np.ndarray) -> np.ndarray:
    """Shonan starts from the links to the first unit, which is all but the solution."""
    import gtsam

    links = {pair: gtsam.Rot3(link.as_matrix()) for pair, link in scipy_pairs(vectors).items()}
    noise = gtsam.noiseModel.Unit.Create(3)
    shonan = gtsam.ShonanAveraging3(
        [gtsam.BinaryMeasurementRot3(*pair, link, noise) for pair, link in links.items()]
    )
    start = gtsam.Values()
    for unit in range(len(vectors)):
        start.insert(unit, links.get((0, unit), gtsam.Rot3()))
    solution, _ = shonan.run(start, 3, 10)
    return quat.from_matrix(np.array([solution.atRot3(unit).matrix() for unit in range(len(vectors))]))


def svd_then_eigh(vectors: np.ndarray) -> np.ndarray:
    """Each pair once, in one batched SVD."""
    a, b = np.triu_indices(len(vectors), 1)
    links = np.tile(quat.IDENTITY, (len(vectors), len(vectors), 1))
    links[a, b] = svdq(vectors[a], vectors[b], WEIGHTS)
    links[b, a] = quat.conjugate(links[a, b])
    leading = np.linalg.eigh(power.complex_form(power.with_agreeing_signs(links))).eigenvectors[:, -1]
    return quat.conjugate(quat.normalize(power.quaternion_form(leading)))
