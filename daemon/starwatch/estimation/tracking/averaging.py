"""The running mean that the tracker's parts share."""

import numpy as np

from starwatch_drivers.samples import Floats


def share_of_mean(step_s: Floats, so_far_s: Floats, memory_s: float) -> Floats:
    """A step's weight in a mean that is plain at first, and then forgets. A step of no time has none."""
    return np.minimum(step_s / np.minimum(so_far_s + 1e-9, memory_s), 1.0)
