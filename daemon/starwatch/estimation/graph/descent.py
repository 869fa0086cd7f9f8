"""Newton's method in a trust region, from any start to a local optimum."""

from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.graph.krylov import Operator, conjugate_gradients
from starwatch.estimation.graph.link_graph import BlockMatrix, LinkGraph, squared_chords
from starwatch.estimation.graph.wahba import roughly_nearest_rotation
from starwatch_drivers.samples import Floats

SETTLED_RAD = 1e-10
ROUNDING = 1e-13  # relative changes of the cost below this cannot be told from rounding


class Point(Protocol):
    """A candidate solution, with the cost's derivatives there."""

    cost: float

    def gradient(self) -> Floats: ...
    def hessian(self) -> Operator: ...
    def precondition(self, forces: Floats) -> Floats: ...
    def moved(self, step: Floats) -> Self: ...


P = TypeVar("P", bound=Point)


@dataclass(frozen=True, slots=True)
class Descent(Generic[P]):
    point: P
    iterations: int
    steps: int
    """Of conjugate gradients, which is the measure of work."""
    converged: bool


class Attitudes:
    """Attitudes that move by rotation vectors in the world's frame. The cost is a quarter of the chordal."""

    def __init__(self, network: LinkGraph, q: Floats) -> None:
        self._network, self.q = network, q
        self._residuals = network.residuals(q)
        self.cost = float(network.weight @ squared_chords(self._residuals)) / 4

    def gradient(self) -> Floats:
        scale = 2 * self._network.weight * self._residuals[:, 0]
        return np.asarray(self._network.spread @ (scale[:, None] * self._residuals[:, 1:]))

    def hessian(self) -> Operator:
        blocks = quaternion.to_matrix(quaternion.conjugate(self._residuals)) / -2
        blocks.reshape(-1, 9)[:, ::4] += (2 * self._residuals[:, :1] ** 2) - 0.5
        return self._network.block_matrix(blocks, blocks)

    def precondition(self, forces: Floats) -> Floats:
        return self._network.laplacian.precondition(forces)

    def moved(self, step: Floats) -> "Attitudes":
        turned = quaternion.multiply(quaternion.from_rotation_vector(step), self.q)
        return Attitudes(self._network, quaternion.normalize(turned))


def descend(point: P, *, max_steps: int, enough: float = 0.0) -> Descent[P]:
    """Go downhill until nothing moves, or a full step gains less than the share ``enough`` of the cost."""
    radius, iterations, steps, flat = 2 * point.cost**0.5, 0, 0, 0
    while steps < max_steps:
        downhill = -point.gradient()
        estimate = point.precondition(downhill)
        if np.abs(estimate).max() < SETTLED_RAD or point.cost <= 0 or flat > 3:
            return Descent(point, iterations, steps, True)
        tolerance = float(np.clip((abs(np.vdot(downhill, estimate)) / point.cost) ** 0.5, 1e-4, 0.1))
        newton = conjugate_gradients(
            point.hessian(),
            point.precondition,
            downhill,
            tolerance=tolerance,
            max_steps=min(max_steps - steps, 200),
            radius=radius,
        )
        iterations, steps = iterations + 1, steps + newton.steps + 4  # the derivatives cost about four
        trial = point.moved(newton.x)
        slack = ROUNDING * point.cost
        agreement = (point.cost - trial.cost + slack) / (newton.gain + slack)
        flat += newton.gain < slack
        if agreement < 0.25:
            radius = newton.length / 3
        elif agreement > 0.7:
            radius = max(radius, 2 * newton.length)
        if agreement > 0.01:
            point = trial
            if newton.converged and newton.gain < enough * point.cost:
                return Descent(point, iterations, steps, True)
    return Descent(point, iterations, steps, False)


def connection_laplacian(network: LinkGraph, q: Floats) -> BlockMatrix:
    """L with tr(XᵀL X) the cost of the attitudes X_iᵀ R(q_i), for any (nodes, 3, columns) X."""
    return network.block_matrix(quaternion.to_matrix(network.residuals(q)), np.eye(3))


def identities(size: int) -> Floats:
    return np.tile(np.eye(3), (size, 1, 1))


def turned_by(blocks: Floats, q: Floats) -> Floats:
    """The attitudes nearest to X_iᵀ R(q_i), for (nodes, 3, 3) X."""
    return quaternion.normalize(quaternion.multiply(roughly_nearest_rotation(blocks.mT), q))
