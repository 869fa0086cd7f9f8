"""Where a pipeline's input waits for its tick: samples from sources, and means from other gateways."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import means
from starwatch.estimation.rest.hops import TIME_SLACK_S
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Batch, Floats, Indices


class WaitingSamples:
    def __init__(self) -> None:
        self._batches: list[Batch] = []
        self.count = 0

    def put(self, batch: Batch) -> None:
        if len(batch):
            self._batches.append(batch)
            self.count += len(batch)

    def take_before(self, t: float) -> Batch:
        """The samples before a time. Later ones keep waiting, and those without a finite time are dropped."""
        batch = Batch.join(self._batches)
        self._batches, self.count = [], 0
        finite = np.isfinite(batch.t)
        due = finite & (batch.t < t - TIME_SLACK_S)
        if np.count_nonzero(due) == len(due):
            return batch
        self.put(batch.take(finite & ~due))
        return batch.take(due)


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
