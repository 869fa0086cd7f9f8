"""SVDQ and the power iteration: the plain forms against SciPy and eigh, and the fast against the plain."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from starwatch import InputError, solve_attitudes, svdq
from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude import network, power
from starwatch.estimation.attitude.triad import triad
from tests.support.rig import FIELD, GRAVITY, rotation, wxyz

seeds = st.integers(0, 2**32 - 1)
weights = st.sampled_from([1.0, 3.0, 100.0, 1e4])


def layout(count, seed, field_error=0.0):
    """True attitudes, and (N, 2, 3) readings in a field that differs from unit to unit."""
    rng = np.random.default_rng(seed)
    truth = Rotation.random(count, rng)
    fields = FIELD + rng.normal(0, 48 * field_error, (count, 3))
    return truth, np.stack([truth.inv().apply(GRAVITY), truth.inv().apply(fields)], axis=1)


def all_pairs(vectors, weight):
    return svdq(vectors[:, None], vectors[None], [weight, 1])


def distance(p, q):
    return np.abs(quat.nearest_sign(p, q) - q).max()


def plain_attitudes(links, first):
    """The paper's steps, with the first unit as the reference."""
    eigenvector, run = power.leading_eigenvector(links, np.ones((len(links), 4)))
    q = quat.conjugate(quat.normalize(eigenvector))
    return quat.multiply(quat.multiply(first, quat.conjugate(q[0])), q), run


@given(seeds, st.integers(2, 6))
def test_svdq_is_the_optimum_that_scipy_finds(seed, count):
    rng = np.random.default_rng(seed)
    b = quat.normalize(rng.normal(size=(count, 3)))
    a = quat.normalize(Rotation.random(None, rng).apply(b) + rng.normal(0, 0.1, b.shape))
    weight = rng.uniform(0.1, 100, count)
    assert distance(svdq(3 * a, b / 7, weight), wxyz(Rotation.align_vectors(a, b, weight)[0])) < 1e-9


def test_a_link_maps_the_second_units_vectors_into_the_firsts_frame():
    truth, vectors = layout(2, 1)
    link = rotation(svdq(vectors[0], vectors[1]))
    assert (link.inv() * truth[0].inv() * truth[1]).magnitude() < 1e-12
    assert np.allclose(link.apply(vectors[1]), vectors[0])
    # The paper prints the relation with the two units the other way round.
    assert not np.allclose(link.apply(vectors[0]), vectors[1], atol=1)


@given(seeds, st.integers(2, 12), weights)
def test_the_closed_form_gives_the_links_of_the_svd(seed, count, weight):
    _, vectors = layout(count, seed, 0.1)
    own = triad(vectors)
    phases = network.pair_matrix(own.dip, own.dip, weight)
    turns = np.stack([phases.real, phases.imag, 0 * phases.real, 0 * phases.real], axis=-1)
    links = quat.multiply(quat.conjugate(own.q)[:, None], quat.multiply(turns, own.q[None]))
    assert distance(links, all_pairs(vectors, weight)) < 1e-9


@given(seeds, st.integers(1, 24), weights)
def test_the_fast_solve_is_the_dense_quaternion_one(seed, count, weight):
    _, vectors = layout(count, seed, 0.1)
    own = triad(vectors)
    fast = network.solve_network(own.q, own.dip, weight)
    links = power.with_agreeing_signs(all_pairs(vectors, weight))
    plain, run = plain_attitudes(links, fast.q[0])
    assert distance(fast.q, plain) < 1e-9
    assert fast.convergence.eigenvalue == pytest.approx(run.eigenvalue, abs=1e-9)
    rank_one = quat.nearest_sign(quat.relative(plain[:, None], plain[None]), links)
    assert fast.criterion == pytest.approx(np.sum((links - rank_one) ** 2) / count**2, rel=1e-3, abs=1e-13)


@given(seeds, st.integers(2, 16))
def test_the_eigenvector_is_that_of_eigh(seed, count):
    rng = np.random.default_rng(seed)
    q = wxyz(Rotation.random(count, rng))
    noise = rng.normal(0, 0.05, (count, count, 4))
    links = quat.relative(q[:, None], q[None]) + noise + quat.conjugate(noise.swapaxes(0, 1))
    eigenvector, run = power.leading_eigenvector(links)
    values, vectors = np.linalg.eigh(power.complex_form(links))
    ours = power.complex_form(eigenvector[:, None])
    assert run.converged
    assert run.eigenvalue == pytest.approx(values[-1], abs=1e-9)
    assert np.abs(ours @ ours.conj().T - vectors[:, -2:] @ vectors[:, -2:].conj().T).max() < 1e-9


