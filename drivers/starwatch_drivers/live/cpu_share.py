"""A source's share of the CPU, so that no input and no codec can hold up the other sources."""

import time
from collections.abc import Callable

from starwatch_drivers.live.shared import LiveLimits


class CpuShare:
    """A token bucket of CPU seconds that holds one turn. Work is paid for afterwards, so it may be in debt.

    In any span of time, work that asks before each step takes at most its share, one turn and one step.
    """

    def __init__(
        self,
        limits: LiveLimits,
        clock: Callable[[], float] = time.monotonic,
        cpu_clock: Callable[[], float] = time.thread_time,
    ) -> None:
        self._turn_s, self._share = limits.decode_turn_s, limits.decode_share
        self._clock, self._cpu_clock = clock, cpu_clock
        self._left_s, self._refilled_at = self._turn_s, clock()

    def has_time(self) -> bool:
        self._refill()
        return self._left_s > 0

    def wait_s(self) -> float:
        """How long until a whole turn is available."""
        self._refill()
        return (self._turn_s - self._left_s) / self._share

    def spend(self, cpu_s: float) -> None:
        self._left_s -= cpu_s

    def take_turn(self, step: Callable[[], bool]) -> None:
        """Call ``step`` until it says that nothing is left to do, or the turn is used up."""
        self._refill()
        then, has_more = self._cpu_clock(), True
        while has_more and self._left_s > 0:
            has_more = step()
            now = self._cpu_clock()
            self.spend(now - then)
            then = now

    def _refill(self) -> None:
        now = self._clock()
        self._left_s = min(self._left_s + (now - self._refilled_at) * self._share, self._turn_s)
        self._refilled_at = now
