"""The tracker's steps, joined into excerpts of about a second that each have one set of axes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self, TypeVar

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.rest.hops import square_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.selfcheck.tuning import CHECK
from starwatch.estimation.tracking.steps import ACCEL, FIELD, Steps, rank_of
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Indices, Mask

_Table = TypeVar("_Table", bound=Rows)


@dataclass(slots=True)
class Excerpts(Rows):
    """A row for each excerpt, and a column for each of its steps. Its own axes are those at its start."""

    unit: Indices
    inside: Mask
    """(n, steps) false for those that only fill a short excerpt up."""
    attitude: Floats
    """(n, steps, 3, 3) the mean, from the unit's axes to the excerpt's."""
    field: Floats
    spin: Floats
    """(n, steps, 3) both in the excerpt's axes. This is the rate at the times that the field was read."""
    has_field: Mask
    force: Floats
    """(n, 3) the mean acceleration in the excerpt's axes, which is nearly gravity."""
    unclipped: Mask
    last: Floats
    """(n, steps, 2, 3) each step's last acceleration, in g, and field. They owe nothing to the gyroscope."""
    angle: Floats
    """(n, steps, 3) the rate, less its bias, times the step's length."""

    @classmethod
    def of(cls, steps: Steps, bias: Floats) -> Self:
        """``steps`` are in order of time within each unit, and ``bias`` has a row for each unit."""
        at, inside = _cut(steps)
        unit = steps.unit[at[:, 0]]
        drift = bias[unit, None] * steps.duration_s[at, None]
        turns = quat.to_matrix(quat.multiply(steps.turn[at], quat.from_rotation_vector(-drift)))
        start = np.empty_like(turns)
        start[:, 0] = np.eye(3)
        for step in range(1, CHECK.excerpt_steps):
            start[:, step] = start[:, step - 1] @ turns[:, step - 1]
        vectors = steps.vectors[at] @ start.mT
        return cls(
            unit=unit,
            inside=inside,
            attitude=start @ steps.mean_turn[at],
            field=vectors[:, :, 1],
            spin=vectors[:, :, 2],
            has_field=steps.has_field[at] & inside,
            force=mean_over(vectors[:, :, 0], inside),
            unclipped=(steps.unusable_s + steps.at_peak_s)[at].max(axis=1) < CHECK.longest_gap_s / 2,
            last=np.stack(
                [steps.end.sample[at, ACCEL] / STANDARD_GRAVITY, steps.end.sample[at, FIELD]], axis=2
            ),
            angle=steps.rate[at] * steps.duration_s[at, None] - drift,
        )

    def turn_rad2(self) -> Floats:
        """The mean squared angle between each step's attitude and the excerpt's mean attitude."""
        swept = self.angle.cumsum(axis=1)
        return mean_over(square_of(swept - mean_over(swept, self.inside)[:, None]), self.inside)


def joined(tables: Sequence[_Table]) -> _Table:
    """The rows of all these tables, one after the other."""
    if len(tables) == 1:
        return tables[0]
    columns = ([getattr(table, field.name) for table in tables] for field in fields(tables[0]))
    return type(tables[0])(*(joined(c) if isinstance(c[0], Rows) else np.concatenate(c) for c in columns))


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


def _cut(steps: Steps) -> tuple[Indices, Mask]:
    """(n, excerpt_steps) the steps of each excerpt that has no gap, and which of them are its own."""
    order = steps.unit.argsort(kind="stable")
    first = (rank_of(steps.unit[order]) % CHECK.excerpt_steps == 0).nonzero()[0]
    length = np.diff(first, append=len(order))
    place = np.arange(CHECK.excerpt_steps)
    at = order[first[:, None] + np.minimum(place, length[:, None] - 1)]
    whole = (steps.longest_gap_s[at] < CHECK.longest_gap_s) & (steps.rates[at] > 0)
    kept = (length >= CHECK.fewest_steps) & whole.all(axis=1)
    return at[kept], (place < length[:, None])[kept]
