"""Measuring how many samples a second each live unit has lately given."""

import math

import numpy as np

from starwatch_drivers.samples import Floats, Indices

SPAN_S = 2.5
"""A rate is measured over one to two of these."""
SHORTEST_SPAN_S = 0.5
SILENT_S, SILENT_SAMPLES = 2.0, 3
"""A unit's rate is 0 once it has been silent for this long, and for this many of its samples."""
TIME, COUNT = 0, 1


class RateMeter:
    def __init__(self) -> None:
        # (2, slots): the time of the newest sample and the count of samples, at two earlier moments.
        self._older, self._newer = np.empty((2, 0)), np.empty((2, 0))
        self._noted_s = -math.inf

    def add(self) -> None:
        self._older, self._newer = (np.append(a, [[np.nan]] * 2, axis=1) for a in (self._older, self._newer))

    def begin(self, slots: Indices | int, newest_s: Floats | float, samples: Indices | float) -> None:
        """Measure from here on. NaN forgets a slot."""
        self._older[:, slots] = self._newer[:, slots] = newest_s, samples

    def rates_hz(self, newest_s: Floats, samples: Indices, silent_s: Floats, now: float) -> Floats:
        """All are by slot. NaN while it is too soon to say."""
        present = np.array([newest_s, samples])
        if now - self._noted_s >= SPAN_S:
            is_due = newest_s - self._newer[TIME] >= SPAN_S / 2
            self._older[:, is_due], self._newer[:, is_due] = self._newer[:, is_due], present[:, is_due]
            self._noted_s = now
        span_s, count = (present - self._older)[[TIME, COUNT]]
        rates_hz = np.divide(count, span_s, out=np.full(len(count), np.nan), where=span_s > SHORTEST_SPAN_S)
        rates_hz[(silent_s > SILENT_S) & ~(silent_s * rates_hz < SILENT_SAMPLES)] = 0
        return np.asarray(rates_hz, float)
