"""What a gyroscope's tracker says of each unit, as the later stages read it from a table of ``Means``."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import means
from starwatch.estimation.arrays import Complexes
from starwatch_drivers.samples import Floats, Mask


@dataclass(frozen=True, slots=True)
class Tracks:
    tracked: Mask
    """Elsewhere the numbers are NaN."""
    q: Floats
    variance: Floats
    """(N, 2) of tilt and of heading. The error of the field itself is not in it."""
    signature: Complexes
    """Of the field that the heading comes from; NaN where the heading is unknown."""
    objects: Mask
    """The present field contradicts the heading that the gyroscope has carried."""
    surprise: Floats
    """The square of how far the field of this rest lay from that heading, beyond the tracker's own error."""
    unseen_rad: Floats
    """How far the unit may have turned since the time of ``q``."""

    @classmethod
    def of(cls, table: Floats) -> Self:
        return cls(
            tracked=np.isfinite(table[:, means.TRACK_Q.start]),
            q=table[:, means.TRACK_Q],
            variance=table[:, means.TRACK_VARIANCE],
            signature=table[:, means.TRACK_FIELD].copy().view(np.complex128)[:, 0],
            objects=table[:, means.TRACK_OBJECTS] > 0,
            surprise=table[:, means.TRACK_SURPRISE],
            unseen_rad=table[:, means.TRACK_RATE] * table[:, means.TRACK_LATE_S],
        )
