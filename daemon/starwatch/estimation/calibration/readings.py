"""Each unit's readings, gathered in bounded memory from a stream of any length."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.calibration.directions import cubes_of
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Batch, Floats

MOST_PER_SERIES = 1 << 16  # over five minutes at 200 Hz
LEAST_PER_SERIES = 1 << 11
MOST_IN_ALL = 1 << 22
LARGEST = 1e15  # no sensor reads this or its inverse, whose powers could overflow


@dataclass(frozen=True, slots=True)
class Series:
    """One sensor's usable readings of one kind, in order of time."""

    t: Floats
    """(n,)"""
    values: Floats
    """(n, 3)"""

    def __len__(self) -> int:
        return len(self.t)

    def rows_in(self, duration_s: float) -> int:
        """How many readings usually arrive in that time, and one at least."""
        stride = max(1, min(20, len(self) // 4))  # readings may be stamped in bursts
        spans = self.t[stride:] - self.t[:-stride]
        period_s = float(np.median(spans)) / stride if len(spans) else 0.0
        return max(1, round(min(duration_s / period_s, len(self)))) if period_s > 0 else 1


@dataclass(frozen=True, slots=True)
class UnitReadings:
    accel: Series
    mag: Series


class _Store:
    def __init__(self) -> None:
        self._chunks: list[Floats] = [np.empty((0, 4))]
        self._count = 0

    def add(self, t: Floats, values: Floats, capacity: int) -> None:
        largest = abs(values).max(1)
        rows = np.column_stack([t, values])[(largest > 1 / LARGEST) & (largest < LARGEST)]
        self._chunks.append(rows)
        self._count += len(rows)
        if self._count > capacity:
            self._chunks = [_thinned(np.concatenate(self._chunks), capacity // 2)]
            self._count = len(self._chunks[0])
        elif len(self._chunks) > 256:
            self._chunks = [np.concatenate(self._chunks)]

    def series(self) -> Series:
        self._chunks = [rows := np.concatenate(self._chunks)]
        return Series(rows[:, 0], rows[:, 1:])


def _thinned(rows: Floats, target: int) -> Floats:
    """About so many of the (n, 4) rows. The commonest go first, so a short sweep outlives long rests."""
    values = rows[:, 1:] - np.median(rows[:, 1:], axis=0)
    size = float(np.quantile(abs(smoothed(values)).max(1), 0.999)) / 8 or 1.0
    _, index, counts = np.unique(cubes_of(values, size), return_inverse=True, return_counts=True)
    cap = float(counts.max())
    while np.minimum(counts, cap).sum() > target:
        cap *= 0.9
    return rows[np.random.default_rng(0).random(len(rows)) * counts[index] < cap]


def smoothed(values: Floats) -> Floats:
    """The running median of five of the (n, ...) values, which has no lone stray."""
    padded = np.concatenate([values[2:0:-1], values, values[-2:-4:-1]])
    if len(padded) != len(values) + 4:
        return values
    return np.sort(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0), axis=-1)[..., 2]


class ReadingCollector:
    """Sorts batches by sensor."""

    def __init__(self, only: Collection[str] = ()) -> None:
        self._only = frozenset(only)
        self._stores: dict[str, tuple[_Store, _Store]] = {}
        self.seen: dict[str, None] = {}
        """Every sensor that sent a sample, chosen or not, in order of appearance."""

    @property
    def ids(self) -> list[str]:
        return list(self._stores)

    def add(self, batch: Batch) -> None:
        order = np.argsort(batch.sensor, kind="stable")
        present, starts = np.unique(batch.sensor[order], return_index=True)
        for sensor, rows in zip(present, np.split(order, starts)[1:], strict=True):
            name = batch.ids[sensor]
            if len(self.seen) < MAX_SENSORS:
                self.seen[name] = None
            if name not in (self._only or self.seen):
                continue
            accel, mag = self._stores.setdefault(name, (_Store(), _Store()))
            capacity = min(max(MOST_IN_ALL // (2 * len(self._stores)), LEAST_PER_SERIES), MOST_PER_SERIES)
            accel.add(batch.t[rows], batch.accel[rows], capacity)
            mag.add(batch.t[rows], batch.mag[rows], capacity)

    def of_unit(self, name: str) -> UnitReadings:
        accel, mag = self._stores[name]
        return UnitReadings(accel.series(), mag.series())
