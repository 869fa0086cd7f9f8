import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from starwatch.estimation.graph import solve_graph
from starwatch.estimation.graph.descent import Attitudes, descend
from starwatch.estimation.graph.link_graph import LinkGraph
from starwatch.estimation.graph.momentum import coast
from starwatch.estimation.graph.start import chordal_start
from starwatch.graph_files import read_graph
from starwatch_drivers.errors import InputError
from tests.support.graphs import chain, expander, grid, measure, ring, some_pairs

IDENTITY = [1.0, 0.0, 0.0, 0.0]
OPTIMA = {
    "tinyGrid3D": 0.8095649,
    "smallGrid3D": 38.79809,
    "sphere2500": 8.865715,
    "parking-garage": 0.002583678,
}


def rotation(q):
    return Rotation.from_quat(q, scalar_first=True)


@pytest.mark.parametrize("name", OPTIMA)
def test_public_graphs_reach_their_certified_optima(data, name):
    graph = read_graph(data / "graphs" / f"{name}.g2o", weighted=False)
    solution = solve_graph(graph.a, graph.b, graph.q)
    assert solution.cost == pytest.approx(OPTIMA[name], rel=1e-6)
    assert solution.certified


def test_weighted_optimum_with_repeated_pairs_is_scipys():
    pairs = np.vstack([some_pairs(8, 0.6), ring(8), ring(8)[:, ::-1]])
    sigma = np.random.default_rng(1).uniform(1, 15, len(pairs))
    graph = measure(pairs, sigma)
    links = rotation(graph.q).as_matrix()

    def misses(vectors):
        r = (Rotation.from_rotvec(vectors.reshape(-1, 3)) * graph.truth).as_matrix()
        return ((r[graph.b] - r[graph.a] @ links) / sigma[:, None, None]).ravel()

    best = 2 * least_squares(misses, np.zeros(24), xtol=1e-13, ftol=1e-13).cost
    solution = solve_graph(graph.a, graph.b, graph.q, sigma)
    solved = graph.solved(solution)
    assert solution.objective == pytest.approx(best, rel=1e-8)
    assert graph.cost(solved, sigma**-2) == pytest.approx(best, rel=1e-8)
    assert solution.cost == pytest.approx(graph.cost(solved))
    residuals = (solved[graph.a] * rotation(graph.q)).inv() * solved[graph.b]
    assert solution.residual_deg == pytest.approx(np.degrees(residuals.magnitude()))


@pytest.mark.parametrize(
    "pairs", [chain(2), chain(500), ring(3), grid(5, 5, 5), expander(800, 2400)], ids=len
)
def test_exact_links_give_the_truth(pairs):
    graph = measure(pairs, 0)
    solution = solve_graph(graph.a, graph.b, graph.q)
    assert graph.error_deg(solution) < 1e-8
    assert solution.certified


@pytest.mark.parametrize(
    ("pairs", "sigma_deg"),
    [(expander(6000, 17000), 5), (grid(10, 10, 10), 40), (grid(60, 60, wrap=True), 15)],
    ids=["large", "noisy", "knotty"],
)
def test_hard_graphs_are_certified_and_beat_the_truth(pairs, sigma_deg):
    graph = measure(pairs, sigma_deg)
    solution = solve_graph(graph.a, graph.b, graph.q)
    assert solution.certified
    assert solution.cost < graph.cost(graph.truth)


def test_a_rough_cost_takes_few_of_newtons_steps():
    cost_ratios = []  # which local minimum a descent ends in is luck, worth 2% either way
    for seed in range(4):
        graph = measure(grid(9, 9, 9), 90, seed)
        links = LinkGraph(9**3, graph.a, graph.b, graph.q, np.ones(len(graph.a)))
        start = chordal_start(links)
        plain, coasted = (descend(Attitudes(links, q), max_steps=3000) for q in (start, coast(links, start)))
        assert coasted.converged
        assert coasted.iterations < plain.iterations / 4
        cost_ratios.append(coasted.point.cost / plain.point.cost)
    assert np.mean(cost_ratios) < 1.01


def test_a_ring_shares_its_error_evenly():
    graph = measure(ring(40), 20)
    closure = Rotation.identity()
    for link in rotation(graph.q):
        closure = closure * link
    solution = solve_graph(graph.a, graph.b, graph.q)
    assert solution.residual_deg == pytest.approx(np.degrees(closure.magnitude()) / 40)


def test_sigmas_may_span_many_orders():
    pairs = grid(6, 6)
    sigma = 10 ** np.random.default_rng(2).uniform(-4, 1, len(pairs))
    graph = measure(pairs, sigma)
    solution = solve_graph(graph.a, graph.b, graph.q, sigma)
    assert solution.certified
    assert solution.objective < graph.cost(graph.truth, sigma**-2)


def test_each_component_is_tied_to_its_own_references_or_unanchored():
    graph = measure([[0, 1], [1, 2], [3, 4], [5, 6], [6, 7], [7, 5]], 0)
    truth = graph.truth.as_quat(scalar_first=True)
    solution = solve_graph(graph.a, graph.b, graph.q, references={"2": truth[2], 5: -truth[5], "7": truth[7]})
    errors = (graph.solved(solution) * graph.truth.inv()).magnitude()
    assert errors[[0, 1, 2, 5, 6, 7]].max() < 1e-9
    assert [(part.ids, part.references) for part in solution.components] == [
        (("0", "1", "2"), ("2",)),
        (("3", "4"), ()),
        (("5", "6", "7"), ("5", "7")),
    ]
    assert solution.attitudes["3"] == pytest.approx(IDENTITY)


def test_references_that_disagree_split_the_difference():
    turned = Rotation.from_euler("z", 10, degrees=True).as_quat(scalar_first=True)
    solution = solve_graph("a", "b", [IDENTITY], references={"a": IDENTITY, "b": turned})
    assert solution.reference_residual_deg == pytest.approx({"a": 5, "b": 5})


def test_a_start_changes_nothing_but_the_work():
    graph = measure(grid(12, 12), 8)
    cold = solve_graph(graph.a, graph.b, graph.q)
    warm = solve_graph(graph.a, graph.b, graph.q, start=cold.attitudes)
    assert warm.iterations < cold.iterations
    wild = dict(zip(cold.ids, Rotation.random(144, 0).as_quat(), strict=True))
    for start in (cold.attitudes, dict(list(cold.attitudes.items())[1:]), wild):
        again = solve_graph(graph.a, graph.b, graph.q, start=start)
        assert again.certified
        assert again.cost == pytest.approx(cold.cost, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "references", "words"),
    [
        (("a", "a", [IDENTITY]), None, "to itself"),
        (("a", "b", [[0, 0, 0, 0]]), None, "length 0"),
        (("a", "b", [[np.nan, 0, 0, 0]]), None, "length nan"),
        (("a", "b", [[1, 0, 0]]), None, "shape"),
        (("ab", "bc", [IDENTITY, [1]]), None, "four numbers"),
        (("a", "b", [IDENTITY], -1), None, "positive"),
        (("ab", "b", [IDENTITY]), None, "one of each"),
        (("", "", []), None, "0 links"),
        (("a", "b", [IDENTITY]), {"c": IDENTITY}, "reference 'c'"),
        (("a", "b", [IDENTITY]), {"b": [2, 0, 0, 0]}, "reference 'b' has"),
    ],
)
def test_bad_arguments_are_named(arguments, references, words):
    with pytest.raises(InputError, match=words):
        solve_graph(*arguments, references=references)
