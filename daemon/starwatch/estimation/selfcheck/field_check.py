"""The verdict of motion on each unit's field, and the correction that it calls for."""

from dataclasses import dataclass
from enum import IntEnum
from math import radians

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.field.readings import signature_of
from starwatch.estimation.hops import MAG
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.selfcheck.field_fit import (
    TINY,
    TURNS,
    USUAL_ERROR,
    EarthField,
    Evidence,
    Fit,
    IronSums,
    numbers_of,
)
from starwatch.estimation.selfcheck.segments import FEWEST_IN_SEGMENT, KEPT_SEGMENTS, Segments
from starwatch_drivers.samples import Floats, Indices, Mask

BLIND_TURN_RAD, BLIND_SEGMENTS = radians(5), 5  # a field that repeats through so many such turns is dead
LEVEL_DIP_RAD = radians(5)  # near the magnetic equator the dip's sign says nothing
SURPRISING_MISFIT, SURPRISES = 0.3, 3  # after so many segments in a row that misfit so, the older ones go
# Offsets, as shares of the earth's field.
SMALLEST_IRON = (
    0.08  # twice what a room's unevenness makes a clean unit show. A smaller one widens the bound.
)
SMALLEST_KEPT_IRON = 0.05  # one that is applied already stays down to this, lest it come and go
REFINEMENT = 0.001  # a better one is applied once it differs by this, which is a sixth of a degree of heading
GONE_SHARE = 0.3  # it is gone if the field is this much nearer to the earth's without it
HARMLESS_SWING_RAD = radians(4)  # one that may have turned the heading further leaves it unverified


class Finding(IntEnum):
    NONE = 0
    """Motion has shown nothing yet, or what it showed is in question."""
    CONFIRMED = 1
    """With the correction that is applied, if any, the field turns with the unit."""
    OFFSET = 2
    """It would without an offset that matters, which is not to be applied or is not known well enough."""
    DISAGREES = 3


