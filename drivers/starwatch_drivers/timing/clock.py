"""What the stamps of a device mean."""

from dataclasses import dataclass, replace

STUCK_AFTER = 8
"""A timestamp that repeats this often is a clock that does not run, and is ignored."""


@dataclass(frozen=True, slots=True)
class Clock:
    """What a device's stamps mean."""

    tick_s: float | None = None
    """The nominal length of one tick, where it is known."""
    wrap: float | None = None
    """The stamp that becomes 0 again."""
    counts: bool = True
    """True for a counter, which ticks once a sample; false for a timestamp."""
    rate_hz: float | None = None
    """The nominal samples a second, where the user has given it."""
    is_exact: bool = False
    """Whether ``tick_s`` is certain and kept by a crystal, as for a phone's Unix time."""

    def at_rate(self, rate_hz: float | None) -> "Clock":
        if rate_hz is None:
            return self
        return replace(self, tick_s=1 / rate_hz if self.counts else self.tick_s, rate_hz=rate_hz)
