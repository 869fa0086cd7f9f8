"""Many cheap steps downhill, for a cost that heavy noise has made rough.

There hundreds of knots each come loose in their own time. Newton's trust region is one for the whole graph,
so it would spend a dear step on each of them. At 90° of noise on a large graph this makes the solver two
to four times as fast; ``bench.graphs`` compares the two.
"""

import numpy as np
from scipy import sparse

from starwatch.estimation import quaternion
from starwatch.estimation.graph.link_graph import LinkGraph
from starwatch_drivers.samples import Floats

MAX_STEPS = 500
MOMENTUM = 0.97
"""A step is remembered for some thirty more, in which a correction crosses a large graph."""
STRIDE = 1.6
"""Of the way to where a node's neighbours put it. It is stable below 1 + MOMENTUM."""
SETTLED_RAD = 2e-3


def coast(graph: LinkGraph, q: Floats) -> Floats:
    """The (nodes, 4) attitudes after the heavy-ball method, or as they were if that is no better."""
    links, size = len(graph.a), graph.size
    # Each link is listed from both ends. It carries the far end's attitude over to propose the near end's.
    near, far = np.concatenate([graph.b, graph.a]), np.concatenate([graph.a, graph.b])
    right = quaternion.multiply(np.eye(4), graph.link_q[:, None])
    rows = np.arange(2 * links + 1)
    carry = sparse.bsr_array((np.concatenate([right.mT, right]), far, rows), shape=(8 * links, 4 * size))
    weight = np.tile(graph.weight, 2)
    share = STRIDE * weight / np.bincount(near, weight)[near]
    gather = sparse.csc_array((share, near, rows), (size, 2 * links))
    x, velocity = q, np.zeros_like(q)
    for _ in range(MAX_STEPS):
        proposed = (carry @ x.ravel()).reshape(-1, 4)
        gather.data = share * np.einsum("ij,ij->i", proposed, x.take(near, axis=0))
        velocity = MOMENTUM * velocity + gather @ proposed
        velocity -= np.einsum("ij,ij->i", velocity, x)[:, None] * x
        x = x + velocity
        x /= np.sqrt(np.einsum("ij,ij->i", x, x))[:, None]
        if np.abs(velocity).max() < SETTLED_RAD / 2:
            break
    return graph.better(q, x)
