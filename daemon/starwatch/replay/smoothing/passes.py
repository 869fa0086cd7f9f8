"""The passes over a recording, in their order, and the pipeline that they leave."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import Protocol, TypeVar

import numpy as np

from starwatch.estimation.hops import TIME_SLACK_S
from starwatch.estimation.reasons import Reasons
from starwatch.estimation.reports import UnitReports
from starwatch.pipeline import Pipeline
from starwatch.replay.offline import ticked
from starwatch.replay.smoothing.first_corrections import CalibratingPipeline
from starwatch.replay.smoothing.hindsight import improved
from starwatch.replay.smoothing.recording import Block, RecordingPipeline, Tick
from starwatch.replay.smoothing.scratch import Scratch
from starwatch_drivers.errors import InputError
from starwatch_drivers.samples import Batch, Floats

_Kind = TypeVar("_Kind", bound=Pipeline)
_ADVICE_LOG = logging.getLogger("starwatch.selfcheck")


class MakesPipelines(Protocol):
    def __call__(self, kind: type[_Kind], /) -> _Kind:
        """A new pipeline of this class, with the run's config, calibrations and state."""


class _SaidOnce(logging.Filter):
    """Each pass would give the same advice again."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[object] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        topic = record.msg, str(record.args[0]) if isinstance(record.args, tuple) and record.args else None
        is_new = topic not in self._said
        self._said.add(topic)
        return is_new


class SmoothedPipeline(Pipeline):
    """Its units' reports come from a scratch file. Feed and tick it once, as the recording was."""

    def play(self, scratch: Scratch[list[Tick]]) -> None:
        self._scratch = scratch
        self._ticks: Iterator[Tick] = chain.from_iterable(scratch.popped())
        self._paces_s: Floats = np.zeros(0)

    def close(self) -> None:
        self._scratch.close()

    def paces_s(self) -> Floats:
        return self._paces_s

    def _take_in(self, before: float) -> None:
        self._admit(self._waiting.take_before(before))

    def _reports(self, now: float) -> tuple[UnitReports, Reasons]:
        tick = next(self._ticks, None)
        if tick is None or abs(tick.t - now) > TIME_SLACK_S or tick.means.ids != self._roster.ids:
            raise InputError("the recording changed while it was smoothed. Smooth a copy of it.")
        if tick.learned is not None:
            self._own.self_check.restore(tick.learned)
        self._paces_s = tick.paces_s
        return tick.means.reports(), tick.means.reasons


def smoothed(
    batches: Callable[[], Iterable[Batch]],
    make_pipeline: MakesPipelines,
    *,
    rate_hz: float,
    every_tick: bool,
    progress: Callable[[int, float], None] | None = None,
) -> SmoothedPipeline:
    """A pipeline that gives the smoothed snapshots, if the same batches are ``ticked`` through it alike.

    ``batches`` is called twice. ``progress`` is told the pass, 0 or 1, and the recording's time.
    """
    said_once = _SaidOnce()
    _ADVICE_LOG.addFilter(said_once)
    try:
        corrections = make_pipeline(CalibratingPipeline).find_corrections(_shown(batches(), progress))
        forwards = make_pipeline(RecordingPipeline)
        with closing(Scratch[Block]()) as blocks:
            forwards.begin_recording(blocks, corrections)
            for snapshot in ticked(batches(), forwards, rate_hz, every_tick=every_tick):
                if progress is not None:
                    progress(1, snapshot.t)
            forwards.end_block()
            ticks = Scratch[list[Tick]]()
            for block in improved(blocks.popped(), forwards.min_rest_s):
                ticks.push(block)
    finally:
        _ADVICE_LOG.removeFilter(said_once)
    pipeline = make_pipeline(SmoothedPipeline)
    pipeline.play(ticks)
    return pipeline


def _shown(batches: Iterable[Batch], progress: Callable[[int, float], None] | None) -> Iterator[Batch]:
    for batch in batches:
        if progress is not None and len(batch):
            progress(0, float(batch.t[0]))
        yield batch
