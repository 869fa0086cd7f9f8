"""The rotation nearest to a matrix, which is Wahba's problem once its vector pairs are summed."""

import numpy as np

from starwatch.estimation import quaternion
from starwatch_drivers.samples import Floats

_BASIS = np.eye(4)
_SANDWICH = quaternion.multiply(
    quaternion.multiply(_BASIS[:, None, None], _BASIS[1:]), quaternion.conjugate(_BASIS)[:, None]
)[..., 1:]
_FORM_TABLE = (_SANDWICH + _SANDWICH.swapaxes(0, 1)).transpose(3, 2, 0, 1).reshape(9, 16) / 2


def _quadratic_form(matrix: Floats) -> Floats:
    """(n, 4, 4) K with qᵀK q = tr(R(q)ᵀ matrix)."""
    return (matrix.reshape(-1, 9) @ _FORM_TABLE).reshape(-1, 4, 4)


def nearest_rotation(matrix: Floats) -> Floats:
    """(n, 4) the rotations nearest to (n, 3, 3) matrices.

    For Σ weight v_a v_bᵀ this is SVDQ: K is a constant minus half the Gram matrix of SVDQ's stacked
    equations, so its top eigenvector is their last singular vector.
    """
    return np.asarray(np.linalg.eigh(_quadratic_form(matrix))[1][..., -1], np.float64)
