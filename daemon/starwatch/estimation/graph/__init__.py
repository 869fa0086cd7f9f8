"""Attitudes from any graph of relative attitudes, with a certificate of global optimality."""

from starwatch.estimation.graph.solver import Component, GraphSolution, solve_graph

__all__ = ["Component", "GraphSolution", "solve_graph"]
