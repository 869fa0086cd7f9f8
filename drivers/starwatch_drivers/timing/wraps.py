"""Steps of a stamp that wraps. Live timing, captures, tables and codecs all measure them here."""

import math
from typing import overload

import numpy as np

from starwatch_drivers.samples import Floats

NO_WRAP = 1e300
"""The ``wrap`` of a stamp that never wraps. It is finite, so that the arithmetic needs no special case."""


@overload
def shortest_step(difference: float, wrap: float) -> float: ...
@overload
def shortest_step(difference: Floats, wrap: Floats | float) -> Floats: ...
def shortest_step(difference: Floats | float, wrap: Floats | float) -> Floats | float:
    """A difference of stamps, taken the shorter way round: from 65,535 to 2 is 3, and back is −3."""
    if isinstance(difference, float) and isinstance(wrap, float):
        return math.remainder(difference, wrap)  # NumPy takes ten times as long over one number
    return difference - wrap * np.rint(difference / wrap)


def forward_step(difference: float, wrap: float, expected: float = 0.0) -> float:
    """A difference of stamps, taken forwards, with as many whole wraps as bring it nearest ``expected``."""
    forward = difference % wrap
    return forward + wrap * max(round((expected - forward) / wrap), 0)


def has_wrapped(before: float, after: float, wrap: float, slack: float) -> bool:
    """Whether a stamp that fell from ``before`` to ``after`` really went forwards, by at most ``slack``."""
    return 0 < after + wrap - before <= slack
