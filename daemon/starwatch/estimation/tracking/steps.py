"""Samples summed up into steps of about one hop, for any number of units and hops in one call.

The rate is integrated through each step, and every sample is turned back into the axes that its unit had at
the step's start. Only then is it averaged. Plain means would smear a vector over the angle that was turned.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.rest.hops import LARGEST_SQUARE, SMALLEST_SQUARE, hops_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.tracking.tuning import GYRO
from starwatch_drivers.samples import Floats, Indices, Mask

TIME, ACCEL, FIELD, RATE, COLUMNS = 0, slice(1, 4), slice(4, 7), slice(7, 10), 10
"""The columns of a table of samples."""
_LARGEST_SQUARES = np.array([GYRO.largest_force_m_s2**2, LARGEST_SQUARE, GYRO.fastest_rad_s**2])
_SMALLEST_SQUARES = np.array([SMALLEST_SQUARE, SMALLEST_SQUARE, -1.0])  # only a rate may be zero
_LONG_AGO_S = -1e30


@dataclass(slots=True)
class Previous(Rows):
    """Where each unit's last step ended."""

    sample: Floats
    """(N, COLUMNS) its time, and the last field and rate that were read."""
    rate_t: Floats

    @classmethod
    def blank(cls, n: int) -> Self:
        sample = np.zeros((n, COLUMNS))
        sample[:, TIME] = _LONG_AGO_S
        return cls(sample, np.full(n, _LONG_AGO_S))

    @property
    def has_rate(self) -> Mask:
        return self.rate_t > _LONG_AGO_S


@dataclass(slots=True)
class Steps(Rows):
    """A row for each step, sorted by unit and then by time."""

    unit: Indices
    duration_s: Floats
    turn: Floats
    """(n, 4) from the axes at the step's end to those at its start, as the gyroscope reads it."""
    rate: Floats
    """(n, 3) the mean, in the unit's own axes."""
    mean_turn: Floats
    """(n, 3, 3) the mean of the matrices from each sample's axes to those at the start."""
    vectors: Floats
    """(n, 3, 3) in the axes at the start: the mean acceleration, the mean field, and the mean rate at the
    times that the field was read. Zero for none."""
    has_accel: Mask
    has_field: Mask
    """A repeated value does not count, since a slow magnetometer read it at some earlier time."""
    rates: Floats
    """How many were read."""
    longest_gap_s: Floats
    """The longest time without one."""
    peak_rad_s: Floats
    """The largest reading on any axis."""
    at_peak_s: Floats
    """For how long an axis repeated that reading while another changed."""
    unusable_s: Floats
    """For how long the rate was marked as clipped."""
    constant: Mask
    """No axis of the rate changed at all."""
    end: Previous


def rank_of(unit: Indices) -> Indices:
    """Each row's place among those of its unit, in a table that is sorted by unit."""
    return np.arange(len(unit)) - np.searchsorted(unit, unit)


