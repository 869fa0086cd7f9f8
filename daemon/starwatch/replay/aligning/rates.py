"""The angular rate of each tracked unit at each of its samples, whether or not the sample holds one."""

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.hops import FASTEST_RAD_S
from starwatch.estimation.states import FLAG
from starwatch.replay.aligning.stretches import Stretch
from starwatch.replay.aligning.ticks import Ticks
from starwatch_drivers.samples import Floats, Indices

_GYRO_UNUSED = FLAG["gyro_too_slow"] | FLAG["gyro_disagrees"]


def tracked_rates(stretch: Stretch) -> Floats:
    """(n, 3) in each unit's own axes, and zero where it is not tracked.

    Between two readings a rate changes evenly. A unit that is tracked with no gyroscope of its own has the
    rate of the unit that carries it on their rigid body.
    """
    samples, ticks, after = stretch.samples, stretch.ticks, stretch.after
    rates = np.zeros((len(samples), 3))
    if samples.gyro is None:
        return rates
    flags = ticks.flags[after, samples.sensor]
    tracked = flags & FLAG["tracked"] > 0
    is_read = (np.abs(samples.gyro).max(axis=1) < FASTEST_RAD_S) & (flags & _GYRO_UNUSED == 0)
    rates[is_read & tracked] = samples.gyro[is_read & tracked]
    if not is_read.any() or not (lacking := tracked & ~is_read).any():
        return rates
    readings = _rows_by_unit(samples.sensor, np.flatnonzero(is_read))
    for unit, rows in _rows_by_unit(samples.sensor, np.flatnonzero(lacking)).items():
        source = unit if unit in readings else _carrier(ticks, unit, list(readings), np.unique(after[rows]))
        read = readings[source]
        rate = np.column_stack(
            [np.interp(samples.t[rows], samples.t[read], axis) for axis in samples.gyro[read].T]
        )
        link = quat.relative(ticks.q[after[rows], unit], ticks.q[after[rows], source])
        rates[rows] = np.nan_to_num(quat.rotate(link, rate))
    return rates


def _rows_by_unit(sensor: Indices, rows: Indices) -> dict[int, Indices]:
    rows = rows[np.argsort(sensor[rows], kind="stable")]
    units, starts = np.unique(sensor[rows], return_index=True)
    return dict(zip(units.tolist(), np.split(rows, starts[1:]), strict=True))


def _carrier(ticks: Ticks, unit: int, candidates: list[int], carried: Indices) -> int:
    """The candidate that kept its attitude to the unit best, up to each tick at which that was carried."""
    before, after = (
        quat.relative(q[:, unit, None], q[:, candidates]) for q in (ticks.q[carried - 1], ticks.q[carried])
    )
    slip_deg = np.nan_to_num(quat.angle_deg(before, after), nan=180.0)
    return candidates[int(slip_deg.sum(axis=0).argmin())]
