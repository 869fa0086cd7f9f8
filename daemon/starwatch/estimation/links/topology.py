"""What follows from the links in use alone, and so lasts until one of them changes.

A *member* is a unit that has a link in use. Members that learned links join form a *body*, which turns as a
whole: the field knows nothing of how units are mounted, so it must not bend one. Any other member is a body
of its own. Surveyed links join bodies into *components*, and may give a little, according to their sigmas.
"""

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
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Floats, Indices, Mask

EXACT_MEMBERS = 96
"""Up to so many, dense matrices give exact variances. Their cost grows with the cube, so beyond it the
variances are estimated from random samples of the noise."""
NOISE_SAMPLES = 16
SAMPLING_MARGIN = 1.2
"""So few samples give a rough variance, and this margin keeps the bounds honest."""
FINEST_VARIANCE = float(np.radians(0.002) ** 2)
"""A stiffer link would drown the units' weights in rounding."""

Solver = Callable[[Floats], Floats]


class Topology:
    """The members, their bodies and components, and the relative attitudes that fit the links best."""

    def __init__(self, links: LinkTable) -> None:
        self.members, ends = np.unique(np.concatenate([links.a, links.b]), return_inverse=True)
        a, b = ends.reshape(2, -1)
        size, learned = len(self.members), links.learned
        stated_variance = np.maximum(links.axis_variance, FINEST_VARIANCE)
        self._graph = LinkGraph(size, a, b, links.q, stated_variance.min() / stated_variance)
        self.component, self.components = self._graph.component, int(self._graph.components)
        self.relative_q = _best_relative_attitudes(self._graph)
        """(members, 4) right up to one rotation of each component."""

        residuals = self._graph.residuals(self.relative_q)
        misfit_rad = angles_rad(residuals)
        self._closing_rad = np.maximum(3 * links.sigma_rad, TUNING.closing_rad)
        self.in_open_loop: Mask = (misfit_rad > self._closing_rad) & ~learned
        """(links,) surveyed, and in a loop that does not close."""
        open_loop_variance = _open_loop_variance(misfit_rad * self.in_open_loop, self.component[a])
        self._variance = np.maximum(stated_variance, open_loop_variance)

        self.bodies, self.body = _connected(size, a[learned], b[learned])
        self.component_of_body = np.zeros(self.bodies, np.intp)
        self.component_of_body[self.body] = self.component
        self.among_bodies: Mask = np.bincount(self.component_of_body)[self.component] > 1
        """(members,) in a component of several bodies."""
        self.mount_variance = _mount_variance(size, a[learned], b[learned], stated_variance[learned])
        """(members,) of each one's attitude within its body."""

        crossing = self.body[a] != self.body[b]
        body_a, body_b, weight = self.body[a[crossing]], self.body[b[crossing]], 1 / self._variance[crossing]
        self.between_bodies = LinkGraph(self.bodies, body_a, body_b, residuals[crossing], weight)
        """The surveyed links, as links between the bodies' turns."""
        self._prepare_algebra()
        self._paths: dict[int, Floats] = {}

    def _prepare_algebra(self) -> None:
        size, graph = len(self.members), self.between_bodies
        self._exact = size <= EXACT_MEMBERS
        sum_over_body = sparse.csc_array((np.ones(size), self.body, np.arange(size + 1)))
        self.sum_over_body: Any = sum_over_body.toarray() if self._exact else sum_over_body
        """(bodies, members)"""
        self.sum_over_links: Any = graph.spread.toarray() if self._exact else graph.spread
        """(bodies, links between them) with opposite signs at the two ends."""
        # Each set of noise samples S has S Sᵀ for its covariance: exactly, or else on average.
        if self._exact:
            self._laplacian: Floats = np.asarray((self.sum_over_links * graph.weight) @ self.sum_over_links.T)
            values, vectors = np.linalg.eigh(self._laplacian)
            self.unit_noise = np.eye(size)
            """(members, samples) independent, with variance one."""
            self.link_noise = vectors * np.sqrt(np.where(values > 1e-13 * values[-1], values, 0))
            """(bodies, samples) the pull of the surveyed links' errors."""
        else:
            generator, scale = np.random.default_rng(0), SAMPLING_MARGIN / NOISE_SAMPLES**0.5
            self._adjacency = graph.adjacency()
            self.unit_noise = generator.choice([-scale, scale], (size, NOISE_SAMPLES))
            self.link_noise = graph.noise(generator, NOISE_SAMPLES) * scale

    def solver(self, weight: Floats) -> Solver:
        """Takes (bodies, columns) pulls to small turns, if each member also resists with its weight."""
        resistance = self.sum_over_body @ weight + 1e-9  # a body may be wholly offline
        if not len(self.between_bodies.a):
            return lambda pulls: pulls / resistance[:, None]
        if self._exact:
            inverse = np.linalg.inv(self._laplacian + np.diag(resistance))
            return lambda pulls: inverse @ pulls
        laplacian = Laplacian(self._adjacency, grounding=resistance)
        return lambda pulls: laplacian.solve(pulls, 1e-4)

    def component_sums(self, values: Floats | Mask) -> Floats:
        """(components,) of (members,) values."""
        return np.asarray(np.bincount(self.component, values, self.components), np.float64)

    def on_body_with(self, chosen: Mask) -> Mask:
        """(members,) on the same body as one of the chosen members."""
        return np.asarray((np.bincount(self.body, chosen, self.bodies) > 0)[self.body])

    def outliers(self) -> Mask:
        """(links,) those that the rest outvote."""
        return find_outliers(self._graph, self._closing_rad)[0]

    def path_variance(self, member: int) -> Floats:
        """(members,) the variance per axis that gathers along the surest path from one member."""
        if member not in self._paths:
            lengths = self._graph.reweighted(1 / self._variance).adjacency()
            lengths.data = 1 / lengths.data
            self._paths = {member: csgraph.dijkstra(lengths, indices=[member])[0]}
        return self._paths[member]


def _best_relative_attitudes(graph: LinkGraph) -> Floats:
    if graph.loops == 0:
        return graph.along_tree
    best = descend(Attitudes(graph, chordal_start(graph)), max_steps=300, enough=1e-8)
    return quaternion.normalize(best.point.q)


def _open_loop_variance(misfit_rad: Floats, component: Indices) -> Floats:
    """(links,) any one link of an open loop may hold the whole of its error, which is taken as two sigmas.

    The cap at twice its own misfit keeps a link from answering for other loops of its component.
    """
    loop_error_rad = np.bincount(component, misfit_rad)[component]
    return np.asarray(np.minimum(loop_error_rad / 2, 2 * misfit_rad) ** 2)


def _connected(size: int, a: Indices, b: Indices) -> tuple[int, Indices]:
    """The number of groups that the links join, and each member's."""
    links = sparse.csr_array((np.ones(len(a)), (a, b)), (size, size))
    count, labels = csgraph.connected_components(links, directed=False)
    return int(count), labels.astype(np.intp)


def _mount_variance(size: int, a: Indices, b: Indices, variance: Floats) -> Floats:
    """(members,) each one's half of its best link, or zero if it has none."""
    best = np.full(size, np.inf)
    np.minimum.at(best, a, variance)
    np.minimum.at(best, b, variance)
    return np.where(best < np.inf, best / 2, 0.0)
