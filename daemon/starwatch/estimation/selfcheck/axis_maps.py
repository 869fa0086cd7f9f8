"""The 24 ways to solder a chip square to a board, and their names in the config."""

import itertools

import numpy as np

from starwatch_drivers.samples import Floats

_SIGNED = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
TURNS: Floats = _SIGNED[np.linalg.det(_SIGNED) > 0]
"""(24, 3, 3), of which the first changes nothing. The other 24 maps are their negatives."""


def axes_text(matrix: Floats) -> str:
    """The inverse of ``axis_matrix``."""
    return ",".join("-" * int(row.sum() < 0) + "xyz"[int(np.abs(row).argmax())] for row in matrix)
