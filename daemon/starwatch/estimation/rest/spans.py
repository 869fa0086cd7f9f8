"""The hops that each unit's window spans, as a ring of sums. A hop costs the same for any length."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.hops import COUNT, mean_of
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Indices, Mask

KEPT_SUMS = COUNT + 1
"""A window needs a hop's sums up to its count."""
_ALL = slice(None)


@dataclass(slots=True)
class Spans(Rows):
    ring: Floats
    """(N, length, 2, KEPT_SUMS). Hop number k is at k modulo the length."""
    total: Floats
    """(N, 2, KEPT_SUMS) over the window."""
    mean: Floats
    """(N, 2, 3) over the window, or the latest mean if it holds no sample."""
    hops: Indices
    """(N,) in the window."""
    unsettled_hops: Indices
    """(N,) for this many hops more, the window's oldest ones may hold the end of a motion."""

    @classmethod
    def blank(cls, n: int, length: int) -> Self:
        ring, total = np.zeros((n, length, 2, KEPT_SUMS)), np.zeros((n, 2, KEPT_SUMS))
        return cls(ring, total, np.zeros((n, 2, 3)), np.zeros(n, np.intp), np.zeros(n, np.intp))

    @property
    def length(self) -> int:
        return int(self.ring.shape[1])

    def resize(self, length: int, newest: int) -> None:
        """Change the longest span. As many hops as fit stay, up to hop number ``newest``."""
        kept = newest - np.arange(min(length, self.length))
        ring = np.zeros((len(self.ring), length, 2, KEPT_SUMS))
        ring[:, kept % length] = self.ring[:, kept % self.length]
        self.ring, self.hops = ring, np.minimum(self.hops, length)
        self._sum_afresh(newest)
        self.average(self.mean)

    def begin_at(self, vectors: Mask, newest: Floats) -> None:
        """Give the chosen (N, 2) vectors, which are read for the first time, a mean to be compared with."""
        self.mean[vectors] = newest[vectors]

    def slide(self, number: int, hop: Floats) -> None:
        """Add a hop's sums, and drop the oldest hop of each window that is full."""
        slot, sums = number % self.length, hop[..., :KEPT_SUMS]
        full = self.hops >= self.length
        self.total += sums - self.ring[:, slot] * full[:, None, None]
        self.ring[:, slot] = sums
        self.hops += ~full
        if slot == self.length - 1:
            self._sum_afresh(number)  # once a lap, so that rounding cannot build up over months

    def drop_unsettled_hops(self, newest: int, shortest: int) -> None:
        """Hold a window at its shortest span until the hops that it began with have left it."""
        if not np.count_nonzero(self.unsettled_hops):
            return
        rows = ((self.unsettled_hops > 0) & (self.hops > shortest)).nonzero()[0]
        self.unsettled_hops = np.maximum(self.unsettled_hops - 1, 0)
        if len(rows):
            slots = (newest - np.arange(shortest)) % self.length
            self.hops[rows], self.total[rows] = shortest, self.ring[rows[:, None], slots].sum(axis=1)

    def restart(self, rows: Mask, sums: Floats, hops: int, unsettled_hops: int | Indices) -> None:
        """Let the chosen windows hold only their newest ``hops``, which have these ``sums``."""
        self.total[rows], self.hops[rows] = sums[rows, :, :KEPT_SUMS], hops
        np.copyto(self.unsettled_hops, unsettled_hops, where=rows)

    def shorten(self, rows: Indices, longest: Indices, newest: int) -> None:
        """Hold the chosen windows to so many hops each, up to hop number ``newest``."""
        self.hops[rows] = np.minimum(self.hops[rows], longest)
        self._sum_afresh(newest, rows)
        self.mean[rows] = mean_of(self.total[rows], self.mean[rows])

    def average(self, latest: Floats) -> None:
        self.mean = mean_of(self.total, latest)

    def _sum_afresh(self, newest: int, rows: Indices | slice = _ALL) -> None:
        age = (newest - np.arange(self.length)) % self.length
        inside = age < self.hops[rows, None]
        self.total[rows] = np.einsum("nh,nhks->nks", inside.astype(np.float64), self.ring[rows])
