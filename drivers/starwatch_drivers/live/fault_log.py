"""Logging a source's fault once, however often it is met."""

import logging

from starwatch_drivers.codecs.base import Clock
from starwatch_drivers.limits import MAX_SENSORS

log = logging.getLogger(__name__)

MAX_REMEMBERED = 20
TOO_MANY_SENSORS = f"its units pass the limit of {MAX_SENSORS:,} sensors; the rest are ignored"


def restless(sensor: str, clock: Clock) -> str:
    """The fault of a sensor that seems to restart all the time."""
    if clock.counts:
        return f"the counter of sensor {sensor} jumps about; do two units have that number?"
    return f"the time of sensor {sensor} jumps about; check its scale, and that no two units have that id"


class FaultLog:
    def __init__(self, source: str) -> None:
        self._source = source
        self._logged: set[str] = set()

    def report(self, fault: str, error: Exception | None = None) -> None:
        if fault not in self._logged and len(self._logged) < MAX_REMEMBERED:
            self._logged.add(fault)
            log.warning("source %s: %s", self._source, fault, exc_info=error)

    def clear(self) -> None:
        """The source has recovered, so its next fault is news."""
        self._logged.clear()
