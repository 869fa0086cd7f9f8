"""Putting one unit's batches back in order, when the network has swapped, delayed or repeated them."""

import math
from bisect import insort
from dataclasses import dataclass

import numpy as np

from starwatch_drivers.codecs.base import Frames
from starwatch_drivers.samples import Floats

GAP_STEPS, LEAST_GAP_S = 5.0, 0.05
"""A gap before a batch may be another batch if it is longer than so many of its steps, and than this."""
LONGEST_GAP_S = 10.0
"""A longer gap is an outage, and not worth waiting for."""
WAIT_PER_GAP, LEAST_WAIT_S, LONGEST_WAIT_S = 1.25, 0.3, 1.5
"""How long a missing batch is waited for: a little over its own length, within these."""
OLDEST_REPEAT_S = 60.0
"""A batch from further back means that the unit's clock was set, or has restarted."""
RESTART_BATCHES = 3
"""So many old batches in a row mean the same for an uptime, which begins again at every boot."""
MAX_HELD = 32


@dataclass(frozen=True, slots=True)
class _Held:
    frames: Frames
    first_s: float
    step_s: float
    arrived_s: float


class Reordering:
    """It is for batches with timestamps. Single samples are left to the timeline, which drops repeats."""

    def __init__(self) -> None:
        self.late_samples = 0
        """Those dropped for coming twice, or after their turn."""
        self._newest_s = -math.inf
        self._held: list[_Held] = []
        self._old_in_a_row = 0

    @property
    def is_waiting(self) -> bool:
        return bool(self._held)

    def add(self, frames: Frames, now: float) -> list[Frames]:
        """What may go on now."""
        tick_s = frames.clock.tick_s
        if frames.clock.counts or tick_s is None or not np.isfinite(frames.stamp).all():
            return [*self.due(math.inf), frames]
        if frames.clock.is_exact:
            frames = frames.take(frames.stamp.argsort(kind="stable"))
        times_s = frames.stamp * tick_s
        if len(frames) == 1 and not self._held:
            self._newest_s = max(self._newest_s, times_s[0]) if frames.clock.is_exact else times_s[0]
            return [frames]
        if self._has_restarted(times_s, is_exact=frames.clock.is_exact):
            before, self._newest_s = self.due(math.inf), times_s[-1]
            return [*before, frames]
        step_s = float(np.median(np.diff(times_s))) if len(frames) > 1 else 0.0
        insort(self._held, _Held(frames, times_s[0], step_s, now), key=lambda held: held.first_s)
        return self.due(now)

    def due(self, now: float) -> list[Frames]:
        """The batches that follow on, or have waited long enough for those before them."""
        released = []
        while self._held and (len(self._held) > MAX_HELD or not self._should_wait(self._held[0], now)):
            frames = self._held.pop(0).frames
            times_s = frames.stamp * (frames.clock.tick_s or 1)
            is_new = times_s > self._newest_s
            self.late_samples += len(frames) - int(is_new.sum())
            if is_new.any():
                released.append(frames if is_new.all() else frames.take(is_new))
                self._newest_s = times_s[-1]
        return released

    def _should_wait(self, held: _Held, now: float) -> bool:
        gap_s = held.first_s - self._newest_s
        wait_s = min(max(WAIT_PER_GAP * gap_s, LEAST_WAIT_S), LONGEST_WAIT_S)
        is_a_batch = max(GAP_STEPS * held.step_s, LEAST_GAP_S) < gap_s < LONGEST_GAP_S
        return is_a_batch and now - held.arrived_s < wait_s

    def _has_restarted(self, times_s: Floats, *, is_exact: bool) -> bool:
        behind_s = self._newest_s - times_s[-1]
        self._old_in_a_row = self._old_in_a_row + 1 if behind_s >= 0 else 0
        has_restarted = behind_s > OLDEST_REPEAT_S or (
            not is_exact and (self._old_in_a_row >= RESTART_BATCHES or times_s[-1] < times_s[0])
        )
        self._old_in_a_row *= not has_restarted
        return bool(has_restarted)
