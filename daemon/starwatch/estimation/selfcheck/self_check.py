"""Steps in, corrections and flags out, for the units that have a gyroscope."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import radians

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes, Flags, every, scale_of, some, square_of
from starwatch.estimation.correction import Calibration, Corrections, axis_matrix
from starwatch.estimation.hops import GYRO, HOPS_PER_S, MAG, Hops
from starwatch.estimation.read_only import read_only
from starwatch.estimation.reasons import NO_REASONS, Reasons, holds, together
from starwatch.estimation.reports import NO_SIGNATURE, Checks, Rest
from starwatch.estimation.rest.judge import Steady
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import NO_ROW, Rows, column
from starwatch.estimation.selfcheck import advice
from starwatch.estimation.selfcheck.field_check import FieldCheck, Finding
from starwatch.estimation.selfcheck.field_fit import LARGEST_MISFIT, USUAL_ERROR
from starwatch.estimation.selfcheck.findings import SHORTEST_WINDOW_S, Findings
from starwatch.estimation.selfcheck.gyro_check import GyroCheck
from starwatch.estimation.selfcheck.saved import Learned, LearnedCorrections
from starwatch.estimation.selfcheck.segments import (
    FEWEST_IN_SEGMENT,
    KEPT_SEGMENTS,
    LEAST_TURN_RAD,
    LONGEST_RATE_GAP_S,
    STEPS_IN_SEGMENT,
    RecentSteps,
    Segments,
    mean_over,
)
from starwatch.estimation.states import FLAG
from starwatch.estimation.tracking.steps import Steps
from starwatch_drivers.samples import Floats, Indices, Mask

UNITS_IN_STEP = 32  # so many share a review. Others have theirs at other hops, so that no tick is long.
PROVEN_REVIEWS = 3  # a unit that has passed all its kept segments is checked at every third, to spare the CPU
SETTLING_REVIEWS = 4  # a filter that starts in motion has no say on the gyroscope for so many seconds
LARGEST_BIAS_RAD_S = radians(5)  # without a field, a faster steady turn about the vertical would pass for it


@read_only
class Correction:
    """What flows back from the self-check to the earlier stages. Arrays have a row for each unit."""

    new_field: Mask
    """The correction has changed so much that what was known of the field no longer holds."""
    signature: Complexes
    """Of the corrected field, where motion has shown it."""
    recovered: Mask
    """The gyroscope is used again."""


@dataclass(slots=True)
class _Checked(Rows):
    """A row for each unit with a gyroscope."""

    met: Mask = column(False)
    field: FieldCheck = column(FieldCheck)
    gyro: GyroCheck = column(GyroCheck)
    bias: Floats = column(0.0, 3)
    """The mean rate of the last second of rest. The filter's also takes up whatever else is wrong."""
    reviews: Indices = column(0)

    @property
    def is_proven(self) -> Mask:
        """It needs no correction, has shown that for long, and nothing has spoken against it since."""
        field = self.field
        is_sound = (field.finding == Finding.CONFIRMED) & (field.surprises == 0) & ~self.gyro.suspect
        proven: Mask = is_sound & (field.segments >= KEPT_SEGMENTS) & ~field.is_corrected
        return proven


@dataclass(slots=True)
class _Applied(Rows):
    """A row for each unit."""

    met: Mask = column(False)
    findings: Findings = column(Findings)
    residual: Floats = column(np.nan, 2)
    field_mark: Floats = column(np.nan)
    """Both as in ``Checks``."""
    relearned: Floats = column(0.0)
    """How often. It adds to the mark."""
    marked_iron: Floats = column(0.0, 3)
    """The offset when that mark was set."""
    signature: Complexes = column(NO_SIGNATURE)
    new_field: Mask = column(False)
    recovered: Mask = column(False)
    """As in the next ``Correction``."""


