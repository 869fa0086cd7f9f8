"""Playing a scenario over and over, until a signal."""

import contextlib
import math
import signal
import threading
from collections.abc import Iterator
from dataclasses import replace

from starwatch.simulation.scenario import Scenario
from starwatch_drivers.samples import Batch


@contextlib.contextmanager
def ended_by_signals() -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if is_main else None
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        if is_main:
            signal.signal(signal.SIGTERM, previous)


def looped(scenario: Scenario, first: int, stop: int) -> Batch:
    """The samples with these numbers. Time runs on when the scenario starts again."""
    rate_hz, parts = scenario.rate_hz, []
    length = max(math.ceil(scenario.duration_s * rate_hz - 1e-6), 1)
    for start in range(first - first % length, stop, length):
        batch = scenario.samples((first - start) / rate_hz, (stop - start) / rate_hz)
        parts.append(replace(batch, t=batch.t + start / rate_hz))
    return Batch.join(parts)
