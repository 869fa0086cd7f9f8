"""Running a recording through the pipeline, and handing on its samples with the ticks around them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from starwatch.estimation.hops import HOPS_PER_S, TIME_SLACK_S
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import Snapshot
from starwatch.replay.aligning.rests import LOOK_AHEAD_S
from starwatch.replay.aligning.ticks import Ticks
from starwatch.replay.offline import ticked
from starwatch_drivers.samples import Batch, Floats, Indices

PART_S = 10.0
"""Of the recording in each stretch. With the look-ahead, it is all that memory holds."""
Watch = Callable[[Iterator[Snapshot]], Iterator[Snapshot]]
"""It passes on each snapshot as it is made."""


@dataclass(frozen=True, slots=True)
class Stretch:
    samples: Batch
    """Corrected, and in order of time. Their ``sensor`` is the unit's place in the ticks."""
    tick_s: Floats
    ticks: Ticks
    """From the one before the first sample to the end of the look-ahead."""
    last: int
    """The tick before which the samples end, and with which the next stretch begins."""

    @property
    def after(self) -> Indices:
        """The tick that follows each sample."""
        return _following(self.tick_s, self.samples.t)


def ticking_rate_hz(rate_hz: float) -> float:
    """A rest begins with a hop. Slower ticks would give its attitude to the end of the motion before it."""
    return max(rate_hz, HOPS_PER_S)


def stretches(
    batches: Iterable[Batch], pipeline: Pipeline, rate_hz: float, watch: Watch = iter
) -> Iterator[Stretch]:
    """Each sample is in one of them."""
    rate_hz = ticking_rate_hz(rate_hz)
    held = _Held(1 / rate_hz)
    with pipeline.showing_samples(held.add_samples):
        for snapshot in watch(ticked(batches, pipeline, rate_hz, every_tick=False)):
            held.add_tick(snapshot, Ticks.of(snapshot, pipeline))
            if held.span_s >= PART_S + LOOK_AHEAD_S:
                yield held.release(snapshot.t - LOOK_AHEAD_S)
    if held.span_s:
        yield held.release(np.inf)


class _Held:
    """The samples that wait for their attitudes, and the ticks from the one before them on."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._ids: tuple[str, ...] = ()
        self._samples: list[Batch] = []
        self._times_s: list[float] = []
        self._ticks: list[Ticks] = []

    @property
    def span_s(self) -> float:
        return self._times_s[-1] - self._times_s[0] if self._times_s else 0.0

    def add_samples(self, batch: Batch, rows: Indices) -> None:
        self._samples.append(replace(batch, ids=(), sensor=rows))

    def add_tick(self, snapshot: Snapshot, tick: Ticks) -> None:
        if not self._times_s or snapshot.t - self._times_s[-1] > 1.5 * self._period_s:
            # Ticks are left out before the first sample and in gaps, and no attitude reaches across those.
            self._times_s.append(snapshot.t - self._period_s)
            self._ticks.append(Ticks.blank(0))
        self._ids = snapshot.ids
        self._times_s.append(snapshot.t)
        self._ticks.append(tick)

    def release(self, until_s: float) -> Stretch:
        """The samples before the last tick up to then."""
        tick_s, samples = np.array(self._times_s), Batch.join(self._samples)
        ticks = Ticks.stacked(self._ticks, len(self._ids))
        last = int(np.searchsorted(tick_s, until_s, side="right")) - 1
        is_due = _following(tick_s, samples.t) <= last
        self._samples = [samples.take(~is_due)]
        del self._times_s[:last], self._ticks[:last]
        due = np.flatnonzero(is_due)
        samples = samples.take(due[np.argsort(samples.t[due], kind="stable")])
        return Stretch(replace(samples, ids=self._ids), tick_s, ticks, last)


def _following(tick_s: Floats, t: Floats) -> Indices:
    return np.searchsorted(tick_s, t + TIME_SLACK_S, side="right").clip(1, len(tick_s) - 1)
