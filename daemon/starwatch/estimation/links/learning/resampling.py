"""Samples, each unit's on its own timestamps, smoothed onto one grid so that units can be compared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.links.tuning import TUNING
from starwatch.estimation.quaternion import norm
from starwatch_drivers.samples import STANDARD_GRAVITY, Batch, Floats, Indices

STEP_S = TUNING.grid_step_s
SPAN_STEPS = 3
"""A smoothed value draws on so many steps, the fewest that give a slope and a curvature."""
LONGEST_S = 120.0
MOST_SAMPLES = 2_000_000
"""These two bound the work and the memory after a jump in time or a very slow tick."""
LARGEST = 1e3
"""In g or rad/s. One wilder value would swamp the running sums."""
UNIT, TIME, ACCEL, RATE = 0, 1, slice(2, 5), slice(5, 8)
"""The columns of held samples."""


@dataclass(frozen=True, slots=True)
class Signal:
    """One smoothed vector of every unit. NaN where samples are missing."""

    value: Floats
    """(units, steps, 3)"""
    slope: Floats
    """(units, steps, 3) per second."""
    curvature: Floats
    """(units, steps) the size of the second derivative."""


@dataclass(frozen=True, slots=True)
class CommonSamples:
    """All units at the same times."""

    accel_g: Signal
    rate_rad_s: Signal | None


class Resampler:
    """Holds the last second or so of the chosen units' samples."""

    def __init__(self, index: Mapping[str, int], units: int) -> None:
        self._index, self._units = index, units
        self._ids: tuple[str, ...] = ()
        self._unit_of = np.empty(0, np.intp)
        """The unit of each of ``_ids``, or −1."""
        self._held: list[Floats] = []
        self._count = 0
        self._next_step = -math.inf

    def feed(self, batch: Batch) -> None:
        if batch.ids != self._ids:
            self._ids = batch.ids
            self._unit_of = np.array([self._index.get(name, -1) for name in batch.ids], np.intp)
        samples = np.empty((len(batch), 8))
        samples[:, UNIT], samples[:, TIME] = self._unit_of[batch.sensor], batch.t
        samples[:, ACCEL], samples[:, RATE] = batch.accel, np.nan if batch.gyro is None else batch.gyro
        samples = samples[samples[:, UNIT] >= 0]
        if len(samples):
            self._held.append(samples)
            self._count += len(samples)
        while self._count > MOST_SAMPLES and len(self._held) > 1:
            self._count -= len(self._held.pop(0))

    def skip(self, now: float) -> None:
        """Let go of all samples but those that the next smoothed value will need."""
        self._next_step = _last_edge(now) - (SPAN_STEPS - 1)
        oldest_s = self._next_step * STEP_S - TUNING.gap_s
        kept = (samples[samples[:, TIME] > oldest_s] for samples in self._held)
        self._held = [samples for samples in kept if len(samples)]
        self._count = sum(map(len, self._held))

    def take(self, now: float) -> CommonSamples | None:
        """The steps that have become complete since the last call."""
        if not self._held:
            return None
        samples, last = np.concatenate(self._held), _last_edge(now)
        first = math.floor(max(self._next_step, samples[:, TIME].min() / STEP_S, last - LONGEST_S / STEP_S))
        if last - first < SPAN_STEPS:
            return None
        self._held = [samples]
        self.skip(now)
        edges = np.arange(last - first + 1) * STEP_S
        t = samples[:, TIME] - first * STEP_S
        order = np.lexsort((t, samples[:, UNIT]))
        order = order[(t[order] > -TUNING.gap_s) & (t[order] < edges[-1] + TUNING.gap_s)]
        samples, t = samples[order], t[order]
        unit = samples[:, UNIT].astype(np.intp)
        accel = self._signal(unit, t, samples[:, ACCEL] / STANDARD_GRAVITY, edges)
        if accel is None:
            return None
        rate = self._signal(unit, t, samples[:, RATE], edges)
        return CommonSamples(accel, rate)

    def _signal(self, unit: Indices, t: Floats, values: Floats, edges: Floats) -> Signal | None:
        """From (n, 3) values in order of unit and then of time."""
        valid = np.abs(values).max(axis=1, initial=0) < LARGEST
        if np.count_nonzero(valid) < 2:
            return None
        # The units are laid end to end on one axis, with a gap between them, and so are done all at once.
        stride = edges[-1] + 1
        unit_edges = np.arange(self._units)[:, None] * stride + edges
        means = _step_means((unit * stride + t)[valid], values[valid], unit_edges)
        before, middle, after = means[:, :-2], means[:, 1:-1], means[:, 2:]
        return Signal(
            value=(before + 2 * middle + after) / 4,
            slope=(after - before) / (2 * STEP_S),
            curvature=norm(before - 2 * middle + after) / STEP_S**2,
        )


def _step_means(t: Floats, values: Floats, edges: Floats) -> Floats:
    """(units, steps, 3) the means between (units, steps + 1) edges. NaN where a step touches a gap.

    They are those of the line through the (n, 3) values, so that jitter and lost samples shift nothing.
    """
    width = np.diff(t)
    area = np.zeros_like(values)
    np.cumsum(width[:, None] * (values[1:] + values[:-1]) / 2, axis=0, out=area[1:])
    left = np.clip(np.searchsorted(t, edges, side="right") - 1, 0, len(t) - 2)
    beyond = edges - t[left]
    halfway = (beyond / np.maximum(width[left], 1e-9) / 2)[..., None]
    integral = area[left] + beyond[..., None] * (values[left] + halfway * (values[left + 1] - values[left]))
    means = np.diff(integral, axis=1) / STEP_S

    gaps_so_far = np.concatenate([[0], np.cumsum(width > TUNING.gap_s)])
    touches_gap = gaps_so_far[left[:, 1:] + 1] > gaps_so_far[left[:, :-1]]
    outside_samples = (edges[:, :-1] < t[0]) | (edges[:, 1:] > t[-1])
    means[touches_gap | outside_samples] = np.nan
    return means


def _last_edge(now: float) -> int:
    """The number of the newest edge of the grid whose samples have all had time to arrive."""
    return math.floor((now - TUNING.late_s) / STEP_S + 1e-4)
