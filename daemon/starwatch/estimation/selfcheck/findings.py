"""What the self-check has found, as it is applied to each batch and reported at each tick."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Flags, only, scale_of, some, square_of
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.hops import ACCEL, MAG
from starwatch.estimation.reports import Rest
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.selfcheck.field_check import SMALLEST_IRON, FieldCheck, Finding
from starwatch.estimation.selfcheck.gyro_check import Verdict
from starwatch.estimation.states import FLAG
from starwatch_drivers.samples import Batch, Floats, Indices

LEARNED_ERROR = 0.015  # per axis, of an offset that was learned in a room: 0.7 µT
SHORTEST_WINDOW_S = 0.35  # a window this long holds no motion, and is about to give a heading

_CHECKED = np.array([{Finding.NONE: np.nan, Finding.CONFIRMED: 1.0}.get(each, 0.0) for each in Finding])


@dataclass(slots=True)
class Findings(Rows):
    axes: Floats = column(np.eye(3))
    iron: Floats = column(0.0, 3)
    flags: Flags = column(0)
    gyro_axes: Floats = column(0.0, 3, 3)
    """Those that would cure a gyroscope that disagrees; zero until they are known."""
    checked: Floats = column(np.nan)
    """As ``Checks.field_checked``."""
    misfit: Floats = column(np.nan, 3)
    """Where they disagree: that of the gyroscope, its limit, and that of the field."""
    variance: Floats = column(0.0, 2)
    """What is added to the heading's at rest, and in motion, which averages an offset's error out."""
    unapplied: Floats = column(0.0, 3)
    """A small offset that motion showed, over the horizontal field."""

    @classmethod
    def of(cls, field: FieldCheck, gyro: Verdict) -> Self:
        finding = np.where(gyro.disagrees, Finding.NONE, field.finding)
        earth, disagrees = field.earth, finding == Finding.DISAGREES
        share = field.unapplied * (~gyro.disagrees / earth.strength)[:, None]
        unapplied = share / earth.horizontal[:, None]
        # Soft iron is not learned, and turns the field by about as much as it changes its strength.
        error = field.iron.any(axis=1) * np.maximum(LEARNED_ERROR, earth.unevenness) / earth.horizontal
        known = (square_of(share) > SMALLEST_IRON**2) * square_of(unapplied) + disagrees * UNKNOWN_VARIANCE
        variance = known[:, None] + error[:, None] ** 2 * np.column_stack(
            [np.ones(len(error)), square_of(earth.east)]
        )
        flags = field.is_corrected * FLAG["self_calibrated"] | disagrees * FLAG["axes_disagree"]
        flags |= gyro.disagrees * FLAG["gyro_disagrees"]
        misfit = np.column_stack([gyro.figures, field.misfit])
        cure, checked = gyro.cure.axes * gyro.disagrees[:, None, None], _CHECKED[finding]
        return cls(field.axes.copy(), field.iron.copy(), flags, cure, checked, misfit, variance, unapplied)

    def correct(self, batch: Batch, rows: Indices) -> Batch:
        """The batch with the learned corrections. Absent and unusable fields stay as they are."""
        with np.errstate(invalid="ignore", over="ignore"):
            mag = np.einsum("nij,nj->ni", self.axes.take(rows, axis=0), batch.mag) - self.iron.take(
                rows, axis=0
            )
            square = np.einsum("ni,ni->n", batch.mag, batch.mag)
        unusable = ~((square > 0) & (square < np.inf))
        mag[unusable] = batch.mag[unusable]
        return replace(batch, mag=mag)

    def heading_variance(self, rest: Rest) -> Floats:
        """As in ``Checks``."""
        variance = self.variance[:, 1]
        if np.count_nonzero(self.unapplied) and some(rests := rest.rest_s > SHORTEST_WINDOW_S):
            # An offset this small may as well be the room's as the unit's, so it counts by half. It turns
            # the heading of a rest by its eastward part.
            east = quat.cross(rest.vectors[:, MAG], rest.vectors[:, ACCEL])
            swing = np.vecdot(self.unapplied, east) ** 2 / (2 * scale_of(east))
            variance = np.where(rests, self.variance[:, 0] + np.fmax(swing, 0), variance)
        return only(variance > 0.0, variance, np.nan)
