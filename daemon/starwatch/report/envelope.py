"""The lowest and highest value in each column of a chart, however long the recording."""

import numpy as np

from starwatch.estimation.states import STATE_NAMES
from starwatch.report.time_series import QUANTITIES, ROLL, YAW, TimeSeries, widened
from starwatch_drivers.samples import Floats, Indices

MOST_COLUMNS = 800
LEAST_COLUMNS = 50
MOST_CELLS = 400_000
"""Columns times units, which bounds the memory at about 40 MB."""


class Envelope:
    """Columns of equal duration, which doubles whenever they run out. No spike is lost."""

    def __init__(self, start_s: float, step_s: float) -> None:
        self.start_s, self.step_s = start_s, step_s
        self._ticks_per_column = 1
        self.low = np.empty((0, 0, QUANTITIES), np.float32)
        """(columns, N, QUANTITIES) Roll and yaw run on past ±180°."""
        self.high = self.low.copy()
        self.states = np.zeros((0, 0, len(STATE_NAMES)), np.int32)
        """(columns, N, 4) how many snapshots had each state."""
        self._last_angles = np.zeros((2, 0))

    @property
    def column_s(self) -> float:
        return self.step_s * self._ticks_per_column

    def columns_of(self, t: Floats) -> Indices:
        """Where times fall that have been added."""
        ticks = np.round((t - self.start_s) / self.step_s).astype(np.intp)
        return np.asarray((ticks // self._ticks_per_column).clip(0, len(self.low) - 1))

    def add(self, series: TimeSeries) -> None:
        units = series.state.shape[1]
        self.low, self.high = widened(self.low, units, np.nan), widened(self.high, units, np.nan)
        self.states = widened(self.states, units, 0)
        # The wall clock of a live run may have stepped back.
        ticks = np.round((series.t - self.start_s) / self.step_s).astype(np.int64)
        ticks = np.maximum.accumulate(ticks.clip(0))
        while ticks[-1] // self._ticks_per_column >= np.clip(
            MOST_CELLS // max(units, 1), LEAST_COLUMNS, MOST_COLUMNS
        ):
            self._halve()
        columns, starts = np.unique(ticks // self._ticks_per_column, return_index=True)
        self._extend(columns[-1] + 1)
        values = self._unwrapped(series.values)
        self.low[columns] = np.fmin(self.low[columns], np.fmin.reduceat(values, starts))
        self.high[columns] = np.fmax(self.high[columns], np.fmax.reduceat(values, starts))
        self.states[columns] += np.add.reduceat(
            series.state[..., None] == np.arange(4), starts, dtype=np.int32
        )

    def _unwrapped(self, values: np.ndarray) -> np.ndarray:
        """Otherwise a unit that faces 180° would fill its chart from edge to edge."""
        values = values.copy()
        last = widened(self._last_angles, values.shape[1], 0).T
        for row in values:
            angles = last + (row[:, [ROLL, YAW]] - last + 180) % 360 - 180
            row[:, [ROLL, YAW]] = angles
            last = np.where(np.isnan(angles), last, angles)
        self._last_angles = last.T
        return values

    def _extend(self, count: int) -> None:
        padding = ((0, max(0, count - len(self.low))), (0, 0), (0, 0))
        if padding[0][1]:
            self.low, self.high = (np.pad(a, padding, constant_values=np.nan) for a in (self.low, self.high))
            self.states = np.pad(self.states, padding)

    def _halve(self) -> None:
        self._extend(len(self.low) + len(self.low) % 2)
        self.low, self.high = np.fmin(self.low[::2], self.low[1::2]), np.fmax(self.high[::2], self.high[1::2])
        self.states = self.states[::2] + self.states[1::2]
        self._ticks_per_column *= 2
