"""A recording, played as if its units were live."""

import asyncio
import math
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from starwatch_drivers.formats.input_file import as_text
from starwatch_drivers.formats.read_settings import ReplaySettings
from starwatch_drivers.formats.spool import BATCH_ROWS
from starwatch_drivers.recordings import file_names
from starwatch_drivers.recordings.recording import Recording, open_recording
from starwatch_drivers.recordings.signs import Signs
from starwatch_drivers.samples import Batch, SensorHealth, SourceHealth

__all__ = ["ReplaySource"]

LONGEST_GAP_S = 60.0
"""A longer silence in the recording is cut to ``SHORTENED_GAP_S``."""
SHORTENED_GAP_S = 5.0
AHEAD_S = 2.0
MAX_QUEUED_ROWS = 16 * BATCH_ROWS
MAX_LAG_S = 0.5
"""When reading falls further behind, the replay slows down, since old samples would count as offline."""


class _StoppedError(Exception):
    """Ends the reading thread's work when the source is cancelled."""


class ReplaySource:
    """A ``Source``. Files are read in a worker thread, a little ahead of the clock."""

    def __init__(self, settings: ReplaySettings) -> None:
        """Raises InputError if a file is missing or cannot be read."""
        self.name = settings.name or as_text(settings.path[0].name)
        self._settings = settings
        self._paths = file_names.expand(settings.path)
        self._health = SourceHealth()
        self._opening = asyncio.Lock()
        self._stop = threading.Event()
        self._stream: Iterator[Batch] | None = None
        self._queue: deque[Batch] = deque()
        self._drained = asyncio.Event()
        self._ended = False
        self.signs: Signs | None = None
        """Once it is open."""
        self._origin: float | None = None
        self._read_s = self._played_s = 0.0
        """How far the recording was read and played, in the clock's seconds since its first sample."""
        self._ids: tuple[str, ...] = ()
        self._counts = self._counted = np.zeros(0, np.intp)
        self._counted_s, self._rates_hz = 0.0, np.zeros(0)

    async def open(self) -> None:
        """Read and check the files, once. Raises InputError."""
        async with self._opening:
            if self._stream is not None:
                return
            try:
                recording = await asyncio.to_thread(
                    open_recording, self._paths, self._settings, progress=self._check_stop
                )
            except asyncio.CancelledError:
                self._stop.set()
                raise
            self._ids, self.signs = recording.ids, recording.signs
            self._counts = self._counted = np.zeros(len(self._ids), np.intp)
            self._rates_hz = np.full(len(self._ids), np.nan)
            self._health.bad_frames = sum(file.skipped for file in recording.files)
            self._health.details["duration_s"] = round(recording.end_s - recording.start_s, 3)
            self._stream = _on_the_clock(recording, self._settings)
            await self._read_ahead(self._stream)

    def begin(self, now: float) -> None:
        """Put the first sample at this reading of the clock, and not at that of the first ``drain``."""
        self._origin = now

    async def run(self) -> None:
        await self.open()
        assert self._stream
        self._health.state = "streaming"
        while not self._ended or self._queue:
            ahead = self._read_s - self._played_s > AHEAD_S or sum(map(len, self._queue)) > MAX_QUEUED_ROWS
            if self._ended or (ahead and self._queue):
                self._drained.clear()
                await self._drained.wait()
            else:
                await self._read_ahead(self._stream)
        self._health.state = "finished"

    def drain(self, now: float) -> Batch:
        if self._stream is None or self.signs is None:
            return Batch.empty()
        if self._origin is None:
            self._origin = now
        due = []
        while self._queue:
            batch = self._queue.popleft()
            count = int(np.searchsorted(batch.t + self._origin, now, side="right"))
            due.append(batch.take(slice(count)))
            if count < len(batch):
                self._queue.appendleft(batch.take(slice(count, None)))
                break
        if not self._queue and not self._ended and now - self._origin - self._read_s > MAX_LAG_S:
            self._origin = now - self._read_s
        self._played_s = now - self._origin
        self._drained.set()
        batch = self.signs.applied_to(Batch.join(due))
        self._count(batch)
        return replace(batch, t=np.minimum(batch.t + self._origin, now))

    def health(self) -> SourceHealth:
        rates = self._rates_hz.round(1).tolist()
        self._health.sensors = {
            name: SensorHealth(rate_hz=None if math.isnan(rate) else rate, samples=count)
            for name, rate, count in zip(self._ids, rates, self._counts.tolist(), strict=True)
        }
        return self._health

    def _count(self, batch: Batch) -> None:
        self._counts = self._counts + np.bincount(batch.sensor, minlength=len(self._ids))
        if (span_s := self._played_s - self._counted_s) >= 1:
            self._rates_hz = (self._counts - self._counted) / span_s
            self._counted, self._counted_s = self._counts, self._played_s

    def _check_stop(self, path: Path, samples: int) -> None:
        if self._stop.is_set():
            raise _StoppedError

    async def _read_ahead(self, stream: Iterator[Batch]) -> None:
        batch, self._ended = await asyncio.to_thread(_some, stream, self._read_s + AHEAD_S)
        if len(batch):
            self._queue.append(batch)
            self._read_s = float(batch.t[-1])


def _some(stream: Iterator[Batch], until_s: float) -> tuple[Batch, bool]:
    """The next samples, and whether they are the last. A short loop needs many turns to fill a batch."""
    batches, rows = [], 0
    for batch in stream:
        batches.append(batch)
        rows += len(batch)
        if rows >= BATCH_ROWS or batch.t[-1] >= until_s or len(batches) >= 256:
            return Batch.join(batches), False
    return Batch.join(batches), True


def _on_the_clock(recording: Recording, settings: ReplaySettings) -> Iterator[Batch]:
    """The batches, timed in the clock's seconds from the first sample."""
    turn_s, step_s = 0.0, None
    while True:
        first_s = last_s = None
        cut_s = 0.0
        for batch in recording.batches_with_own_signs():
            if first_s is None or last_s is None:
                first_s = last_s = float(batch.t[0])
            step_s = step_s or _usual_step_s(batch)
            gaps = np.diff(batch.t, prepend=last_s)
            cuts = cut_s + np.where(gaps > LONGEST_GAP_S, gaps - SHORTENED_GAP_S, 0).cumsum()
            last_s, cut_s = float(batch.t[-1]), float(cuts[-1])
            t = np.maximum.accumulate(turn_s + (batch.t - first_s - cuts))
            yield replace(batch, t=t).on_clock(1 / settings.speed)
        if not settings.loop or step_s is None:
            recording.close()
            return
        turn_s = float(t[-1]) + step_s


def _usual_step_s(batch: Batch) -> float:
    """The time between the samples of the busiest sensor, which is also the seam of a loop."""
    steps = np.diff(np.unique(batch.t[batch.sensor == np.bincount(batch.sensor).argmax()]))
    return min(float(np.median(steps)), SHORTENED_GAP_S) if len(steps) else 0.01
