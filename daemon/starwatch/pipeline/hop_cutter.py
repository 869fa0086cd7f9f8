"""From the samples that have come to the hops that have ended."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from starwatch.estimation.arrays import every, some
from starwatch.estimation.hops import (
    HOPS_PER_S,
    TIME_SLACK_S,
    Hops,
    LastSample,
    hop_of,
    numbers_of,
    rounds_of,
    sort_samples,
    sum_hops,
)
from starwatch.estimation.read_only import read_only
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import NO_ROW
from starwatch.estimation.tracking.steps import Steps, sum_steps
from starwatch.pipeline.intake import WaitingSamples
from starwatch_drivers.samples import Batch, Indices

MOST_SAMPLES_AHEAD = 8000  # in one call. By then the cost of the calls is small beside the work.

_NO_SAMPLES = Batch.empty()


@read_only
class Summed:
    """Hops in order of time, and then of unit."""

    hops: Hops
    steps: Steps | None
    """None if no unit has a gyroscope."""

    def __getitem__(self, rows: Indices | slice) -> "Summed":
        return Summed(self.hops[rows], self.steps and self.steps[rows])


@dataclass(slots=True)
class _Ahead:
    """Hops that were summed before their time."""

    summed: Summed
    until: int
    """They are all the hops before this number."""
    inputs: object
    """They hold as long as this is what they were summed from."""
    taken: int = 0


class HopCutter:
    """Summing keeps no state. So where later samples are waiting, as in a replay, one call sums many hops."""

    def __init__(self, roster: Roster, last: LastSample, correct: Callable[[Batch, Indices], Batch]) -> None:
        """``last`` is where each unit's last hop ended. The caller moves it on with each round."""
        self.with_steps = True
        self._roster, self._last, self._correct = roster, last, correct
        self._open = _NO_SAMPLES
        """The raw samples of the hops that have not ended."""
        self._closed_before = -math.inf
        """No unit has had a hop with this number, or a later one."""
        self._ahead: _Ahead | None = None

    def add(self, batch: Batch) -> None:
        self._open = Batch.join([self._open, batch])

    def drop(self, names: Sequence[str]) -> None:
        if len(self._open):
            self._open = self._open.take(~np.isin(self._open.ids, names)[self._open.sensor])
        self._ahead = None

    def under_way(self) -> Summed | None:
        """The hops that have not ended, as far as they go."""
        return self._sum(self._open) if len(self._open) else None

    def rounds_before(self, number: float, waiting: WaitingSamples, corrections: object) -> Iterator[Summed]:
        """The hops before this one, in rounds with at most one of each unit.

        ``corrections`` is anything that changes whenever the correction of a sample would.
        """
        if not len(self._open):
            return
        ended, later = self._split_at(number)
        if not len(ended):
            return
        if (ahead := self._look_ahead(number, waiting, corrections)) is None:
            summed = self._sum(ended)
        else:
            first, ahead.taken = ahead.taken, int(ahead.summed.hops.end.number.searchsorted(number))
            summed = ahead.summed[first : ahead.taken]
        self._open, self._closed_before = later, max(number, self._closed_before)
        if summed.hops.end.number[0] == summed.hops.end.number[-1]:
            yield summed
        else:
            yield from (summed[rows] for rows in rounds_of(summed.hops.unit))

    def _split_at(self, number: float) -> tuple[Batch, Batch]:
        """The open samples whose hops come before this one, and the others."""
        batch = self._open
        if number > self._closed_before and every(batch.t < number / HOPS_PER_S - 2 * TIME_SLACK_S):
            return batch, _NO_SAMPLES  # as at each tick that falls on the end of a hop
        ended = numbers_of(batch.t, self._roster.rows_of(batch), self._last) < number
        return batch.take(ended), batch.take(~ended)

    def _look_ahead(self, number: float, waiting: WaitingSamples, corrections: object) -> _Ahead | None:
        inputs = waiting.revision, self._roster.ids, corrections
        if self._ahead is None or self._ahead.inputs != inputs or self._ahead.until < number:
            self._ahead = None
            if waiting.count < len(self._open):  # as in a live run, where more come before these are due
                return None
            later, until_s = waiting.peek(MOST_SAMPLES_AHEAD)
            if len(later) and some(strangers := self._roster.rows_of(later) == NO_ROW):
                until_s = later.t[strangers].min()  # a unit joins only when its time has come
            if math.isfinite(until_s) and (until := hop_of(until_s)) > number:
                later = later.take(np.floor((later.t + TIME_SLACK_S) * HOPS_PER_S) < until)
                self._ahead = _Ahead(self._sum(Batch.join([self._open, later])), until, inputs)
        return self._ahead

    def _sum(self, batch: Batch) -> Summed:
        rows = self._roster.rows_of(batch)
        batch = self._correct(batch, rows)
        if batch.gyro is None and len(self._roster.with_gyro):  # their rates are held through such samples
            batch = replace(batch, gyro=np.full(batch.accel.shape, np.nan))
        samples = sort_samples(batch, rows, self._last)
        steps = sum_steps(samples) if batch.gyro is not None and self.with_steps else None
        summed = Summed(sum_hops(samples, self._last), steps)
        in_order = every(samples.number[1:] >= samples.number[:-1])
        return summed if in_order else summed[samples.number.argsort(kind="stable")]
