import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.estimation.graph import solve_graph
from starwatch.estimation.graph.certificate import certify
from starwatch.estimation.graph.descent import Attitudes
from starwatch.estimation.graph.link_graph import LinkGraph
from starwatch.estimation.graph.optimum import find_optimum
from tests.support.graphs import grid, measure, ring, some_pairs


def network_of(graph):
    return LinkGraph(len(graph.truth), graph.a, graph.b, graph.q, np.ones(len(graph.a)))


def least_dual_eigenvalue(graph, attitudes):
    """Of the dense matrix L − Λ, which has none below zero where the relaxation proves the optimum."""
    n = len(attitudes)
    laplacian = np.zeros((n, 3, n, 3))
    for a, b, link in zip(
        graph.a, graph.b, Rotation.from_quat(graph.q, scalar_first=True).as_matrix(), strict=True
    ):
        laplacian[a, :, a] += np.eye(3)
        laplacian[b, :, b] += np.eye(3)
        laplacian[a, :, b] -= link
        laplacian[b, :, a] -= link.T
    r = attitudes.as_matrix()
    multipliers = np.einsum("aibj,bkj,akl->ail", laplacian, r, r)
    for node, block in enumerate(multipliers):
        laplacian[node, :, node] -= (block + block.T) / 2
    return np.linalg.eigvalsh(laplacian.reshape(3 * n, 3 * n))[0]


def test_the_verdict_is_that_of_a_dense_eigenvalue():
    verdicts = []
    for seed, sigma_deg in enumerate(np.linspace(20, 90, 16)):
        graph = measure(np.vstack([ring(20), some_pairs(20, 0.15, seed)]), sigma_deg, seed)
        solution = solve_graph(graph.a, graph.b, graph.q)
        assert solution.certified == (least_dual_eigenvalue(graph, graph.solved(solution)) > -1e-6)
        verdicts.append(solution.certified)
    assert 3 <= sum(verdicts) <= 13


@pytest.mark.parametrize("nodes", [12, 3000])
def test_a_twisted_ring_is_refused_and_left(nodes):
    graph = measure(ring(nodes), 0.1)
    twist = Rotation.from_euler("z", np.linspace(0, 2 * np.pi, nodes, endpoint=False)[:, None])
    network = network_of(graph)
    twisted = (twist * graph.truth).as_quat(scalar_first=True)
    assert not certify(network, twisted).certified
    best = find_optimum(network, twisted)
    assert best.certified
    assert network.costs(best.q).sum() < min(graph.cost(graph.truth), network.costs(twisted).sum())


def test_an_exactly_stationary_point_that_is_not_the_optimum_is_refused():
    a, b = ring(12).T
    network = LinkGraph(12, a, b, np.tile([1.0, 0, 0, 0], (12, 1)), np.ones(12))
    twisted = Rotation.from_euler("z", np.arange(12)[:, None] * 30, degrees=True).as_quat(scalar_first=True)
    assert np.abs(Attitudes(network, twisted).gradient()).max() < 1e-12
    assert not certify(network, twisted).certified


def test_a_point_just_off_the_optimum_is_refused():
    graph = measure(grid(6, 6), 2)
    network = network_of(graph)
    q = find_optimum(network).q
    assert certify(network, q).certified
    nudge = Rotation.from_euler("x", 0.05, degrees=True)
    q[7] = (nudge * Rotation.from_quat(q[7], scalar_first=True)).as_quat(scalar_first=True)
    assert not certify(network, q).certified
