"""Samples reduced to sums over a hop, the 0.1 s step in which windows move."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

HOPS_PER_S = 10
TIME_SLACK_S = 1e-5  # a time this close below a boundary is on it: more than a Unix time's rounding

ACCEL, MAG = range(2)
"""The kinds of vector."""

VECTOR, STEP_SQUARE, FRESH, COUNT, STEP = slice(0, 3), 3, 4, 5, slice(6, 9)
"""The sums kept of each kind. A step is a sample less the one before; it is fresh if that is not zero."""
SUMS = 9

# Squared lengths outside this range are zero, or no reading of anything, and would overflow later.
SMALLEST_SQUARE, LARGEST_SQUARE = 1e-40, 1e40
_KINDS = np.arange(2, dtype=np.uint16)[:, None]


@dataclass(slots=True)
class OpenHop(Rows):
    """The hop that samples are being added to."""

    sums: Floats
    """(N, 2, SUMS)"""
    previous: Floats
    """(N, 2, 3) each kind's last valid vector."""
    smallest_step: Floats
    """(N, 2) the square of the smallest step ever that was not zero, which is one count of the sensor."""
    valid_t: Floats
    """The time of the last valid acceleration."""
    bad_t: Floats
    valid: Indices
    bad: Indices

    @classmethod
    def blank(cls, n: int) -> Self:
        never, none = np.full(n, -np.inf), np.zeros(n, np.intp)
        sums, previous, smallest_step = (
            np.zeros((n, 2, SUMS)),
            np.full((n, 2, 3), np.nan),
            np.full((n, 2), np.inf),
        )
        return cls(sums, previous, smallest_step, never, never.copy(), none, none.copy())

    def add(self, batch: Batch, rows: Indices) -> None:
        """Add the samples, each to the sensor in ``rows``."""
        vectors = np.concatenate([batch.accel, batch.mag])
        # Sixteen bits, because NumPy sorts those in linear time.
        channel = ((2 * rows).astype(np.uint16) + _KINDS).ravel()
        square = np.einsum("ij,ij->i", vectors, vectors)
        usable = (square > SMALLEST_SQUARE) & (square < LARGEST_SQUARE)
        if np.count_nonzero(usable) == len(usable):
            np.maximum.at(self.valid_t, rows, batch.t)
            self.valid += np.bincount(rows, minlength=len(self.valid))
        else:
            self._count(batch, rows, usable.reshape(2, -1), vectors)
            vectors, channel = vectors[usable], channel[usable]
        if len(channel):
            self._sum(vectors.take(channel.argsort(kind="stable"), axis=0), np.bincount(channel))

    def take(self) -> Floats:
        """The sums, which start again from zero."""
        sums, self.sums = self.sums, np.zeros(self.sums.shape)
        return sums

    def discard_sums(self, rows: Indices | Mask) -> None:
        self.sums[rows] = 0

    def forget(self, rows: Mask) -> None:
        """Drop the chosen units' readings. The counts of samples go on."""
        self.sums[rows], self.previous[rows], self.smallest_step[rows] = 0, np.nan, np.inf

    def _count(self, batch: Batch, rows: Indices, usable: Mask, vectors: Floats) -> None:
        missing = np.isnan(vectors)
        absent = (missing[:, 0] & missing[:, 1] & missing[:, 2]).reshape(usable.shape)
        spoilt = ~(usable | absent)
        # A gyroscope with a file or a rate of its own gives samples that hold nothing else.
        has_rate = np.zeros(len(rows), bool) if batch.gyro is None else ~np.isnan(batch.gyro[:, 0])
        t, bad = batch.t, spoilt[ACCEL] | spoilt[MAG] | (absent[ACCEL] & absent[MAG] & ~has_rate)
        np.maximum.at(self.valid_t, rows[usable[ACCEL]], t[usable[ACCEL]])
        np.maximum.at(self.bad_t, rows[bad], t[bad])
        self.valid += np.bincount(rows[~bad], minlength=len(self.valid))
        self.bad += np.bincount(rows[bad], minlength=len(self.bad))

    def _sum(self, vectors: Floats, counts: Indices) -> None:
        """``vectors`` are sorted by channel, and ``counts`` has each channel's number of them."""
        channels = counts.nonzero()[0]
        counts = counts[channels]
        ends = counts.cumsum()
        starts = ends - counts
        previous = self.previous.reshape(-1, 3)
        first, last = vectors.take(starts, axis=0), vectors.take(ends - 1, axis=0)
        before = previous.take(channels, axis=0)
        np.copyto(before, first, where=np.isnan(before))
        previous[channels] = last

        steps = np.empty(vectors.shape)
        np.subtract(vectors[1:], vectors[:-1], out=steps[1:])
        steps[starts] = first - before
        terms = np.empty((FRESH + 1, len(vectors)))
        terms[VECTOR] = vectors.T
        terms[FRESH] = fresh = np.einsum("ij,ij->i", steps, steps, out=terms[STEP_SQUARE]) > 0
        smallest = np.minimum.reduceat(np.where(fresh, terms[STEP_SQUARE], np.inf), starts)
        np.minimum.at(self.smallest_step.reshape(-1), channels, smallest)
        sums = np.empty((len(channels), SUMS))
        sums[:, :COUNT] = np.add.reduceat(terms, starts, axis=1).T
        sums[:, COUNT] = counts
        sums[:, STEP] = last - before
        self.sums.reshape(-1, SUMS)[channels] += sums


def hop_of(t: float) -> int:
    return math.floor((t + TIME_SLACK_S) * HOPS_PER_S)


def mean_of(sums: Floats, otherwise: Floats) -> Floats:
    """The mean vectors of (..., SUMS) sums, and ``otherwise`` where they hold no sample."""
    count = sums[..., COUNT, None]
    mean: Floats = np.divide(sums[..., VECTOR], count, out=otherwise.copy(), where=count > 0.5)
    return mean


def square_of(vectors: Floats) -> Floats:
    square: Floats = np.vecdot(vectors, vectors)
    return square


def scale_of(vectors: Floats) -> Floats:
    """A squared length that is safe to divide by."""
    return np.fmax(square_of(vectors), SMALLEST_SQUARE)


def hops_of(t: Floats) -> Floats:
    return np.floor((t + TIME_SLACK_S) * HOPS_PER_S)
