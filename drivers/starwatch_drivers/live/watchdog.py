"""How long a device may give no sample before it is opened again."""

import math

from starwatch_drivers.transports.device_settings import DeviceSettings

MISSED_REPORTS = 3
"""The watchdog of a slow unit waits for this many of its reports."""
SHORTEST_WAIT_S = 0.75
"""Samples that follow each other sooner than this belong to one report, or to a stream."""
SINGLE_REPORT_S = 0.3
SECOND_REPORT_S = 30.0
"""A unit that falls silent after a single report may just be slow, and opening its port may restart it."""


class Watchdog:
    """Unless ``watchdog_s`` is set, it follows the unit's own pace. It outlives a connection."""

    def __init__(self, settings: DeviceSettings) -> None:
        self._least_s = max(settings.watchdog_s, MISSED_REPORTS / (settings.rate_hz or math.inf))
        self._follows_pace = "watchdog_s" not in settings.model_fields_set
        self._began_s = self._heard_s = math.nan
        self._waits_s: list[float] = []
        """The last two between reports."""
        self._streams = False

    @property
    def allowed_s(self) -> float:
        if not self._follows_pace or math.isnan(self._heard_s):
            return self._least_s
        if self._waits_s:
            # After a stream, one long wait is an outage. It takes two in a row to make a pace.
            pace_s = min(self._waits_s) if len(self._waits_s) > 1 or not self._streams else 0.0
            return max(self._least_s, MISSED_REPORTS * pace_s)
        return self._least_s if self._streams else max(self._least_s, SECOND_REPORT_S)

    def hear(self, now: float) -> None:
        """Samples have arrived."""
        wait_s = now - self._heard_s
        if not wait_s < SHORTEST_WAIT_S:
            self._began_s = now
            self._waits_s = [] if math.isnan(wait_s) else [*self._waits_s[-1:], wait_s]
        elif now - self._began_s > min(self._waits_s, default=SINGLE_REPORT_S):
            self._streams, self._waits_s = True, []
        self._heard_s = now
