"""A recording run through the pipeline, on its own time and as fast as it goes."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from starwatch.estimation.hops import HOPS_PER_S, TIME_SLACK_S, hop_of
from starwatch.estimation.rest.window import SHORTEST_WAIT_HOPS
from starwatch.estimation.states import OFFLINE
from starwatch.pipeline import Pipeline
from starwatch.pipeline.hop_cutter import MOST_SAMPLES_AHEAD
from starwatch.pipeline.snapshot import Snapshot
from starwatch_drivers.samples import Batch

__all__ = ["snapshots"]

USUAL_RATE_HZ = 10.0
SHORTEST_SKIP_S = 10.0


def snapshots(
    batches: Iterable[Batch], pipeline: Pipeline, *, rate_hz: float | None = None
) -> Iterator[Snapshot]:
    """A snapshot at each time k / rate_hz after the first sample, and a last one just after the last sample.

    The batches come in order of time, and how they are cut makes no difference. In a gap of more than ten
    seconds, the snapshots end once every sensor is offline, and begin again with the data.

    With no ``rate_hz`` there are ten a second, less those without a new sample while all units are slow.
    """
    return ticked(batches, pipeline, rate_hz or USUAL_RATE_HZ, every_tick=rate_hz is not None)


def _has_only_slow_units(pipeline: Pipeline, wait_s: float) -> bool:
    """Units that have sent only one report are taken to be slow if ``wait_s`` to the next is long."""
    paces_s = pipeline.paces_s()
    known = paces_s[~np.isnan(paces_s)]
    return bool(known.all()) if len(known) else wait_s >= SHORTEST_WAIT_HOPS / HOPS_PER_S


def ticked(
    batches: Iterable[Batch], pipeline: Pipeline, rate_hz: float, *, every_tick: bool
) -> Iterator[Snapshot]:
    """As ``snapshots``. With ``every_tick``, those between the reports of slow units are not left out."""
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
        fed = 0
        for start, tick in zip(starts, ticks[starts].tolist(), strict=True):
            if current is not None and tick > current:
                yield from _ticks(pipeline, current, int(tick), rate_hz, every_tick=every_tick)
            if current is None or tick > current:
                current = int(tick)
            if start == fed:  # whole ticks, and many at once, so that the pipeline can sum them in one call
                fed = int(
                    np.searchsorted(ticks, ticks[min(start + MOST_SAMPLES_AHEAD, len(ticks)) - 1], "right")
                )
                pipeline.feed(batch.take(slice(start, fed)))
    if current is not None:
        yield pipeline.tick(min(current / rate_hz, (hop_of(last_s) + 1) / HOPS_PER_S))


def _ticks(
    pipeline: Pipeline, first: int, stop: int, rate_hz: float, *, every_tick: bool
) -> Iterator[Snapshot]:
    long_gap = (stop - first) / rate_hz > SHORTEST_SKIP_S
    for tick in range(first, stop):
        snapshot = pipeline.tick(tick / rate_hz)
        yield snapshot
        if long_gap and (snapshot.state == OFFLINE).all():
            return
        if not every_tick and tick + 1 < stop and _has_only_slow_units(pipeline, (stop - first) / rate_hz):
            return
