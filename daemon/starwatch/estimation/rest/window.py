"""The hops that each unit's window spans, and how a slow unit's pace stretches it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.arrays import SMALLEST_SQUARE, every, only, scale_of, some
from starwatch.estimation.hops import COUNT, HOPS_PER_S, mean_of
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Indices, Mask

KEPT_SUMS = COUNT + 1  # a window needs a hop's sums up to its count

SHORTEST_WAIT_HOPS = 8  # a unit that reports once a second waits so long, and one that reports twice never
REPORT_HOPS = 2  # the samples of one report may straddle the end of a hop
PACE_KEPT = 0.8  # per report. The pace falls slowly, so that an irregular unit is given its longer waits.
TIMEOUT_PACES = 2.5  # one report may be lost, and the next one late
TIMEOUT_MARGIN_HOPS = 15  # a batch may also be held back for so long while the one before it is awaited
WINDOW_PACES = 4.5  # five reports halve the noise. More would add little, and lag by minutes.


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
    def shortest_timeout(self) -> float:
        """At any pace."""
        return min(self.timeout, TIMEOUT_MARGIN_HOPS)

    def timeout_at(self, pace_hops: Floats) -> Floats:
        """For units with this pace, which is zero or NaN for those that stream."""
        paced = pace_hops * TIMEOUT_PACES + TIMEOUT_MARGIN_HOPS
        return only((pace_hops > 0.0) & self.paced_timeout, paced, self.timeout)

    def longest_at(self, pace_hops: Floats) -> Floats | float:
        if not np.count_nonzero(pace_hops):
            return float(self.longest)
        return np.maximum(self.longest, WINDOW_PACES * self.paced_length * pace_hops)


@dataclass(slots=True)
class Window(Rows):
    """Times are on the unit's own clock, which counts its hops and never goes back."""

    clock: Floats = column(0.0)
    """The time of the newest hop."""
    ring: Floats = column(0.0, 1, 2, KEPT_SUMS)
    """(N, longest, 2, KEPT_SUMS) the newest hops that had samples, in the window or not."""
    ring_clock: Floats = column(-np.inf, 1)
    written: Indices = column(0)
    """The newest hop is at this place, modulo the ring's length."""
    began: Floats = column(0.0)
    """No earlier hop is in the window."""
    restarted: Floats = column(0.0)
    """When the readings last left it. The hops up to then may hold the end of a motion."""
    total: Floats = column(0.0, 2, KEPT_SUMS)
    mean: Floats = column(0.0, 2, 3)
    """The latest mean, if the window holds no sample."""
    scale: Floats = column(SMALLEST_SQUARE, 2)
    """Its squared length."""
    hops: Floats = column(0.0)
    """How many are in it."""
    span_hops: Floats = column(0.0)
    """From the first of those to the last."""

    def resize(self, length: int) -> None:
        """As many hops as fit stay."""
        kept = min(length, self.ring.shape[1])
        old = self.places(kept)
        ring, ring_clock = self.ring[old], self.ring_clock[old]
        self.ring = np.zeros((len(ring), length, 2, KEPT_SUMS))
        self.ring_clock = np.full((len(ring), length), -np.inf)
        self.ring[self.places(kept)], self.ring_clock[self.places(kept)] = ring, ring_clock

    def places(self, count: int) -> tuple[Indices, Indices]:
        """An index into the rings for so many hops of each unit, the newest first."""
        places = (self.written[:, None] - np.arange(count)) % self.ring.shape[1]
        return np.arange(len(places))[:, None], places

    def add(self, sums: Floats, longest: Floats | float, shortest: int) -> None:
        """Take in the sums of the hop at ``clock``, and drop the hops that no longer belong."""
        self.written += 1
        newest = self._flat(self.written)
        self.ring.reshape(-1, 2, KEPT_SUMS)[newest] = sums[..., :KEPT_SUMS]
        self.ring_clock.put(newest, self.clock)
        self.began = np.maximum(self.began, self.clock - (longest - 1.0))
        if some(self.began <= self.restarted):  # those hops go as soon as the window can spare them
            self.began = np.maximum(self.began, np.minimum(self.restarted + 1.0, self._clock_of(shortest)))

    def restart(self, rows: Mask, hops: int = 1) -> None:
        """Let the chosen windows hold only their newest hops."""
        self.began = only(rows, self._clock_of(hops), self.began)
        self.restarted = only(rows, self.clock, self.restarted)

    def average(self, latest: Floats) -> None:
        inside = self.ring_clock >= self.began[:, None]
        weights = inside.astype(np.float64)
        self.total = (weights[:, None] @ self.ring.reshape(*inside.shape, -1)).reshape(self.total.shape)
        self.mean, self.hops = mean_of(self.total, latest), np.add.reduce(weights, axis=1)
        self.scale = scale_of(self.mean)
        self.span_hops = self.clock + 1.0 - self._clock_of(self.hops.astype(np.intp))

    def _clock_of(self, count: Indices | int) -> Floats:
        """The time of the oldest of so many newest hops."""
        return self.ring_clock.take(self._flat(self.written + (1 - count)))

    def _flat(self, written: Indices) -> Indices:
        """Where each unit's hop of this count is, in the rings of all units laid end to end."""
        length = self.ring_clock.shape[1]
        flat: Indices = np.arange(0, self.ring_clock.size, length) + written % length
        return flat


