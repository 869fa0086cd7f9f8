"""The inverse of a graph's scalar Laplacian: exact where factorising is cheap, multigrid elsewhere.

Seen from the world's frame, every matrix of the problem is near this one times the 3 × 3 identity. So it
preconditions them all, and nothing larger is ever factorised.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from starwatch.estimation.graph.krylov import conjugate_gradients
from starwatch_drivers.samples import Floats, Indices

ALWAYS_FACTORISED_NODES = 400
FLOPS_PER_ENTRY = 3000  # what a factorisation may cost, by a pessimistic estimate, per entry of the matrix
PIVOT_GUARD = 1e-15  # keeps pivots positive where weights differ by more than doubles can hold
SMOOTHING = 0.7  # the damping of Jacobi's method, which must be below one to smooth


class Laplacian:
    """The Laplacian of (nodes, nodes) weights.

    Each component needs a ``held`` node, which stays at zero, or a ``grounding`` weight that pulls one there.
    """

    def __init__(
        self, adjacency: sparse.csr_array, *, held: Indices | None = None, grounding: Floats | None = None
    ) -> None:
        size = adjacency.shape[0]
        self._free = np.arange(size) if held is None else np.delete(np.arange(size), held)
        grounding = np.zeros(size) if grounding is None else grounding
        if held is not None:
            grounding = (grounding + adjacency[held].sum(axis=0))[self._free]
            adjacency = adjacency[self._free][:, self._free]
        self._top = _Level(adjacency, grounding)

    def precondition(self, forces: Floats) -> Floats:
        """About the inverse times (nodes, ...) forces; linear, symmetric, and zero at held nodes."""
        x = np.zeros_like(forces)
        free = forces[self._free]
        x[self._free] = self._top.cycle(free.reshape(len(free), -1)).reshape(free.shape)
        return x

    def solve(self, forces: Floats, tolerance: float) -> Floats:
        """The inverse times (nodes, columns) forces."""
        top = self._top
        if top.coarse is None:
            return self.precondition(forces)
        x = np.zeros_like(forces)
        x[self._free] = conjugate_gradients(
            top.multiply, top.cycle, forces[self._free], tolerance=tolerance, max_steps=300
        ).x
        return x


class _Level:
    def __init__(self, adjacency: sparse.csr_array, grounding: Floats) -> None:
        diagonal = (adjacency.sum(axis=1) + grounding) * (1 + PIVOT_GUARD)
        self._matrix = sparse.csr_array(sparse.diags_array(diagonal) - adjacency)
        self.coarse: _Level | None = None
        if _factorises_cheaply(adjacency):
            self._factor = splu(
                self._matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
            return
        self._smoother = (SMOOTHING / diagonal)[:, None]
        size = len(grounding)
        self._expand: Any = sparse.csr_array((np.ones(size), clusters(adjacency), np.arange(size + 1)))
        self._gather: Any = sparse.csr_array(self._expand.T)
        between = sparse.csr_array(self._gather @ adjacency @ self._expand)
        between = sparse.csr_array(between - sparse.diags_array(between.diagonal()))
        self.coarse = _Level(between, self._gather @ grounding)

    def multiply(self, x: Floats) -> Floats:
        return np.asarray(self._matrix @ x)

    def cycle(self, forces: Floats) -> Floats:
        if self.coarse is None:
            return np.asarray(self._factor.solve(forces))
        x = self._smoother * forces
        x += self._expand @ self.coarse.cycle(self._gather @ (forces - self.multiply(x)))
        x += self._smoother * (forces - self.multiply(x))
        return x


def _factorises_cheaply(adjacency: sparse.csr_array) -> bool:
    """Judge by the widths of breadth-first levels, each of which separates the graph."""
    size = adjacency.shape[0]
    if size <= ALWAYS_FACTORISED_NODES:
        return True
    count, labels = csgraph.connected_components(adjacency, directed=False)
    starts = np.unique(labels, return_index=True)[1]
    depth = csgraph.dijkstra(adjacency, indices=starts, min_only=True, unweighted=True).astype(np.int64)
    widths = np.unique(depth * count + labels, return_counts=True)[1].astype(np.float64)
    loops = adjacency.nnz / 2 - size + count
    flops = min(np.sum(widths**3), loops**3 + np.sum(np.diff(adjacency.indptr).astype(np.float64) ** 2))
    return bool(flops <= FLOPS_PER_ENTRY * (size + min(adjacency.nnz, 10 * size)))


def clusters(adjacency: sparse.csr_array) -> Indices:
    """(nodes,) labels, where each node joins its strongest neighbour."""
    size = adjacency.shape[0]
    degree = np.diff(adjacency.indptr)
    rows, columns = np.repeat(np.arange(size), degree), adjacency.indices
    # Ties are broken at random, alike from both ends, or a regular graph would merge into long strings.
    luck = np.random.default_rng(0).random(size)
    strength = adjacency.data * (1 + 0.01 * ((luck[rows] + luck[columns]) % 1))
    strongest = np.maximum.reduceat(strength, adjacency.indptr[:-1][degree > 0])
    chosen = strength == np.repeat(strongest, degree[degree > 0])
    joins = sparse.csr_array((strength[chosen], (rows[chosen], columns[chosen])), (size, size))
    return np.asarray(csgraph.connected_components(joins, directed=False)[1], np.intp)
