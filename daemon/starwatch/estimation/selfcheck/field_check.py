"""The verdict of motion on each unit's field, and the correction that it calls for."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes
from starwatch.estimation.rest.hops import MAG
from starwatch.estimation.rows import Rows
from starwatch.estimation.selfcheck.axis_maps import TURNS
from starwatch.estimation.selfcheck.excerpts import Excerpts
from starwatch.estimation.selfcheck.field_fit import EarthField, Evidence, Fit, numbers_of
from starwatch.estimation.selfcheck.iron import IronSums
from starwatch.estimation.selfcheck.tuning import CHECK
from starwatch_drivers.samples import Floats, Indices, Mask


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
    axes: Floats
    iron: Floats
    """(N, 3, 3) and (N, 3): the field that is used is ``axes @ given − iron``."""
    finding: Indices
    vouches: Mask
    """The recent excerpts fit some map with no large new offset, which proves the gyroscope's scale."""
    unexplained: Mask
    """They fit no map with any offset."""
    best_axes: Floats
    """The map of the last fit that was decisive, whether or not it is applied."""
    unapplied: Floats
    """(N, 3) the offset that motion shows in the field that is used."""
    earth: EarthField
    recent: Evidence
    """(N, kept_excerpts) a ring."""
    excerpts: Indices
    """How many that has taken in."""
    surprises: Indices
    """The newest excerpts in a row that the confirmed field did not fit."""
    blind_excerpts: Indices
    sums: IronSums

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(
            axes=np.tile(np.eye(3), (n, 1, 1)),
            iron=np.zeros((n, 3)),
            finding=np.zeros(n, np.intp),
            vouches=np.zeros(n, bool),
            unexplained=np.zeros(n, bool),
            best_axes=np.zeros((n, 3, 3)),
            unapplied=np.zeros((n, 3)),
            earth=EarthField.blank(n),
            recent=Evidence.blank(n, CHECK.kept_excerpts),
            excerpts=np.zeros(n, np.intp),
            surprises=np.zeros(n, np.intp),
            blind_excerpts=np.zeros(n, np.intp),
            sums=IronSums.blank(n),
        )

    @property
    def is_corrected(self) -> Mask:
        return self.iron.any(axis=1) | ~_same(self.axes, np.eye(3))

    def add(
        self,
        excerpts: Excerpts,
        applied: tuple[Floats, Floats],
        may_learn: Mask,
        gyro_sound: Mask,
        site_dip: float | None,
    ) -> None:
        """Take in one turning excerpt of each unit, to whose field these axes and offset were ``applied``."""
        evidence = Evidence.of(excerpts, *applied)
        sighted = (excerpts.has_field.sum(axis=1) >= CHECK.fewest_steps - 1) & (evidence.movement > 0)
        self._count_blind_excerpts(excerpts)
        self._count_surprises(evidence, sighted)
        slots = np.arange(CHECK.kept_excerpts) == (self.excerpts % CHECK.kept_excerpts)[:, None]
        self.recent[slots & sighted[:, None]] = evidence[sighted]
        self.excerpts += sighted
        self._doubt_the_past(self.surprises == CHECK.surprises)

        fit = Fit.of(self.recent)
        self.unexplained = fit.unexplained
        fit.fits &= sighted
        fit.axes, fit.iron = self._signed(fit, site_dip)
        self.earth.copy_rows(fit.fits, EarthField.of(self.recent, fit.axes, fit.iron))
        self.vouches = fit.fits & (
            quat.norm(fit.iron - self.iron) < CHECK.vouching_iron * self.earth.strength
        )
        fit.iron = self._refined(excerpts, applied, fit)
        # One fit may be chance. A map is believed once the next excerpt has borne it out.
        settled = fit.fits & gyro_sound & _same(fit.axes, self.best_axes)
        self.best_axes[fit.fits] = fit.axes[fit.fits]
        self._correct(settled & may_learn, fit.axes, fit.iron, fit.iron_error)
        self._judge(settled, fit.axes, fit.iron)
        self._give_up((fit.hopeless & sighted & gyro_sound) | (self.blind_excerpts >= CHECK.blind_excerpts))

    def check_at_rest(self, up: Floats, field: Floats, resting: Mask) -> None:
        """Hold each correction against the (N, 3) vectors of a rest.

        A magnet that is taken off a unit shows there at once. So does a saved correction that no longer fits.
        """
        with_it, without = (
            np.abs(_signature(up, f) - self.earth.signature) for f in (field, field + self.iron)
        )
        misfits = resting & (with_it > CHECK.smallest_iron)
        self.finding[misfits & (self.excerpts == 0)] = Finding.NONE
        gone = misfits & (without < CHECK.gone_share * with_it) & (without < CHECK.smallest_kept_iron)
        self.iron[gone] = 0
        self.forget_motion(gone)

    def forget_motion(self, rows: Mask) -> None:
        """The correction stays, and all else is to be shown anew."""
        axes, iron, earth = self.axes[rows], self.iron[rows], self.earth[rows]
        self[rows] = self.blank(1)
        self.axes[rows], self.iron[rows], self.earth[rows] = axes, iron, earth

    def _count_blind_excerpts(self, excerpts: Excerpts) -> None:
        blind = ~excerpts.has_field.any(axis=1) & excerpts.last[:, 0, MAG].any(axis=1)
        self.blind_excerpts = (self.blind_excerpts + (excerpts.turn_rad2() > CHECK.blind_turn_rad**2)) * blind

    def _count_surprises(self, evidence: Evidence, sighted: Mask) -> None:
        left = evidence.left_by(numbers_of(self.axes, self.iron + self.unapplied))
        limit = CHECK.surprising_misfit * evidence.movement + (CHECK.usual_error * self.earth.strength) ** 2
        surprising = (left > limit) & np.isin(self.finding, (Finding.CONFIRMED, Finding.OFFSET))
        np.copyto(self.surprises, (self.surprises + 1) * surprising, where=sighted)

    def _doubt_the_past(self, rows: Mask) -> None:
        """Keep only the excerpts that were a surprise, so that a field that has changed is soon fitted."""
        if rows.any():
            age = (self.excerpts[:, None] - 1 - np.arange(CHECK.kept_excerpts)) % CHECK.kept_excerpts
            self.recent[rows[:, None] & (age >= CHECK.surprises)] = Evidence.blank(1)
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
            np.abs(dip) < CHECK.level_dip_rad, fit.axes.sum(axis=(1, 2)) < 0, dip * (site_dip or 1.0) < 0
        )
        sign = np.where(_same(-fit.axes, self.axes) | (by_dip & ~stays), -1.0, 1.0)
        return fit.axes * sign[:, None, None] + 0.0, fit.iron * sign[:, None]

    def _refined(self, excerpts: Excerpts, applied: tuple[Floats, Floats], fit: Fit) -> Floats:
        """The offset of all the motion so far, unless the recent excerpts' own ``iron`` refutes it."""
        fits, axes, iron, error = fit.fits, fit.axes, fit.iron, fit.iron_error
        strength, lasting = self.earth.strength, self.sums.offset()
        borne_out = quat.norm(lasting - iron) < np.maximum(CHECK.smallest_iron * strength, error)
        goes_on = fits & borne_out & _same(axes, self.best_axes)
        begins = fits & ~goes_on
        if begins.any():
            self.sums[begins] = IronSums.of(self.recent[begins], axes[begins], iron[begins], strength[begins])
        expected = np.where(goes_on[:, None], lasting, iron)
        self.sums.add(excerpts, applied[1], expected, strength, goes_on & _same(axes, applied[0]))
        lasting = self.sums.offset()
        return np.where(np.isnan(lasting), iron, lasting)

    def _correct(self, rows: Mask, axes: Floats, iron: Floats, error: Floats) -> None:
        has_iron, size = self.iron.any(axis=1), quat.norm(iron)
        smallest = np.where(has_iron, CHECK.smallest_kept_iron, CHECK.smallest_iron) * self.earth.strength
        wanted = iron * (size > np.maximum(smallest, error * ~has_iron))[:, None]
        rows = rows & (
            ~_same(axes, self.axes) | (quat.norm(wanted - self.iron) > CHECK.refinement * self.earth.strength)
        )
        self.axes[rows], self.iron[rows] = axes[rows], wanted[rows]

    def _judge(self, rows: Mask, axes: Floats, iron: Floats) -> None:
        applied = _same(axes, self.axes)
        self.unapplied[rows] = ((iron - self.iron) * applied[:, None])[rows]
        share = self.unapplied / self.earth.strength[:, None]
        swing = np.abs(np.vecdot(share, self.earth.east)) / self.earth.horizontal
        is_small = (quat.norm(share) < CHECK.smallest_iron) & (swing < CHECK.harmless_swing_rad)
        finding = np.where(applied, np.where(is_small, Finding.CONFIRMED, Finding.OFFSET), Finding.DISAGREES)
        self.finding[rows] = finding[rows]

    def _give_up(self, rows: Mask) -> None:
        """No correction fits, so neither does the one that is applied."""
        self.finding[rows], self.best_axes[rows], self.sums[rows] = Finding.DISAGREES, 0, IronSums.blank(1)
        self.axes[rows], self.iron[rows], self.unapplied[rows] = np.eye(3), 0, 0


def _same(axes: Floats, other: Floats) -> Mask:
    same: Mask = np.asarray((axes == other).all(axis=(1, 2)))
    return same


def _signature(up: Floats, field: Floats) -> Complexes:
    along = np.vecdot(field, up)
    level = quat.norm(field - along[:, None] * up)
    signature: Complexes = np.log(np.maximum(np.hypot(along, level), 1e-30)) + 1j * np.arctan2(-along, level)
    return signature
