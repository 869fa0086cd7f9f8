"""A graph of links as arrays, and the sparse matrices that follow its shape."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from starwatch.estimation import quaternion
from starwatch.estimation.graph.laplacian import Laplacian
from starwatch_drivers.samples import Floats, Indices, Mask


class LinkGraph:
    """Link e says that conj(q[a[e]]) q[b[e]] is link_q[e]. Pairs may repeat, in either direction."""

    def __init__(self, size: int, a: Indices, b: Indices, link_q: Floats, weight: Floats) -> None:
        self.size, self.a, self.b, self.link_q, self.weight = size, a, b, link_q, weight
        ends, rows = np.stack([a, b], axis=1).ravel(), np.arange(0, 2 * len(a) + 1, 2)
        self.difference = sparse.csr_array((np.tile([1.0, -1.0], len(a)), ends, rows), (len(a), size))
        """(links, nodes) takes the value at a minus the value at b."""
        self.spread = self.difference.T
        """(nodes, links) adds each link's value at a and subtracts it at b."""
        adjacency = self.adjacency()
        self.components, labels = csgraph.connected_components(adjacency, directed=False)
        self.component: Indices = labels.astype(np.intp)
        self.roots = self.best_in_component(adjacency @ np.ones(size))
        """The best connected node of each component. Holding it still removes the free rotation."""

    def reweighted(self, weight: Floats) -> "LinkGraph":
        """The same links with other positive weights."""
        other = copy(self)
        other.weight = weight
        vars(other).pop("laplacian", None)
        return other

    def part(self, links: Mask) -> "LinkGraph":
        """The same nodes with only the chosen links."""
        return LinkGraph(self.size, self.a[links], self.b[links], self.link_q[links], self.weight[links])

    def adjacency(self) -> sparse.csr_array:
        """(nodes, nodes) each pair's total weight."""
        half = sparse.csr_array((self.weight, (self.a, self.b)), (self.size, self.size))
        return sparse.csr_array(half + half.T)

    @cached_property
    def laplacian(self) -> Laplacian:
        return Laplacian(self.adjacency(), held=self.roots)

    @property
    def loops(self) -> int:
        """How many links there are beyond a spanning forest."""
        return len(self.a) - self.size + int(self.components)

    def best_in_component(self, score: Floats) -> Indices:
        """(components,) the first node with the highest of the (nodes,) scores."""
        order = np.lexsort((-score, self.component))
        return order[np.searchsorted(self.component[order], np.arange(self.components))]

    def component_sums(self, values: Floats) -> Floats:
        """(components, ...) sums of (nodes, ...) values."""
        members = sparse.csc_array((np.ones(self.size), self.component, np.arange(self.size + 1)))
        return np.asarray(members @ values.reshape(self.size, -1)).reshape(-1, *values.shape[1:])

    def residuals(self, q: Floats) -> Floats:
        """(links, 4) what each link fails to close by, as a rotation in the world's frame."""
        reached = quaternion.multiply(q[self.a], self.link_q)
        return quaternion.multiply(reached, quaternion.conjugate(q[self.b]))

    def costs(self, q: Floats) -> Floats:
        """(components,) Σ weight ‖R_b − R_a R_ab‖²_F."""
        each = self.weight * squared_chords(self.residuals(q))
        return np.bincount(self.component[self.a], each, self.components).astype(np.float64)

    def better(self, q: Floats, other: Floats) -> Floats:
        """In each component, whichever of two sets of attitudes costs less."""
        return np.where((self.costs(other) < self.costs(q))[self.component, None], other, q)

    def noise(self, generator: np.random.Generator, columns: int) -> Floats:
        """(nodes, columns) Gaussian forces whose covariance is the Laplacian."""
        on_links = generator.standard_normal((len(self.a), columns)) * np.sqrt(self.weight)[:, None]
        return np.asarray(self.spread @ on_links)

    def block_matrix(self, coupling: Floats, stiffness: Floats) -> "BlockMatrix":
        """From (links, 3, 3) blocks: minus coupling at (a, b), and stiffness added at (a, a) and (b, b)."""
        order, columns, rows = self._block_layout
        weight = self.weight[:, None, None]
        diagonal = (abs(self.spread) @ (weight * stiffness).reshape(-1, 9)).reshape(-1, 3, 3)
        off = -weight * coupling
        blocks = np.concatenate([off, off.mT, (diagonal + diagonal.mT) / 2])[order]
        return BlockMatrix(sparse.bsr_array((blocks, columns, rows), shape=(3 * self.size, 3 * self.size)))

    @cached_property
    def _block_layout(self) -> tuple[Indices, Indices, Indices]:
        nodes = np.arange(self.size)
        rows, columns = np.concatenate([self.a, self.b, nodes]), np.concatenate([self.b, self.a, nodes])
        order = np.argsort(rows, kind="stable")
        return order, columns[order], np.searchsorted(rows[order], np.arange(self.size + 1))

    @cached_property
    def _tree(self) -> tuple[Indices, Floats]:
        """Each node's parent on the surest path from its root, and the link from the parent to it."""
        variance = self.adjacency()
        variance.data = 1 / variance.data
        found = csgraph.dijkstra(variance, indices=self.roots, min_only=True, return_predecessors=True)
        parent = np.where(found[1] < 0, np.arange(self.size), found[1])
        forward, backward = parent[self.b] == self.a, parent[self.a] == self.b
        links = np.flatnonzero(forward | backward)
        child = np.where(forward, self.b, self.a)
        links = links[np.lexsort((-self.weight[links], child[links]))]
        links = links[np.unique(child[links], return_index=True)[1]]
        step = np.tile(quaternion.IDENTITY, (self.size, 1))
        q = self.link_q[links]
        step[child[links]] = np.where(forward[links, None], q, quaternion.conjugate(q))
        return parent, step

    @cached_property
    def along_tree(self) -> Floats:
        """(nodes, 4) the attitudes that a spanning forest gives, with the identity at each root."""
        ancestor, q = self._tree
        while not np.array_equal(further := ancestor[ancestor], ancestor):
            q, ancestor = quaternion.multiply(q[ancestor], q), further
        return quaternion.normalize(q)


class BlockMatrix:
    """A symmetric matrix of 3 × 3 blocks that multiplies (nodes, 3) and (nodes, 3, columns) arrays."""

    def __init__(self, matrix: sparse.bsr_array) -> None:
        self._matrix = matrix

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(self._matrix @ x.reshape(3 * len(x), -1)).reshape(x.shape)


def squared_chords(residuals: Floats) -> Floats:
    """‖I − R‖²_F of (links, 4) rotations, exact however small."""
    squares: Floats = 8 * np.einsum("ij,ij->i", residuals[:, 1:], residuals[:, 1:])
    return squares


def angles_rad(residuals: Floats) -> Floats:
    angles: Floats = 2 * np.arctan2(quaternion.norm(residuals[:, 1:]), np.abs(residuals[:, 0]))
    return angles
