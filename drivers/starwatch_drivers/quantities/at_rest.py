"""The unit that a few accelerations suggest. It is a guess, of which the user is told."""

import numpy as np

from starwatch_drivers.quantities import physics
from starwatch_drivers.quantities.plausible import GRAVITY, RAW_COUNTS
from starwatch_drivers.quantities.unit_names import G
from starwatch_drivers.samples import Floats


def counts_per_g(length: float) -> float | None:
    """The usual scale, of milli-g or a converter's counts, in which gravity has this length."""
    per_g = min(RAW_COUNTS.per_g, key=lambda size: abs(length / size - 1))
    return per_g if abs(length / per_g - 1) < GRAVITY.counts_within else None


def accel_unit(accel: Floats) -> tuple[str, float] | None:
    """The name and size of the unit in which (n, 3) finite accelerations hold gravity, if there is one."""
    if shown := physics.gravity_unit(accel):
        return shown
    per_g = counts_per_g(float(np.median(np.linalg.norm(accel, axis=1))))
    return (f"1/{per_g:g} g", G / per_g) if per_g else None
