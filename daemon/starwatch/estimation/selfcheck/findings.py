"""What the self-check has found, as it is applied to each batch and written into each table of ``Means``."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from starwatch.estimation import means
from starwatch.estimation import quaternion as quat
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.rest.hops import ACCEL, MAG, scale_of, square_of
from starwatch.estimation.rows import Rows
from starwatch.estimation.selfcheck.field_check import FieldCheck, Finding
from starwatch.estimation.selfcheck.tuning import CHECK
from starwatch.estimation.states import FLAG
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

_CHECKED = np.array([{Finding.NONE: np.nan, Finding.CONFIRMED: 1.0}.get(each, 0.0) for each in Finding])


@dataclass(slots=True)
class Findings(Rows):
    """A row for each sensor."""

    axes: Floats
    iron: Floats
    flags: Indices
    checked: Floats
    """As in ``Means``."""
    doubt: Floats
    """(N, 2) the heading's added variance at rest, and in motion, which averages an offset's error out."""
    unapplied: Floats
    """(N, 3) a small offset that motion showed, over the horizontal field."""
    gyro_unused: Mask

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls.of(FieldCheck.blank(n), np.zeros(n, bool), np.zeros(n, bool))

    @classmethod
    def of(cls, field: FieldCheck, gyro_disagrees: Mask, gyro_frozen: Mask) -> Self:
        finding = np.where(gyro_disagrees, Finding.NONE, field.finding)
        earth, corrected, disagrees = field.earth, field.is_corrected, finding == Finding.DISAGREES
        share = field.unapplied * (~gyro_disagrees / earth.strength)[:, None]
        unapplied = share / earth.horizontal[:, None]
        # Soft iron is not learned, and turns the field by about as much as it changes its strength.
        error = field.iron.any(axis=1) * np.maximum(CHECK.learned_error, earth.unevenness) / earth.horizontal
        known = (square_of(share) > CHECK.smallest_iron**2) * square_of(
            unapplied
        ) + disagrees * UNKNOWN_VARIANCE
        doubt = known[:, None] + error[:, None] ** 2 * np.column_stack(
            [np.ones(len(error)), square_of(earth.east)]
        )
        flags = corrected * FLAG["self_calibrated"] | disagrees * FLAG["axes_disagree"]
        flags |= gyro_disagrees * FLAG["gyro_disagrees"] | gyro_frozen * FLAG["frozen"]
        checked, unused = _CHECKED[finding], gyro_disagrees | gyro_frozen
        return cls(field.axes.copy(), field.iron.copy(), flags, checked, doubt, unapplied, unused)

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

    def write_into(self, table: Floats) -> None:
        vectors = table[:, means.VECTORS].reshape(-1, 2, 3)
        # An offset this small may as well be the room's as the unit's, so it counts by half. It turns the
        # heading of a rest by its eastward part.
        east = quat.cross(vectors[:, MAG], vectors[:, ACCEL])
        swing = np.vecdot(self.unapplied, east) ** 2 / (2 * scale_of(east))
        rests = table[:, means.BOTH_STILL_S] > CHECK.shortest_rest_s
        doubt = np.where(rests, self.doubt[:, 0] + np.fmax(swing, 0), self.doubt[:, 1])
        has_field = np.isfinite(vectors[:, MAG, 0])
        unseen = (self.checked == 0) & ~has_field  # a unit with no field has no axes to disagree
        table[:, means.FIELD_CHECKED] = self.checked
        table[:, means.HEADING_DOUBT] = np.where(doubt > 0, doubt, np.nan)
        flags = self.flags & ~(unseen * FLAG["axes_disagree"])
        table[:, means.FLAGS] = table[:, means.FLAGS].astype(np.intp) | flags
