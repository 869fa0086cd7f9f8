"""Units that report seldom, or in batches, and the spans that follow their pace."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.hops import HOPS_PER_S
from starwatch.estimation.rest.tuning import PACE, REST
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Indices, Mask


@dataclass(slots=True)
class Pace(Rows):
    """A "run" is a unit's hops from one long wait to the next. That of a slow unit is one report."""

    hops: Floats
    """(N,) how long a slow unit usually waits between its reports; zero for a unit that streams."""
    last_wait: Floats
    """The wait before the present run, if it followed a report; infinite before the first."""
    last_run: Floats
    """How many hops the run before that wait spanned."""
    run_began: Floats
    last_heard: Floats
    """The numbers of the first and of the last hop of the present run; NaN before the first."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.zeros(n), np.full(n, np.inf), np.ones(n), np.full(n, np.nan), np.full(n, np.nan))

    @property
    def is_known(self) -> Mask:
        """Whether the unit has sent more than a single report."""
        return np.isfinite(self.last_wait) | (self.last_heard - self.run_began >= PACE.single_report_hops)

    @property
    def report_hops(self) -> Floats:
        """How many hops one report spans."""
        return np.fmax(self.last_run, self.last_heard - self.run_began + 1)

    def add(self, number: int, heard: Mask) -> None:
        """Take in which units sent an acceleration in the hop with this number."""
        began = heard & ~(number - self.last_heard < PACE.shortest_wait_hops)
        if np.count_nonzero(began):
            self._learn(began & ~np.isnan(self.last_heard), number)
            self.run_began[began] = number
        self.last_heard[heard] = number
        if np.count_nonzero(self.hops):
            self.hops[self.last_heard - self.run_began >= self.hops] = 0  # it has begun to stream

    def hear_backlog(self, rows: Indices, span_hops: Floats, number: int) -> None:
        """A unit whose very first samples come in one batch is likely to send its next ones so too."""
        first = np.isnan(self.last_heard[rows]) & (span_hops >= PACE.shortest_wait_hops)
        self.hops[rows[first]] = self.last_wait[rows[first]] = self.last_run[rows[first]] = span_hops[first]
        self.run_began[rows] = self.last_heard[rows] = number

    def hear_batches(self, rows: Indices, span_hops: Floats) -> None:
        """Samples that come late and together show a pace too, if the unit's first batch did not.

        That one may have come before the first tick. A unit that has streamed for longer was only held up.
        """
        run = self.last_heard[rows] - self.run_began[rows]
        is_young = (self.hops[rows] == 0) & (run <= PACE.young_batches * span_hops)
        batched = is_young & (span_hops >= PACE.shortest_wait_hops)
        rows = rows[batched]
        self.hops[rows] = self.last_wait[rows] = span_hops[batched]
        self.run_began[rows] = self.last_heard[rows]

    def _learn(self, rows: Mask, number: int) -> None:
        """One long wait is an outage. It takes two in a row, unless only one report came before."""
        wait, run = number - self.last_heard, self.last_heard - self.run_began + 1
        wait = np.where(run <= wait, wait, 0.0)
        unconfirmed = np.isinf(self.last_wait) & (run > PACE.single_report_hops)
        seen = np.minimum(wait, self.last_wait) * ~unconfirmed
        np.copyto(self.hops, np.maximum(seen, PACE.kept_per_report * self.hops), where=rows)
        np.copyto(self.last_wait, wait, where=rows)
        np.copyto(self.last_run, run, where=rows)


@dataclass(frozen=True, slots=True)
class WindowHops:
    """The ``[window]`` table, counted in hops."""

    longest: int
    shortest: int
    timeout: float
    paced_length: bool
    paced_timeout: bool
    """Whether these follow a slow unit's pace, as they do unless the config sets them."""

    @classmethod
    def from_seconds(
        cls, *, length_s: float, min_s: float, timeout_s: float, stated: frozenset[str] | set[str]
    ) -> Self:
        """``stated`` names the keys that the config sets."""
        longest = max(1, round(length_s * HOPS_PER_S))
        shortest = min(math.ceil(min_s * HOPS_PER_S - 1e-6), longest)
        return cls(
            longest, shortest, timeout_s * HOPS_PER_S, "length_s" not in stated, "timeout_s" not in stated
        )

    @property
    def remembered(self) -> int:
        """A hop that is older than this affects nothing but the counters."""
        return max(self.longest, REST.recent_hops)

    def timeout_at(self, pace_hops: Floats) -> Floats:
        """For units with this pace, which is zero or NaN for those that stream."""
        paced = pace_hops * PACE.timeout_paces + PACE.timeout_margin_hops
        return np.where((pace_hops > 0) & self.paced_timeout, paced, self.timeout)

    def longest_at(self, pace_hops: Floats, report_hops: Floats) -> Indices:
        """How many hops with samples the windows of slow units may hold."""
        reports = np.maximum(self.longest / pace_hops, PACE.window_reports * self.paced_length)
        return np.clip(np.ceil(reports * report_hops), 1, self.longest).astype(np.intp)
