"""Power iteration for the leading eigenvector of a Hermitian matrix, complex or quaternion."""

import math
from collections.abc import Callable

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes
from starwatch.estimation.read_only import read_only
from starwatch_drivers.samples import Floats

TOLERANCE = 1e-11
MAX_ITERATIONS = 500


@read_only
class Convergence:
    iterations: int
    converged: bool
    eigenvalue: float


def iterate(product: Callable[[Complexes], Complexes], start: Complexes) -> tuple[Complexes, Convergence]:
    """The unit eigenvector whose eigenvalue is largest in magnitude. ``product`` applies the matrix."""
    vector = start / math.sqrt(np.vdot(start, start).real)
    for iterations in range(1, MAX_ITERATIONS + 1):
        image = product(vector)
        eigenvalue = float(np.vdot(vector, image).real)
        miss = image - eigenvalue * vector
        missed = float(np.vdot(miss, miss).real)
        vector = image / math.sqrt(eigenvalue**2 + missed)  # those two parts of it are at right angles
        if missed <= (TOLERANCE * eigenvalue) ** 2:
            return vector, Convergence(iterations, True, eigenvalue)
    return vector, Convergence(MAX_ITERATIONS, False, eigenvalue)


def complex_form(matrix: Floats) -> Complexes:
    """The (2N, 2M) complex matrix that multiplies as an (N, M, 4) quaternion matrix does."""
    simple, perplex = matrix[..., 0] + 1j * matrix[..., 1], matrix[..., 2] + 1j * matrix[..., 3]
    return np.block([[simple, perplex], [-perplex.conj(), simple.conj()]])


def quaternion_form(vector: Complexes) -> Floats:
    """The (N, 4) quaternion vector whose complex form has this (2N,) first column."""
    upper, lower = vector.reshape(2, -1)
    return np.stack([upper.real, upper.imag, -lower.real, lower.imag], axis=1)


def leading_eigenvector(
    matrix: Floats, start: Floats | None = None, *, shift: float = 0.0
) -> tuple[Floats, Convergence]:
    """The (N, 4) leading eigenvector of an (N, N, 4) Hermitian quaternion matrix. ``start`` warms it.

    Where a negative eigenvalue may be larger in magnitude than the highest, pass a ``shift`` that lifts it.
    """
    size = len(matrix)
    dense = complex_form(matrix) + shift * np.eye(2 * size)
    first = complex_form((matrix[:, 0] if start is None else start)[:, None])[:, 0]
    vector, run = iterate(dense.__matmul__, first)
    return quaternion_form(vector), Convergence(run.iterations, run.converged, run.eigenvalue - shift)


def with_agreeing_signs(matrix: Floats) -> Floats:
    """An (N, N, 4) matrix of links in which each has the sign of the path through the first unit.

    A link and its negative are one rotation, but only signs that agree leave the matrix of rank one.
    """
    column = matrix[:, 0]
    return quat.nearest_sign(matrix, quat.multiply(column[:, None], quat.conjugate(column)))
