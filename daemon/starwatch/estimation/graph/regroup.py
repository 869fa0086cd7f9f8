"""Freeing nodes, and whole groups of them, that hang on one wrong link.

Reweighting cannot do it: the wrong link fits exactly, and the good ones are far off and count for nothing.
But they are all off by the same rotation, so they can be found and can outvote it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from starwatch.estimation import quaternion
from starwatch.estimation.graph.link_graph import LinkGraph, angles_rad
from starwatch_drivers.samples import Floats, Indices, Mask

MOST_VOTES = 32
"""Counted for one proposal. It bounds the work where thousands of links agree."""


def regroup(graph: LinkGraph, q: Floats, tolerance_rad: float) -> Floats | None:
    """Attitudes that more links fit within the tolerance, or None if none were found."""
    residuals = graph.residuals(q)
    fitting = angles_rad(residuals) < tolerance_rad
    for group in (np.arange(graph.size), _groups(graph, fitting)):
        turns = _elect(group[graph.a], group[graph.b], residuals, fitting, tolerance_rad, graph.size)
        if turns is not None:
            return quaternion.normalize(quaternion.multiply(turns[group], q))
    return None


def _elect(
    a: Indices, b: Indices, residuals: Floats, fitting: Mask, tolerance_rad: float, groups: int
) -> Floats | None:
    """(groups, 4) turns. Each link that does not fit proposes the turn of either end that would close it."""
    held, open_ = fitting & (a != b), ~fitting & (a != b)
    if not open_.any():
        return None
    owner = np.concatenate([b[open_], a[open_]])
    proposals = np.concatenate([residuals[open_], quaternion.conjugate(residuals[open_])])
    # Owners lie 4 apart, which is more than any two quaternions do, so each votes only on its own turn.
    points = np.column_stack([4.0 * owner, proposals])
    tree = KDTree(np.vstack([points, points * [1, -1, -1, -1, -1]]), balanced_tree=False)
    most = min(MOST_VOTES, int(np.bincount(owner).max()))
    distances = tree.query(points, list(range(1, most + 1)), distance_upper_bound=tolerance_rad / 2)[0]
    votes = np.isfinite(distances).sum(axis=1)
    gain = votes - np.bincount(np.concatenate([a[held], b[held]]), minlength=groups)[owner]
    best = np.lexsort((-gain, owner))
    best = best[np.unique(owner[best], return_index=True)[1]]
    best = best[gain[best] > 0]
    if not len(best):
        return None
    # Of two neighbours only one may move, or both could turn to where the other was. Multiples of the golden
    # ratio break the ties.
    rank = np.zeros(groups)
    rank[owner[best]] = gain[best] + (owner[best] * 0.6180339887 % 1)
    outranked = np.zeros(groups, np.bool_)
    outranked[a[rank[a] < rank[b]]] = outranked[b[rank[b] < rank[a]]] = True
    best = best[~outranked[owner[best]]]
    turns = np.tile(quaternion.IDENTITY, (groups, 1))
    turns[owner[best]] = proposals[best]
    return turns


def _groups(graph: LinkGraph, fitting: Mask) -> Indices:
    """(nodes,) labels of the sets that loops of fitting links hold together."""
    size, a, b = graph.size, graph.a[fitting], graph.b[fitting]
    labels = _components(size, a, b)
    roots = np.unique(labels, return_index=True)[1]
    # One search from an extra node, joined to every root, spans them all.
    joined = (np.concatenate([a, roots]), np.concatenate([b, np.full(len(roots), size)]))
    edges = sparse.csr_array((np.ones(len(joined[0])), joined), (size + 1, size + 1))
    order, parent = csgraph.breadth_first_order(edges, size, directed=False)
    child = np.where(parent[b] == a, b, np.where(parent[a] == b, a, size))
    in_tree = np.zeros(len(a), np.bool_)
    in_tree[np.unique(child, return_index=True)[1]] = True
    in_tree &= child < size
    # Every other link marks both its ends. The marks cancel within a subtree only if none of them leaves it.
    marks = np.zeros(size + 1, np.int64)
    random = np.random.default_rng(0).integers(1, 1 << 62, np.count_nonzero(~in_tree))
    np.bitwise_xor.at(marks, np.concatenate([a[~in_tree], b[~in_tree]]), np.tile(random, 2))
    below, parents = marks.tolist(), parent.tolist()
    for node in order[:0:-1].tolist():
        below[parents[node]] ^= below[node]
    looped = ~in_tree | (np.array(below)[child] != 0)
    return _components(size, a[looped], b[looped])


def _components(size: int, a: Indices, b: Indices) -> Indices:
    edges = sparse.csr_array((np.ones(len(a)), (a, b)), (size, size))
    return np.asarray(csgraph.connected_components(edges, directed=False)[1], np.intp)
