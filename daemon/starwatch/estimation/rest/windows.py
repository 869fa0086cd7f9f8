"""Each unit's window: the hops since it last moved, up to a longest span."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import means
from starwatch.estimation.rest.field_yaw import FieldYaw
from starwatch.estimation.rest.hops import (
    ACCEL,
    COUNT,
    FRESH,
    HOPS_PER_S,
    MAG,
    TIME_SLACK_S,
    OpenHop,
    hop_of,
    hops_of,
    mean_of,
    scale_of,
    square_of,
)
from starwatch.estimation.rest.motion import Motion
from starwatch.estimation.rest.spans import KEPT_SUMS, Spans
from starwatch.estimation.rest.tuning import REST
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Batch, Floats, Indices, Mask


@dataclass(frozen=True, slots=True)
class WindowHops:
    """The ``[window]`` table, counted in hops."""

    longest: int
    shortest: int
    timeout: float

    @classmethod
    def from_seconds(cls, *, length_s: float, min_s: float, timeout_s: float) -> Self:
        longest = max(1, round(length_s * HOPS_PER_S))
        return cls(longest, min(math.ceil(min_s * HOPS_PER_S - 1e-6), longest), timeout_s * HOPS_PER_S)

    @property
    def remembered(self) -> int:
        """A hop that is older than this affects nothing but the counters."""
        return max(self.longest, REST.recent_hops)


@dataclass(slots=True)
class ClosedHops(Rows):
    """What the hops so far have left of each unit, and the rules by which the next one changes it."""

    spans: Spans
    motion: Motion
    field_yaw: FieldYaw

    @classmethod
    def blank(cls, n: int, limits: WindowHops) -> Self:
        return cls(Spans.blank(n, limits.longest), Motion.blank(n), FieldYaw.blank(n))

    def add(self, number: int, hop: Floats, limits: WindowHops) -> None:
        """Take in the (N, 2, SUMS) sums of the hop with this number."""
        spans, motion = self.spans, self.motion
        got = hop[..., COUNT] > 0
        newest = mean_of(hop, motion.latest)
        returned = got & (motion.silent_hops >= limits.timeout)
        first = returned & (motion.silent_hops == np.inf)
        if returned.any():
            motion.resume(returned, newest)
            spans.begin_at(first, newest)

        scale = scale_of(spans.mean)
        distance = square_of(newest - spans.mean) * got / scale
        jumped = motion.jumps(hop, distance, scale)
        if jumped.any():
            self.field_yaw.add(number, motion.latest, newest, jumped, motion.noise.predicted[:, MAG])
        recent = motion.add(number, hop, newest, distance, scale)
        hop = motion.without_jumps(hop, jumped)

        jumped[:, ACCEL] |= returned[:, ACCEL]  # nobody knows what the unit did while it was silent
        motion.count(got, jumped)
        spans.slide(number, hop)
        spans.drop_unsettled_hops(number, limits.shortest)
        moved = jumped[:, ACCEL] | jumped[:, MAG]
        if moved.any():
            # A unit's very first hop ends no motion.
            spans.restart(moved, hop, 1, limits.shortest * ~first[:, ACCEL])
        spans.average(newest)
        self._cut_drift(recent, scale, limits)

    def _cut_drift(self, recent: Floats, scale: Floats, limits: WindowHops) -> None:
        """Shorten a window whose newest hops have crept away from it, too slowly for any one to jump."""
        spans = self.spans
        limit = self.motion.noise.drift_limit(recent[..., FRESH])
        crept = square_of(mean_of(recent, spans.mean) - spans.mean) > limit * scale
        rows = (crept[:, ACCEL] | crept[:, MAG]) & (spans.hops > REST.recent_hops)
        if rows.any():
            spans.restart(rows, recent, REST.recent_hops, limits.shortest)
            spans.average(spans.mean)
            if limits.shortest > REST.recent_hops:
                self.motion.count_only_recent_hops(rows)


class Windows:
    """Averages the samples of each unit since it last moved. Hops begin at the times k / HOPS_PER_S."""

    def __init__(self, limits: WindowHops, units: int = 0) -> None:
        self._limits = limits
        self._open_number: int | None = None
        self.open = OpenHop.blank(units)
        self.closed = ClosedHops.blank(units, limits)

    def configure(self, limits: WindowHops) -> None:
        """Go on with other spans. Nothing is forgotten but the hops that no longer fit."""
        if limits.longest != self._limits.longest:
            self.closed.spans.resize(limits.longest, newest=(self._open_number or 0) - 1)
        self._limits = limits

    def grow(self, extra: int) -> None:
        self.open.append(OpenHop.blank(extra))
        self.closed.append(ClosedHops.blank(extra, self._limits))

    def forget(self, rows: Mask) -> None:
        """Start afresh for units whose readings no longer mean what they did."""
        self.open.forget(rows)
        self.closed[rows] = ClosedHops.blank(1, self._limits)

    def add(self, batch: Batch, rows: Indices) -> None:
        """Add samples, each to the unit in ``rows``. One that is late for its hop joins the open one."""
        hops = hops_of(batch.t)
        if self._open_number is None:
            self._open_number = int(hops.min())
        if hops.min() < self._open_number:
            batch, rows = self._take_backlogs(batch, rows, self._open_number)
            hops = np.maximum(hops_of(batch.t), self._open_number)
        for number, part in _grouped(hops):
            self.advance(number)
            self.open.add(batch.take(part), rows[part])

    def advance(self, number: int) -> None:
        """Close the hops before this one."""
        first = number if self._open_number is None else self._open_number
        end = min(number, first + self._limits.remembered + 1)
        for closing in range(first, end):
            self.closed.add(closing, self.open.take(), self._limits)
        if number > end:
            self.closed.motion.count_silence(number - end)
        self._open_number = max(number, first)

    def means(self, now: float) -> Floats:
        """The table of ``Means`` for the windows that end now, less residuals and what a gyroscope adds."""
        self.advance(hop_of(now))
        spans, motion = self.closed.spans, self.closed.motion
        table = np.full((len(spans.hops), means.COLUMNS), np.nan)
        silent = motion.silent_hops[:, ACCEL]
        table[:, means.WINDOW_S] = spans.hops - silent
        table[:, means.BOTH_STILL_S] = motion.both_still_hops - silent
        table[:, means.ACCEL_STILL_S] = motion.accel_still_hops - silent
        table[:, means.WINDOW_LAG] = motion.window_lag
        total, mean = spans.total, spans.mean
        absent = motion.silent_hops > max(self._limits.timeout, REST.slowest_field_hops)
        open_share = now * HOPS_PER_S - hop_of(now)
        if open_share > TIME_SLACK_S * HOPS_PER_S:
            total, mean = self._with_open_hop(table, open_share)
            absent &= total[..., COUNT] == 0
        table[:, means.DURATIONS] = np.maximum(table[:, means.DURATIONS] / HOPS_PER_S, 0.0)
        # A field that was read before the unit came to rest says nothing of its pose.
        table[
            ~absent[:, MAG] & (motion.silent_hops[:, MAG] >= motion.both_still_hops), means.BOTH_STILL_S
        ] = 0
        mean = np.where(absent[..., None], np.nan, mean)

        table[:, means.VECTORS] = mean.reshape(-1, 6)
        table[:, means.NOISE] = motion.noise.of_window(total, scale_of(mean), spans.hops)
        table[:, means.AGE_S] = np.maximum(now - self.open.valid_t, 0.0)
        table[:, means.BAD_AGE_S] = np.maximum(now - self.open.bad_t, 0.0)
        table[:, means.SWAY_ALLOWANCE] = motion.noise.sway_allowance[:, 0]
        table[:, means.FIELD_YAW] = self.closed.field_yaw.yaw
        return table

    def _take_backlogs(self, batch: Batch, rows: Indices, open_number: int) -> tuple[Batch, Indices]:
        """Rebuild the windows of silent units that send their backlog at once. Returns the other samples."""
        hops = hops_of(batch.t)
        late = (hops < open_number) & (self.closed.motion.silent_hops[rows, ACCEL] >= self._limits.timeout)
        useful = late & (hops >= open_number - self._limits.remembered)
        if not (useful & (hops < open_number - 1)).any():
            return batch, rows
        units, own_rows = np.unique(rows[useful], return_inverse=True)
        rebuilt = Windows(self._limits, len(units))
        rebuilt.add(batch.take(useful), own_rows)
        rebuilt.advance(open_number)
        # The sums of turns go on from where they were, since they are only ever compared with their own past.
        self.closed.spans[units], self.closed.motion[units] = rebuilt.closed.spans, rebuilt.closed.motion
        self.open.add(batch.take(late), rows[late])  # to be counted, but not summed again
        self.open.discard_sums(units)
        return batch.take(~late), rows[~late]

    def _with_open_hop(self, table: Floats, open_share: float) -> tuple[Floats, Floats]:
        """The totals and means for a tick between two hops. It changes ``table``, and no state."""
        spans, motion = self.closed.spans, self.closed.motion
        sums = self.open.sums[..., :KEPT_SUMS]
        distance = square_of(mean_of(sums, spans.mean) - spans.mean) / scale_of(spans.mean)
        jumped = distance > motion.noise.jump_limit(sums[..., FRESH])
        moved = jumped[:, ACCEL] | jumped[:, MAG]
        window_hops = np.where(moved, 0, table[:, means.WINDOW_S]) + open_share
        table[:, means.WINDOW_S] = np.minimum(window_hops, self._limits.longest)
        table[moved, means.BOTH_STILL_S] = 0
        table[jumped[:, ACCEL], means.ACCEL_STILL_S] = 0
        table[:, means.WINDOW_LAG] = np.maximum(motion.window_lag, np.minimum(distance, 1.0) * jumped)
        total = sums + spans.total * ~moved[:, None, None]
        return total, mean_of(total, motion.latest)


def _grouped(hops: Floats) -> list[tuple[int, Indices | slice]]:
    """Each hop's number and its samples, in order of time."""
    if not len(hops):
        return []
    if hops.min() == hops.max():
        return [(int(hops[0]), slice(None))]
    order = hops.argsort(kind="stable")
    return [(int(hops[part[0]]), part) for part in np.split(order, np.flatnonzero(np.diff(hops[order])) + 1)]
