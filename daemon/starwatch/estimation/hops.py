"""Samples summed up into hops, the steps of 0.1 s in which the estimator moves.

It keeps no state, and takes any number of units and hops in one call. Each unit's hops are on its own
samples' time, so it makes no difference how late they arrive.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import LARGEST_SQUARE, SMALLEST_SQUARE, every, some
from starwatch.estimation.read_only import read_only
from starwatch.estimation.rows import Rows, column, rank_of
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

HOPS_PER_S = 10.0
SINGLE_HOP_S = 1.5 / HOPS_PER_S  # what has lasted longer has two hops that agree, and is not just passing
TIME_SLACK_S = 1e-5  # a time this close below a boundary is on it: more than a Unix time's rounding
LONG_AGO_S = -1e30
CLOCK_JUMP_S = 5.0  # a sample that is older than the last by less came out of order; by more, time has jumped
FASTEST_RAD_S = 400.0  # the widest range that is sold is 20,000°/s, so a larger reading is damaged

ACCEL, MAG, GYRO = range(3)
"""The kinds of vector."""
VECTOR, STEP_SQUARE, FRESH, COUNT, STEP, SUMS = slice(0, 3), 3, 4, 5, slice(6, 9), 9
"""The sums kept of each kind. A step is a sample less the one before; it is fresh if that is not zero."""

_SMALLEST = np.array([SMALLEST_SQUARE, SMALLEST_SQUARE, -1.0])[:, None]  # only a rate may be zero
_LARGEST = np.array([LARGEST_SQUARE, LARGEST_SQUARE, FASTEST_RAD_S**2])[:, None]


@dataclass(slots=True)
class LastSample(Rows):
    """Where a unit's hop ended."""

    t: Floats = column(LONG_AGO_S)
    number: Floats = column(-np.inf)
    """Of the hop. Hop k begins at the time k / HOPS_PER_S."""
    vectors: Floats = column(0.0, 3, 3)
    """The last usable vector of each kind; zero for none."""
    read_t: Floats = column(LONG_AGO_S, 3)
    """When each was read."""


@read_only
class Hops(Rows):
    """A row for each hop in which a unit has samples."""

    unit: Indices = column(0)
    elapsed: Floats = column(1.0)
    """The hops since the unit's last one; infinite for its first."""
    sums: Floats = column(0.0, 3, SUMS)
    mean: Floats = column(0.0, 2, 3)
    """Of the acceleration and of the field; zero for none."""
    has_mean: Mask = column(False, 2)
    smallest_step: Floats = column(np.inf, 3)
    """The square of the smallest fresh step, which is one count of the sensor."""
    counts: Floats = column(0.0, 2)
    """Of valid samples, and of unusable ones."""
    bad_t: Floats = column(-np.inf)
    """The time of the last unusable one."""
    end: LastSample = column(LastSample)


@read_only
class SortedSamples:
    """Samples in order of unit and then of time. The last axis is the sample, which makes sums quick."""

    unit: Indices
    t: Floats
    vectors: Floats
    """(kinds, 3, n). Where a sample lacks a usable vector, the last one is held."""
    usable: Mask
    """(kinds, n)"""
    spoilt: Mask
    """(kinds, n) a vector was there, and cannot be used."""
    out_of_order: Mask
    """The sample is older than its unit's last hop, and has been given that one's time."""
    read_t: Floats
    """(kinds, n) when each held vector was read."""
    before: Floats
    before_t: Floats
    before_read_t: Floats
    """``vectors``, ``t`` and ``read_t`` of the unit's sample before each."""
    number: Floats
    elapsed: Floats
    starts: Indices
    """The first sample of each hop, which ``number`` and ``elapsed`` are of."""

    @property
    def ends(self) -> Indices:
        return np.concatenate([self.starts[1:], [len(self.t)]]) - 1

    def total(self, values: Floats | Mask) -> Floats:
        """The sums of (..., n) values over each hop."""
        sums: Floats = np.add.reduceat(values, self.starts, axis=-1, dtype=np.float64)
        return sums


def hop_of(t: float) -> int:
    return math.floor((t + TIME_SLACK_S) * HOPS_PER_S)


def numbers_of(t: Floats, unit: Indices, last: LastSample) -> Floats:
    """The hop of each sample. One whose own hop has been closed joins its unit's next."""
    own: Floats = np.floor((t + TIME_SLACK_S) * HOPS_PER_S)
    if not some(is_late := own <= last.number[unit]):
        return own
    return np.where(is_late & (last.t[unit] - t <= CLOCK_JUMP_S), last.number[unit] + 1, own)


