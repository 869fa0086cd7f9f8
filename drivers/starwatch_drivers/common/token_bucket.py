"""A limit on how fast something may be spent."""

import time
from collections.abc import Callable


class TokenBucket:
    """A token bucket: it holds up to ``burst``, and gains ``per_s`` each second."""

    def __init__(self, *, per_s: float, burst: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._per_s = per_s
        self._burst = burst
        self._left = burst
        self._then = clock()

    def take(self, amount: float = 1.0) -> bool:
        """Spend ``amount`` if that much is left."""
        now = self._clock()
        self._left = min(self._burst, self._left + (now - self._then) * self._per_s)
        self._then = now
        if self._left < amount:
            return False
        self._left -= amount
        return True
