"""SVDQ for all pairs and the power iteration, in an exact form that needs no quaternion per pair.

Let T be a unit's triad, and Δ the difference of two units' dips. With the field weighted ε times as much as
gravity, their SVDQ link is

    O_ab = conj(T_a) E(φ_ab) T_b,    φ_ab = arg(1 + ε exp(iΔ)),

where E turns about the east axis. Turns about one axis multiply as complex numbers do. So in the basis of the
triads, the quaternion matrix O is the complex matrix exp(iφ/2), with the same eigenvalues and the same steps
of iteration. In that basis the signs of all pairs agree, and the last eigenvector is a good start even for a
unit that has since been turned over.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes
from starwatch.estimation.attitude.power import Convergence, iterate
from starwatch_drivers.samples import Floats

MOST_UNITS_WITH_ALL_PAIRS = 512
PARTNERS = 64
LINKS_AT_ONCE = 8192  # they fit a processor's cache


@dataclass(frozen=True, slots=True)
class NetworkSolution:
    q: Floats
    """(N, 4) sensor to east, north, up."""
    eigenvector: Complexes
    """(N,) in the basis of the triads, with entries of length one. It is the next solve's warm start."""
    convergence: Convergence
    criterion: float
    """The paper's C1 / N²."""


def pair_matrix(dip_a: Floats, dip_b: Floats, gravity_weight: float) -> Complexes:
    """(A, B) SVDQ links in the basis of the triads."""
    links, rows = np.empty((len(dip_a), len(dip_b)), complex), max(LINKS_AT_ONCE // len(dip_b), 1)
    of_a = np.array([np.cos(dip_a), np.sin(dip_a)]).T / gravity_weight
    cos_b, sin_b = np.cos(dip_b), np.sin(dip_b)
    of_b = np.array([[cos_b, sin_b], [sin_b, -cos_b]])
    for first in range(0, len(links), rows):
        block = slice(first, first + rows)
        real, imaginary = of_a[block] @ of_b  # ε cos Δ and ε sin Δ
        real += 1
        # Adding its length to a complex number halves its angle.
        length = np.sqrt(real * real + imaginary * imaginary)
        real += length
        scale = 1 / np.sqrt(2 * length * real)
        links.real[block], links.imag[block] = real * scale, imaginary * scale
    return links


def solve_network(
    triads: Floats, dip: Floats, gravity_weight: float, start: Complexes | None = None
) -> NetworkSolution:
    """The attitudes of one or more units, from their (N, 4) triads and their dips."""
    size = len(dip)
    if size <= MOST_UNITS_WITH_ALL_PAIRS:
        matrix = pair_matrix(dip, dip, gravity_weight)
        vector, run = iterate(matrix.__matmul__, matrix[:, 0] if start is None else start)
    else:
        # Every unit is paired with the same few, which are spread evenly over the range of dips.
        partners = np.sort(dip)[((np.arange(PARTNERS) + 0.5) * size / PARTNERS).astype(np.intp)]
        matrix = pair_matrix(dip, partners, gravity_weight)
        vector, run = iterate(
            lambda x: matrix @ (x.conj() @ matrix).conj() / PARTNERS, matrix[:, 0] if start is None else start
        )
    # The pairs leave one rotation free. It is fitted to the triads, which in this basis are all ones.
    vector *= vector.sum().conjugate()
    vector /= np.abs(vector)
    turns = np.zeros((size, 4))
    turns[:, 0], turns[:, 1] = vector.real, -vector.imag
    criterion = max(0.0, 2 * (1 - run.eigenvalue / size))
    return NetworkSolution(quat.multiply(turns, triads), vector, run, criterion)


def tilt_from_field(dip_offset: Floats, gravity_weight: float) -> Floats:
    """How far the pairs tilt a unit whose dip is this far from the others', in radians."""
    return np.multiply(dip_offset, 1 / (1 + gravity_weight))
