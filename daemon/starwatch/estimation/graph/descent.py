"""Newton's method in a trust region, from any start to a local optimum."""

from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.graph.krylov import Operator, conjugate_gradients
from starwatch.estimation.graph.link_graph import BlockMatrix, LinkGraph, squared_chords
from starwatch.estimation.graph.wahba import nearest_rotation
from starwatch_drivers.samples import Floats

SETTLED_RAD = 1e-10
POOR_AGREEMENT, GOOD_AGREEMENT, LEAST_AGREEMENT = 0.25, 0.7, 0.01
"""Of a step's real gain with its predicted one: the region shrinks, it grows, the step is taken at all."""
FLAT_ITERATIONS = 3  # after more gains than this that are lost in rounding, the optimum is reached
STEPS_PER_ITERATION = 200  # a Newton step needs no more precision than so many conjugate gradients give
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

    def __init__(self, graph: LinkGraph, q: Floats) -> None:
        self._graph, self.q = graph, q
        self._residuals = graph.residuals(q)
        self.cost = float(graph.weight @ squared_chords(self._residuals)) / 4

    def gradient(self) -> Floats:
        scale = 2 * self._graph.weight * self._residuals[:, 0]
        return np.asarray(self._graph.spread @ (scale[:, None] * self._residuals[:, 1:]))

    def hessian(self) -> Operator:
        blocks = quaternion.to_matrix(quaternion.conjugate(self._residuals)) / -2
        blocks.reshape(-1, 9)[:, ::4] += (2 * self._residuals[:, :1] ** 2) - 0.5
        return self._graph.block_matrix(blocks, blocks)

    def precondition(self, forces: Floats) -> Floats:
        return self._graph.laplacian.precondition(forces)

    def moved(self, step: Floats) -> "Attitudes":
        turned = quaternion.multiply(quaternion.from_rotation_vector(step), self.q)
        return Attitudes(self._graph, quaternion.normalize(turned))


def descend(point: P, *, max_steps: int, enough: float = 0.0) -> Descent[P]:
    """Go downhill until nothing moves, or a full step gains less than the share ``enough`` of the cost."""
    radius, iterations, steps, flat = 2 * point.cost**0.5, 0, 0, 0
    while steps < max_steps:
        downhill = -point.gradient()
        estimate = point.precondition(downhill)
        if np.abs(estimate).max() < SETTLED_RAD or point.cost <= 0 or flat > FLAT_ITERATIONS:
            return Descent(point, iterations, steps, True)
        # The nearer the optimum, the more exactly Newton's equations are worth solving.
        tolerance = float(np.clip((abs(np.vdot(downhill, estimate)) / point.cost) ** 0.5, 1e-4, 0.1))
        newton = conjugate_gradients(
            point.hessian(),
            point.precondition,
            downhill,
            tolerance=tolerance,
            max_steps=min(max_steps - steps, STEPS_PER_ITERATION),
            radius=radius,
        )
        iterations, steps = iterations + 1, steps + newton.steps + 4  # the derivatives cost about four
        trial = point.moved(newton.x)
        slack = ROUNDING * point.cost
        agreement = (point.cost - trial.cost + slack) / (newton.gain + slack)
        flat += newton.gain < slack
        if agreement < POOR_AGREEMENT:
            radius = newton.length / 3
        elif agreement > GOOD_AGREEMENT:
            radius = max(radius, 2 * newton.length)
        if agreement > LEAST_AGREEMENT:
            point = trial
            if newton.converged and newton.gain < enough * point.cost:
                return Descent(point, iterations, steps, True)
    return Descent(point, iterations, steps, False)


def connection_laplacian(graph: LinkGraph, q: Floats) -> BlockMatrix:
    """L with tr(XᵀL X) the cost of the attitudes X_iᵀ R(q_i), for any (nodes, 3, columns) X."""
    return graph.block_matrix(quaternion.to_matrix(graph.residuals(q)), np.eye(3))


def identities(size: int) -> Floats:
    return np.tile(np.eye(3), (size, 1, 1))


def turned_by(blocks: Floats, q: Floats) -> Floats:
    """The attitudes nearest to X_iᵀ R(q_i), for (nodes, 3, 3) X."""
    return quaternion.normalize(quaternion.multiply(nearest_rotation(blocks.mT), q))
