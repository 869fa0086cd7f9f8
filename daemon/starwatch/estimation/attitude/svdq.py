"""SVDQ: the relative attitude of two units from vectors that both read."""

import numpy as np
from numpy.typing import ArrayLike

from starwatch.estimation import quaternion as quat
from starwatch_drivers.samples import Floats

_BASIS = np.eye(4)


def svdq(vectors_a: ArrayLike, vectors_b: ArrayLike, weights: ArrayLike = 1.0) -> Floats:
    """The link ``conj(q_a) q_b`` that best maps b's readings onto a's: the optimum of Wahba's problem.

    The vectors are (..., K, 3), with K of 2 or more, and only their directions count. ``weights`` is (K,).
    The result is (..., 4): w, x, y, z, of either sign.
    """
    a, b = np.broadcast_arrays(_pure(vectors_a), _pure(vectors_b))
    # Each vector gives four equations q·b − a·q = 0. Their columns are what they do to 1, i, j and k.
    columns = quat.multiply(_BASIS, b[..., None, :]) - quat.multiply(a[..., None, :], _BASIS)
    equations = columns.swapaxes(-1, -2) * np.sqrt(np.asarray(weights, np.float64))[..., None, None]
    link: Floats = np.linalg.svd(equations.reshape(*a.shape[:-2], -1, 4), full_matrices=False).Vh[..., -1, :]
    return link


def _pure(vectors: ArrayLike) -> Floats:
    array = np.asarray(vectors, np.float64)
    if array.ndim < 2 or array.shape[-1] != 3 or array.shape[-2] < 2:
        raise ValueError(
            f"SVDQ needs two or more vectors of each unit, as (..., K, 3), and got {array.shape}"
        )
    length = quat.norm(array)
    if not (np.isfinite(length) & (length > 0)).all():
        raise ValueError("a vector is zero or not finite, so it has no direction")
    return np.concatenate([np.zeros_like(length)[..., None], array / length[..., None]], axis=-1)
