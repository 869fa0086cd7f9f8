"""Where a pipeline's input waits for its tick: samples from sources, and means from other gateways."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.hops import HOPS_PER_S, TIME_SLACK_S
from starwatch.estimation.means import MOST_REASONS, Means
from starwatch.estimation.reasons import Reasons, together
from starwatch.estimation.reports import UnitReports
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import NO_ROW, Rows, column, rank_of
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

MOST_PARTS = 1000
"""More are joined into one, since a batch takes as much memory as ten samples, and each tick looks at it."""


@dataclass(slots=True)
class _Part:
    """A batch in order of time, whose samples from ``first`` on are still waiting."""

    whole: Batch
    earliest: float
    """That one's time, so that a tick need not read the parts that are not due."""
    first: int = 0

    @property
    def waiting(self) -> Batch:
        return self.whole.take(slice(self.first, None))


class WaitingSamples:
    """Copies of the batches that were fed, each in order of time. Those with no finite time are left out."""

    def __init__(self) -> None:
        self._parts: list[_Part] = []
        self.count = 0
        self.revision = 0
        """Changes whenever samples come, or are dropped."""

    def put(self, batch: Batch) -> None:
        self._keep(batch, np.isfinite(batch.t))
        if len(self._parts) > MOST_PARTS:
            whole, self._parts, self.count = Batch.join([part.waiting for part in self._parts]), [], 0
            self._keep(whole, np.ones(len(whole), bool))

    def take_before(self, t: float) -> Batch:
        """The samples before a time. Later ones keep waiting."""
        limit, taken = t - TIME_SLACK_S, []
        parts, self._parts = self._parts, []
        for part in parts:
            times = part.whole.t
            if part.earliest < limit:
                first, part.first = part.first, int(times.searchsorted(limit))
                taken.append(part.whole.take(slice(first, part.first)))
                self.count -= part.first - first
            if part.first < len(times):
                part.earliest = times.item(part.first)
                self._parts.append(part)
        return Batch.join(taken)

    def peek(self, most: int) -> tuple[Batch, float]:
        """About so many of the earliest samples, which go on waiting, and up to when they are all."""
        if not self._parts:
            return Batch.empty(), -np.inf
        share, batches = most // len(self._parts) + 1, [part.waiting for part in self._parts]
        until = min((batch.t[share] for batch in batches if share < len(batch)), default=np.inf)
        early = Batch.join([batch.take(slice(batch.t.searchsorted(until))) for batch in batches])
        return early, min(until, early.t.max(initial=-np.inf) + 1 / HOPS_PER_S)

    def median_t(self) -> float:
        """The time of the middle sample."""
        times = np.concatenate([part.waiting.t for part in self._parts])
        return float(np.quantile(times, 0.5, method="lower"))

    def drop_from(self, t: float) -> set[str]:
        """Drop the samples of this time and later. Returns their sensors."""
        parts, self._parts, self.count = self._parts, [], 0
        names: set[str] = set()
        for batch in (part.waiting for part in parts):
            names.update(batch.ids[index] for index in np.unique(batch.sensor[batch.t >= t]))
            self._keep(batch, batch.t < t)
        return names

    def _keep(self, batch: Batch, rows: Mask) -> None:
        self.revision += 1
        chosen = rows.nonzero()[0]
        kept = batch.take(chosen[batch.t[chosen].argsort(kind="stable")])  # which is a copy
        if len(kept):
            self._parts.append(_Part(kept, kept.t.item(0)))
            self.count += len(kept)


@dataclass(slots=True)
class _Remote(Rows):
    reports: UnitReports = column(UnitReports)
    arrived_t: Floats = column(np.nan)
    """NaN for a unit that no gateway has told of."""
    rules: Indices = column(NO_ROW, MOST_REASONS)
    figures: Floats = column(np.nan, MOST_REASONS, 2)


class RemoteReports:
    """The newest reports of the units that other gateways read."""

    def __init__(self, roster: Roster) -> None:
        self._roster, self._units = roster, roster.table(_Remote)
        self.in_use = np.zeros(0, bool)
        """The rows that the last tick took from here."""

    def put(self, means: Means, now: float) -> None:
        rows, units = self._roster.enlist(means.ids), self._units
        means, rows = means.take(rows != NO_ROW), rows[rows != NO_ROW]
        units.reports[rows], units.arrived_t[rows], units.rules[rows] = means.reports(), now, NO_ROW
        reasons = means.reasons
        at = rows[reasons.unit], np.minimum(rank_of(reasons.unit), MOST_REASONS - 1)
        units.rules[at], units.figures[at] = reasons.rule, np.column_stack([reasons.value, reasons.limit])

    def merged_with(self, own: UnitReports, reasons: Reasons, now: float) -> tuple[UnitReports, Reasons]:
        """Each unit's report from whichever has newer news of it: a gateway, or a local source."""
        units, waited_s = self._units, np.maximum(now - self._units.arrived_t, 0.0)
        remote = units.reports.copy()
        for ages_s in (remote.rest.age_s, remote.rest.bad_age_s, remote.track.late_s):
            ages_s += waited_s
        self.in_use = np.isfinite(waited_s) & (
            (own.rest.age_s == np.inf) | (remote.rest.age_s < own.rest.age_s)
        )
        remote.copy_rows(~self.in_use, own)
        at = ((units.rules != NO_ROW) & self.in_use[:, None]).nonzero()
        theirs = Reasons(at[0], units.rules[at], *units.figures[at].T)
        return remote, together(reasons[~self.in_use[reasons.unit]], theirs)
