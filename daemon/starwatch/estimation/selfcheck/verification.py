"""Whether anything has confirmed each unit's field: a calibration, motion, or the same field in another pose.

It reads only a table of ``Means``, so a hub compares the units of all its gateways.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import means
from starwatch.estimation.arrays import Complexes
from starwatch.estimation.attitude.triad import Triad
from starwatch.estimation.estimates import HEADING, UNKNOWN_VARIANCE, Estimates
from starwatch.estimation.field.readings import NO_SIGNATURE
from starwatch.estimation.rest.hops import MAG, TIME_SLACK_S
from starwatch.estimation.rows import Rows
from starwatch.estimation.selfcheck.tuning import CHECK
from starwatch.estimation.states import DISTURBED, FLAG, STILL
from starwatch_drivers.samples import Floats, Indices, Mask


@dataclass(slots=True)
class _Units(Rows):
    agrees: Mask
    """Its still field has been that of another unit, or its own first one, in a different pose."""
    unearthly: Mask
    first_up: Floats
    first_signature: Complexes
    field_mark: Floats

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(
            np.zeros(n, bool), np.zeros(n, bool), np.zeros((n, 3)), np.full(n, NO_SIGNATURE), np.zeros(n)
        )


class Verification:
    def __init__(self, on_negative_dip: Callable[[str, float], None]) -> None:
        """``on_negative_dip`` is told the id and the dip of each unit whose field first points upwards."""
        self.in_microtesla: Mapping[str, bool] = {}
        """For the sensors of which that is known."""
        self._on_negative_dip = on_negative_dip
        self._units = _Units.blank(0)
        self._reviewed_t, self._still_count = -math.inf, 0

    def grow(self, extra: int) -> None:
        self._units.append(_Units.blank(extra))

    def forget(self, rows: Mask) -> None:
        marks = self._units.field_mark.copy()
        self._units[rows] = _Units.blank(1)
        self._units.field_mark = marks

    def newly_corrected(self, table: Floats) -> Mask:
        """The units whose own gateway has changed the correction of their field since the last call."""
        marks = np.fmax(table[:, means.FIELD_MARK], 0)
        changed: Mask = marks != self._units.field_mark
        self._units.field_mark = marks
        return changed

    def apply(self, now: float, table: Floats, estimates: Estimates, own: Triad) -> None:
        """Flag the estimates whose heading is unverified, and widen them by what the checks have found."""
        units, still = self._units, estimates.state == STILL
        still_count = int(np.count_nonzero(still))
        if still_count > self._still_count or not 0 <= now - self._reviewed_t < CHECK.review_s - TIME_SLACK_S:
            self._review(estimates, own, still)
            self._reviewed_t = now
        self._still_count = still_count

        checked = table[:, means.FIELD_CHECKED]
        calibrated = np.isfinite(table[:, means.RESIDUAL.start + MAG])
        confirmed = (checked == 1) | ((checked != 0) & (units.agrees | calibrated))
        unverified = estimates.has_heading & own.has_north & ~confirmed
        estimates.flags |= unverified * FLAG["heading_unverified"]
        doubt = np.fmax(table[:, means.HEADING_DOUBT], (unverified & units.unearthly) * UNKNOWN_VARIANCE)
        heading = estimates.variance[:, HEADING]
        np.minimum(heading + doubt, UNKNOWN_VARIANCE, out=heading)

    def _review(self, estimates: Estimates, own: Triad, still: Mask) -> None:
        units = self._units
        first = (still | (estimates.state == DISTURBED)) & own.has_north & np.isnan(units.first_signature)
        if first.any():
            units.first_up[first], units.first_signature[first] = own.up[first], own.signature[first]
            for row in (first & (own.dip < -CHECK.level_dip_rad)).nonzero()[0]:
                self._on_negative_dip(estimates.ids[row], float(own.dip[row]))
        # A unit that has no past yet is judged by any reading, since it may never rest.
        self._judge_strengths(estimates.ids, own, (still | np.isnan(units.first_signature)) & own.has_north)
        rows = (still & ~units.agrees).nonzero()[0]
        if len(rows):
            units.agrees[rows] = self._agree(own, rows, still.nonzero()[0])
        units.agrees &= estimates.flags & FLAG["needs_calibration"] == 0

    def _agree(self, own: Triad, rows: Indices, others: Indices) -> Mask:
        others = others[:: len(others) // CHECK.compared_units + 1]
        up, signature = own.up[rows], own.signature[rows]
        with_others = _confirms(up @ own.up[others].T, signature[:, None] - own.signature[others])
        first_up, first_signature = self._units.first_up[rows], self._units.first_signature[rows]
        agree: Mask = with_others.any(axis=1) | _confirms(
            np.vecdot(up, first_up), signature - first_signature
        )
        return agree

    def _judge_strengths(self, ids: tuple[str, ...], own: Triad, rows: Mask) -> None:
        weakest, strongest = CHECK.earth_microtesla
        unearthly = self._units.unearthly
        unearthly &= ~rows
        for row in (rows & ((own.strength < weakest) | (own.strength > strongest))).nonzero()[0]:
            least, most = CHECK.likely_microtesla
            unearthly[row] = self.in_microtesla.get(ids[row], least < own.strength[row] < most)


def _confirms(cosine: Floats, difference: Complexes) -> Mask:
    """Whether two readings, between whose ups there is this cosine, are of one field in different poses."""
    return (np.abs(cosine) < math.cos(CHECK.other_pose_rad)) & (np.abs(difference) < CHECK.agreement)
