"""Leaving a local minimum through higher dimensions, where the semidefinite relaxation has none."""

from collections.abc import Iterator

import numpy as np

from starwatch.estimation.graph.descent import connection_laplacian, descend, identities, turned_by
from starwatch.estimation.graph.krylov import Operator
from starwatch.estimation.graph.link_graph import BlockMatrix, LinkGraph
from starwatch_drivers.samples import Floats


class _LiftedAttitudes:
    """Each node's three orthonormal rows in a space of higher dimension: (nodes, 3, rank)."""

    def __init__(self, graph: LinkGraph, laplacian: BlockMatrix, x: Floats) -> None:
        self._graph, self._laplacian, self.x = graph, laplacian, _orthonormal(x)
        self._columns = np.ascontiguousarray(self.x.mT)
        self._pull = laplacian(self.x)
        self._multipliers = self._along(self._pull)
        self.cost = max(float(np.vdot(self.x, self._pull)) / 2, 0.0)

    def _along(self, v: Floats) -> Floats:
        product = v @ self._columns
        return (product + product.mT) / 2

    def gradient(self) -> Floats:
        return self._pull - self._multipliers @ self.x

    def hessian(self) -> Operator:
        return lambda v: self._tangent(self._laplacian(v) - self._multipliers @ v)

    def _tangent(self, v: Floats) -> Floats:
        return v - self._along(v) @ self.x

    def precondition(self, forces: Floats) -> Floats:
        return self._tangent(self._graph.laplacian.precondition(forces))

    def moved(self, step: Floats) -> "_LiftedAttitudes":
        return _LiftedAttitudes(self._graph, self._laplacian, self.x + step)


def _orthonormal(x: Floats) -> Floats:
    rows: list[Floats] = []
    for row in x.swapaxes(0, 1):
        for earlier in rows:
            row = row - np.einsum("ij,ij->i", row, earlier)[:, None] * earlier
        rows.append(row / np.sqrt(np.einsum("ij,ij->i", row, row))[:, None])
    return np.stack(rows, axis=1)


def escapes(graph: LinkGraph, q: Floats, downhill: Floats, *, rank: int, max_steps: int) -> Iterator[Floats]:
    """Endless new starts: the best rounding of the relaxation's optimum at that rank, then random ones."""
    generator = np.random.default_rng(rank)
    # A smooth random field, with a tenth of the cost, loosens the knots that one direction leaves alone.
    field = graph.laplacian.precondition(graph.noise(generator, 3 * (rank - 3)))
    extra = field.reshape(graph.size, 3, -1) * np.sqrt(0.1 * graph.costs(q).sum() / field.size)
    extra[..., 0] += 0.5 * downhill / np.abs(downhill).max()
    start = np.concatenate([identities(graph.size), extra], axis=2)
    frames = _LiftedAttitudes(graph, connection_laplacian(graph, q), start)
    x = descend(frames, max_steps=max_steps, enough=1e-6).point.x
    basis = np.linalg.eigh(graph.component_sums(x.mT @ x))[1][..., -3:]
    while True:
        blocks = x @ basis[graph.component]
        mirrored = graph.component_sums(np.linalg.det(blocks)) < 0
        blocks[mirrored[graph.component], :, 0] *= -1
        yield turned_by(blocks, q)
        basis = np.linalg.qr(generator.standard_normal(basis.shape))[0]
