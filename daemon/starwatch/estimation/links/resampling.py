"""Samples, each unit's on its own timestamps, smoothed onto one grid so that units can be compared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.quaternion import norm
from starwatch_drivers.samples import STANDARD_GRAVITY, Batch, Floats, Indices

HOP_S = 0.1
LATE_S = 0.2  # how long a slow radio is waited for
GAP_S = 0.16  # no line is drawn between samples that lie further apart
LONGEST_S = 120.0
MOST_SAMPLES = 2_000_000
LARGEST = 1e3  # in g or rad/s; one wild value would swamp the running sums


@dataclass(frozen=True, slots=True)
class Signal:
    """(units, frames, 3) means over 0.3 s and their slopes per second. NaN where samples are missing."""

    value: Floats
    slope: Floats
    bend: Floats
    """(units, frames) the size of the second derivative."""


@dataclass(frozen=True, slots=True)
class CommonSamples:
    start_s: Floats
    """(frames,) when each frame's span begins."""
    accel_g: Signal
    rate: Signal | None
    """In rad/s."""


class Resampler:
    """Holds the last second or so of the chosen units' samples."""

    def __init__(self, index: Mapping[str, int], units: int) -> None:
        self._index, self._units = index, units
        self._ids: tuple[str, ...] = ()
        self._unit_of = np.empty(0, np.intp)
        self._held: list[Floats] = []
        """Each (samples, 8): unit, time, acceleration and rate."""
        self._count = 0
        self._next_hop = -math.inf

    def feed(self, batch: Batch) -> None:
        if batch.ids != self._ids:
            self._ids = batch.ids
            self._unit_of = np.array([self._index.get(name, -1) for name in batch.ids], np.intp)
        samples = np.empty((len(batch), 8))
        samples[:, 0], samples[:, 1], samples[:, 2:5] = self._unit_of[batch.sensor], batch.t, batch.accel
        samples[:, 5:] = np.nan if batch.gyro is None else batch.gyro
        samples = samples[samples[:, 0] >= 0]
        if len(samples):
            self._held.append(samples)
            self._count += len(samples)
        while self._count > MOST_SAMPLES and len(self._held) > 1:
            self._count -= len(self._held.pop(0))

    def skip(self, now: float) -> None:
        """Let go of all but the newest samples, unseen."""
        self._next_hop = _last_edge(now) - 2
        self._keep_from(self._next_hop * HOP_S)

    def frames(self, now: float) -> CommonSamples | None:
        """The frames that have become complete since the last call."""
        if not self._held:
            return None
        samples, last = np.concatenate(self._held), _last_edge(now)
        first = math.floor(max(self._next_hop, samples[:, 1].min() / HOP_S, last - LONGEST_S / HOP_S))
        if last - first < 3:
            return None
        self._held = [samples]
        self.skip(now)
        edges = np.arange(last - first + 1) * HOP_S
        t = samples[:, 1] - first * HOP_S
        order = np.lexsort((t, samples[:, 0]))
        order = order[(t[order] > -GAP_S) & (t[order] < edges[-1] + GAP_S)]
        samples, t = samples[order], t[order]
        unit = samples[:, 0].astype(np.intp)
        accel = self._smooth(unit, t, samples[:, 2:5] / STANDARD_GRAVITY, edges)
        if accel is None:
            return None
        return CommonSamples(first * HOP_S + edges[:-3], accel, self._smooth(unit, t, samples[:, 5:], edges))

    def _keep_from(self, start_s: float) -> None:
        kept = (samples[samples[:, 1] > start_s - GAP_S] for samples in self._held)
        self._held = [samples for samples in kept if len(samples)]
        self._count = sum(map(len, self._held))

    def _smooth(self, unit: Indices, t: Floats, values: Floats, edges: Floats) -> Signal | None:
        """Integrate the line through each unit's samples, so that jitter and lost samples shift nothing."""
        valid = np.abs(values).max(axis=1, initial=0) < LARGEST
        if np.count_nonzero(valid) < 2:
            return None
        # The units are laid end to end on one axis, with a gap between them.
        stride = edges[-1] + 1
        x, values = (unit * stride + t)[valid], values[valid]
        width = np.diff(x)
        area = np.zeros_like(values)
        np.cumsum(width[:, None] * (values[1:] + values[:-1]) / 2, axis=0, out=area[1:])
        gaps = np.concatenate([[0], np.cumsum(width > GAP_S)])
        at = np.arange(self._units)[:, None] * stride + edges
        left = np.clip(np.searchsorted(x, at, side="right") - 1, 0, len(x) - 2)
        into = at - x[left]
        share = (into / np.maximum(width[left], 1e-9) / 2)[..., None]
        integral = area[left] + into[..., None] * (values[left] + share * (values[left + 1] - values[left]))
        means = np.diff(integral, axis=1) / HOP_S
        means[(gaps[left[:, 1:] + 1] > gaps[left[:, :-1]]) | (at[:, :-1] < x[0]) | (at[:, 1:] > x[-1])] = (
            np.nan
        )
        before, middle, after = means[:, :-2], means[:, 1:-1], means[:, 2:]
        bend = norm(before - 2 * middle + after) / HOP_S**2
        return Signal((before + 2 * middle + after) / 4, (after - before) / (2 * HOP_S), bend)


def _last_edge(now: float) -> int:
    return math.floor((now - LATE_S) / HOP_S + 1e-4)
