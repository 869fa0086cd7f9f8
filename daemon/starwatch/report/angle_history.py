"""The configured angles over time, in the columns of the units' charts."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from starwatch.pipeline.angles import Angle
from starwatch.report.envelope import Envelope
from starwatch_drivers.samples import Floats

ANGLE, BOUND = range(2)


class AngleHistory:
    """One angle. Like ``Envelope``, it keeps the lowest and highest value in each column."""

    def __init__(self, first: Angle) -> None:
        self.last = first
        """The last that had a value, if any had."""
        self.flags: Counter[str] = Counter()
        self._low, self._high = np.empty((0, 2)), np.empty((0, 2))
        self._column_s = 0.0

    def add(self, t: Floats, angles: Sequence[Angle], envelope: Envelope) -> None:
        """The envelope must have been given these times already."""
        self.flags.update(flag for angle in angles for flag in angle.flags)
        self.last = next((angle for angle in reversed(angles) if angle.q), self.last)
        self._low, self._high = self.extremes(envelope)
        self._column_s = envelope.column_s
        values = np.array([(angle.angle_deg, angle.accuracy_deg) for angle in angles], np.float64)
        np.fmin.at(self._low, envelope.columns_of(t), values)
        np.fmax.at(self._high, envelope.columns_of(t), values)

    def extremes(self, envelope: Envelope) -> tuple[Floats, Floats]:
        """(columns, 2) of ``ANGLE`` and ``BOUND``, in the envelope's present columns. NaN for no value."""
        low, high = np.full((2, len(envelope.low), 2), np.nan)
        merged = (np.arange(len(self._low)) * (self._column_s / envelope.column_s)).astype(np.intp)
        np.fmin.at(low, merged, self._low)
        np.fmax.at(high, merged, self._high)
        return low, high
