"""The least-squares optimum of a network: start, descend, certify, and escape if that fails."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from starwatch.estimation.graph.certificate import certify
from starwatch.estimation.graph.descent import Attitudes, Descent, descend
from starwatch.estimation.graph.link_graph import LinkGraph
from starwatch.estimation.graph.momentum import coast
from starwatch.estimation.graph.staircase import escapes
from starwatch.estimation.graph.start import chordal_start
from starwatch_drivers.samples import Floats

MAX_STEPS = 3000
BRISK_STEPS = 120
"""Within so many, Newton's method is near its end unless the cost is rough."""
ESCAPE_WORK = 1_200_000
"""Steps times size that an escape may take. Counted and not timed, so the answer is the same everywhere."""
LEAST_ESCAPE_STEPS = 60
HOPELESS_COST = 1.5
"""Per loop, which is 50° of noise. Beyond it a large graph's relaxation is far from tight."""


@dataclass(frozen=True, slots=True)
class Optimum:
    q: Floats
    iterations: int
    converged: bool
    certified: bool


def find_optimum(network: LinkGraph, start: Floats | None = None) -> Optimum:
    """The best attitudes that can be found, from (nodes, 4) ``start`` or else from the chordal estimate."""
    if network.loops == 0:
        return Optimum(network.along_tree, 0, True, certify(network, network.along_tree).certified)
    best = _settle(network, chordal_start(network) if start is None else start)
    iterations, verdict = best.iterations, certify(network, best.point.q)
    if start is not None and not verdict.certified:
        cold = find_optimum(network)  # a poor start must not give a worse answer than none
        q = cold.q if cold.certified else network.better(cold.q, best.point.q)
        return Optimum(q, iterations + cold.iterations, cold.converged, cold.certified)
    affordable = ESCAPE_WORK // (len(network.a) + 2 * network.size)
    cost_per_loop = network.costs(best.point.q).sum() / network.weight.mean() / network.loops
    if affordable < LEAST_ESCAPE_STEPS and cost_per_loop > HOPELESS_COST:
        return Optimum(best.point.q, iterations, best.converged, verdict.certified)
    steps = int(np.clip(affordable, LEAST_ESCAPE_STEPS, 400))
    for rank in (5, 8) if affordable > 300 else (5,):
        if verdict.downhill is None:
            break
        q = best.point.q
        starts = escapes(network, q, verdict.downhill, rank=rank, max_steps=steps)
        for trial in islice(starts, int(np.clip(affordable // 200, 1, 8))):
            rough = descend(Attitudes(network, trial), max_steps=300, enough=1e-6)
            q, iterations = network.better(q, rough.point.q), iterations + rough.iterations
        best = descend(Attitudes(network, q), max_steps=MAX_STEPS)
        iterations, verdict = iterations + best.iterations, certify(network, best.point.q)
    return Optimum(best.point.q, iterations, best.converged, verdict.certified)


def _settle(network: LinkGraph, q: Floats) -> Descent[Attitudes]:
    brisk = descend(Attitudes(network, q), max_steps=BRISK_STEPS, enough=1e-4)
    near = brisk.point if brisk.converged else Attitudes(network, coast(network, brisk.point.q))
    rest = descend(near, max_steps=MAX_STEPS)
    return replace(rest, iterations=brisk.iterations + rest.iterations)
