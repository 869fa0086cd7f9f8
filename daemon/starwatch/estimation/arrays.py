"""Names for arrays that only the estimator uses."""

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]
Flags = NDArray[np.int64]
"""Bits of ``states.FLAG``."""
