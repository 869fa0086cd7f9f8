import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.estimation.graph import solve_graph
from starwatch.estimation.graph.link_graph import LinkGraph, angles_rad
from starwatch.estimation.graph.regroup import regroup
from tests.support.graphs import chain, grid, measure, ring, some_pairs


@pytest.mark.parametrize("sigma_deg", [None, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_fifth_of_the_links_wrong(seed, sigma_deg):
    graph = measure(some_pairs(100, 0.3, seed), 1.0, seed, wrong_share=0.2)
    solution = solve_graph(graph.a, graph.b, graph.q, sigma_deg, robust=True)
    assert graph.error_deg(solution) < 0.3
    assert solution.is_outlier[graph.wrong].mean() > 0.98
    assert solution.is_outlier[~graph.wrong].mean() < 0.005
    assert solution.certified


def test_half_of_the_links_wrong():
    graph = measure(some_pairs(60, 0.5), 2.0, wrong_share=0.5)
    solution = solve_graph(graph.a, graph.b, graph.q, robust=True)
    assert np.array_equal(solution.is_outlier, graph.wrong)


@pytest.mark.parametrize("sigma_deg", [0, 0.5, 10])
@pytest.mark.parametrize(
    "pairs", [chain(5), ring(3), some_pairs(5, 1), grid(8, 8), some_pairs(30, 0.5)], ids=len
)
def test_good_links_are_all_kept(pairs, sigma_deg):
    graph = measure(pairs, sigma_deg)
    assert not solve_graph(graph.a, graph.b, graph.q, robust=True).is_outlier.any()


@pytest.mark.parametrize("nodes", [4, 5, 6])
@pytest.mark.parametrize("error_deg", [8, 60, 180])
def test_one_wrong_link_among_few(nodes, error_deg):
    for seed in range(3):
        graph = measure(some_pairs(nodes, 1, seed), 0.1, seed)
        error = Rotation.from_euler("y", error_deg, degrees=True)
        graph.q[0] = (Rotation.from_quat(graph.q[0], scalar_first=True) * error).as_quat(scalar_first=True)
        solution = solve_graph(graph.a, graph.b, graph.q, 0.1, robust=True)
        assert np.flatnonzero(solution.is_outlier).tolist() == [0]
        assert solution.residual_deg[0] == pytest.approx(error_deg, abs=0.5)


def test_each_link_is_judged_by_its_own_sigma():
    pairs = some_pairs(40, 0.4)
    sigma = 10 ** np.random.default_rng(0).uniform(-2, 0.7, len(pairs))
    graph = measure(pairs, sigma, wrong_share=0.2)
    solution = solve_graph(graph.a, graph.b, graph.q, sigma, robust=True)
    assert np.array_equal(solution.is_outlier, graph.wrong)


def test_wrong_links_in_a_sparse_grid():
    graph = measure(grid(7, 7, 7), 1.0, wrong_share=0.05)
    solution = solve_graph(graph.a, graph.b, graph.q, robust=True)
    assert np.array_equal(solution.is_outlier, graph.wrong)


def test_a_group_that_hangs_on_one_wrong_link_is_outvoted():
    halves = np.vstack([some_pairs(5, 1), some_pairs(5, 1) + 5])
    graph = measure(np.vstack([[[0, 5], [1, 6], [2, 7]], halves]), 0.1)
    off = Rotation.from_euler("x", [[100]] * 5 + [[0]] * 5, degrees=True) * graph.truth
    graph.q[0] = (off[0].inv() * off[5]).as_quat(scalar_first=True)
    network = LinkGraph(10, graph.a, graph.b, graph.q, np.ones(len(graph.a)))
    freed = regroup(network, off.as_quat(scalar_first=True), np.radians(1))
    assert np.flatnonzero(angles_rad(network.residuals(freed)) > np.radians(1)).tolist() == [0]
    assert regroup(network, freed, np.radians(1)) is None


def test_a_wrong_link_that_claims_to_be_the_best():
    graph = measure(some_pairs(12, 0.8), 1.0, wrong_share=0.04)
    solution = solve_graph(graph.a, graph.b, graph.q, np.where(graph.wrong, 0.001, 1.0), robust=True)
    assert np.array_equal(solution.is_outlier, graph.wrong)