def sort_samples(batch: Batch, unit: Indices, last: LastSample) -> SortedSamples:
    """``unit`` is each sample's row in ``last``. The batch must not be empty."""
    is_present = np.bincount(unit) > 0
    present = is_present.nonzero()[0]
    last, own_unit = last[present], (is_present.cumsum() - 1)[unit]
    if some(jumped := last.t[own_unit] - batch.t > CLOCK_JUMP_S):
        last.reset(own_unit[jumped])  # the unit goes on as after a long gap
    # Each unit's last sample goes ahead of its new ones. Sixteen bits, because those sort in linear time.
    units = np.concatenate([np.arange(len(present)), own_unit]).astype(np.uint16)
    t = np.concatenate([last.t, np.maximum(batch.t, last.t[own_unit])])
    order = t.argsort(kind="stable")
    order = order[units[order].argsort(kind="stable")]
    kinds = [batch.accel, batch.mag] + ([] if batch.gyro is None else [batch.gyro])
    vectors = np.empty((len(kinds), 3, len(t)))
    vectors[..., : len(present)] = last.vectors[:, : len(kinds)].transpose(1, 2, 0)
    for kind, values in enumerate(kinds):
        vectors[kind, :, len(present) :] = values.T
    read_t = t[None].repeat(len(kinds), axis=0)
    read_t[:, : len(present)] = last.read_t[:, : len(kinds)].T

    square = np.einsum("kjn,kjn->kn", vectors, vectors)
    usable = (square > _SMALLEST[: len(kinds)]) & (square < _LARGEST[: len(kinds)])
    usable[:, : len(present)] = True
    if some(spoilt := ~usable):
        spoilt &= ~np.isnan(vectors).all(axis=1)
        for kind in (~usable.all(axis=1)).nonzero()[0]:
            held = np.empty_like(order)  # for each sample, the last usable one up to it in ``order``
            held[order] = order[np.maximum.accumulate(usable[kind, order] * np.arange(len(t)))]
            vectors[kind], read_t[kind] = vectors[kind].take(held, axis=1), read_t[kind, held]

    places = (order >= len(present)).nonzero()[0]
    new, earlier = order[places], order[places - 1]
    new_t, own_unit, is_first = t[new], units[new].astype(np.intp), earlier < len(present)
    number = numbers_of(new_t, own_unit, last)
    starts = (is_first | (number != np.concatenate([number[:1], number[:-1]]))).nonzero()[0]
    number_before = np.where(is_first[starts], last.number[own_unit[starts]], number[starts - 1])
    return SortedSamples(
        unit=present[own_unit],
        t=new_t,
        vectors=vectors.take(new, axis=2),
        usable=usable.take(new, axis=1),
        spoilt=spoilt.take(new, axis=1),
        out_of_order=batch.t[new - len(present)] < new_t,
        read_t=read_t.take(new, axis=1),
        before=vectors.take(earlier, axis=2),
        before_t=t[earlier],
        before_read_t=read_t.take(earlier, axis=1),
        number=number[starts],
        elapsed=number[starts] - number_before,
        starts=starts,
    )


def sum_hops(samples: SortedSamples, last: LastSample) -> Hops:
    """In the order of the samples."""
    kinds, ends, usable = len(samples.vectors), samples.ends, samples.usable
    steps = samples.vectors - samples.before
    if some(samples.before[:GYRO, 0] == 0.0) or some(samples.before_read_t == LONG_AGO_S):
        follows_one = samples.before_read_t > LONG_AGO_S
        follows_one[:GYRO] &= samples.before[:GYRO].any(axis=1)
        steps *= follows_one[:, None]
    step_square = np.einsum("kjn,kjn->kn", steps, steps)
    fresh, complete = step_square > 0, every(usable)

    sums, smallest_step = np.zeros((3, SUMS, len(ends))), np.full((3, len(ends)), np.inf)
    sums[:kinds, VECTOR] = samples.total(samples.vectors if complete else samples.vectors * usable[:, None])
    sums[:kinds, STEP_SQUARE], sums[:kinds, FRESH] = samples.total(step_square), samples.total(fresh)
    count = ends + 1 - samples.starts
    sums[:kinds, COUNT], sums[:kinds, STEP] = (
        count if complete else samples.total(usable),
        samples.total(steps),
    )
    step_square[~fresh] = np.inf
    smallest_step[:kinds] = np.minimum.reduceat(step_square, samples.starts, axis=1)

    counts, bad_t = np.zeros((len(ends), 2)), np.full(len(ends), -np.inf)
    counts[:, 0] = count
    if not complete:
        # A gyroscope with a file or a rate of its own gives samples that hold nothing else.
        bad = samples.spoilt[ACCEL] | samples.spoilt[MAG] | ~(usable | samples.spoilt).any(axis=0)
        counts += np.outer(samples.total(bad), [-1, 1])
        bad_t = np.maximum.reduceat(np.where(bad, samples.t, -np.inf), samples.starts)

    unit = samples.unit[ends]
    end = LastSample(samples.t[ends], samples.number, last.vectors[unit], last.read_t[unit])
    end.vectors[:, :kinds] = samples.vectors.take(ends, axis=2).transpose(2, 0, 1)
    end.read_t[:, :kinds] = samples.read_t.take(ends, axis=1).T
    sums = np.ascontiguousarray(sums.transpose(2, 0, 1))
    usable_count = sums[:, :GYRO, COUNT]
    mean = sums[:, :GYRO, VECTOR] / np.maximum(usable_count, 1.0)[..., None]
    return Hops(unit, samples.elapsed, sums, mean, usable_count > 0, smallest_step.T, counts, bad_t, end)


def rounds_of(unit: Indices) -> Iterator[Indices]:
    """The rows of a table of hops that is in order of time, as rounds with at most one hop of each unit."""
    rank = rank_of(unit)
    order = np.lexsort((unit, rank))
    yield from np.split(order, np.flatnonzero(np.diff(rank[order])) + 1)


def mean_of(sums: Floats, otherwise: Floats) -> Floats:
    """The mean vectors of (..., SUMS) sums, and ``otherwise`` where they hold no sample."""
    count = sums[..., COUNT, None]
    if every(counted := count > 0.5):
        return sums[..., VECTOR] / count
    mean: Floats = np.divide(sums[..., VECTOR], count, out=otherwise.copy(), where=counted)
    return mean
