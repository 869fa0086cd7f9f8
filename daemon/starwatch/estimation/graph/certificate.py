"""The dual certificate of global optimality.

Write any other attitudes as (I + Δ_i)ᵀ R_i, with Δ zero at the roots. They cost tr(ΔᵀS Δ) + 2 tr(ΔᵀG) more,
where S is the connection Laplacian less the Lagrange multipliers and G is the gradient. If S is positive
definite, no attitudes are cheaper by more than tr(GᵀS⁻¹G).

Conjugate gradients test S without factorising it. While they meet only positive curvature, they cannot shrink
the part of a right-hand side that lies along an eigenvector whose eigenvalue is not positive. So if a random
right-hand side shrinks to nothing there is no such eigenvector, unless its part was tiny by chance.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.graph.krylov import conjugate_gradients
from starwatch.estimation.graph.link_graph import LinkGraph, angles_rad
from starwatch_drivers.samples import Floats

GAP = 1e-6
"""A certified cost is within this share of the global minimum, in every component."""
CHANCE = 1e-8  # what is left of the random side, whose part along any eigenvector is about one
CLOSED_RAD = 1e-9  # a link that closes this well is exact, as far as the attitudes are published
MAX_STEPS = 2000


@dataclass(frozen=True, slots=True)
class Certificate:
    certified: bool
    downhill: Floats | None = None
    """(nodes, 3) a direction in which S is negative, if the test met one."""


def certify(graph: LinkGraph, q: Floats) -> Certificate:
    """Whether the (nodes, 4) attitudes are proved to be a global minimum."""
    residuals = graph.residuals(q)
    if angles_rad(residuals).max() < CLOSED_RAD:
        return Certificate(True)  # no cost is below zero
    blocks = quaternion.to_matrix(residuals)
    matrix, precondition = graph.block_matrix(blocks, blocks), graph.laplacian.precondition
    # Half of the gap goes to a shift of S, so that one of two equal optima passes too: ‖Δ_i‖² is at most 8.
    costs = graph.costs(q)
    shift = (GAP / 16 * costs / np.bincount(graph.component))[graph.component]

    def shifted(x: Floats) -> Floats:
        return matrix(x) + shift[:, None, None] * x

    random_side = graph.noise(np.random.default_rng(0), 3)[..., None]
    test = conjugate_gradients(
        shifted, precondition, random_side, tolerance=CHANCE / random_side.size**0.5, max_steps=MAX_STEPS
    )
    if not test.converged:
        return Certificate(False, None if test.downhill is None else test.downhill[..., 0])
    gradient = _gradient(graph, blocks)
    newton = conjugate_gradients(shifted, precondition, gradient, tolerance=0.01, max_steps=MAX_STEPS)
    gaps = graph.component_sums(np.einsum("nij,nij->n", gradient, newton.x))
    rounding = np.bincount(graph.component[graph.a], graph.weight, graph.components) * 1e-26
    return Certificate(newton.converged and bool(np.all(gaps <= GAP / 4 * costs + rounding)))


def _gradient(graph: LinkGraph, blocks: Floats) -> Floats:
    """(nodes, 3, 3) G, summed link by link so that heavy weights cancel exactly."""
    skew = graph.weight[:, None, None] * (blocks.mT - blocks) / 2
    return np.asarray(graph.spread @ skew.reshape(-1, 9)).reshape(-1, 3, 3)
