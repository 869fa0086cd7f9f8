"""Attitudes from any graph of relative attitudes, with a certificate of global optimality.

Start at ``solver``. ``optimum`` runs the steps: ``start``, ``descent``, ``certificate``, and ``staircase`` if
that fails. ``robust`` and ``regroup`` find wrong links. The other modules are their linear algebra.
"""

from starwatch.estimation.graph.solver import Component, GraphSolution, solve_graph

__all__ = ["Component", "GraphSolution", "solve_graph"]
