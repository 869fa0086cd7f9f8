"""When to solve, and how well the daemon keeps up."""

import math
import time
from collections.abc import Callable
from typing import Any

CATCH_UP_S = 0.05  # ticks that a stall this short has delayed are made up for
OVERRUN_MEMORY_S = 10.0
CLOCK_STEP_S = 0.002


class Schedule:
    """Ticks at the times k / ``rate_hz``. It is told the time, and needs ``set_rate`` first."""

    def __init__(self) -> None:
        self._rate_hz = math.nan
        self._next = 1
        self._ticks = self._skipped = 0
        self._last_skip = -math.inf
        self._typical_s = self._longest_s = 0.0

    @property
    def due(self) -> float:
        """The time of the next tick."""
        return self._next / self._rate_hz

    def set_rate(self, rate_hz: float, now: float) -> None:
        if rate_hz != self._rate_hz:
            self._rate_hz, self._next = rate_hz, math.floor(now * rate_hz) + 1

    def take(self, now: float) -> float | None:
        """The time of the tick to solve now, if one is due. Those that are overdue are skipped."""
        if now < self.due:
            return None
        newest = math.floor(now * self._rate_hz)
        if newest > self._next and now - self.due > CATCH_UP_S:
            self._skipped += newest - self._next
            self._next, self._last_skip = newest, now
        due = self.due
        self._next += 1
        self._ticks += 1
        return due

    def took(self, duration_s: float) -> None:
        self._typical_s += (duration_s - self._typical_s) / min(self._ticks, 10)
        self._longest_s = max(self._longest_s, duration_s)

    def health(self, now: float) -> dict[str, Any]:
        """``max_tick_ms`` is since the last call."""
        longest_s, self._longest_s = max(self._longest_s, self._typical_s), 0.0
        is_overrun = now - self._last_skip < OVERRUN_MEMORY_S and self._typical_s * self._rate_hz > 0.8
        return {
            "rate_hz": self._rate_hz,
            "ticks": self._ticks,
            "skipped": self._skipped,
            "tick_ms": round(self._typical_s * 1e3, 3),
            "max_tick_ms": round(longest_s * 1e3, 3),
            "fault": "ticks overrun, and some are skipped. Lower solver.rate_hz" if is_overrun else None,
        }


class WallClock:
    """Unix time minus a monotonic clock. It changes only when the wall clock is stepped."""

    def __init__(self, now: Callable[[], float], unix: Callable[[], float] = time.time) -> None:
        self._now, self._unix = now, unix
        self._offset_s = unix() - now()

    def offset_s(self) -> float:
        before, unix, after = self._now(), self._unix(), self._now()
        # A reading that the scheduler interrupted would pass for a step.
        if after - before < CLOCK_STEP_S / 2 and abs(unix - after - self._offset_s) > CLOCK_STEP_S:
            self._offset_s = unix - after
        return self._offset_s
