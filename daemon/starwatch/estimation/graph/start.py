"""First attitudes, near enough to the optimum for Newton's method.

The chordal estimate is found by iteration, so it needs a start of its own. A spanning tree is a poor one on a
large noisy graph: its branches meet after long ways, far out of line, and leave knots that no descent undoes.
Joining neighbours into clusters, and those into larger ones, closes the short loops first.
"""

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.graph.descent import connection_laplacian, identities, turned_by
from starwatch.estimation.graph.krylov import conjugate_gradients
from starwatch.estimation.graph.laplacian import clusters
from starwatch.estimation.graph.link_graph import LinkGraph
from starwatch.estimation.graph.wahba import nearest_rotation
from starwatch_drivers.samples import Floats

CHORDAL_ROUNDS = 8
CHORDAL_STEPS = 12
SMALL_NODES = 40  # so few nodes have no long branches
TIDY_COST = 0.1  # a tree whose links close this well on average, about 13°, has no knots


def chordal_start(graph: LinkGraph) -> Floats:
    """The chordal estimate, in rounds: each better estimate makes the preconditioner fit the next better."""
    q = graph.along_tree
    if graph.size > SMALL_NODES and graph.costs(q).sum() > TIDY_COST * graph.weight.sum():
        q = _by_clusters(graph)
    costs = graph.costs(q)
    for _ in range(CHORDAL_ROUNDS if graph.loops else 0):
        trial = _relax(graph, q)
        trial_costs = graph.costs(trial)
        q = np.where((trial_costs < costs)[graph.component, None], trial, q)
        if trial_costs.sum() >= 0.9 * costs.sum():
            break
        costs = np.minimum(costs, trial_costs)
    return q


def _relax(graph: LinkGraph, q: Floats) -> Floats:
    """Move towards the chordal estimate: the least-squares matrices, rounded to rotations."""
    laplacian, start = connection_laplacian(graph, q), identities(graph.size)
    shift = conjugate_gradients(
        laplacian, graph.laplacian.precondition, -laplacian(start), tolerance=0.01, max_steps=CHORDAL_STEPS
    )
    return turned_by(start + shift.x, q)


def _by_clusters(graph: LinkGraph) -> Floats:
    label = clusters(graph.adjacency())
    count, a, b = int(label.max()) + 1, label[graph.a], label[graph.b]
    q = graph.part(a == b).along_tree
    if (a == b).all():
        return q
    # Between two clusters, the mean of all their links stands for them, and counts less if they disagree.
    blocks = quaternion.to_matrix(graph.residuals(q)) * graph.weight[:, None, None]
    blocks = np.where((a > b)[:, None, None], blocks.mT, blocks)[a != b].reshape(-1, 9)
    pairs, pair = np.unique((np.minimum(a, b) * count + np.maximum(a, b))[a != b], return_inverse=True)
    sums = np.stack([np.bincount(pair, column) for column in blocks.T], axis=1, dtype=np.float64)
    weight = np.maximum(np.hypot.reduce(sums, axis=1) / 3**0.5, 0.01 * graph.weight.min())
    coarse = LinkGraph(count, pairs // count, pairs % count, nearest_rotation(sums.reshape(-1, 3, 3)), weight)
    return quaternion.normalize(quaternion.multiply(chordal_start(coarse)[label], q))
