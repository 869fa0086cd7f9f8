"""What follows from the links in use alone, and so lasts until one of them changes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from starwatch.estimation import quaternion
from starwatch.estimation.graph.descent import Attitudes, descend
from starwatch.estimation.graph.laplacian import Laplacian
from starwatch.estimation.graph.link_graph import LinkGraph, angles_rad
from starwatch.estimation.graph.robust import find_outliers
from starwatch.estimation.graph.start import chordal_start
from starwatch.estimation.links.link_table import LinkTable
from starwatch_drivers.samples import Floats, Indices, Mask

DENSE_UNITS = 96
PROBES = 16
FINEST_VARIANCE = float(np.radians(0.002) ** 2)  # a stiffer link would drown the units' weights in rounding
CLOSING_RAD = float(np.radians(0.3))  # a link that closes this well is never called wrong

Solver = Callable[[Floats], Floats]


class Topology:
    """The linked units (members), their components, and the attitudes that fit the links best (shape).

    Members that learned links join are one node, which turns as a whole: the field knows nothing of how
    units are mounted, so it must not bend a body. Surveyed links are springs between nodes.
    """

    def __init__(self, links: LinkTable) -> None:
        self.members, ends = np.unique(np.concatenate([links.a, links.b]), return_inverse=True)
        a, b = ends.reshape(2, -1)
        size = len(self.members)
        variance = np.maximum(links.axis_variance, FINEST_VARIANCE)
        self._network = network = LinkGraph(size, a, b, links.q, variance.min() / variance)
        self.component, self.components = network.component, int(network.components)
        self.shape = _best_shape(network)
        residuals = network.residuals(self.shape)
        self._closing_rad = np.maximum(3 * links.sigma_rad, CLOSING_RAD)
        misfit = angles_rad(residuals)
        self.strained: Mask = (misfit > self._closing_rad) & ~links.learned
        """(links,) in a loop that does not close."""
        # Any one link of such a loop may hold the whole of its error.
        loop_error = np.bincount(self.component[a], misfit * self.strained)[self.component[a]]
        self._variance = np.maximum(variance, self.strained * np.minimum(loop_error / 2, 2 * misfit) ** 2)

        learned = sparse.csr_array(
            (variance[links.learned], (a[links.learned], b[links.learned])), (size, size)
        )
        self.nodes, labels = csgraph.connected_components(learned, directed=False)
        self.node: Indices = labels.astype(np.intp)
        self.node_component = np.zeros(self.nodes, np.intp)
        self.node_component[self.node] = self.component
        best = np.full(size, np.inf)
        np.minimum.at(best, ends[np.tile(links.learned, 2)], np.tile(variance[links.learned], 2))
        self.mount_variance = np.where(best < np.inf, best / 2, 0.0)
        """(members,) each one's half of its best learned link."""

        crossing = self.node[a] != self.node[b]
        node_a, node_b, weight = self.node[a[crossing]], self.node[b[crossing]], 1 / self._variance[crossing]
        self.springs = LinkGraph(self.nodes, node_a, node_b, residuals[crossing], weight)
        self.sprung: Mask = np.bincount(self.node_component)[self.component] > 1
        """(members,) in a component of several nodes."""
        self._prepare_algebra()
        self._paths: dict[int, Floats] = {}

    def _prepare_algebra(self) -> None:
        size, springs = len(self.members), self.springs
        self._dense = size <= DENSE_UNITS
        gather = sparse.csc_array((np.ones(size), self.node, np.arange(size + 1)))
        self.gather: Any = gather.toarray() if self._dense else gather
        """(nodes, members) sums over each node."""
        self.spread: Any = springs.spread.toarray() if self._dense else springs.spread
        if self._dense:
            self._laplacian: Floats = np.asarray((self.spread * springs.weight) @ self.spread.T)
            self.probes = np.eye(size)
            values, vectors = np.linalg.eigh(self._laplacian)
            self.link_probes = vectors * np.sqrt(np.where(values > 1e-13 * values[-1], values, 0))
        else:
            generator = np.random.default_rng(0)
            self._adjacency = springs.adjacency()
            # So few probes give a rough variance, and the margin keeps the bounds honest.
            scale = 1.2 / PROBES**0.5
            self.probes = generator.choice([-scale, scale], (size, PROBES))
            self.link_probes = springs.noise(generator, PROBES) * scale

    def solver(self, weight: Floats) -> Solver:
        """The inverse of the springs' Laplacian, with each member also tied down by its weight."""
        ties = self.gather @ weight + 1e-9  # a body may be wholly offline
        if not len(self.springs.a):
            return lambda forces: forces / ties[:, None]
        if self._dense:
            inverse = np.linalg.inv(self._laplacian + np.diag(ties))
            return lambda forces: inverse @ forces
        laplacian = Laplacian(self._adjacency, springs=ties)
        return lambda forces: laplacian.solve(forces, 1e-4)

    def outliers(self) -> Mask:
        """(links,) those that the rest outvote."""
        return find_outliers(self._network, self._closing_rad)[0]

    def path_variance(self, member: int) -> Floats:
        """(members,) the variance per axis that gathers along the surest path from one member."""
        if member not in self._paths:
            network = self._network
            lengths = network.reweighted(1 / self._variance).adjacency()
            lengths.data = 1 / lengths.data
            self._paths = {member: csgraph.dijkstra(lengths, indices=[member])[0]}
        return self._paths[member]


def _best_shape(network: LinkGraph) -> Floats:
    if network.loops == 0:
        return network.along_tree
    best = descend(Attitudes(network, chordal_start(network)), max_steps=300, enough=1e-8)
    return quaternion.normalize(best.point.q)
