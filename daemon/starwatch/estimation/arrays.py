"""Names and small sums for the arrays that only the estimator uses."""

from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from starwatch_drivers.samples import Floats, Mask

Complexes = NDArray[np.complex128]
Flags = NDArray[np.int64]
"""Bits of ``states.FLAG``."""
_Number = TypeVar("_Number", np.float64, np.complex128)

# Squared lengths outside this range are zero, or no reading of anything, and would overflow later.
SMALLEST_SQUARE, LARGEST_SQUARE = 1e-40, 1e40


def some(rows: Mask) -> bool:
    """``rows.any()``, in a tenth of the time. A tick asks it to skip each rare case."""
    return 1 in rows.tobytes()


def every(rows: Mask) -> bool:
    return 0 not in rows.tobytes()


@lru_cache(8)
def nowhere(rows: int) -> Mask:
    """A mask that chooses no row. It is shared, and so cannot be written to."""
    return np.frombuffer(bytes(rows), bool)


@lru_cache(8)
def nothing(rows: int) -> Floats:
    """Zeros, which are shared likewise."""
    return np.frombuffer(bytes(8 * rows))


def only(
    rows: Mask, values: NDArray[_Number], otherwise: NDArray[_Number] | complex = 0.0
) -> NDArray[_Number]:
    """A copy of the values of the chosen rows, with ``otherwise`` in the others.

    Mostly all rows are chosen or none is, and then it is far quicker than ``np.where`` or a product.
    """
    flags = rows.tobytes()
    if 0 not in flags:
        return values.copy()
    merged = np.empty(values.shape, values.dtype)
    merged[...] = otherwise
    if 1 in flags:
        np.copyto(merged.T, values.T, where=rows.T)  # transposed, since ``rows`` has the leading axes
    return merged


def square_of(vectors: Floats) -> Floats:
    square: Floats = np.vecdot(vectors, vectors)
    return square


def scale_of(vectors: Floats) -> Floats:
    """A squared length that is safe to divide by."""
    return np.fmax(square_of(vectors), SMALLEST_SQUARE)


def share_of_mean(step_s: Floats, so_far_s: Floats, memory_s: float) -> Floats:
    """A step's weight in a running mean that is plain at first, and then forgets."""
    return np.minimum(step_s / np.minimum(so_far_s + 1e-9, memory_s), 1.0)
