"""Each unit's window: the hops since it last moved, up to a longest span."""

from dataclasses import replace

import numpy as np

from starwatch.estimation import means
from starwatch.estimation.rest.closed_hops import ClosedHops
from starwatch.estimation.rest.freezes import Freezes
from starwatch.estimation.rest.hops import (
    ACCEL,
    COUNT,
    HOPS_PER_S,
    MAG,
    TIME_SLACK_S,
    OpenHop,
    hop_of,
    hops_of,
)
from starwatch.estimation.rest.pace import Pace, WindowHops
from starwatch.estimation.rest.readout import Readout
from starwatch.estimation.rest.tuning import FREEZE, PACE
from starwatch_drivers.samples import Batch, Floats, Indices, Mask


class Windows:
    """Averages the samples of each unit since it last moved. Hops begin at the times k / HOPS_PER_S."""

    def __init__(self, limits: WindowHops, units: int = 0) -> None:
        self._limits = limits
        self._open_number: int | None = None
        self._reviewed_number = -np.inf
        self.open = OpenHop.blank(units)
        self.closed = ClosedHops.blank(units, limits)
        self.pace = Pace.blank(units)
        self.freezes = Freezes.blank(units)

    def configure(self, limits: WindowHops) -> None:
        """Go on with other spans. Nothing is forgotten but the hops that no longer fit."""
        if limits.longest != self._limits.longest:
            self.closed.end_skipping(self.closed.skipped_hops > 0)
            self.closed.spans.resize(limits.longest, newest=(self._open_number or 0) - 1)
            self.closed.shaking[:] = self.closed.shaking.blank(1)
        self._limits = limits

    def grow(self, extra: int) -> None:
        self.open.append(OpenHop.blank(extra))
        self.closed.append(ClosedHops.blank(extra, self._limits))
        self.pace.append(Pace.blank(extra))
        self.freezes.append(Freezes.blank(extra))

    def forget(self, rows: Mask) -> None:
        """Start afresh for units whose readings no longer mean what they did."""
        self.open.forget(rows)
        self.closed[rows] = ClosedHops.blank(1, self._limits)
        self.freezes[rows] = Freezes.blank(1)

    def add(self, batch: Batch, rows: Indices) -> None:
        """Add samples, each to the unit in ``rows``. One that is late for its hop joins the open one."""
        first, last = hop_of(batch.t.min()), hop_of(batch.t.max())
        if self._open_number is None:
            self._open_number = first
        if first == last == self._open_number:  # the usual tick, which needs no sorting
            self.open.add(batch, rows)
            return
        if first <= self._open_number - PACE.shortest_wait_hops:
            span_hops = np.zeros(len(self.pace.hops))
            np.maximum.at(span_hops, rows, self._open_number - hops_of(batch.t))
            self.pace.hear_batches(np.arange(len(span_hops)), span_hops)
        if first < self._open_number:
            batch, rows = self._take_backlogs(batch, rows, self._open_number)
        for number, part in _grouped(np.maximum(hops_of(batch.t), self._open_number)):
            self.advance(number)
            self.open.add(batch.take(part), rows[part])

    def advance(self, number: int) -> None:
        """Close the hops before this one."""
        first = number if self._open_number is None else self._open_number
        closing = first
        while closing < number:
            self._close(closing, self.open.take())
            closing += 1
            # The hops that are left are empty, which changes nothing in a slow unit or a long silent one.
            if closing < number and (closing > first + self._limits.remembered or self._all_wait()):
                self.closed.skip(np.full(len(self.pace.hops), number - closing))
                break
        self._open_number = max(number, first)

    def means(self, now: float) -> Floats:
        """The table of ``Means`` for the windows that end now, less residuals and what a gyroscope adds."""
        self.advance(hop_of(now))
        readout = Readout(self.closed, self.pace, self._limits)
        open_share = now * HOPS_PER_S - hop_of(now)
        if open_share > TIME_SLACK_S * HOPS_PER_S:
            readout.add_open_hop(self.open.sums, open_share)
        freezes = self.freezes
        table = readout.table(freezes.frozen)
        frozen_s = freezes.frozen[:, ACCEL] * freezes.overdue_s[:, ACCEL]
        table[:, means.AGE_S] = np.maximum(now - self.open.valid_t, frozen_s)
        table[:, means.BAD_AGE_S] = np.maximum(now - self.open.bad_t, 0.0)
        return table

    def without_frozen(self, batch: Batch, rows: Indices) -> Batch:
        """The batch with NaN for the vectors that are frozen."""
        frozen = self.freezes.frozen
        if not np.count_nonzero(frozen):
            return batch
        accel, mag = (
            np.where(frozen[rows, k, None], np.nan, v) for k, v in enumerate((batch.accel, batch.mag))
        )
        return replace(batch, accel=accel, mag=mag)

    def end_stale_rests(self, table: Floats) -> None:
        """A field that may have frozen before its unit came to rest says nothing of the new pose.

        Call it once the table's durations allow for the gyroscope.
        """
        overdue_s = self.freezes.overdue_s[:, MAG]
        if np.count_nonzero(overdue_s):
            began_s = overdue_s + 2 * FREEZE.review_hops / HOPS_PER_S
            stale = (overdue_s > 0) & ~self.freezes.frozen[:, MAG] & (table[:, means.BOTH_STILL_S] < began_s)
            table[stale, means.BOTH_STILL_S] = 0

    def _all_wait(self) -> bool:
        """Whether each unit is slow, or else has been silent for longer than a window remembers."""
        silent_hops = self.closed.motion.silent_hops.min(axis=1)
        return bool(((self.pace.hops > 0) | (silent_hops > self._limits.remembered)).all())

    def _close(self, number: int, hop: Floats) -> None:
        self.pace.add(number, hop[:, ACCEL, COUNT] > 0)
        if np.count_nonzero(self.pace.hops + self.closed.skipped_hops):
            self._close_with_slow_units(number, hop)
        else:
            self.closed.add(number, hop, self._limits, self.pace.hops)
        self.freezes.add(hop)
        if number >= self._reviewed_number + FREEZE.review_hops:
            self._review_freezes(number)

    def _close_with_slow_units(self, number: int, hop: Floats) -> None:
        closed, pace, limits = self.closed, self.pace, self._limits
        slow = pace.hops > 0
        waiting = slow & (hop[:, ACCEL, COUNT] + hop[:, MAG, COUNT] == 0)
        closed.end_skipping(~waiting)
        if not waiting.any():
            closed.add(number, hop, limits, pace.hops)
        elif not waiting.all():
            others = closed[~waiting]
            others.add(number, hop[~waiting], limits, pace.hops[~waiting])
            closed[~waiting] = others
        closed.skip(waiting.astype(np.intp))
        rows = (slow & ~waiting).nonzero()[0]
        if len(rows):
            closed.spans.shorten(rows, limits.longest_at(pace.hops[rows], pace.report_hops[rows]), number)

    def _review_freezes(self, number: int) -> None:
        closed = self.closed
        rested = closed.motion.both_still_hops > FREEZE.review_hops
        thawed = self.freezes.review(rested, self.open.smallest_step)
        self._reviewed_number = number
        if thawed.any():  # what was learned of the noise meanwhile is that there is none
            rows = thawed[:, ACCEL] | thawed[:, MAG]
            closed.motion.noise[rows] = closed.motion.noise.blank(1)

    def _take_backlogs(self, batch: Batch, rows: Indices, open_number: int) -> tuple[Batch, Indices]:
        """Rebuild the windows of silent units that send their backlog at once. Returns the other samples."""
        hops = hops_of(batch.t)
        silent = self.closed.motion.silent_hops[:, ACCEL] >= self._limits.timeout_at(self.pace.hops)
        late = (hops < open_number) & silent[rows]
        useful = late & (hops >= open_number - self._limits.remembered)
        if not (useful & (hops < open_number - 1)).any():
            return batch, rows
        units, own_rows = np.unique(rows[useful], return_inverse=True)
        rebuilt = Windows(self._limits, len(units))
        rebuilt.add(batch.take(useful), own_rows)
        rebuilt.advance(open_number)
        # The sums of turns go on from where they were, since they are only ever compared with their own past.
        rebuilt.closed.field_yaw = self.closed.field_yaw[units]
        self.closed[units] = rebuilt.closed
        oldest = np.full(len(units), np.inf)
        np.minimum.at(oldest, own_rows, hops[useful])
        self.pace.hear_backlog(units, open_number - oldest, open_number)
        self.open.add(batch.take(late), rows[late])  # to be counted, but not summed again
        self.open.discard_sums(units)
        return batch.take(~late), rows[~late]


def _grouped(hops: Floats) -> list[tuple[int, Indices | slice]]:
    """Each hop's number and its samples, in order of time."""
    if not len(hops):
        return []
    if hops.min() == hops.max():
        return [(int(hops[0]), slice(None))]
    order = hops.argsort(kind="stable")
    return [(int(hops[part[0]]), part) for part in np.split(order, np.flatnonzero(np.diff(hops[order])) + 1)]
