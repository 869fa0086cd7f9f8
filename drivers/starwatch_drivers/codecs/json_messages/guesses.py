"""The units of one sensor's JSON values, where neither its keys nor the config state them."""

import math
from datetime import datetime

import numpy as np

from starwatch_drivers.codecs.base import Vector
from starwatch_drivers.quantities import at_rest
from starwatch_drivers.quantities.gyro_unit import Unit
from starwatch_drivers.quantities.plausible import ABSURD

JUDGED_SAMPLES = 256
"""The acceleration's unit is judged from the first sample, and whenever the count has doubled, up to this.
At any usual rate that is longer than a stride."""
UNIX_S = (1e9, 4e9)
"""From 2001 to 2096."""
COARSEST_STEP = 3
"""Unix seconds that step by no more are too coarse to space samples. Milliseconds seldom step so little."""
TICKS_S = (1.0, 1e-3, 1e-6, 1e-9)


class AccelUnit:
    def __init__(self) -> None:
        self.unit: Unit | None = ("m/s²", 1.0)
        """None if the values hold gravity in no known unit. They are then judged on."""
        self._seen = np.empty((JUDGED_SAMPLES, 3))
        self._count = 0

    def see(self, accel: Vector) -> None:
        if (self.unit and self._count >= JUDGED_SAMPLES) or not 0 < math.hypot(*accel) < ABSURD:
            return
        self._seen[self._count % JUDGED_SAMPLES] = accel
        self._count += 1
        if self._count.bit_count() == 1 or not self._count % JUDGED_SAMPLES:
            self.unit = at_rest.accel_unit(self._seen[: self._count])


class Times:
    """Turns one sensor's times into microseconds."""

    def __init__(self) -> None:
        self.is_unix = False
        self._tick_s: float | None = None
        self._first = self._previous = math.nan
        self._has_fractions = False

    def stamp_us(self, value: object, stated_tick_s: float | None) -> float:
        """NaN where the time cannot be used, or its unit is not known yet."""
        try:
            time = float(value) if isinstance(value, int | float | str) else math.nan
        except ValueError:
            time, stated_tick_s = _unix_s(str(value)), 1.0
        self._has_fractions |= time % 1 > 0
        # Whole numbers in the range of Unix seconds are too coarse to space samples, or else are an uptime.
        unix_ticks_s = TICKS_S if self._has_fractions else TICKS_S[1:]
        unix_tick_s = next((tick_s for tick_s in unix_ticks_s if UNIX_S[0] < time * tick_s < UNIX_S[1]), None)
        tick_s = stated_tick_s or unix_tick_s or self._tick_by_step(time)
        self.is_unix = tick_s == unix_tick_s
        if tick_s is None or (tick_s >= 1 and not self._has_fractions):
            return math.nan
        return time * tick_s * 1e6 if abs(time * tick_s * 1e6) < 2.0**53 else math.nan

    def _tick_by_step(self, time: float) -> float | None:
        """The unit in which the first step is under a second.

        That may be too short a tick, but live timing then follows the arrivals, which it cannot if too long.
        """
        step, self._previous = time - self._previous, time
        self._first = time if math.isnan(self._first) else self._first
        if 0 < step <= COARSEST_STEP and UNIX_S[0] < self._first < UNIX_S[1]:
            self._tick_s = 1.0
        elif self._tick_s is None and step > 0:
            self._tick_s = next((tick_s for tick_s in TICKS_S if step * tick_s < 1), None)
        return self._tick_s


def _unix_s(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
        return moment.timestamp() if "." in text else math.nan
    except (ValueError, OverflowError, OSError):
        return math.nan
