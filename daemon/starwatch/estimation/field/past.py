"""What each unit remembers of its own field, whether it has left its pose, and what has changed."""

from dataclasses import dataclass
from functools import cached_property
from math import cos, log1p, radians
from typing import Self

import numpy as np

from starwatch.estimation.arrays import Complexes, every, nothing, only, some
from starwatch.estimation.attitude.triad import Triad
from starwatch.estimation.field.readings import (
    LIKELY_TURN_SHARE,
    Change,
    Readings,
    sideways,
    squared,
    turn_or_magnet,
)
from starwatch.estimation.hops import SINGLE_HOP_S
from starwatch.estimation.read_only import read_only
from starwatch.estimation.reasons import Cause
from starwatch.estimation.reports import NO_SIGNATURE, Rest, Track
from starwatch.estimation.rest.noise import SIGMAS
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.tracking.field_use import GATE
from starwatch.estimation.tracking.gyro import HAND_TURN_RAD_S2
from starwatch_drivers.samples import Floats, Mask

# Changes of the field, as shares of its strength.
WITHIN_REST = 0.015  # heat and traffic move the field at a resting unit by under 1% in minutes
ACROSS_POSES, ACROSS_POSES_RAD = 0.10, radians(10)  # twice what calibrated units show: up to 5% and 2.5°
CLEARING_SHARE = 0.7  # of the limit. A change must fall below it to have ended, lest the state flicker.
QUIET_SHARE = 0.3  # of the limit. A reading within it shows no sign of a magnet that creeps nearer.
POSE_MEMORY_S, BASELINE_MEMORY_S = 120.0, 600.0  # the clean field follows heat, and not a magnet

# Poses.
SAME_POSE_RAD = radians(3)  # twice the sway of a person who keeps still, and as far as a bump slides a unit
LONGEST_BUMP_S = 1.5  # a knock rings out in less. Anything longer may have been a hand.
LARGEST_HELD_YAW_RAD = radians(20)  # a magnet on a straight path swings the field less far like a turn
YAW_PAUSE_S = 0.45  # a turn goes on until the field has not swung for so long, which spans a slow sensor

_NEAREST_OTHER_FIELD = min(log1p(ACROSS_POSES), ACROSS_POSES_RAD)  # a nearer one is within both limits


@read_only
class Present:
    """Each unit at this tick."""

    now: float
    rest: Rest
    track: Track
    own: Triad
    """What its window says by itself."""
    online: Mask
    calm: Mask
    """It has rested for long enough, whatever its field did."""
    settled: Mask
    """Its field has been steady for as long, and gives a heading."""
    min_s: float

    @cached_property
    def readings(self) -> Readings:
        own, rest, t = self.own, self.rest, np.full(len(self.online), self.now)
        return Readings(t, own.q, own.up, own.signature, rest.noise, rest.lag, self.track.yaw, rest.field_yaw)


@read_only
class Comparison:
    """The present field beside the last clean one in this pose. The changes are squared."""

    swing: Floats
    denied: Floats
    """The part of the swing that the gyroscope denies, in radians."""
    denied_limit: Floats
    change: Floats
    """In strength and dip."""
    limit: Floats
    """What drift, sway and noise explain."""
    turn: Floats
    """The sideways change that a turn may have made."""
    is_quiet: Mask
    """The field shows no sign of a change."""

    @classmethod
    def of_none(cls, is_quiet: Mask) -> Self:
        """For a tick with nothing to tell apart: all units are as before, or all are in motion."""
        zero = nothing(len(is_quiet))
        return cls(zero, zero, zero, zero, zero, zero, is_quiet)


