"""What was last published for each unit, which the next attitude must continue."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import every, only, some
from starwatch.estimation.attitude import accuracy
from starwatch.estimation.attitude.frame import Framed
from starwatch.estimation.estimates import Estimates
from starwatch.estimation.reasons import Reasons
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.states import RULES
from starwatch_drivers.samples import Floats, Indices, Mask


@dataclass(slots=True)
class Outputs(Rows):
    q: Floats = column(np.nan, 4)
    """Before any zero is taken off; NaN for none."""
    figures: Floats = column(np.nan, 3)
    """Noise, tilt and heading, in degrees."""
    offline: Mask = column(True)
    published: Floats = column(quat.IDENTITY)
    """The last quaternion that was published."""
    earth_q: Floats = column(quat.IDENTITY)
    """The same attitude in the earth's frame."""
    held_seq: Indices = column(-2, len(RULES))
    since: Floats = column(np.nan, len(RULES))
    """The last snapshot in which each rule held, and since when it had."""

    def update(self, estimates: Estimates, framed: Framed | None, offline: Mask) -> Floats:
        """(N, 4) this tick's attitudes. An offline unit keeps its last, and one with no estimate has NaN."""
        self.offline, self.earth_q = offline, estimates.q
        if framed is not None and every(estimates.has_heading):
            self.q, self.figures = framed.q, accuracy.published(framed.variance)
            return self.q
        kept, estimated = offline[:, None], estimates.has_attitude[:, None]
        self.q, self.figures = np.where(kept, self.q, np.nan), np.where(kept, self.figures, np.nan)
        if framed is not None:
            np.copyto(self.q, framed.q, where=estimated)
            np.copyto(self.figures, accuracy.published(framed.variance), where=estimated)
        return self.q

    def forget_attitudes(self) -> None:
        """They were in a frame that is no longer the published one."""
        self.q = np.full_like(self.q, np.nan)

    def continued(self, q: Floats) -> Floats:
        """(N, 4) the quaternions, each with the sign that is nearer to its last."""
        q = quat.nearest_sign(q, self.published)
        self.published = only(np.isfinite(q), q, self.published)
        return q

    def held_s(self, reasons: Reasons, seq: int, now: float) -> Floats:
        """For how long each reason of the snapshot with this number has held."""
        if not len(reasons.unit):
            return np.zeros(0)
        at = reasons.unit * len(RULES) + reasons.rule
        if some(new := self.held_seq.take(at) != seq - 1):
            self.since.put(at[new], now)
        self.held_seq.put(at, seq)
        return np.maximum(now - self.since.take(at), 0.0)

    def present(self, row: int) -> list[float] | None:
        """A unit's attitude, if it is online and has one."""
        q: list[float] = self.q[row].tolist()
        return None if self.offline[row] or q[0] != q[0] else q
