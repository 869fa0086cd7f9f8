"""Steps of the gyroscope, joined into segments of about a second that each have one set of axes."""

from dataclasses import dataclass
from math import radians
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import square_of
from starwatch.estimation.hops import COUNT, GYRO, STEP, SUMS, VECTOR
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.tracking.steps import Steps
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

STEPS_IN_SEGMENT = 10  # long enough to turn well beyond the noise, and too short for the gyroscope to drift
FEWEST_IN_SEGMENT = 5
KEPT_SEGMENTS = 20
LONGEST_RATE_GAP_S = 0.12  # between two rates. One lost sample at 20 Hz passes.
LEAST_TURN_RAD = radians(1.5)  # the RMS about its mean attitude that a segment needs, which 5°/s reaches

_UNITS = np.array([[STANDARD_GRAVITY], [1.0]], np.float64)


@dataclass(slots=True)
class RecentSteps(Rows):
    """Each unit's steps since its last segment, in order."""

    steps: Steps = column(Steps, STEPS_IN_SEGMENT)
    sums: Floats = column(0.0, STEPS_IN_SEGMENT, 3, SUMS)
    """As in ``Hops``."""
    last: Floats = column(0.0, STEPS_IN_SEGMENT, 2, 3)
    """Each step's last acceleration and field, which stand in where it has no sample of one."""
    in_place: Mask = column(False, STEPS_IN_SEGMENT)
    """The filter found that the gyroscope explains the step, with no travel and no fault."""
    filled: Mask = column(False, STEPS_IN_SEGMENT)


@dataclass(slots=True)
class Segments(Rows):
    """A row for each segment, and a column for each of its steps. Its own axes are those at its start."""

    inside: Mask
    """(n, steps) false for those that only fill a short segment up."""
    attitude: Floats
    """(n, steps, 3, 3) the mean, from the unit's axes to the segment's."""
    field: Floats
    spin: Floats
    """(n, steps, 3) both in the segment's axes. This is the rate at the times that the field was read."""
    has_field: Mask
    force: Floats
    """(n, 3) the mean acceleration in the segment's axes, which is nearly gravity."""
    unclipped: Mask
    in_place: Mask
    """In every step."""
    as_read: Floats
    change: Floats
    """(n, steps, 2, 3) the mean acceleration, in g, and field, and how much they change through the step.
    They owe nothing to the gyroscope."""
    angle: Floats
    bend: Floats
    """(n, steps, 3) the mean rate, less its bias, and how much it changes, both times the step's length."""

    @classmethod
    def of(cls, recent: RecentSteps, bias: Floats) -> Self:
        steps, inside = recent.steps, recent.filled
        drift = bias[:, None] * steps.duration_s[..., None]
        turns = quat.to_matrix(quat.multiply(steps.turn, quat.from_rotation_vector(-drift)))
        start = np.empty_like(turns)
        start[:, 0] = np.eye(3)
        for step in range(1, STEPS_IN_SEGMENT):
            start[:, step] = start[:, step - 1] @ turns[:, step - 1]
        vectors = steps.vectors @ start.mT
        # The mean is a trapezoid's, since a step begins at the sample before its first.
        sums, count = recent.sums[:, :, :GYRO], recent.sums[:, :, :GYRO, COUNT, None]
        means = (sums[..., VECTOR] - sums[..., STEP] / 2) / np.maximum(count, 1)
        return cls(
            inside=inside,
            attitude=start @ steps.mean_turn,
            field=vectors[:, :, 1],
            spin=vectors[:, :, 2],
            has_field=steps.has_field & inside,
            force=mean_over(vectors[:, :, 0], inside),
            unclipped=((steps.unusable_s + steps.at_peak_s) * inside).max(axis=1) < LONGEST_RATE_GAP_S / 2,
            in_place=np.logical_and.reduce(recent.in_place | ~inside, axis=1),
            as_read=np.where(count > 0, means, recent.last) / _UNITS,
            change=sums[..., STEP] / _UNITS,
            angle=steps.rate * steps.duration_s[..., None] - drift,
            bend=recent.sums[:, :, GYRO, STEP] * steps.duration_s[..., None],
        )

    def turn_rad2(self) -> Floats:
        """The mean squared angle between each step's attitude and the segment's mean attitude."""
        swept = self.angle.cumsum(axis=1)
        return mean_over(square_of(swept - mean_over(swept, self.inside)[:, None]), self.inside)


def mean_over(values: Floats, chosen: Mask) -> Floats:
    """The means of (n, steps, ...) values over the (n, steps) chosen steps; zero where there are none."""
    weights = chosen / np.maximum(chosen.sum(axis=1, keepdims=True), 1)
    mean: Floats = np.einsum("nk,nk...->n...", weights, values)
    return mean


def scatter_of(design: Floats, chosen: Mask) -> Floats:
    """(n, p, p) such that ``x @ scatter @ x`` is the variance over the chosen steps of ``design @ x``.

    ``design`` is (n, steps, 3, p).
    """
    count = np.maximum(chosen.sum(axis=1), 1)[:, None, None]
    centred = (design - mean_over(design, chosen)[:, None]) * chosen[..., None, None]
    flat = centred.reshape(len(design), 3 * design.shape[1], design.shape[-1])
    scatter: Floats = flat.mT @ flat / count
    return scatter
