"""Steps in, corrections and flags out, for the units that the tracker follows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import means
from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude.triad import triad
from starwatch.estimation.correction import Corrections, axis_matrix
from starwatch.estimation.rest.hops import HOPS_PER_S, MAG, TIME_SLACK_S
from starwatch.estimation.rows import Rows
from starwatch.estimation.selfcheck import advice
from starwatch.estimation.selfcheck.excerpts import Excerpts, joined
from starwatch.estimation.selfcheck.field_check import FieldCheck, Finding
from starwatch.estimation.selfcheck.findings import Findings
from starwatch.estimation.selfcheck.gyro_at_rest import GyroAtRest
from starwatch.estimation.selfcheck.gyro_check import GyroCheck
from starwatch.estimation.selfcheck.saved import Learned, Lessons
from starwatch.estimation.selfcheck.tuning import CHECK
from starwatch.estimation.states import FLAG
from starwatch.estimation.tracking.steps import TIME, Steps, rank_of
from starwatch.estimation.tracking.tracker import Tracker
from starwatch_drivers.samples import Batch, Floats, Indices, Mask


@dataclass(slots=True)
class _Units(Rows):
    """A row for each of the tracker's slots."""

    field: FieldCheck
    gyro: GyroCheck
    at_rest: GyroAtRest
    corrected_t: Floats
    """Steps that end before this hold samples that had another correction."""
    renewed_iron: Floats
    """(N, 3) the offset when the other stages were last told that the field is a new one."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(
            FieldCheck.blank(n),
            GyroCheck.blank(n),
            GyroAtRest.blank(n),
            np.full(n, -np.inf),
            np.zeros((n, 3)),
        )

    @property
    def is_proven(self) -> Mask:
        """It needs no correction, has shown that for long, and nothing has spoken against it since."""
        field = self.field
        is_sound = (field.finding == Finding.CONFIRMED) & (field.surprises == 0) & ~self.gyro.suspect
        proven: Mask = is_sound & (field.excerpts >= CHECK.kept_excerpts) & ~field.is_corrected
        return proven


class SelfCheck:
    """It gathers the tracker's steps and reviews them once a second. In between it costs next to nothing."""

    def __init__(self, tracker: Tracker) -> None:
        self.lessons = Lessons()
        self.renewals = 0
        """Changes whenever a unit's correction does by more than a refinement."""
        self._tracker = tracker
        self._ids: tuple[str, ...] = ()
        self._units = _Units.blank(0)
        self._findings = Findings.blank(0)
        self._has_findings = False
        self._field_marks = np.zeros(0)
        """As in ``Means``. A new mark tells the later stages, here or on a hub, to forget the old field."""
        self._steps: list[Steps] = []
        self._reviewed_t, self._reviews = -np.inf, 0

    @property
    def gyro_unused(self) -> Mask:
        return self._findings.gyro_unused

    def configure(self, corrections: Corrections, *, learns: bool, site_dip: float | None) -> None:
        """Call this first, and whenever the settings change. What no longer holds with them is dropped."""
        self._corrections, self._learns, self._site_dip = corrections, learns, site_dip
        self.lessons.configure(corrections, learns=learns, site_dip=site_dip)
        self.restore(self.lessons.of)

    def grow(self, ids: tuple[str, ...]) -> None:
        known, self._ids = len(self._ids), ids
        self._findings.append(Findings.blank(len(ids) - known))
        self._field_marks = np.concatenate([self._field_marks, np.full(len(ids) - known, np.nan)])
        self._start_afresh([row for row in range(known, len(ids)) if ids[row] in self.lessons.of])

    def forget(self, rows: Mask) -> None:
        """Drop all that these units have shown and learned."""
        for row in rows.nonzero()[0]:
            self.lessons.drop(self._ids[row])
        self._start_afresh(rows.nonzero()[0].tolist())

    def correct(self, batch: Batch, rows: Indices) -> Batch:
        return self._findings.correct(batch, rows) if self.lessons.of else batch

    def add(self, steps: Steps | None) -> None:
        """Take in what the tracker's ``advance`` gave."""
        if steps is not None:
            self._steps.append(steps)

    def review(self, table: Floats, now: float) -> None:
        """Once a second, judge the steps since the last time. ``table`` is what the windows alone give."""
        if not self._steps or 0 <= now - self._reviewed_t < CHECK.review_s - TIME_SLACK_S:
            return
        steps, self._steps, self._reviewed_t = joined(self._steps), [], now
        if steps.longest_gap_s.min() > CHECK.longest_gap_s:
            return  # only slow units have reported, and their rates say nothing of their turns
        self._enlist()
        own = table[self._tracker.rows]
        self._take_rests(steps, own)
        moved = self._worth_checking(steps, own)
        if moved.any():
            uncalibrated = np.isnan(own[:, means.RESIDUAL][:, MAG])
            self._take_motion(
                Excerpts.of(steps[moved], self._units.at_rest.bias), uncalibrated & self._learns
            )
        if moved.any() or self.lessons.of or self._units.at_rest.frozen.any() or self.gyro_unused.any():
            renewed = self._publish(now)
            table[renewed, means.BOTH_STILL_S] = 0  # this tick's window still holds the field as it was

    def write_into(self, table: Floats) -> None:
        """Fill in the self-check's columns and flags of a table of ``Means``."""
        if self._has_findings:
            self._findings.write_into(table)
            table[:, means.FIELD_MARK] = self._field_marks
            if self.lessons.of:
                table[self._cannot_be_checked(table), means.FIELD_CHECKED] = np.nan

    def restore(self, learned: Mapping[str, Learned]) -> None:
        """Take these in place of all that was learned, as far as they hold with the present settings."""
        changed = self.lessons.replace(learned)
        self._start_afresh([row for row, name in enumerate(self._ids) if name in changed])

    def _cannot_be_checked(self, table: Floats) -> Mask:
        """A saved correction may be another board's, and with no usable gyroscope no review would tell."""
        has_no_filter = self._tracker.slots_of(np.arange(len(table))) < 0
        is_corrected = self._findings.flags & FLAG["self_calibrated"] > 0
        return is_corrected & (has_no_filter | (table[:, means.GYRO_TOO_SLOW] > 0))

    def _take_rests(self, steps: Steps, own: Floats) -> None:
        """``own`` has the rows of ``Means`` for the tracker's slots."""
        units = self._units
        vectors, still_s = own[:, means.VECTORS].reshape(-1, 2, 3), own[:, means.BOTH_STILL_S]
        units.at_rest.add(steps, vectors, rested=still_s > CHECK.review_s)
        units.field.blind_excerpts *= np.isfinite(vectors[:, MAG, 0])  # an absent field is no fault
        if self.lessons.of:
            units.field.check_at_rest(triad(vectors).up, vectors[:, MAG], still_s > CHECK.shortest_rest_s)

    def _worth_checking(self, steps: Steps, own: Floats) -> Mask:
        """The steps of units that have moved, less those of proven units at most reviews."""
        self._reviews += 1
        excused = own[:, means.BOTH_STILL_S] > CHECK.review_s
        if self._reviews % CHECK.proven_reviews and not excused.all():
            excused |= self._units.is_proven
        worth: Mask = ~excused[steps.unit] & (steps.end.sample[:, TIME] > self._units.corrected_t[steps.unit])
        return worth

    def _take_motion(self, excerpts: Excerpts, may_learn: Mask) -> None:
        units = self._units
        rank = rank_of(excerpts.unit)
        for number in range(rank.max(initial=-1) + 1):
            one_each = excerpts[rank == number]
            slots = one_each.unit
            gyro = units.gyro[slots]
            gyro.add(one_each, units.field.vouches[slots], units.field.unexplained[slots])
            units.gyro[slots] = gyro
            sound = one_each.unclipped & ~units.at_rest.frozen[slots]
            turned = sound & (one_each.turn_rad2() > CHECK.least_turn_rad**2)
            if turned.any():
                slots, rows = slots[turned], self._tracker.rows[slots[turned]]
                field = units.field[slots]
                applied = self._findings.axes[rows], self._findings.iron[rows]
                field.add(
                    one_each[turned],
                    applied,
                    may_learn[slots],
                    ~(gyro.suspect | gyro.disagrees)[turned],
                    self._site_dip,
                )
                units.field[slots] = field

    def _publish(self, now: float) -> Indices:
        """Act on what has changed. Returns the rows whose field is a new one."""
        units, rows = self._units, self._tracker.rows
        old = self._findings[rows]
        # What the field seemed to show beside a wrong gyroscope means nothing.
        blamed = units.gyro.disagrees != (old.flags & FLAG["gyro_disagrees"] > 0)
        if blamed.any():
            units.field[blamed] = FieldCheck.blank(1)
        new = self._findings[rows] = Findings.of(units.field, units.gyro.disagrees, units.at_rest.frozen)
        self._has_findings = True

        remapped = (new.axes != old.axes).any(axis=(1, 2))
        changed = remapped | (new.iron != old.iron).any(axis=1)
        renewed = remapped | (
            quat.norm(new.iron - units.renewed_iron) > CHECK.new_field * units.field.earth.strength
        )
        for slot in (changed | (new.flags != old.flags)).nonzero()[0]:
            self._advise(slot, old[slot], new[slot])
        for slot in changed.nonzero()[0]:
            self._remember(slot)
        if renewed.any():
            units.corrected_t[renewed], units.renewed_iron[renewed] = now + 1 / HOPS_PER_S, new.iron[renewed]
            self._tracker.correct_field(renewed, units.field.earth.signature, CHECK.same_signature)
            self._mark(rows[renewed].tolist())
        recovered = old.gyro_unused & ~new.gyro_unused
        if recovered.any():
            self._tracker.forget(np.isin(np.arange(len(self._ids)), rows[recovered]))
        renewed_rows: Indices = rows[renewed]
        return renewed_rows

    def _advise(self, slot: int, old: Findings, new: Findings) -> None:
        name = self._ids[self._tracker.rows[slot]]
        _, mag_axes, gyro_axes = self._corrections.axes_of(name)
        best_axes, cure = self._units.field.best_axes[slot], self._units.gyro.cure[slot]
        advice.tell(
            name, old, new, best_axes @ mag_axes, (cure, gyro_axes), assumes_north=self._site_dip is None
        )

    def _remember(self, slot: int) -> None:
        field, name = self._units.field, self._ids[self._tracker.rows[slot]]
        if field.is_corrected[slot]:
            self.lessons.keep(name, field.axes[slot], field.iron[slot], complex(field.earth.signature[slot]))
        else:
            self.lessons.drop(name)

    def _mark(self, rows: list[int]) -> None:
        for row in rows:
            learned = self.lessons.of.get(self._ids[row])
            self._field_marks[row] = np.nan if learned is None else learned.checksum()
        self.renewals += bool(rows)

    def _enlist(self) -> None:
        """Make room for the units that the tracker has begun to follow."""
        rows, known = self._tracker.rows, len(self._units.corrected_t)
        if len(rows) > known:
            self._units.append(self._as_learned(rows[known:].tolist()))

    def _start_afresh(self, rows: list[int]) -> None:
        """Let these units know only what is stored of them."""
        if not rows:
            return
        self._enlist()
        fresh, slots = self._as_learned(rows), self._tracker.slots_of(np.array(rows))
        fresh.corrected_t[:] = self._reviewed_t + CHECK.review_s + 1 / HOPS_PER_S
        self._units[slots[slots >= 0]] = fresh[slots >= 0]
        old = self._findings[np.array(rows)]
        new = self._findings[np.array(rows)] = Findings.of(
            fresh.field, fresh.gyro.disagrees, fresh.at_rest.frozen
        )
        self._has_findings |= bool(self.lessons.of)
        moved = quat.norm(new.iron - old.iron) > CHECK.new_field * fresh.field.earth.strength
        renewed = np.array(rows)[moved | (new.axes != old.axes).any(axis=(1, 2))]
        self._tracker.forget_field(np.isin(np.arange(len(self._ids)), renewed))
        self._mark(renewed.tolist())

    def _as_learned(self, rows: list[int]) -> _Units:
        units = _Units.blank(len(rows))
        field = units.field
        for at, row in enumerate(rows):
            if learned := self.lessons.of.get(self._ids[row]):
                field.axes[at] = field.best_axes[at] = axis_matrix(learned.axes)
                field.iron[at] = units.renewed_iron[at] = learned.offset
                field.earth.signature[at] = complex(np.log(learned.strength), learned.dip_rad)
                field.finding[at] = Finding.CONFIRMED
        return units
