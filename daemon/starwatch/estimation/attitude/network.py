"""SVDQ for all pairs and the power iteration, in an exact form that needs no quaternion per pair.

Let T be a unit's triad, and Δ the difference of two units' dips. With the field weighted ε times as much as
gravity, their SVDQ link is

    O_ab = conj(T_a) E(φ_ab) T_b,    φ_ab = arg(1 + ε exp(iΔ)),

where E turns about the east axis. Turns about one axis multiply as complex numbers do. So in the basis of the
triads, the quaternion matrix O is the complex matrix exp(iφ/2), with the same eigenvalues and the same steps
of iteration. In that basis the signs of all pairs agree, and the last eigenvector is a good start even for a
unit that has since been turned over.
"""

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes
from starwatch.estimation.attitude.power import Convergence, iterate
from starwatch.estimation.read_only import read_only
from starwatch_drivers.samples import Floats

MOST_UNITS_WITH_ALL_PAIRS = 512
PARTNERS = 64
LINKS_AT_ONCE = 8192  # they fit a processor's cache

_AS_QUATERNION = np.array([[1.0, 0, 0, 0], [0, -1, 0, 0]])  # an entry's conjugate is a turn about east


@read_only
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
    of_a, of_b = np.exp(-1j * dip_a)[:, None], np.exp(1j * dip_b) / gravity_weight
    for first in range(0, len(links), rows):
        block = np.multiply(of_a[first : first + rows], of_b, out=links[first : first + rows])
        real = block.real
        real += 1.0
        real += np.abs(block)  # adding its length to a complex number halves its angle
        block *= np.reciprocal(np.abs(block))
    return links


def solve_network(
    triads: Floats, dip: Floats, gravity_weight: float, start: Complexes | None = None
) -> NetworkSolution:
    """The attitudes of one or more units, from their (N, 4) triads and their dips."""
    size = len(dip)
    if size == 1:  # there is no pair
        return NetworkSolution(triads, np.ones(1, complex), Convergence(1, True, 1.0), 0.0)
    if size <= MOST_UNITS_WITH_ALL_PAIRS:
        matrix = pair_matrix(dip, dip, gravity_weight)
        vector, run = iterate(matrix.dot, matrix[:, 0] if start is None else start)
    else:
        # Every unit is paired with the same few, which are spread evenly over the range of dips.
        partners = np.sort(dip)[((np.arange(PARTNERS) + 0.5) * size / PARTNERS).astype(np.intp)]
        matrix = pair_matrix(dip, partners, gravity_weight)
        vector, run = iterate(
            lambda x: matrix @ (x.conj() @ matrix).conj() / PARTNERS, matrix[:, 0] if start is None else start
        )
    # The pairs leave one rotation free. It is fitted to the triads, which in this basis are all ones.
    vector *= np.add.reduce(vector).conjugate()
    vector /= np.abs(vector)
    turns = vector.view(np.float64).reshape(size, 2).dot(_AS_QUATERNION)
    criterion = max(0.0, 2 * (1 - run.eigenvalue / size))
    return NetworkSolution(quat.multiply(turns, triads), vector, run, criterion)


def tilt_from_field(dip_offset: Floats, gravity_weight: float) -> Floats:
    """How far the pairs tilt a unit whose dip is this far from the others', in radians."""
    return np.multiply(dip_offset, 1 / (1 + gravity_weight))
