"""Where a pipeline's input waits for its tick: samples from sources, and means from other gateways."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import means
from starwatch.estimation.rest.hops import TIME_SLACK_S
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

MOST_PARTS = 1000
"""More are joined into one, since a batch takes as much memory as ten samples, and each tick looks at it."""


class WaitingSamples:
    """Copies of the samples that were fed, in that order. Those without a finite time are left out."""

    def __init__(self) -> None:
        self._parts: list[tuple[float, Batch]] = []
        """Each batch with its earliest time, so that a tick need not read those that are not due."""
        self.count = 0

    def put(self, batch: Batch) -> None:
        self._keep(batch, np.isfinite(batch.t))
        if len(self._parts) > MOST_PARTS:
            earliest, batches = zip(*self._parts, strict=True)
            self._parts = [(min(earliest), Batch.join(batches))]

    def take_before(self, t: float) -> Batch:
        """The samples before a time. Later ones keep waiting."""
        limit, taken = t - TIME_SLACK_S, []
        parts, self._parts = self._parts, []
        for earliest, batch in parts:
            if earliest >= limit:
                self._parts.append((earliest, batch))
                continue
            self.count -= len(batch)
            due = batch.t < limit
            if np.count_nonzero(due) == len(due):
                taken.append(batch)
            else:
                taken.append(batch.take(due))
                self._keep(batch, ~due)
        return Batch.join(taken)

    def median_t(self) -> float:
        """The time of the middle sample."""
        times = np.concatenate([batch.t for _, batch in self._parts])
        return float(np.quantile(times, 0.5, method="lower"))

    def drop_from(self, t: float) -> set[str]:
        """Drop the samples of this time and later. Returns their sensors."""
        parts, self._parts, self.count = self._parts, [], 0
        names: set[str] = set()
        for _, batch in parts:
            names.update(batch.ids[index] for index in np.unique(batch.sensor[batch.t >= t]))
            self._keep(batch, batch.t < t)
        return names

    def _keep(self, batch: Batch, rows: Mask) -> None:
        kept = batch.take(rows)  # a mask makes a copy
        if len(kept):
            self._parts.append((float(kept.t.min()), kept))
            self.count += len(kept)


@dataclass(slots=True)
class RemoteMeans(Rows):
    """The newest means of the sensors that other gateways read."""

    table: Floats
    arrived_t: Floats
    """NaN for a local sensor."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.zeros((n, means.COLUMNS)), np.full(n, np.nan))

    def put(self, rows: Indices, table: Floats, now: float) -> None:
        self.table[rows], self.arrived_t[rows] = table, now

    def write_into(self, table: Floats, now: float) -> None:
        """Fill in the rows for which a gateway has newer news than any local source."""
        remote = self.table.copy()
        ages = [means.AGE_S, means.BAD_AGE_S, means.TRACK_LATE_S]
        remote[:, ages] += np.maximum(now - self.arrived_t, 0.0)[:, None]
        local_age_s = table[:, means.AGE_S]
        newer = np.isfinite(self.arrived_t) & (
            (local_age_s == np.inf) | (remote[:, means.AGE_S] < local_age_s)
        )
        table[newer] = remote[newer]
