"""The least-squares optimum of a graph: start, descend, certify, and escape if that fails."""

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
LEAST_ESCAPE_STEPS, MOST_ESCAPE_STEPS = 60, 400
ESCAPE_RANKS = (5, 8)
"""Two dimensions beyond the three of a rotation free most local minima."""
TRIAL_STEPS, USUAL_TRIAL_STEPS, MOST_TRIALS = 300, 200, 8
"""Of the rough descents that tell which new start is best."""
HOPELESS_COST = 1.5
"""Per loop, which is 50° of noise. Beyond it a large graph's relaxation is far from tight."""


@dataclass(frozen=True, slots=True)
class Optimum:
    q: Floats
    iterations: int
    converged: bool
    certified: bool


def find_optimum(graph: LinkGraph, start: Floats | None = None) -> Optimum:
    """The best attitudes that can be found, from (nodes, 4) ``start`` or else from the chordal estimate."""
    if graph.loops == 0:
        return Optimum(graph.along_tree, 0, True, certify(graph, graph.along_tree).certified)
    best = _settle(graph, chordal_start(graph) if start is None else start)
    iterations, certificate = best.iterations, certify(graph, best.point.q)
    if start is not None and not certificate.certified:
        cold = find_optimum(graph)  # a poor start must not give a worse answer than none
        q = cold.q if cold.certified else graph.better(cold.q, best.point.q)
        return Optimum(q, iterations + cold.iterations, cold.converged, cold.certified)
    affordable_steps = ESCAPE_WORK // (len(graph.a) + 2 * graph.size)
    for rank in _ranks_worth_trying(graph, best.point.q, affordable_steps):
        if certificate.downhill is None:
            break
        q, escape_iterations = _escape(graph, best.point.q, certificate.downhill, rank, affordable_steps)
        best = descend(Attitudes(graph, q), max_steps=MAX_STEPS)
        iterations += escape_iterations + best.iterations
        certificate = certify(graph, best.point.q)
    return Optimum(best.point.q, iterations, best.converged, certificate.certified)


def _ranks_worth_trying(graph: LinkGraph, q: Floats, affordable_steps: int) -> tuple[int, ...]:
    """The dimensions to escape through: two for a small graph, and none for a large and hopeless one."""
    cost_per_loop = graph.costs(q).sum() / graph.weight.mean() / graph.loops
    if affordable_steps < LEAST_ESCAPE_STEPS and cost_per_loop > HOPELESS_COST:
        return ()
    return ESCAPE_RANKS if affordable_steps > TRIAL_STEPS else ESCAPE_RANKS[:1]


def _escape(
    graph: LinkGraph, q: Floats, downhill: Floats, rank: int, affordable_steps: int
) -> tuple[Floats, int]:
    """The best attitudes that rough descents from a few new starts reach, and their iterations."""
    steps = int(np.clip(affordable_steps, LEAST_ESCAPE_STEPS, MOST_ESCAPE_STEPS))
    trials = int(np.clip(affordable_steps // USUAL_TRIAL_STEPS, 1, MOST_TRIALS))
    iterations = 0
    for start in islice(escapes(graph, q, downhill, rank=rank, max_steps=steps), trials):
        rough = descend(Attitudes(graph, start), max_steps=TRIAL_STEPS, enough=1e-6)
        q, iterations = graph.better(q, rough.point.q), iterations + rough.iterations
    return q, iterations


def _settle(graph: LinkGraph, q: Floats) -> Descent[Attitudes]:
    brisk = descend(Attitudes(graph, q), max_steps=BRISK_STEPS, enough=1e-4)
    near = brisk.point if brisk.converged else Attitudes(graph, coast(graph, brisk.point.q))
    rest = descend(near, max_steps=MAX_STEPS)
    return replace(rest, iterations=brisk.iterations + rest.iterations)
