"""What was last published for each unit, which the next attitude must continue."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import accuracy
from starwatch.estimation import quaternion as quat
from starwatch.estimation.frame import Framed
from starwatch.estimation.rows import Rows, every, some
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class Outputs(Rows):
    q: Floats
    """(N, 4) before the zero is taken off; NaN for none."""
    figures: Floats
    """(N, 3) noise, tilt and heading, in degrees."""
    zero: Floats
    """(N, 4) the attitude that counts as the identity."""
    zeroed: Mask
    sign: Floats
    """(N, 4) the last quaternion that was published."""

    @classmethod
    def blank(cls, n: int) -> Self:
        identity = np.tile(quat.IDENTITY, (n, 1))
        return cls(
            np.full((n, 4), np.nan), np.full((n, 3), np.nan), identity, np.zeros(n, bool), identity.copy()
        )

    def update(self, framed: Framed | None, estimated: Mask, offline: Mask) -> Floats:
        """The (N, 4) quaternions to publish. An offline unit keeps its last, and one with no estimate has NaN."""
        if framed is not None and every(estimated):
            self.q, self.figures = framed.q, accuracy.published(framed.variance)
        else:
            self.q, self.figures = (
                np.where(offline[:, None], last, np.nan) for last in (self.q, self.figures)
            )
            if framed is not None:
                self.q[estimated] = framed.q[estimated]
                self.figures[estimated] = accuracy.published(framed.variance[estimated])
        q = quat.multiply(self.q, quat.conjugate(self.zero)) if some(self.zeroed) else self.q
        q = quat.nearest_sign(q, self.sign)
        np.copyto(self.sign, q, where=q == q)
        return q
