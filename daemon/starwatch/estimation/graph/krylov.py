"""Preconditioned conjugate gradients that report negative curvature, which SciPy's do not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from starwatch_drivers.samples import Floats

Operator = Callable[[Floats], Floats]


@dataclass(frozen=True, slots=True)
class LinearSolution:
    x: Floats
    steps: int
    converged: bool
    gain: float
    """How far x lowers ½ xᵀA x − bᵀx."""
    length: float
    """Of x, in the preconditioner's norm."""
    downhill: Floats | None = None
    """A direction d with dᵀA d ≤ 0, if one was met."""


def conjugate_gradients(
    multiply: Operator,
    precondition: Operator,
    b: Floats,
    *,
    tolerance: float,
    max_steps: int,
    radius: float = np.inf,
) -> LinearSolution:
    """Solve A x = b until the residual has shrunk by ``tolerance``. With a radius, stop there (Steihaug)."""
    x, residual, direction = np.zeros_like(b), b, precondition(b)
    energy = float(np.vdot(residual, direction))
    target = energy * tolerance**2
    # xx, xd and dd are the products of x and the direction in the preconditioner's norm.
    xx, xd, dd, gain = 0.0, 0.0, energy, 0.0
    for step in range(max_steps):
        if energy <= target or energy < 1e-280:
            return LinearSolution(x, step, True, gain, xx**0.5)
        product = multiply(direction)
        curvature = float(np.vdot(direction, product))
        stride = energy / curvature if curvature > 0 else np.inf
        if curvature <= 0 and radius == np.inf:
            return LinearSolution(x, step + 1, False, gain, xx**0.5, direction)
        if xx + stride * (2 * xd + stride * dd) > radius**2:
            stride = ((xd**2 + dd * (radius**2 - xx)) ** 0.5 - xd) / dd
            gain += stride * (energy - stride * curvature / 2)
            return LinearSolution(x + stride * direction, step + 1, False, gain, radius)
        x += stride * direction
        xx += stride * (2 * xd + stride * dd)
        gain += stride * energy / 2
        residual = residual - stride * product
        smoothed = precondition(residual)
        energy, previous = abs(float(np.vdot(residual, smoothed))), energy
        ratio = energy / previous
        direction = smoothed + ratio * direction
        xd, dd = ratio * (xd + stride * dd), energy + ratio**2 * dd
    return LinearSolution(x, max_steps, energy <= target, gain, xx**0.5)
