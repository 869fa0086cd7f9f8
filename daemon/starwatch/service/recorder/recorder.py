"""The queue and the thread that keep the disk away from the solver loop."""

import logging
import threading
import time
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from types import TracebackType
from typing import Any, Self

from starwatch.config.estimator import EstimatorConfig
from starwatch.config.record import RecordSettings
from starwatch.estimation.correction import Calibration
from starwatch.replay.setups import Setup
from starwatch.service.recorder.rolling_writer import RollingWriter, Tick
from starwatch_drivers.quantities.accel_sign import Sign
from starwatch_drivers.samples import Batch

log = logging.getLogger(__name__)

LOG_AGAIN_S = 600.0
STOP_S = 5.0


@dataclass(frozen=True, slots=True)
class RecorderLimits:
    flush_s: float = 0.4
    """With the wait for the next tick, this is the most that a crash loses."""
    retry_s: float = 5.0
    """How long a disk that has failed is left alone."""
    queued_bytes: int = 64 << 20
    """What may wait in memory for a slow disk."""


DEFAULT_LIMITS = RecorderLimits()


class Recorder:
    """A context manager. Its methods are for one thread, and never block or raise."""

    def __init__(
        self,
        settings: RecordSettings,
        *,
        run: str,
        info: Mapping[str, Any],
        limits: RecorderLimits = DEFAULT_LIMITS,
    ) -> None:
        self._limits = limits
        self._writer = RollingWriter(settings, run, info)
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._stop = threading.Event()
        self._queue: deque[Tick] = deque()
        self._setup: Setup | None = None
        self._removed: list[str] = []
        self._batch, self._offset_s = Batch.empty(), 0.0
        # Each count has one writer, so none needs a lock.
        self._queued_bytes = self._taken_bytes = 0
        self._overflowed = self._unwritten = 0
        self._behind = False
        self._fault: str | None = None
        self._logged_s = -LOG_AGAIN_S

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._end_tick_early()
        self._stop.set()
        self._thread.join(STOP_S)

    def add_setup(
        self,
        config: EstimatorConfig,
        calibrations: Mapping[str, Calibration],
        state: Mapping[str, Any],
        signs: Mapping[str, Sign] | None = None,
    ) -> None:
        """What the pipeline works with from the next tick on."""
        self._setup = Setup(config, calibrations, state, signs or {})

    def add_removal(self, ids: Collection[str]) -> None:
        """The pipeline has dropped these units, with the samples that it was fed so far."""
        self._end_tick_early()
        self._removed += ids

    def add_samples(self, batch: Batch, unix_offset_s: float) -> None:
        """What the pipeline was fed. Adding the offset to its times gives Unix time."""
        self._end_tick_early()
        self._batch, self._offset_s = batch, unix_offset_s

    def add_snapshot(self, payload: bytes, message: Mapping[str, Any], now_s: float) -> None:
        """What the pipeline gave when it was told ``now_s``."""
        self._put(Tick(self._batch, message["t"] - now_s, payload, message, float(now_s), self._setup))

    def health(self) -> dict[str, Any]:
        path, size_bytes = self._writer.position()
        slow = "the disk is too slow, so ticks are dropped. Record on another, or lower rate_hz"
        return {
            "fault": self._fault or (slow if self._behind else None),
            "file": path and path.name,
            "bytes": size_bytes,
            "dropped": self._overflowed + self._unwritten,
            "deleted": self._writer.folder.deleted,
        }

    def _end_tick_early(self) -> None:
        if len(self._batch):
            self._put(Tick(self._batch, self._offset_s, b"", None, float(self._batch.t.max()), self._setup))

    def _put(self, tick: Tick) -> None:
        tick, self._batch, self._removed = replace(tick, removed=tuple(self._removed)), Batch.empty(), []
        self._behind = self._queued_bytes - self._taken_bytes > self._limits.queued_bytes
        if self._behind:
            self._overflowed += 1
        else:
            self._queued_bytes += tick.size_bytes
            self._queue.append(tick)

    def _work(self) -> None:
        self._writer.folder.mend()
        retry_s, stopping = 0.0, False
        while not stopping:
            stopping = self._stop.wait(self._limits.flush_s)
            ticks = [self._queue.popleft() for _ in range(len(self._queue))]
            if time.monotonic() < retry_s:
                self._unwritten += len(ticks)
            elif not self._write(ticks, last=stopping):
                retry_s = time.monotonic() + self._limits.retry_s
            self._taken_bytes += sum(tick.size_bytes for tick in ticks)

    def _write(self, ticks: list[Tick], *, last: bool) -> bool:
        try:
            for tick in ticks:
                self._writer.write(tick)
            if last:
                self._writer.close()
            elif ticks:
                self._writer.flush()
        except Exception as error:  # whatever happens to a recording, the attitudes must keep flowing
            self._unwritten += len(ticks)
            self._writer.set_aside()
            self._report(error)
            return False
        if ticks and self._fault:
            self._fault = None
            log.info("recording again")
        return True

    def _report(self, error: Exception) -> None:
        reason = error.strerror if isinstance(error, OSError) else repr(error)
        was_sound = self._fault is None
        self._fault = (
            f"cannot record in {self._writer.folder.path}: {reason}. Free some space, or check the folder "
            "and its permissions; recording resumes by itself"
        )
        if was_sound and time.monotonic() - self._logged_s >= LOG_AGAIN_S:
            self._logged_s = time.monotonic()
            log.error("%s", self._fault, exc_info=not isinstance(error, OSError))
