"""Runs of snapshots as arrays over time and units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from starwatch.estimation import quaternion
from starwatch.estimation.means import VECTORS, Means
from starwatch.estimation.states import OFFLINE
from starwatch.pipeline.snapshot import Snapshot
from starwatch_drivers.samples import Floats, Indices

ROLL, PITCH, YAW, TILT_BOUND, HEADING_BOUND, STRENGTH, DIP, TILT_ERROR, HEADING_ERROR = range(9)
QUANTITIES = 9
ABSENT = -1
"""The state of a unit that has not appeared yet."""
UPRIGHT_DEG = 87.0
"""Beyond this pitch, roll and yaw turn about nearly one axis, and noise would throw both around."""


@dataclass(frozen=True, slots=True)
class TimeSeries:
    """T snapshots of N units. NaN stands for no value, and an offline unit has none."""

    t: Floats
    state: Indices
    """(T, N)"""
    flags: NDArray[np.int64]
    q: Floats
    """(T, N, 4)"""
    vectors: Floats
    """(T, N, 6) the window's mean acceleration and field, in the unit's axes."""
    values: Floats
    """(T, N, QUANTITIES) in degrees, but for the strength."""
    true: Floats
    """(T, N, 4) in the published frame."""

    def take(self, rows: slice) -> "TimeSeries":
        return TimeSeries(*(array[rows].copy() for array in self._arrays()))

    def then(self, later: "TimeSeries") -> "TimeSeries":
        """Both runs. The later one may have more units."""
        units = later.state.shape[1]
        blanks = (ABSENT, 0, np.nan, np.nan, np.nan, np.nan)
        arrays = [
            widened(array, units, blank) for array, blank in zip(self._arrays()[1:], blanks, strict=True)
        ]
        return TimeSeries(*map(np.concatenate, zip([self.t, *arrays], later._arrays(), strict=True)))

    def _arrays(self) -> list[np.ndarray]:
        return [self.t, self.state, self.flags, self.q, self.vectors, self.values, self.true]


def widened(array: np.ndarray, units: int, blank: float) -> np.ndarray:
    """The array with its second axis filled up to that many units."""
    if array.shape[1] == units:
        return array
    extra = np.full((len(array), units - array.shape[1], *array.shape[2:]), blank, array.dtype)
    return np.concatenate([array, extra], axis=1)


def stack(moments: Sequence[tuple[Snapshot, Means]], index: dict[str, int]) -> TimeSeries:
    """The moments as arrays, without truth. New units are added to ``index``."""
    columns = {
        ids: np.array([index.setdefault(name, len(index)) for name in ids], np.intp)
        for ids in dict.fromkeys(part.ids for moment in moments for part in moment)
    }
    shape = len(moments), len(index)
    state, flags = np.full(shape, ABSENT, np.intp), np.zeros(shape, np.int64)
    q, vectors, values, true = (np.full((*shape, width), np.nan) for width in (4, 6, QUANTITIES, 4))
    for row, (snapshot, means) in enumerate(moments):
        at = columns[snapshot.ids]
        state[row, at], flags[row, at], q[row, at] = snapshot.state, snapshot.sensor_flags, snapshot.q
        figures = snapshot.tilt_deg, snapshot.heading_deg, snapshot.field_strength, snapshot.dip_deg
        values[row, at, TILT_BOUND : DIP + 1] = np.transpose(figures)
        vectors[row, columns[means.ids]] = means.table[:, VECTORS]
    q[state == OFFLINE] = values[state == OFFLINE] = np.nan
    values[np.isnan(q[..., 0]), TILT_BOUND : HEADING_BOUND + 1] = np.nan
    roll, pitch, yaw = np.moveaxis(quaternion.to_euler_deg(q), -1, 0)
    upright = abs(pitch) > UPRIGHT_DEG
    values[..., ROLL], values[..., PITCH] = np.where(upright, 0, roll), pitch
    values[..., YAW] = np.where(upright, yaw - np.sign(pitch) * roll, yaw)
    return TimeSeries(
        np.array([snapshot.t for snapshot, _ in moments]), state, flags, q, vectors, values, true
    )
