"""The least-squares optimum of a network: start, descend, certify, and escape if that fails."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from starwatch.estimation.graph.certificate import certify
from starwatch.estimation.graph.descent import Attitudes, descend
from starwatch.estimation.graph.network import Network
from starwatch.estimation.graph.staircase import escapes
from starwatch.estimation.graph.start import chordal_start
from starwatch_drivers.samples import Floats

MAX_STEPS = 3000
ESCAPE_WORK = 1_200_000
"""Steps times size that an escape may take. Counted and not timed, so the answer is the same everywhere."""


@dataclass(frozen=True, slots=True)
class Optimum:
    q: Floats
    iterations: int
    converged: bool
    certified: bool


def find_optimum(network: Network, start: Floats | None = None) -> Optimum:
    """The best attitudes that can be found, from (nodes, 4) ``start`` or else from the chordal estimate."""
    if network.loops == 0:
        return Optimum(network.along_tree, 0, True, certify(network, network.along_tree).certified)
    first = chordal_start(network) if start is None else start
    best = descend(Attitudes(network, first), max_steps=MAX_STEPS)
    iterations, verdict = best.iterations, certify(network, best.point.q)
    if start is not None and not verdict.certified:
        cold = find_optimum(network)  # a poor start must not give a worse answer than none
        q = cold.q if cold.certified else network.better(cold.q, best.point.q)
        return Optimum(q, iterations + cold.iterations, cold.converged, cold.certified)
    affordable = ESCAPE_WORK // (len(network.a) + 2 * network.size)
    for rank in (5, 8) if affordable > 300 else (5,):
        if verdict.downhill is None:
            break
        q = best.point.q
        starts = escapes(network, q, verdict.downhill, rank=rank, max_steps=int(np.clip(affordable, 60, 400)))
        for trial in islice(starts, int(np.clip(affordable // 200, 1, 8))):
            rough = descend(Attitudes(network, trial), max_steps=300, enough=1e-6)
            q, iterations = network.better(q, rough.point.q), iterations + rough.iterations
        best = descend(Attitudes(network, q), max_steps=MAX_STEPS)
        iterations, verdict = iterations + best.iterations, certify(network, best.point.q)
    return Optimum(best.point.q, iterations, best.converged, verdict.certified)