def test_a_shift_finds_the_highest_eigenvalue_where_a_negative_one_is_larger():
    matrix = np.zeros((2, 2, 4))
    matrix[..., 0] = [[-1, 2], [2, -1]]
    assert power.leading_eigenvector(matrix)[1].eigenvalue == pytest.approx(-3)
    assert power.leading_eigenvector(matrix, shift=3)[1].eigenvalue == pytest.approx(1)


def test_positive_real_parts_break_the_solution_and_agreeing_signs_do_not():
    errors = []
    for seed in range(40):
        truth, vectors = layout(3, seed)
        links = quat.nearest_sign(all_pairs(vectors, 1), quat.IDENTITY)
        solved = [plain_attitudes(m, wxyz(truth[0]))[0] for m in (links, power.with_agreeing_signs(links))]
        errors.append([quat.angle_deg(q, wxyz(truth)).max() for q in solved])
    as_printed, mended = np.max(errors, axis=0)
    assert as_printed > 30
    assert mended < 1e-9


def test_the_criterion_is_blind_to_a_magnet():
    truth, vectors = layout(9, 3)
    vectors[4, 1] += truth[4].inv().apply([9, 0, 0])
    own = triad(vectors)
    solution = network.solve_network(own.q, own.dip, 1)
    assert quat.angle_deg(solution.q[4], wxyz(truth[4])) > 20
    assert solution.criterion < 1e-12


@given(seeds, st.integers(2, 40))
def test_a_warm_start_gives_the_cold_result_even_after_a_half_turn(seed, count):
    _, vectors = layout(count, seed, 0.05)
    own = triad(vectors)
    before = network.solve_network(own.q, own.dip, 4)
    assert network.solve_network(own.q, own.dip, 4, before.eigenvector).convergence.iterations <= 2
    vectors[0] *= (1, -1, -1)
    own = triad(vectors)
    warm, cold = (network.solve_network(own.q, own.dip, 4, start) for start in (before.eigenvector, None))
    assert distance(warm.q, cold.q) < 1e-9


@pytest.mark.parametrize("weight", [1, 4, 100])
def test_a_few_partners_stand_in_for_all_pairs(weight, monkeypatch):
    own = triad(layout(700, 5, 0.08)[1])
    few = network.solve_network(own.q, own.dip, weight)
    monkeypatch.setattr(network, "MOST_UNITS_WITH_ALL_PAIRS", 700)
    full = network.solve_network(own.q, own.dip, weight)
    assert quat.angle_deg(few.q, full.q).max() < 0.01
    assert few.convergence.eigenvalue == pytest.approx(full.convergence.eigenvalue, rel=1e-4)


@given(seeds, st.integers(1, 64))
def test_noise_free_layouts_in_both_frames(seed, count):
    truth, vectors = layout(count, seed)
    assert quat.angle_deg(solve_attitudes(vectors[:, 0], vectors[:, 1]), wxyz(truth)).max() < 1e-6
    stated = wxyz(Rotation.random(None, np.random.default_rng(seed + 1)) * truth)
    references = {row: stated[row] * (-1) ** row for row in range(min(count, 3))}
    assert (
        quat.angle_deg(solve_attitudes(vectors[:, 0], vectors[:, 1], references=references), stated).max()
        < 1e-6
    )


@pytest.mark.parametrize("mag", [(0, 0, 0), (0, 0, -40), (np.nan, 1, 1), (np.inf, 1, 1)])
def test_the_library_names_a_reading_that_gives_no_attitude(mag):
    with pytest.raises(ValueError, match="row 1"):
        solve_attitudes([GRAVITY, GRAVITY], [FIELD, mag])


@pytest.mark.parametrize("row", [2, -3, 0.5, 1.0, "1", True, None, (0, 1), 2**70])
def test_the_library_names_a_reference_row_that_is_not_there(row):
    with pytest.raises(InputError, match=r"there is no row .* from 0 to 1"):
        solve_attitudes([GRAVITY, GRAVITY], [FIELD, FIELD], references={row: [1, 0, 0, 0]})


def test_a_reference_row_may_come_from_numpy():
    q = solve_attitudes([GRAVITY, GRAVITY], [FIELD, FIELD], references={np.uint8(1): [0, 1, 0, 0]})
    assert quat.angle_deg(q, np.array([0.0, 1, 0, 0])).max() < 1e-6
