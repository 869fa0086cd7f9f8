"""A recording run through the pipeline, on its own time and as fast as it goes."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from starwatch.estimation.rest.hops import HOPS_PER_S, TIME_SLACK_S, hop_of
from starwatch.estimation.states import OFFLINE
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import Snapshot
from starwatch_drivers.samples import Batch

__all__ = ["snapshots"]

SHORTEST_SKIP_S = 10.0


def snapshots(batches: Iterable[Batch], pipeline: Pipeline, *, rate_hz: float = 10.0) -> Iterator[Snapshot]:
    """A snapshot at each time k / rate_hz after the first sample, and a last one just after the last sample.

    The batches come in order of time, and how they are cut makes no difference. In a gap of more than ten
    seconds, the snapshots end once every sensor is offline, and begin again with the data.
    """
    current: int | None = None
    last_s = -math.inf
    for batch in batches:
        if not len(batch):
            continue
        ticks = np.floor((batch.t + TIME_SLACK_S) * rate_hz) + 1
        if (np.diff(ticks) < 0).any():
            order = ticks.argsort(kind="stable")
            batch, ticks = batch.take(order), ticks[order]
        last_s = max(last_s, float(batch.t.max()))
        starts = [0, *(np.flatnonzero(np.diff(ticks)) + 1).tolist()]
        for start, end, tick in zip(starts, [*starts[1:], len(ticks)], ticks[starts].tolist(), strict=True):
            if current is not None and tick > current:
                yield from _ticks(pipeline, current, int(tick), rate_hz)
            if current is None or tick > current:
                current = int(tick)
            pipeline.feed(batch.take(slice(start, end)))
    if current is not None:
        yield pipeline.tick(min(current / rate_hz, (hop_of(last_s) + 1) / HOPS_PER_S))


def _ticks(pipeline: Pipeline, first: int, stop: int, rate_hz: float) -> Iterator[Snapshot]:
    long_gap = (stop - first) / rate_hz > SHORTEST_SKIP_S
    for tick in range(first, stop):
        snapshot = pipeline.tick(tick / rate_hz)
        yield snapshot
        if long_gap and (snapshot.state == OFFLINE).all():
            return
