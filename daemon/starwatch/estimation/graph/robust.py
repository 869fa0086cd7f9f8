"""Finding the wrong links.

Reweighting, with ever less patience for large residuals, finds attitudes that most links agree on. The links
that agree best form a core. Every other link is then tested against what the core predicts for it, given how
well the core knows that, and is taken back if it passes. The level of noise comes from the data, because
stated sigmas are often right only in proportion.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.special import fdtri

from starwatch.estimation import quaternion
from starwatch.estimation.graph.descent import Attitudes, descend
from starwatch.estimation.graph.link_graph import LinkGraph, angles_rad
from starwatch.estimation.graph.regroup import regroup
from starwatch.estimation.graph.start import chordal_start
from starwatch_drivers.samples import Floats, Mask

MAX_ROUNDS = 60
COOLING = 0.6
"""Each round's scale of residuals over the last one's. Faster, and good links are muted before they fit."""
AGREEING_SCALES = 6.0
WIDEST_AGREEMENT_RAD = 0.6
"""Links agree within so many typical residuals, but never so loosely that random ones would."""
CORE_SCALES = 2.5
"""A link within so many typical residuals is in the core."""
FALSE_ALARM = 1e-5
"""The chance that a good link is called wrong."""
NOISE_SAMPLES = 48
"""They give the variance of the core's predictions to about a fifth."""
FINEST_RAD = 1e-6
"""The least typical residual, so that rounding makes no outliers among exact links."""


def find_outliers(graph: LinkGraph, harmless_rad: Floats) -> tuple[Mask, Floats]:
    """The wrong links, and attitudes that fit the rest. None within its (links,) harmless angle is wrong."""
    # A link that claims to be far better than the rest must not be believed before it has been checked.
    q, misfit = _consensus(graph.reweighted(np.minimum(graph.weight, np.median(graph.weight))))
    kept = (misfit < CORE_SCALES) | _spanning_forest(graph, misfit)
    while not kept.all():
        core = graph.part(kept)
        q = descend(Attitudes(core, q), max_steps=300, enough=1e-8).point.q
        angles = angles_rad(graph.residuals(q))
        passed = (angles <= harmless_rad) | _agrees(graph, core, kept, angles)
        if not (passed & ~kept).any():
            break
        kept |= passed
    return ~kept, q


def _consensus(graph: LinkGraph) -> tuple[Floats, Floats]:
    """Attitudes that most links agree on, and each link's residual in units of the typical one."""
    q = descend(Attitudes(graph, chordal_start(graph)), max_steps=100, enough=1e-3).point.q
    unit = np.sqrt(graph.weight / graph.weight.max())
    scale = np.inf
    for round_ in range(MAX_ROUNDS):
        misfit = angles_rad(graph.residuals(q)) * unit
        # A spanning forest can always be fitted exactly, so only the largest residuals tell of the noise.
        telling = np.sort(misfit)[-graph.loops :]
        typical = max(float(np.quantile(telling, 0.25)), FINEST_RAD)
        scale, previous = max(typical, min(scale * COOLING, float(telling[-1]), 1.0)), scale
        has_cooled = round_ > 4 and scale > 0.95 * previous
        if has_cooled:
            regrouped = regroup(graph, q, min(AGREEING_SCALES * typical, WIDEST_AGREEMENT_RAD))
            if regrouped is None:
                break
            q = regrouped
            misfit = angles_rad(graph.residuals(q)) * unit
        q = _reweighted_step(graph.reweighted(graph.weight / (1 + (misfit / scale) ** 2)), q)
    return q, misfit / typical


def _reweighted_step(graph: LinkGraph, q: Floats) -> Floats:
    for _ in range(2):
        forces = graph.spread @ (graph.weight[:, None] * quaternion.to_rotation_vector(graph.residuals(q)))
        q = quaternion.multiply(quaternion.from_rotation_vector(-graph.laplacian.solve(forces, 0.01)), q)
    return quaternion.normalize(q)


def _spanning_forest(graph: LinkGraph, misfit: Floats) -> Mask:
    """The best fitting links that keep every component in one piece."""
    order = np.argsort(misfit, kind="stable")
    low, high = np.minimum(graph.a, graph.b)[order], np.maximum(graph.a, graph.b)[order]
    ranks = np.unique(low * graph.size + high, return_index=True)[1]
    ends = low[ranks].astype(np.int32), high[ranks].astype(np.int32)  # SciPy before 1.17.1 takes no others
    edges = sparse.csr_array((ranks + 1.0, ends), (graph.size, graph.size))
    chosen = np.zeros(len(order), np.bool_)
    chosen[order[csgraph.minimum_spanning_tree(edges).data.astype(np.intp) - 1]] = True
    return chosen


def _agrees(graph: LinkGraph, core: LinkGraph, kept: Mask, angles: Floats) -> Mask:
    """An F test of each link against the core's prediction. A core without loops can refute nothing."""
    if core.loops == 0:
        return np.ones_like(kept)
    noise = core.weight @ angles[kept] ** 2 / core.loops
    generator, prediction_variance = np.random.default_rng(0), np.zeros(len(kept))
    for _ in range(NOISE_SAMPLES // 8):
        error = graph.difference @ core.laplacian.solve(core.noise(generator, 8), 1e-3)
        prediction_variance += np.einsum("ij,ij->i", error, error) / NOISE_SAMPLES
    limit = fdtri(3, min(3 * core.loops, 2 * NOISE_SAMPLES), 1 - FALSE_ALARM)
    return np.asarray(angles**2 <= limit * noise * (1 / graph.weight + prediction_variance))