class SelfCheck:
    """It gathers each unit's steps, and reviews them once a second. In between it costs next to nothing."""

    def __init__(self, roster: Roster) -> None:
        self.learned = LearnedCorrections()
        self.renewals = 0
        """Changes whenever a unit's correction does by more than a refinement."""
        self._roster, self._members = roster, roster.with_gyro
        self._applied = roster.table(_Applied)
        self._checked, self._recent = self._members.table(_Checked), self._members.table(RecentSteps)
        self._reviewed: list[Indices] = []

    @property
    def findings(self) -> Findings:
        """As they are applied. A unit that has joined since the last call gets what is stored of it."""
        if not every(self._applied.met):
            self._start_afresh((~self._applied.met).nonzero()[0])
        return self._applied.findings

    @property
    def gyro_disagrees(self) -> Mask:
        return self.findings.flags & FLAG["gyro_disagrees"] > 0

    def configure(
        self,
        corrections: Corrections,
        calibrations: Mapping[str, Calibration],
        *,
        learns: bool,
        site_dip: float | None,
    ) -> None:
        """Call this first, and whenever the settings change. What no longer holds with them is dropped."""
        self._corrections, self._calibrations = corrections, calibrations
        self._learns, self._site_dip = learns, site_dip
        self._applied.residual[:] = self._residuals(np.arange(len(self._roster)))
        self.learned.configure(corrections, learns=learns, site_dip=site_dip)
        self.restore(self.learned.of)

    def forget(self, rows: Mask) -> None:
        """Drop all that these units have shown and learned."""
        for row in rows.nonzero()[0]:
            self.learned.drop(self._roster.ids[row])
        self._start_afresh(rows.nonzero()[0])

    def mark_relearned(self, rows: Mask) -> None:
        """Have a hub forget these units' fields too, if it cannot be asked to: they have a gyroscope."""
        self._applied.relearned += rows & (self._members.slots != NO_ROW)

    def restore(self, learned: Mapping[str, Learned]) -> None:
        """Take these in place of all that was learned, as far as they hold with the present settings."""
        self._start_afresh(self._roster.mask_of(self.learned.replace(learned)).nonzero()[0])

    def add(self, slots: Indices, hops: Hops, steps: Steps, steady: Steady, in_place: Mask) -> None:
        """Take in one hop of each of these units. ``in_place`` is as in ``RecentSteps``."""
        recent = self._recent
        place = ((hops.end.number + slots // UNITS_IN_STEP) % STEPS_IN_SEGMENT).astype(np.intp)
        sound = (steps.longest_gap_s < LONGEST_RATE_GAP_S) & (hops.elapsed == 1.0) & ~steady.frozen[:, GYRO]
        if not every(sound):
            recent.filled[slots[~sound]] = False
        # Where all units write to one place, a slice is far quicker than an index.
        is_column = self._members.are_all(slots) and every(place == place[0])
        at = (slice(None), place.item(0)) if is_column else (slots, place)
        recent.steps[at], recent.sums[at], recent.last[at] = steps, hops.sums, hops.end.vectors[:, :GYRO]
        recent.filled[at], recent.in_place[at] = sound, in_place
        if some(ends := place == STEPS_IN_SEGMENT - 1):
            due = ends & (recent.filled[slots].sum(axis=1) >= FEWEST_IN_SEGMENT)
            if some(due):
                self._review(slots[due], steady[due])
            recent.filled[slots[ends]] = False

    def correction(self) -> Correction | None:
        """Apply what the reviews since the last call have found."""
        if self._reviewed:
            self._apply_reviews(np.unique(np.concatenate(self._reviewed)))
            self._reviewed = []
        applied = self._applied
        if not some(applied.new_field | applied.recovered):
            return None
        correction = Correction(applied.new_field.copy(), applied.signature.copy(), applied.recovered.copy())
        applied.new_field[:] = applied.recovered[:] = False
        return correction

    def checks(self, rest: Rest, too_slow: Mask) -> tuple[Checks, Flags, Reasons]:
        """What is reported at a tick. ``too_slow`` marks the gyroscopes that send too seldom to be used."""
        findings, applied = self.findings, self._applied
        checked, flags, reasons = findings.checked.copy(), findings.flags, NO_REASONS
        if np.count_nonzero(flags):
            # A saved correction may be another board's, and with no usable gyroscope no review would tell.
            checked[(flags & FLAG["self_calibrated"] > 0) & (too_slow | (self._members.slots == NO_ROW))] = (
                np.nan
            )
            has_field = np.isfinite(rest.vectors[:, MAG, 0])  # a unit with none has no axes to disagree
            flags = flags & ~(~has_field * FLAG["axes_disagree"])
            reasons = together(
                holds("gyro_disagrees", flags & FLAG["gyro_disagrees"] > 0, *findings.misfit.T[:2]),
                holds(
                    "axes_disagree", flags & FLAG["axes_disagree"] > 0, findings.misfit[:, 2], LARGEST_MISFIT
                ),
            )
        mark = applied.field_mark.copy()
        if np.count_nonzero(applied.relearned):
            np.copyto(mark, np.fmax(mark, 0) + applied.relearned, where=applied.relearned > 0)
        checks = Checks(applied.residual.copy(), checked, findings.heading_variance(rest), mark)
        return checks, flags, reasons

    def _review(self, slots: Indices, steady: Steady) -> None:
        checked, rows = self._checked, self._members.rows[slots]
        if some(new := ~checked.met[slots]):
            checked[slots[new]] = self._as_learned(rows[new])
        checked.reviews[slots] += 1
        rested, has_field = (
            steady.rest_s > STEPS_IN_SEGMENT / HOPS_PER_S,
            square_of(steady.vectors[:, MAG]) > 0,
        )
        if some(rested):
            rate = mean_over(self._recent.steps.rate[slots], self._recent.filled[slots])
            unturned = rested & (has_field | (square_of(rate) < LARGEST_BIAS_RAD_S**2))
            checked.bias[slots[unturned]] = rate[unturned]
        checked.field.blind_segments[slots] *= has_field  # an absent field is no fault
        corrected = (self._applied.findings.flags[rows] & FLAG["self_calibrated"] > 0) & has_field
        if some(at_rest := corrected & (steady.rest_s > SHORTEST_WINDOW_S)):
            field, (accel, mag) = checked.field[slots[at_rest]], steady.vectors[at_rest].swapaxes(0, 1)
            field.check_at_rest(accel / np.sqrt(scale_of(accel))[:, None], mag)
            checked.field[slots[at_rest]] = field
        moved = ~rested & ~(checked.is_proven[slots] & (checked.reviews[slots] % PROVEN_REVIEWS > 0))
        if some(moved):
            self._review_motion(slots[moved])
        if some(moved | at_rest):
            self._reviewed.append(slots[moved | at_rest])

    def _review_motion(self, slots: Indices) -> None:
        checked = self._checked
        segments, gyro = Segments.of(self._recent[slots], checked.bias[slots]), checked.gyro[slots]
        segments.in_place |= checked.reviews[slots] <= SETTLING_REVIEWS
        gyro.add(segments, checked.field.least_misfit[slots], checked.field.is_corrected[slots])
        checked.gyro[slots] = gyro
        if some(turned := segments.unclipped & (segments.turn_rad2() > LEAST_TURN_RAD**2)):
            slots, rows = slots[turned], self._members.rows[slots[turned]]
            field, findings = checked.field[slots], self._applied.findings
            may_learn = np.isnan(self._applied.residual[rows, MAG]) & self._learns
            gyro_sound = ~(gyro.suspect | gyro.verdict.disagrees)[turned]
            field.add(
                segments[turned],
                (findings.axes[rows], findings.iron[rows]),
                may_learn,
                gyro_sound,
                self._site_dip,
            )
            checked.field[slots] = field

    def _apply_reviews(self, slots: Indices) -> None:
        rows = self._members.rows[slots]
        old, gyro = self._applied.findings[rows], self._checked.gyro.verdict[slots]
        was_blamed = old.flags & FLAG["gyro_disagrees"] > 0
        if some(blamed := gyro.disagrees != was_blamed):
            # What the field seemed to show beside a wrong gyroscope is void.
            self._checked.field.reset(slots[blamed])
            self._applied.recovered[rows] |= was_blamed & blamed
        field = self._checked.field[slots]
        new = Findings.of(field, gyro)
        changed = (new.axes != old.axes).any(axis=(1, 2)) | (new.iron != old.iron).any(axis=1)
        is_news = changed | (new.flags != old.flags) | (new.gyro_axes != old.gyro_axes).any(axis=(1, 2))
        for at in is_news.nonzero()[0]:
            name = self._roster.ids[rows[at]]
            _, mag_axes, gyro_axes = self._corrections.axes_of(name)
            best_axes, cure = field.best_axes[at] @ mag_axes, (abs(float(gyro.cure.scale[at])), gyro_axes)
            advice.tell(name, old[at], new[at], best_axes, cure, assumes_north=self._site_dip is None)
            if not field.is_corrected[at]:
                self.learned.drop(name)
            elif changed[at]:
                self.learned.keep(name, field.axes[at], field.iron[at], complex(field.earth.signature[at]))
        self._apply(rows, new, field)

    def _apply(self, rows: Indices, new: Findings, field: FieldCheck) -> None:
        applied = self._applied
        renewed = (new.axes != applied.findings.axes[rows]).any(axis=(1, 2))
        renewed |= quat.norm(new.iron - applied.marked_iron[rows]) > USUAL_ERROR * field.earth.strength
        applied.findings[rows] = new
        if some(renewed):
            rows, self.renewals = rows[renewed], self.renewals + 1
            applied.marked_iron[rows], applied.signature[rows] = (
                new.iron[renewed],
                field.earth.signature[renewed],
            )
            applied.new_field[rows] = True
            learned = (self.learned.of.get(self._roster.ids[row]) for row in rows)
            applied.field_mark[rows] = [np.nan if one is None else one.checksum() for one in learned]
            slots = self._members.slots[rows]
            slots = slots[slots != NO_ROW]
            self._recent.filled[slots] = False  # those steps had another correction
            self._checked.gyro.forget_field(slots)

    def _start_afresh(self, rows: Indices) -> None:
        """Let these units know only what is stored of them."""
        applied, slots = self._applied, self._members.slots[rows]
        self._checked.met[slots[slots != NO_ROW]] = False
        self._reviewed = []
        is_new, applied.met[rows], applied.residual[rows] = ~applied.met[rows], True, self._residuals(rows)
        stored = self._roster.mask_of(self.learned.of)[rows]
        if some(concerned := stored | ~is_new):
            fresh = self._as_learned(rows[concerned])
            self._apply(rows[concerned], Findings.of(fresh.field, fresh.gyro.verdict), fresh.field)
            applied.signature[rows], applied.new_field[rows[is_new]] = NO_SIGNATURE, False

    def _as_learned(self, rows: Indices) -> _Checked:
        checked = _Checked.blank(len(rows))
        checked.met[:], field = True, checked.field
        for at, row in enumerate(rows):
            if learned := self.learned.of.get(self._roster.ids[row]):
                field.axes[at] = field.best_axes[at] = axis_matrix(learned.axes)
                field.iron[at], field.finding[at] = learned.offset, Finding.CONFIRMED
                field.earth.signature[at] = complex(np.log(learned.strength), learned.dip_rad)
        return checked

    def _residuals(self, rows: Indices) -> Floats:
        each = (self._calibrations.get(self._roster.ids[row], Calibration()) for row in rows)
        residuals = [[np.nan if part is None else part.residual for part in (c.accel, c.mag)] for c in each]
        return np.array(residuals).reshape(-1, 2)
