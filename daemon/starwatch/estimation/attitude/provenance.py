"""Where each unit's attitude comes from under a verdict on its field, and how wrong it may then be."""

from typing import Self

import numpy as np

from starwatch.estimation.arrays import Flags, every, nowhere, only, some
from starwatch.estimation.attitude import accuracy
from starwatch.estimation.attitude.network import tilt_from_field
from starwatch.estimation.attitude.triad import Triad
from starwatch.estimation.estimates import HEADING, NOISE_HEADING, TILT, UNKNOWN_VARIANCE
from starwatch.estimation.field.judge import UNSEEN_SHARE, Verdict
from starwatch.estimation.field.magnetometers import POSE_CHANGE
from starwatch.estimation.field.past import Present
from starwatch.estimation.hops import ACCEL, MAG
from starwatch.estimation.read_only import read_only
from starwatch.estimation.reports import Track, UnitReports
from starwatch.estimation.states import DISTURBED, FLAG, MOVING, STILL
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

_SIGMAS_IN_BOUND = np.array([accuracy.TILT_95, accuracy.HEADING_95])


@read_only
class Provenance:
    verdict: Verdict
    still: Mask
    moving: Mask
    has_heading: Mask
    tracked: Mask
    """The heading is the filter's."""
    in_motion: Mask
    """And so is the tilt."""
    levelled: Mask
    """The tilt is the window's, and the heading is not."""

    @classmethod
    def of(cls, present: Present, verdict: Verdict) -> Self:
        if every(still := verdict.state == STILL):
            no = nowhere(len(still))
            return cls(
                verdict, still, moving=no, has_heading=still.copy(), tracked=no, in_motion=no, levelled=no
            )
        moving = verdict.state == MOVING
        has_heading = (present.online & present.own.has_north) | verdict.held | verdict.carried
        headless = present.online & ~has_heading
        tracked = present.track.tracked & (moving | verdict.carried | headless)
        in_motion = tracked & moving
        levelled = verdict.held | ((tracked | headless) & ~in_motion)
        return cls(verdict, still, moving, has_heading, tracked, in_motion, levelled)

    def flags(self) -> Flags:
        flags = np.zeros(len(self.still), np.int64)
        raised = {
            "tracked": self.tracked,
            "heading_held": self.verdict.held,
            "heading_unverified": self.verdict.unverified,
        }
        for name, rows in raised.items():
            if some(rows):
                flags[rows] |= FLAG[name]
        return flags

    def variances(self, reports: UnitReports, own: Triad, gravity_weight: float) -> Floats:
        """(N, 4) as in ``Estimates``."""
        rest, track, verdict = reports.rest, reports.track, self.verdict
        gravity_g = own.gravity / STANDARD_GRAVITY
        bias = accuracy.systematic(reports.checks.residual, gravity_g, verdict.error_variance, self.moving)
        if some(self.still):
            bias[:, ACCEL] += only(self.still, tilt_from_field(verdict.dip_offset, gravity_weight) ** 2)
        variance = accuracy.variances(rest.noise, bias + rest.lag, own.horizontal)
        heading = variance[:, HEADING]
        if not every(self.still | self.tracked):
            self._without_a_clean_field(variance, bias, reports, own)
        if some(self.tracked):
            tracked = _tracked_variances(track, bias[:, MAG], verdict.carried)
            np.copyto(heading, tracked[:, 1], where=self.tracked)
            np.copyto(variance[:, TILT], tracked[:, 0], where=self.in_motion)
            np.minimum(variance[:, :TILT], variance[:, TILT:], out=variance[:, :TILT])
        added = verdict.heading_variance + np.fmax(reports.checks.heading_variance, 0.0)
        if some(rows := self.still & (track.innovation_variance > 0.0)):
            added[rows] += track.innovation_variance[rows]  # the window's heading has just met a new field
        np.minimum(heading + added, UNKNOWN_VARIANCE, out=heading)
        return variance

    def _without_a_clean_field(
        self, variance: Floats, bias: Floats, reports: UnitReports, own: Triad
    ) -> None:
        """Write into ``variance`` for the headings that are disturbed, unknown or held."""
        verdict, held, heading = self.verdict, self.verdict.held, variance[:, HEADING]
        if some(adrift := (verdict.state == DISTURBED) & ~held):
            heading[adrift] += accuracy.disturbed_heading(verdict.error_variance, own.horizontal)[adrift]
        heading[~self.has_heading] = UNKNOWN_VARIANCE
        if some(held):
            last = verdict.last_clean
            then = accuracy.variances(last.noise, bias, np.cos(last.signature.imag))[held]
            variance[held, NOISE_HEADING] = then[:, NOISE_HEADING]
            heading[held] = then[:, HEADING] + accuracy.HELD
            # Without a gyroscope, nothing shows a turn about the vertical once the field has frozen.
            heading[held & (reports.flags & FLAG["frozen"] > 0) & ~reports.track.tracked] = UNKNOWN_VARIANCE


def _tracked_variances(track: Track, field_variance: Floats, carried: Mask) -> Floats:
    """(N, 2) of tilt and heading, given the variance of the error in each unit's field."""
    horizontal, variance = np.cos(track.field.imag), track.variance.copy()
    heading = variance[:, 1]
    heading += field_variance / horizontal**2
    # Motion averages a room's unevenness. A field that is still far from the others' is a disturbed one.
    if some(disturbed := field_variance > UNSEEN_SHARE * POSE_CHANGE**2):
        heading += disturbed * accuracy.disturbed_heading(field_variance, horizontal)
    heading[~carried] = UNKNOWN_VARIANCE
    if some(track.late_s > 0.0):  # a turn since the newest sample adds to each bound in full
        variance = (np.sqrt(variance) + (track.rate_rad_s * track.late_s)[:, None] / _SIGMAS_IN_BOUND) ** 2
    return np.minimum(variance, UNKNOWN_VARIANCE)
