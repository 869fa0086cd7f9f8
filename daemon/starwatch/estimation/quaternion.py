"""Hamilton quaternions as arrays whose last axis is w, x, y, z. Leading axes broadcast."""

import numpy as np
from numpy.typing import ArrayLike

from starwatch.estimation.arrays import some
from starwatch_drivers.samples import Floats, Indices

IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
_SMALLEST_ANGLE_RAD = 1e-100  # so that no turn at all divides nothing by zero
_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])

# On the few rows of a tick, NumPy's cost is per call. So each bilinear formula is one matrix product with a
# table, instead of dozens of operations on columns.
_COLUMN = np.array([[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])
_SIGN = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]])
_PRODUCT = np.eye(4)[_COLUMN] * _SIGN[..., None]  # e_i e_j = Σ_k _PRODUCT[i, j, k] e_k
_PRODUCT_TABLE = _PRODUCT.reshape(16, 4)
_MATRIX_TABLE = np.einsum("ick,kjr,j->ijrc", _PRODUCT[:, 1:], _PRODUCT[..., 1:], _CONJUGATE).reshape(16, 9)
_TRACE = np.eye(4).reshape(16)
_ALL_PAIRS = np.divmod(np.arange(16), 4)
_UNLIKE_AXES = np.array([0, 0, 1, 1, 2, 2]), np.array([1, 2, 0, 2, 0, 1])
_CROSS_TABLE = _PRODUCT[1:, 1:, 1:][_UNLIKE_AXES]


def _bilinear(p: Floats, q: Floats, pairs: tuple[Indices, Indices], table: Floats) -> Floats:
    """The products of these pairs of entries, combined by a table that has a row for each pair."""
    products = p.take(pairs[0], -1) * q.take(pairs[1], -1)
    combined: Floats = products.dot(table) if products.ndim < 3 else products @ table  # each is quicker there
    return combined


def multiply(p: Floats, q: Floats) -> Floats:
    """The product p q: the rotation q, then p."""
    return _bilinear(p, q, _ALL_PAIRS, _PRODUCT_TABLE)


def running_products(turns: Floats, place: Indices) -> Floats:
    """(n, 4) each turn after all the earlier ones of its run, in which it has that place, counted from 0."""
    # As pairs of complex numbers, q = a + b·j, which multiply in a quarter of the time.
    pairs = np.ascontiguousarray(turns).view(complex).T.copy()
    a, b, held = pairs[0], pairs[1], 1
    while some(has_more := place[held:] >= held):  # each pass doubles the number of turns that a row holds
        first_a, first_b, then_a, then_b = a[:-held], b[:-held], a[held:], b[held:]
        product = first_a * then_a - first_b * then_b.conj(), first_a * then_b + first_b * then_a.conj()
        np.copyto(then_a, product[0], where=has_more)
        np.copyto(then_b, product[1], where=has_more)
        held *= 2
    return np.ascontiguousarray(pairs.T).view(np.float64)


def conjugate(q: Floats) -> Floats:
    conjugated: Floats = q * _CONJUGATE
    return conjugated


def relative(a: Floats, b: Floats) -> Floats:
    """The link from a to b, conj(a) b, which maps b's vectors into a's frame."""
    return multiply(conjugate(a), b)


def cross(u: Floats, v: Floats) -> Floats:
    """The cross product of (..., 3) vectors, several times cheaper than NumPy's on small arrays."""
    return _bilinear(u, v, _UNLIKE_AXES, _CROSS_TABLE)


def norm(v: Floats) -> Floats:
    """The length along the last axis."""
    length: Floats = np.sqrt(np.vecdot(v, v))
    return length


def normalize(v: Floats) -> Floats:
    """Quaternions or vectors scaled to length one."""
    return v / norm(v)[..., None]


def nearest_sign(q: Floats, like: Floats) -> Floats:
    """q or −q, whichever is nearer to ``like``."""
    return np.where(np.vecdot(q, like)[..., None] < 0, -q, q)


def to_matrix(q: Floats) -> Floats:
    """(..., 3, 3) rotation matrices of unit quaternions."""
    return _bilinear(q, q, _ALL_PAIRS, _MATRIX_TABLE).reshape(*q.shape[:-1], 3, 3)


def from_matrix(matrix: Floats) -> Floats:
    """Unit quaternions of (..., 3, 3) rotation matrices, exact at every angle."""
    # This is 4 q qᵀ. Its row with the largest diagonal entry is the best conditioned multiple of q.
    outer = matrix.reshape(-1, 9).dot(_MATRIX_TABLE.T) + _TRACE
    best = outer[:, ::5].argmax(1) + np.arange(0, 4 * len(outer), 4)
    return normalize(outer.reshape(-1, 4).take(best, 0)).reshape(*matrix.shape[:-2], 4)


def rotate(q: Floats, v: Floats) -> Floats:
    """R(q) v for (..., 3) vectors."""
    rotated: Floats = np.vecdot(to_matrix(q), v[..., None, :])
    return rotated


def from_rotation_vector(vector_rad: ArrayLike) -> Floats:
    """The rotation about each (..., 3) vector by its length."""
    vector = np.asarray(vector_rad, np.float64)
    angle = np.maximum(norm(vector), _SMALLEST_ANGLE_RAD)[..., None]
    half = angle * 0.5
    return np.concatenate([np.cos(half), vector * (np.sin(half) / angle)], axis=-1)


def to_rotation_vector(q: Floats) -> Floats:
    """(..., 3) axis times angle, the short way round."""
    q = nearest_sign(q, IDENTITY)
    half = np.arctan2(norm(q[..., 1:]), q[..., 0])
    vector: Floats = q[..., 1:] * (2 / np.sinc(half / np.pi))[..., None]
    return vector


def upright(up: Floats) -> Floats:
    """The smallest rotation that takes each (..., 3) unit vector to z. From −z, it is half a turn about x."""
    x, y, z = np.moveaxis(up, -1, 0)
    return normalize(np.stack([1 + z, y + (z < -1 + 1e-12), -x, np.zeros_like(z)], axis=-1))


def angle_deg(p: Floats, q: Floats) -> Floats:
    """The angle of the rotation between two attitudes, whatever their signs."""
    link = relative(p, q)
    angle: Floats = np.degrees(2 * np.arctan2(norm(link[..., 1:]), np.abs(link[..., 0])))
    return angle


def tilt_and_heading_error_deg(q: Floats, truth: Floats) -> tuple[Floats, Floats]:
    """An error split into its turn about the world's z axis (heading) and the rest (tilt)."""
    w, x, y, z = np.moveaxis(multiply(q, conjugate(truth)), -1, 0)
    tilt = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    return np.degrees(tilt), np.degrees(2 * np.arctan2(np.abs(z), np.abs(w)))


def to_euler_deg(q: Floats) -> Floats:
    """(..., 3) roll, pitch and yaw with R = Rz(yaw) Ry(pitch) Rx(roll). At ±90° of pitch, roll is zero."""
    r = to_matrix(q)
    level = np.hypot(r[..., 0, 0], r[..., 1, 0])
    locked = level < 1e-7
    roll = np.where(locked, 0.0, np.arctan2(r[..., 2, 1], r[..., 2, 2]))
    yaw = np.where(locked, np.arctan2(-r[..., 0, 1], r[..., 1, 1]), np.arctan2(r[..., 1, 0], r[..., 0, 0]))
    angles: Floats = np.degrees(np.stack([roll, np.arctan2(-r[..., 2, 0], level), yaw], axis=-1))
    return angles