@dataclass(slots=True)
class Past(Rows):
    baseline: Complexes = column(NO_SIGNATURE)
    """The clean signature, across poses."""
    in_pose: Complexes = column(NO_SIGNATURE)
    """The clean signature in this pose."""
    last_clean: Readings = column(Readings)
    """In this pose. Its heading is the one that is held."""
    last_still: Readings = column(Readings)
    """Clean or not."""
    saved: Readings = column(Readings)
    """A reading becomes one of those two only after half a second, lest it hold the start of a change."""
    changed: Mask = column(False)
    """The field is not the one that this unit knew."""
    cause: Cause = column(Cause)
    swung: Mask = column(False)
    """The gyroscope has denied its swing, which therefore counts in full until the field is back."""
    unseen_yaw: Floats = column(0.0)
    """How far the unit may have turned unseen since its last clean reading, in radians (one sigma)."""
    calm_t: Floats = column(0.0)
    """When it was last calm."""
    away: Mask = column(False)
    """Since then, it has been offline, or in motion for longer than a bump."""
    field_yaw: Floats = column(0.0)
    field_yaw_t: Floats = column(-np.inf)
    """``Rest.field_yaw`` at the last tick, and when it last changed."""

    def forget(self, rows: Mask) -> None:
        """Let the next still field be the clean one."""
        self.baseline[rows] = self.in_pose[rows] = NO_SIGNATURE
        self.changed[rows] = self.swung[rows] = False
        self.last_clean.drop(rows)

    def is_as_before(self, present: Present) -> bool:
        """Whether every unit is settled in a quiet field that fits its past.

        It is a stricter and cheaper form of ``Comparison.is_quiet``, with no allowance for a turn.
        """
        if not every(present.settled) or some(present.track.rejection > 0.0):
            return False
        signature = present.own.signature
        change = squared(signature - self.in_pose) / QUIET_SHARE**2
        if not (every(change < WITHIN_REST**2) or every(change < self._limit(present))):
            return False
        if some(self._is_another_field(signature)):
            return False
        return not (self._is_watched(present) and np.count_nonzero(self._swing(present)[1]))

    def compare(self, present: Present) -> Comparison:
        swing, denied = self._swing(present)
        noise, horizontal = self._noise(present), present.own.horizontal
        change, limit = squared(present.own.signature - self.in_pose), self._limit(present)
        # Heat needs no allowance here, since the gyroscope's has been taken off. Sway turns a unit unevenly.
        # And a window that lagged its unit catches up later, with no turn.
        unsure = 4 * present.rest.sway + SIGMAS**2 * self.last_clean.lag[:, 0]
        denied_limit = np.sqrt(WITHIN_REST**2 / 4 + unsure + noise) / horizontal
        turn = sideways(swing - denied, horizontal)
        is_quiet = (change < QUIET_SHARE**2 * (limit + LIKELY_TURN_SHARE**2 * turn)) & (denied == 0)
        return Comparison(swing, denied, denied_limit, change, limit, turn, is_quiet)

    def _limit(self, present: Present) -> Floats:
        """As in ``Comparison``."""
        return WITHIN_REST**2 + present.rest.sway + self._noise(present)

    def _noise(self, present: Present) -> Floats:
        """The squared change that noise explains."""
        return SIGMAS**2 * (present.readings.signature_noise + self.last_clean.signature_noise)

    def _is_watched(self, present: Present) -> bool:
        """Whether a gyroscope could deny any unit's swing."""
        return some(np.isfinite(present.track.yaw) | self.swung)

    def _swing(self, present: Present) -> tuple[Floats, Floats]:
        """As in ``Comparison``: the swing, and the part of it that is denied."""
        now, clean = present.readings, self.last_clean
        swing = only(clean.known, clean.swing_to(now))
        if not self._is_watched(present):
            return swing, np.zeros(len(swing))
        return swing, only(self.swung, swing, clean.denied(now, swing, present.track.hidden_rad_s))

    def is_outgrown(self, present: Present) -> Mask:
        """Whether a unit's filter has since found another field, so that it may have started in a bad one.

        It takes motion to find one. A filter that only began after a magnet came knows no better.
        """
        has_stayed = present.rest.calm_s > present.now - self.last_clean.t
        outgrown: Mask = self._is_another_field(present.track.field) & ~has_stayed
        return outgrown

    def variance_of_held_heading(self, present: Present) -> Floats:
        """Of the turn that each unit may have made since its last clean reading."""
        now, clean = present.readings, self.last_clean
        counted = np.fmax(np.abs(now.gyro_yaw - clean.gyro_yaw), 0.0)
        variance: Floats = (clean.field_yaw_to(now) ** 2 + counted**2) / 2 + self.unseen_yaw**2
        return variance

    def _beyond_any_pose(self, signature: Complexes) -> tuple[Mask, Mask]:
        """Whether the strength, and the dip, are further from the baseline than a new pose explains."""
        change = signature - self.baseline
        return np.abs(np.expm1(change.real)) > ACROSS_POSES, np.abs(change.imag) > ACROSS_POSES_RAD

    def _is_another_field(self, signature: Complexes) -> Mask:
        """Whether either is."""
        far: Mask = np.abs(signature - self.baseline) > _NEAREST_OTHER_FIELD
        return np.logical_or(*self._beyond_any_pose(signature)) if some(far) else far

    def follow_pose(self, present: Present, limit: Floats, unwatched_s: Floats) -> tuple[Mask, Mask, Floats]:
        """Forget the pose of each unit that has left it.

        Returns those units, the ones that are being turned about the vertical, and by how many radians.
        """
        now, last, clean = present.readings, self.last_still, self.last_clean
        counted = np.abs(now.gyro_yaw - last.gyro_yaw)
        has_gyro = np.isfinite(counted)
        swept, sweeping = self._sweeps(present)
        swing, shown = last.swing_to(now), squared(now.signature - last.signature)
        moved = sideways(swing, present.own.horizontal)
        change = turn_or_magnet(shown, moved, limit / 4)
        counted = np.fmax(counted * last.known, np.abs(now.gyro_yaw - clean.gyro_yaw) * clean.known)
        like_a_turn = (change <= Change.LIKELY_TURN) & (moved > 4 * limit) & np.isfinite(shown)
        turning = np.where(has_gyro, counted > SAME_POSE_RAD, like_a_turn | sweeping)

        # Without a gyroscope, a clean field that swings a little may yet prove to be a magnet's.
        magnet_was_there = self.changed & ~(last.t <= clean.t)
        left = np.where(
            has_gyro, turning & present.calm, present.settled & (swept | (turning & magnet_was_there))
        )
        for earlier in (last, clean):
            left |= present.calm & earlier.known & (np.vecdot(now.up, earlier.up) < cos(SAME_POSE_RAD))
        left |= self.away & present.calm & ~(last.known & (shown + moved < limit))
        # A wide swing with little else is as likely a turn as a strong magnet.
        either = (
            last.known & (swing > 2 * LARGEST_HELD_YAW_RAD) & (change < Change.MAGNET) & np.isfinite(shown)
        )
        self._add_unseen_yaw(
            present,
            swing * either,
            np.hypot(swing, np.sqrt(np.fmax(shown, 0)) / present.own.horizontal),
            has_gyro,
            unwatched_s,
        )
        self.away &= ~present.calm
        self.calm_t[present.calm] = present.now

        self.in_pose[left], self.swung[left] = NO_SIGNATURE, False
        clean.drop(left)
        self.saved.drop(left)
        # A turn that goes on is followed from there.
        last.drop(left & ~(turning & ~present.settled & np.isfinite(now.signature)))
        return left, turning, only(has_gyro, counted, swing)

    def follow_field_yaw(self, present: Present) -> None:
        self.field_yaw_t[present.rest.field_yaw != self.field_yaw] = present.now
        self.field_yaw = present.rest.field_yaw.copy()

    def follow_absence(self, present: Present) -> Floats:
        """For how long each unit has moved with no gyroscope to watch it. It may have slid meanwhile."""
        rest, no_gyro = present.rest, np.isnan(present.track.yaw - self.last_still.gyro_yaw)
        unwatched_s = only(no_gyro, np.maximum(present.now - rest.calm_s - self.calm_t, 0.0))
        self.away |= ~present.online | (unwatched_s > LONGEST_BUMP_S)
        blind = no_gyro & ~(present.calm & present.own.has_north)
        may_have_slid = self.away | blind | (unwatched_s > 0.0)
        self.unseen_yaw = only(may_have_slid, np.maximum(self.unseen_yaw, SAME_POSE_RAD), self.unseen_yaw)
        return unwatched_s

    def _sweeps(self, present: Present) -> tuple[Mask, Mask]:
        """Which fields have swept round as only a turn makes them, and which of those still do."""
        now = present.readings
        yaw = np.fmax(self.last_still.field_yaw_to(now), self.last_clean.field_yaw_to(now))
        swept = yaw > LARGEST_HELD_YAW_RAD
        return swept, swept & (present.now - self.field_yaw_t < YAW_PAUSE_S)

    def _add_unseen_yaw(
        self, present: Present, doubtful_swing: Floats, hidden: Floats, has_gyro: Mask, unwatched_s: Floats
    ) -> None:
        """The heading is held through doubtful events, and its bound covers the turn that they may hide.

        A field that changed during a bump may have met a magnet, or its unit may have been turned as well. A
        magnet's own swing is about as large as what shows of it, so that much of a turn may be ``hidden``.
        """
        doubtful_swing = doubtful_swing * (~has_gyro & (present.rest.rest_s > SINGLE_HOP_S))
        self.unseen_yaw = np.maximum(self.unseen_yaw, doubtful_swing)
        self.unseen_yaw += present.calm * np.minimum(hidden, HAND_TURN_RAD_S2 * unwatched_s**2)

    def judge_change(self, present: Present, seen: Comparison) -> None:
        """Decide ``changed`` for each unit that is calm, by the first of these rules that holds."""
        signature, cause = present.own.signature, self.cause
        can_tell = present.calm & ~self._mixes_two_headings(present)
        share = np.where(self.changed, CLEARING_SHARE**2, 1.0)
        verdict = turn_or_magnet(seen.change / share, seen.turn, seen.limit)
        within_rest = can_tell & self.last_clean.known & (verdict > Change.LIKELY_TURN)
        swung = can_tell & (seen.denied > np.sqrt(share) * seen.denied_limit)
        stronger, steeper = (can_tell & each for each in self._beyond_any_pose(signature))
        rejected = present.calm & (present.track.rejection > 0)
        # A field that is still moving has not yet returned, though it may pass through its old value.
        unsettled = can_tell & self.changed & ~present.settled
        changed = within_rest | swung | stronger | steeper | rejected | unsettled
        self.changed = changed | (self.changed & ~can_tell)
        self.swung = (self.swung | swung) & self.changed
        if not some(changed):
            return
        # A unit that has never rested has known no field but the one that it was tracked in.
        np.copyto(self.baseline, present.track.field, where=rejected & np.isnan(self.baseline))
        in_pose, across = signature - self.in_pose, signature - self.baseline
        limit = np.sqrt(share * (seen.limit + LIKELY_TURN_SHARE**2 * seen.turn))
        by_dip = np.abs(in_pose.imag) > np.abs(in_pose.real)
        part = np.maximum(np.abs(in_pose.real), np.abs(in_pose.imag))
        # Strength and dip share one limit. If the larger part is under it, that part's share is given.
        limit_of_part = np.where(part > limit, limit, limit * part / np.sqrt(seen.change + 1e-30))
        by_swing = swung & ~(within_rest & (part > seen.denied * present.own.horizontal))
        swing_limit = seen.swing - seen.denied + np.sqrt(share) * seen.denied_limit
        cause.set("field_unsettled", unsettled, present.rest.rest_s, present.min_s)
        distance = np.where(present.track.rejection > 1, present.track.rejection, np.nan)  # 0.2.0 sends none
        cause.set("field_rejected", rejected, distance * GATE, GATE + 0 * distance)
        cause.set("field_dip_left_baseline", steeper, np.degrees(across.imag), np.degrees(ACROSS_POSES_RAD))
        cause.set("field_strength_left_baseline", stronger, np.expm1(across.real), ACROSS_POSES)
        cause.set("field_strength_changed", within_rest & ~by_dip, np.expm1(in_pose.real), limit_of_part)
        cause.set(
            "field_dip_changed", within_rest & by_dip, np.degrees(in_pose.imag), np.degrees(limit_of_part)
        )
        cause.set(
            "field_swung",
            by_swing,
            np.degrees(seen.swing),
            np.degrees(swing_limit),
        )

    def _mixes_two_headings(self, present: Present) -> Mask:
        """Whether a single hop may be the mean of two headings, whose level part is shorter than either."""
        single_hop = (present.rest.rest_s < SINGLE_HOP_S) & np.isnan(present.readings.gyro_yaw) & present.calm
        if not some(single_hop):
            return single_hop
        signature, before = present.own.signature, self.in_pose
        gain = np.exp(signature.real - before.real)
        limit = WITHIN_REST**2 + SIGMAS**2 * self.last_clean.signature_noise
        same_vertical = (gain * np.sin(signature.imag) - np.sin(before.imag)) ** 2 < limit
        shorter: Mask = gain * np.cos(signature.imag) < np.cos(before.imag)
        return shorter & same_vertical & single_hop

    def learn_now(self, present: Present, arrived: Mask, clean: Mask, quiet: Mask) -> None:
        """Take the present readings of units that cannot wait for a saved one: new ones, and stirred ones."""
        now = present.readings
        self.last_still.copy_rows(arrived | (present.settled & ~self.last_still.known), now)
        first = clean & ~self.last_clean.known
        self._begin_pose(first, now)
        np.copyto(self.baseline, now.signature, where=first & np.isnan(self.baseline))
        self._renew(clean & (present.rest.rest_s < present.now - self.last_clean.t), now, quiet)

    def learn_saved(self, present: Present, clean: Mask, quiet: Mask, waited_s: float) -> Mask:
        """Take the saved readings of the units that have been still since, and return those units."""
        saved = self.saved
        if not some(present.settled):
            saved.drop(~present.settled)
            return present.settled
        lasted = present.settled & saved.known & (present.rest.rest_s >= waited_s)
        self.last_still.copy_rows(lasted, saved)
        good = lasted & clean & (saved.t >= self.last_clean.t)
        self._renew(good, saved, quiet)
        for level, memory_s in ((self.in_pose, POSE_MEMORY_S), (self.baseline, BASELINE_MEMORY_S)):
            level += only(good, (saved.signature - level) * min(1.0, waited_s / memory_s))
        self.saved = present.readings.copy()
        self.saved.drop(~present.settled)
        return lasted

    def _renew(self, rows: Mask, readings: Readings, quiet: Mask) -> None:
        """Take clean readings for the last clean ones, unless a field that creeps has begun to spoil them."""
        if not some(rows):
            return
        # A clean unit that has crept round is in a new pose. A reading with half the noise is simply better.
        if some(crept_round := self.last_clean.swing_to(readings) > 2 * SAME_POSE_RAD):
            crept_round &= quiet | np.isnan(readings.gyro_yaw)
        less_noisy = 4.0 * readings.signature_noise < self.last_clean.signature_noise
        self.last_clean.copy_rows(renewed := rows & quiet, readings)
        self.unseen_yaw[renewed] = 0
        self._begin_pose(rows & (crept_round | (less_noisy & quiet)), readings)

    def _begin_pose(self, rows: Mask, readings: Readings) -> None:
        if some(rows):
            self.last_clean.copy_rows(rows, readings)
            self.in_pose[rows], self.unseen_yaw[rows] = readings.signature[rows], 0