@dataclass(slots=True)
class FieldCheck(Rows):
    axes: Floats = column(np.eye(3))
    iron: Floats = column(0.0, 3)
    """The field that is used is ``axes @ given − iron``."""
    finding: Indices = column(int(Finding.NONE))
    misfit: Floats = column(np.nan)
    """What the axes that are used leave unexplained, where they disagree."""
    has_fitted: Mask = column(False)
    """Some map has explained the field."""
    least_misfit: Floats = column(0.0)
    """What the best map and offset leave unexplained of the recent segments."""
    best_axes: Floats = column(0.0, 3, 3)
    """The map of the last fit that was decisive, whether or not it is applied."""
    unapplied: Floats = column(0.0, 3)
    """The offset that motion shows in the field that is used."""
    earth: EarthField = column(EarthField)
    recent: Evidence = column(Evidence, KEPT_SEGMENTS)
    """A ring."""
    segments: Indices = column(0)
    """How many that has taken in."""
    surprises: Indices = column(0)
    """The newest segments in a row that the confirmed field did not fit."""
    blind_segments: Indices = column(0)
    sums: IronSums = column(IronSums)

    @property
    def is_corrected(self) -> Mask:
        return self.iron.any(axis=1) | ~_same(self.axes, np.eye(3))

    def add(
        self,
        segments: Segments,
        applied: tuple[Floats, Floats],
        may_learn: Mask,
        gyro_sound: Mask,
        site_dip: float | None,
    ) -> None:
        """Take in one turning segment of each unit, to whose field these axes and offset were ``applied``."""
        evidence = Evidence.of(segments, *applied)
        sighted = (segments.has_field.sum(axis=1) >= FEWEST_IN_SEGMENT - 1) & (evidence.movement > 0)
        self._count_blind_segments(segments)
        self._count_surprises(evidence, sighted)
        slots = np.arange(KEPT_SEGMENTS) == (self.segments % KEPT_SEGMENTS)[:, None]
        self.recent[slots & sighted[:, None]] = evidence[sighted]
        self.segments += sighted
        self._doubt_the_past(self.surprises == SURPRISES)

        fit = Fit.of(self.recent)
        self.least_misfit = fit.misfit
        fit.fits &= sighted
        fit.axes, fit.iron = self._signed(fit, site_dip)
        self.earth.copy_rows(fit.fits, EarthField.of(self.recent, fit.axes, fit.iron))
        fit.iron = self._refined(segments, applied, fit)
        # One fit may be chance. A map is believed once the next segment has borne it out.
        settled = fit.fits & gyro_sound & _same(fit.axes, self.best_axes)
        self.best_axes[fit.fits] = fit.axes[fit.fits]
        self._correct(settled & may_learn, fit.axes, fit.iron, fit.iron_error)
        self._judge(settled, fit.axes, fit.iron)
        # A chip does not move on its board. Once its axes have fitted, a field that fits none is the room's.
        self.has_fitted |= fit.fits
        hopeless = fit.askew | (fit.far_off & ~self.has_fitted)
        self._give_up((hopeless & sighted & gyro_sound) | (self.blind_segments >= BLIND_SEGMENTS))
        if (self.finding == Finding.DISAGREES).any():
            left = self.recent.left_by(numbers_of(self.axes, self.iron)[:, None]).sum(axis=1)
            self.misfit = np.where(sighted, left / (self.recent.movement.sum(axis=1) + TINY), 1.0)

    def check_at_rest(self, up: Floats, field: Floats) -> None:
        """Hold each correction against the (N, 3) vectors of a rest.

        A magnet that is taken off a unit shows there at once. So does a saved correction that no longer fits.
        """
        fields = np.array([field, field + self.iron])
        signatures = signature_of(quat.norm(quat.cross(fields, up)), np.vecdot(fields, up))
        with_it, without = np.abs(signatures - self.earth.signature)
        misfits = with_it > SMALLEST_IRON
        self.finding[misfits & (self.segments == 0)] = Finding.NONE
        gone = misfits & (without < GONE_SHARE * with_it) & (without < SMALLEST_KEPT_IRON)
        self.iron[gone] = 0
        self.forget_motion(gone)

    def forget_motion(self, rows: Mask) -> None:
        """The correction stays, and all else is to be shown anew."""
        axes, iron, earth = self.axes[rows], self.iron[rows], self.earth[rows]
        self.reset(rows)
        self.axes[rows], self.iron[rows], self.earth[rows] = axes, iron, earth

    def _count_blind_segments(self, segments: Segments) -> None:
        blind = ~segments.has_field.any(axis=1) & segments.as_read[:, -1, MAG].any(axis=1)
        self.blind_segments = (self.blind_segments + (segments.turn_rad2() > BLIND_TURN_RAD**2)) * blind

    def _count_surprises(self, evidence: Evidence, sighted: Mask) -> None:
        left = evidence.left_by(numbers_of(self.axes, self.iron + self.unapplied))
        limit = SURPRISING_MISFIT * evidence.movement + (USUAL_ERROR * self.earth.strength) ** 2
        surprising = (left > limit) & ((self.finding == Finding.CONFIRMED) | (self.finding == Finding.OFFSET))
        np.copyto(self.surprises, (self.surprises + 1) * surprising, where=sighted)

    def _doubt_the_past(self, rows: Mask) -> None:
        """Keep only the segments that were a surprise, so that a field that has changed is soon fitted."""
        if rows.any():
            age = (self.segments[:, None] - 1 - np.arange(KEPT_SEGMENTS)) % KEPT_SEGMENTS
            self.recent[rows[:, None] & (age >= SURPRISES)] = Evidence.blank(1)
            self.finding[rows], self.surprises[rows] = Finding.NONE, 0

    def _signed(self, fit: Fit, site_dip: float | None) -> tuple[Floats, Floats]:
        """The fit's map and offset, or their negatives, which differ in nothing but the sign of the dip.

        Axes that fit as they are given, or as they are applied, stay so. Otherwise the dip decides.
        """
        stays = _same(fit.axes, TURNS[0]) | _same(fit.axes, self.axes)
        if stays.all():
            return fit.axes, fit.iron
        dip = EarthField.of(self.recent, fit.axes, fit.iron).signature.imag
        # On the equator, the map with fewer reversed axes is the likelier.
        by_dip = np.where(
            np.abs(dip) < LEVEL_DIP_RAD, fit.axes.sum(axis=(1, 2)) < 0, dip * (site_dip or 1.0) < 0
        )
        sign = np.where(_same(-fit.axes, self.axes) | (by_dip & ~stays), -1.0, 1.0)
        return fit.axes * sign[:, None, None] + 0.0, fit.iron * sign[:, None]

    def _refined(self, segments: Segments, applied: tuple[Floats, Floats], fit: Fit) -> Floats:
        """The offset of all the motion so far, unless the recent segments' own ``iron`` refutes it."""
        fits, axes, iron, error = fit.fits, fit.axes, fit.iron, fit.iron_error
        strength, lasting = self.earth.strength, self.sums.offset.copy()
        borne_out = quat.norm(lasting - iron) < np.maximum(SMALLEST_IRON * strength, error)
        goes_on = fits & borne_out & _same(axes, self.best_axes)
        begins = fits & ~goes_on
        if begins.any():
            self.sums[begins] = IronSums.of(self.recent[begins], axes[begins], iron[begins], strength[begins])
        expected = np.where(goes_on[:, None], lasting, iron)
        self.sums.add(segments, applied[1], expected, strength, goes_on & _same(axes, applied[0]))
        return np.where(np.isnan(self.sums.offset), iron, self.sums.offset)

    def _correct(self, rows: Mask, axes: Floats, iron: Floats, error: Floats) -> None:
        has_iron, size = self.iron.any(axis=1), quat.norm(iron)
        smallest = np.where(has_iron, SMALLEST_KEPT_IRON, SMALLEST_IRON) * self.earth.strength
        wanted = iron * (size > np.maximum(smallest, error * ~has_iron))[:, None]
        rows = rows & (
            ~_same(axes, self.axes) | (quat.norm(wanted - self.iron) > REFINEMENT * self.earth.strength)
        )
        self.axes[rows], self.iron[rows] = axes[rows], wanted[rows]

    def _judge(self, rows: Mask, axes: Floats, iron: Floats) -> None:
        applied = _same(axes, self.axes)
        self.unapplied[rows] = ((iron - self.iron) * applied[:, None])[rows]
        share = self.unapplied / self.earth.strength[:, None]
        swing = np.abs(np.vecdot(share, self.earth.east)) / self.earth.horizontal
        is_small = (quat.norm(share) < SMALLEST_IRON) & (swing < HARMLESS_SWING_RAD)
        finding = np.where(applied, np.where(is_small, Finding.CONFIRMED, Finding.OFFSET), Finding.DISAGREES)
        self.finding[rows] = finding[rows]

    def _give_up(self, rows: Mask) -> None:
        """No correction fits, so neither does the one that is applied."""
        self.finding[rows], self.best_axes[rows], self.sums[rows] = Finding.DISAGREES, 0, IronSums.blank(1)
        self.axes[rows], self.iron[rows], self.unapplied[rows] = np.eye(3), 0, 0


def _same(axes: Floats, other: Floats) -> Mask:
    same: Mask = np.asarray((axes == other).all(axis=(1, 2)))
    return same
