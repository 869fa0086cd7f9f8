"""What the sources of one group share: their limits, their clock, and the Bluetooth radio."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from starwatch_drivers.transports.ble import Radio


@dataclass(frozen=True, slots=True)
class LiveLimits:
    decode_turn_s: float = 0.002
    """The CPU time after which a source's decoding gives way to everything else."""
    decode_share: float = 0.2
    """The share of one core that a source's decoding may take. Text at 921,600 baud takes 0.03 on a PC."""
    first_wait_s: float = 0.05
    """The pause before a lost device is tried again. It doubles while the attempts fail."""
    longest_pause_s: float = 1 / 4
    """The longest that a quiet device goes unread, if no tick reads it."""
    ble_search_s: float = 3.0
    """How much scanning must miss a unit before it is reported absent."""
    listen_retry_s: float = 2.0
    """How often a listener tries again for a port or an address that it cannot have."""
    request_s: float = 10.0
    """How long an HTTP client may take over one request. A batch crosses a poor Wi-Fi in a second or two."""
    max_connections: int = 256
    """Of one HTTP listener: a quarter of the descriptors that a process has by default."""
    max_queued_samples: int = 1 << 19
    """Of samples that nobody drains, the oldest are dropped beyond this: about 45 MB."""


class Shared:
    def __init__(self, limits: LiveLimits, clock: Callable[[], float] = time.monotonic) -> None:
        self.limits, self.clock = limits, clock

    @cached_property
    def radio(self) -> "Radio":
        from starwatch_drivers.transports.ble import Radio  # loads bleak

        return Radio(self.limits.ble_search_s)