def summarise(unit: Indices, samples: Floats, previous: Previous) -> Steps:
    """The steps of an (n, COLUMNS) table of samples. None may be older than its unit's ``previous``."""
    unit, table, rate_t, is_new = _after_previous(unit, samples, previous)
    vectors = table[:, 1:].reshape(-1, 3, 3)
    square = np.einsum("nkj,nkj->nk", vectors, vectors)
    usable = (square > _SMALLEST_SQUARES) & (square < _LARGEST_SQUARES)
    unusable_rate = square[:, 2] >= _LARGEST_SQUARES[2]
    usable[~is_new] = True
    if not usable.all():
        rate_t = _hold_last_readings(table, rate_t, usable)

    new = is_new.nonzero()[0]
    now, before, usable = table.take(new, axis=0), table.take(new - 1, axis=0), usable.take(new, axis=0)
    interval_s = now[:, TIME] - before[:, TIME]
    interval_s *= interval_s < GYRO.longest_gap_s
    gap_s = np.minimum(now[:, TIME] - rate_t[new - 1], GYRO.longest_gap_s)
    angles = _angles(before[:, RATE], now[:, RATE], interval_s, gap_s * (gap_s < GYRO.longest_gap_s))
    starts = _starts(unit[new], now[:, TIME], previous)
    counts = np.concatenate([starts[1:], [len(new)]]) - starts
    turns = quat.running_products(
        quat.from_rotation_vector(angles), np.arange(len(new)) - starts.repeat(counts)
    )
    matrices = quat.to_matrix(turns)

    repeats = now[:, 4:] == before[:, 4:]
    fresh_field = ~(repeats[:, 0] & repeats[:, 1] & repeats[:, 2])
    weights = np.array([usable[:, 0], fresh_field, fresh_field]).T
    turned = (now[:, 1:].reshape(-1, 3, 3) * weights[..., None]) @ matrices.mT.copy()
    size = np.abs(now[:, RATE])
    peak, longest_gap_s = _largest(size, starts), np.maximum.reduceat(gap_s, starts)
    same_rate = repeats[:, 3] & repeats[:, 4] & repeats[:, 5]
    at_peak = repeats[:, 3:] & (size == peak.repeat(counts)[:, None])

    def total(values: Floats | Mask) -> Floats:
        sums: Floats = np.add.reduceat(values, starts, dtype=np.float64)
        return sums

    duration_s, weight, last = total(interval_s), total(weights), starts + counts - 1
    return Steps(
        unit=unit[new[starts]],
        duration_s=duration_s,
        turn=turns[last],
        rate=total(angles) / np.maximum(duration_s, 1e-9)[:, None],
        mean_turn=total(matrices) / counts[:, None, None],
        vectors=total(turned) / np.maximum(weight, 1)[..., None],
        has_accel=weight[:, 0] > 0,
        has_field=weight[:, 1] > 0,
        rates=total(usable[:, 2]),
        longest_gap_s=longest_gap_s,
        peak_rad_s=peak,
        at_peak_s=total((at_peak[:, 0] | at_peak[:, 1] | at_peak[:, 2]) * ~same_rate * gap_s),
        unusable_s=total(unusable_rate[new] * interval_s),
        constant=np.logical_and.reduceat(same_rate, starts),
        end=Previous(now[last], rate_t[new[last]]),
    )


def _after_previous(
    unit: Indices, samples: Floats, previous: Previous
) -> tuple[Indices, Floats, Floats, Mask]:
    """Each unit's previous sample and then its new ones: units, table, rates' times, and which are new."""
    present = np.bincount(unit).nonzero()[0]
    units, table = np.concatenate([present, unit]), np.concatenate([previous.sample[present], samples])
    order = table[:, TIME].argsort(kind="stable")
    order = order[units[order].astype(np.uint16).argsort(kind="stable")]  # 16 bits sort in linear time
    rate_t = np.concatenate([previous.rate_t[present], samples[:, TIME]])
    return units[order], table.take(order, axis=0), rate_t[order], order >= len(present)


def _hold_last_readings(table: Floats, rate_t: Floats, usable: Mask) -> Floats:
    """Fill in the table's missing fields and rates with the last ones. Returns the times of the rates."""
    last = np.maximum.accumulate(usable * np.arange(len(table))[:, None])
    table[~usable[:, 0], ACCEL] = 0
    table[:, FIELD], table[:, RATE] = table[last[:, 1], FIELD], table[last[:, 2], RATE]
    return rate_t[last[:, 2]]


def _angles(before: Floats, now: Floats, interval_s: Floats, gap_s: Floats) -> Floats:
    """(n, 3) the turn from each sample to the next, if the rate changes evenly between its readings.

    The last rate is held through samples that lack one, and the next reading makes up the difference. The
    cross product is the coning correction, for an axis that itself turns meanwhile.
    """
    gap_s = gap_s[:, None]
    return (
        before * interval_s[:, None] + ((now - before) / 2 + quat.cross(before, now) * (gap_s / 12)) * gap_s
    )


def _starts(unit: Indices, t: Floats, previous: Previous) -> Indices:
    """The first sample of each step. The late end of a hop that has had its step joins the next hop."""
    hop = np.maximum(hops_of(t), hops_of(previous.sample[:, TIME])[unit] + 1)
    begins = np.ones(len(t), bool)
    begins[1:] = (unit[1:] != unit[:-1]) | (hop[1:] != hop[:-1])
    return begins.nonzero()[0]


def _largest(values: Floats, starts: Indices) -> Floats:
    largest: Floats = np.maximum.reduceat(values.ravel(), 3 * starts)
    return largest
