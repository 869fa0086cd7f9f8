"""What was last published for each unit, which the next attitude must continue."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude import accuracy
from starwatch.estimation.attitude.frame import Framed
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class Outputs(Rows):
    q: Floats
    """(N, 4) before any zero is taken off; NaN for none."""
    figures: Floats
    """(N, 3) noise, tilt and heading, in degrees."""
    offline: Mask
    published: Floats
    """(N, 4) the last quaternion that was published."""

    @classmethod
    def blank(cls, n: int) -> Self:
        identity = np.tile(quat.IDENTITY, (n, 1))
        return cls(np.full((n, 4), np.nan), np.full((n, 3), np.nan), np.ones(n, bool), identity)

    def update(self, framed: Framed | None, estimated: Mask, offline: Mask) -> Floats:
        """(N, 4) this tick's attitudes. An offline unit keeps its last, and one with no estimate has NaN."""
        self.offline = offline
        kept = offline[:, None]
        self.q, self.figures = np.where(kept, self.q, np.nan), np.where(kept, self.figures, np.nan)
        if framed is not None:
            np.copyto(self.q, framed.q, where=estimated[:, None])
            np.copyto(self.figures, accuracy.published(framed.variance), where=estimated[:, None])
        return self.q

    def forget_attitudes(self) -> None:
        """They were in a frame that is no longer the published one."""
        self.q = np.full_like(self.q, np.nan)

    def continued(self, q: Floats) -> Floats:
        """(N, 4) the quaternions, each with the sign that is nearer to its last."""
        q = quat.nearest_sign(q, self.published)
        np.copyto(self.published, q, where=q == q)
        return q

    def present(self, row: int) -> list[float] | None:
        """A unit's attitude, if it is online and has one."""
        q: list[float] = self.q[row].tolist()
        return None if self.offline[row] or q[0] != q[0] else q
