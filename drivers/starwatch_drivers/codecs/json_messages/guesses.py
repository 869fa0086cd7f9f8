"""The units of one sensor's JSON values, where neither its keys nor the config state them."""

import math
from datetime import datetime

import numpy as np

from starwatch_drivers.codecs.base import Vector
from starwatch_drivers.quantities import at_rest
from starwatch_drivers.quantities.plausible import ABSURD
from starwatch_drivers.samples import Floats

JUDGED_SAMPLES = 32
"""The units are judged from the first sample, and again whenever the count has doubled, up to this."""
RESTING_SAMPLES, RESTING_SHARE = 8, 0.05
"""A unit rests if its vectors stay within this share of their length, for at least so many samples."""
UNIX_S = (1e9, 4e9)
"""From 2001 to 2096."""
TICKS_S = (1.0, 1e-3, 1e-6, 1e-9)


class VectorUnits:
    def __init__(self) -> None:
        self.accel: tuple[str, float] | None = ("m/s²", 1.0)
        """None if the values hold gravity in no known unit."""
        self.gyro: tuple[str, float] | None = at_rest.RADIANS
        """None for a converter's counts."""
        self._seen = np.empty((JUDGED_SAMPLES, 9))
        self._count = 0

    @property
    def is_settled(self) -> bool:
        return self._count >= JUDGED_SAMPLES

    def see(self, accel: Vector, mag: Vector, gyro: Vector, stated_accel: tuple[str, float] | None) -> None:
        if self.is_settled or not 0 < math.hypot(*accel) < ABSURD:
            return
        self._seen[self._count] = *accel, *mag, *gyro
        self._count += 1
        if self._count.bit_count() == 1:
            seen = self._seen[: self._count].clip(-ABSURD, ABSURD)
            self.accel = stated_accel or at_rest.accel_unit(seen[:, :3])
            self._judge_gyro(seen, self.accel[1] if self.accel else 1.0)

    def _judge_gyro(self, seen: Floats, accel_size: float) -> None:
        """In motion, nothing is known but the custom that m/s² goes with rad/s, and g with deg/s."""
        self.gyro = at_rest.RADIANS if accel_size == 1 else at_rest.DEGREES
        rates = seen[np.isfinite(seen[:, 6]), 6:]
        if (
            len(rates) >= RESTING_SAMPLES
            and rates.any()
            and _is_steady(seen[:, :3])
            and _is_steady(seen[:, 3:6])
        ):
            self.gyro = at_rest.gyro_unit(rates, seen[:, :3] * accel_size, accel_size)


def _is_steady(vectors: Floats) -> bool:
    vectors = vectors[np.isfinite(vectors[:, 0])]
    return not len(vectors) or bool(
        np.ptp(vectors, axis=0).max() <= RESTING_SHARE * np.linalg.norm(vectors[0])
    )


class Times:
    """Turns one sensor's times into microseconds."""

    def __init__(self) -> None:
        self.is_unix = False
        self._tick_s: float | None = None
        self._previous = math.nan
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
        is_whole_seconds = step == 1 and UNIX_S[0] < time < UNIX_S[1]
        if self._tick_s is None and step > 0 and not is_whole_seconds:
            self._tick_s = next((tick_s for tick_s in TICKS_S if step * tick_s < 1), None)
        return self._tick_s


def _unix_s(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
        return moment.timestamp() if "." in text else math.nan
    except (ValueError, OverflowError, OSError):
        return math.nan