@dataclass(slots=True)
class Pace(Rows):
    """Units that report seldom, or in batches. A "run" is a unit's hops from one long wait to the next."""

    hops: Floats = column(0.0)
    """How long a slow unit usually waits between its reports; zero for a unit that streams."""
    last_wait: Floats = column(np.inf)
    """The wait before the present run, if it followed a report; infinite before the first."""
    run_began: Floats = column(np.nan)
    last_heard: Floats = column(np.nan)
    """The numbers of the first and of the last hop in which the present run was heard."""

    @property
    def is_known(self) -> Mask:
        """Whether the unit has sent more than a single report."""
        return np.isfinite(self.last_wait) | (self.last_heard - self.run_began >= REPORT_HOPS)

    def add(self, heard: Mask, number: Floats, open_number: float) -> None:
        """Take in which units have an acceleration in these hops. Those before ``open_number`` are late."""
        streams = (
            every(heard) and every(number == open_number) and every(self.last_heard == open_number - 1.0)
        )
        if streams and not np.count_nonzero(self.hops):
            self.last_heard.fill(open_number)
            return
        late_hops, number = open_number - number, np.maximum(number, open_number)
        if some(batched := heard & (late_hops >= SHORTEST_WAIT_HOPS)):
            # A unit whose first samples come in a batch is likely to send its next ones so too. One that has
            # streamed for longer than that batch was only held up.
            first = batched & (self.hops == 0) & ~(self.last_heard - self.run_began > 1.5 * late_hops)
            self.hops[first] = self.last_wait[first] = late_hops[first]
            self.run_began[first] = self.last_heard[first] = open_number
        began = heard & ~(np.abs(number - self.last_heard) < SHORTEST_WAIT_HOPS)
        if some(began):
            self._learn(began & (number > self.last_heard), number)
            np.copyto(self.run_began, number, where=began)
        np.copyto(self.last_heard, number, where=heard)
        if np.count_nonzero(self.hops):
            self.hops[self.last_heard - self.run_began >= self.hops] = 0  # it has begun to stream

    def _learn(self, rows: Mask, number: Floats) -> None:
        """One long wait is an outage. It takes two in a row, unless only one report came before."""
        wait, run = number - self.last_heard, self.last_heard - self.run_began + 1.0
        wait = only(run <= wait, wait)
        unconfirmed = np.isinf(self.last_wait) & (run > REPORT_HOPS)
        seen = only(~unconfirmed, np.minimum(wait, self.last_wait))
        np.copyto(self.hops, np.maximum(seen, PACE_KEPT * self.hops), where=rows)
        np.copyto(self.last_wait, wait, where=rows)
