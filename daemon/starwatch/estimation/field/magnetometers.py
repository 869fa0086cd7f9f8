"""The one judge of whether a magnetometer's axes and offset are right.

Motion with a gyroscope shows that best, so the self-check's word comes first. Without it, rests must do: a
sound magnetometer reads the same strength and dip in every pose, and one with hard iron does not.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import Complexes, some
from starwatch.estimation.field.past import WITHIN_REST, Present
from starwatch.estimation.field.readings import squared
from starwatch.estimation.hops import MAG
from starwatch.estimation.reports import NO_SIGNATURE, Checks
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Mask

POSE_CHANGE = 0.07  # from pose to pose, calibrated units change by up to 5% and 2.5°
POSES_FOR_ADVICE, POSES_TO_CLEAR = 2.0, 4.0  # one such pose may be a magnet
SPREAD_KEPT = 0.7  # from pose to pose, so that the bound recovers in about as many poses as the advice does
OTHER_POSE_RAD = math.radians(30)  # level units agree whatever their axes are, so their tilts must differ
AGREEMENT = 0.04  # an offset of half the field agrees so well by chance once in a hundred times
COMPARED_UNITS = 32  # at most, so that the cost grows with the network and no faster
EARTH_MICROTESLA = 15.0, 80.0  # its field is 22 to 67 µT, and a building changes that by a fifth
LIKELY_MICROTESLA = 3.0, 250.0  # where no unit is stated. Gauss is below this range, and counts above.


@dataclass(slots=True)
class Magnetometers(Rows):
    first_up: Floats = column(0.0, 3)
    first_signature: Complexes = column(NO_SIGNATURE)
    """Of the unit's first rest."""
    agrees: Mask = column(False)
    """Its still field has been that of another unit, or its own first one, in a different pose."""
    last_pose: Complexes = column(NO_SIGNATURE)
    """The signature there, clean or not."""
    under_way: Mask = column(True)
    """The unit has left that pose, and has not yet come to rest in another."""
    changing_poses: Floats = column(0.0)
    """How many of the latest poses changed the field."""
    spread: Floats = column(0.0)
    """The square of those changes, as a fading peak."""
    implausible_strength: Floats = column(np.nan)
    """In µT, if the earth has no such field."""

    def verdict(self, checks: Checks) -> tuple[Mask, Mask]:
        """Which magnetometers are confirmed, and which need a calibration."""
        by_motion = checks.field_checked == 1.0
        needs_calibration = (self.changing_poses >= POSES_FOR_ADVICE) & ~by_motion
        at_rest = (self.agrees & ~needs_calibration) | np.isfinite(checks.residual[:, MAG])
        return by_motion | (at_rest & (checks.field_checked != 0.0)), needs_calibration

    def count_arrivals(self, present: Present, baseline: Complexes) -> Mask:
        """Count the new poses, and tell which units have just come to rest in one."""
        arrived = self.under_way & present.settled
        if not some(arrived):
            return arrived
        signature = present.own.signature
        change = squared(signature - self.last_pose)
        np.fmax(change, SPREAD_KEPT * self.spread, out=self.spread, where=arrived)
        # Neither leaving a magnet's reach nor staying in it says anything of the calibration.
        changed, off_baseline = change > POSE_CHANGE**2, squared(signature - baseline)
        worse = changed & (off_baseline > WITHIN_REST**2)
        count = np.maximum(self.changing_poses + worse - (~changed & (off_baseline < POSE_CHANGE**2)), 0)
        count[worse & (count >= POSES_FOR_ADVICE)] = POSES_FOR_ADVICE + POSES_TO_CLEAR - 1
        self.changing_poses[arrived], self.last_pose[arrived] = count[arrived], signature[arrived]
        self.agrees &= self.changing_poses < POSES_FOR_ADVICE
        self.under_way &= ~arrived
        return arrived

    def review(
        self, present: Present, still: Mask, ids: tuple[str, ...], in_microtesla: Mapping[str, bool]
    ) -> None:
        """Compare the still units' fields with each other, with their first ones, and with the earth's."""
        up, signature = present.own.up, present.own.signature
        is_new = np.isfinite(signature) & np.isnan(self.first_signature)
        self._judge_strengths(ids, np.exp(signature.real), is_new | still, in_microtesla)  # it may never rest
        if some(first := is_new & present.settled):
            self.first_up[first], self.first_signature[first] = up[first], signature[first]
        if not some(unconfirmed := still & ~self.agrees):
            return
        self.agrees |= unconfirmed & _confirms(np.vecdot(up, self.first_up), signature - self.first_signature)
        if (count := np.count_nonzero(still)) > 1:
            rows, others = unconfirmed.nonzero()[0], still.nonzero()[0][:: count // COMPARED_UNITS + 1]
            with_others = _confirms(up[rows] @ up[others].T, signature[rows, None] - signature[others])
            self.agrees[rows] |= with_others.any(axis=1)

    def _judge_strengths(
        self, ids: tuple[str, ...], strength: Floats, rows: Mask, in_microtesla: Mapping[str, bool]
    ) -> None:
        self.implausible_strength[rows] = np.nan
        outside = (strength < EARTH_MICROTESLA[0]) | (strength > EARTH_MICROTESLA[1])
        for row in (rows & outside).nonzero()[0].tolist():
            if in_microtesla.get(ids[row], LIKELY_MICROTESLA[0] < strength[row] < LIKELY_MICROTESLA[1]):
                self.implausible_strength[row] = strength[row]


def _confirms(cosine: Floats, difference: Complexes) -> Mask:
    """Whether two readings, between whose ups there is this cosine, are of one field in different poses."""
    return (np.abs(cosine) < math.cos(OTHER_POSE_RAD)) & (np.abs(difference) < AGREEMENT)
