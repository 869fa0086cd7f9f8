"""Whether each unit is still in the pose of its last reading, so that its heading may be held."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.field.history import History
from starwatch.estimation.field.readings import Present, squared
from starwatch.estimation.field.tuning import FIELD
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask


@dataclass(frozen=True, slots=True)
class Moves:
    left: Mask
    """The unit has left its pose."""
    turning: Mask
    """It is being turned about the vertical, as far as can be told."""


@dataclass(frozen=True, slots=True)
class _Since:
    """What has happened since each unit's last still reading."""

    known: Mask
    elapsed_s: Floats
    swing: Floats
    """Of the field about the vertical, in radians."""
    sideways: Floats
    """The squared change that this swing makes."""
    shown: Floats
    """The squared change of the signature."""
    limit: Floats
    """The squared change that rest explains."""
    gyro_turn: Floats
    """In radians; NaN without a gyroscope."""

    @classmethod
    def of(cls, present: Present, history: History) -> Self:
        last, now = history.last_still, present.readings
        swing = last.swing_to(now)
        return cls(
            known=last.known,
            elapsed_s=present.now - last.t,
            swing=swing,
            sideways=present.sideways(swing),
            shown=squared(now.signature - last.signature),
            limit=history.limit_within_rest(present),
            gyro_turn=np.abs(now.gyro_yaw - last.gyro_yaw),
        )

    def reads_the_same(self) -> Mask:
        return self.known & (self.shown + self.sideways < self.limit)

    def is_like_a_turn(self) -> Mask:
        """The field swung by twice the limit, and kept its signature to half of it, hard iron apart."""
        kept = self.shown < self.limit / 4 + FIELD.change_per_turn**2 * self.sideways
        return kept & (self.sideways > 4 * self.limit)

    def may_be_turn_or_magnet(self) -> Mask:
        """The field swung so far, and changed so little, that a turn is as likely as a magnet."""
        wide = self.known & (self.swing > FIELD.wide_swing_rad)
        return wide & (self.shown < FIELD.wide_swing_share**2 * self.sideways)

    def gyroscope_shows_turn(self) -> Mask:
        return self.gyro_turn > FIELD.same_heading_rad + FIELD.gyro_drift_rad_s * self.elapsed_s

    def gyroscope_denies_turn(self, sway_allowance: Floats) -> Mask:
        """The field swung beyond twice the sway, too fast to hide in the bias, and the unit turned little."""
        visible = self.sideways > (FIELD.change_within_rest / 2) ** 2 + 4 * sway_allowance
        fast = self.swing > FIELD.hidden_turn_rad_s * self.elapsed_s
        return visible & fast & (self.gyro_turn < FIELD.gyro_share * self.swing)


@dataclass(slots=True)
class Pose(Rows):
    unseen_yaw: Floats
    """How far the unit may have turned unseen since its last clean reading, in radians (one σ)."""
    swung_alone: Mask
    """Its field swung round, and the gyroscope says that the unit did not."""
    accel_still_t: Floats
    """When the acceleration was last still."""
    away: Mask
    """Since then, the unit has been offline, or in motion for longer than a bump."""
    field_yaw: Floats
    """As in ``Means``, at the last tick."""
    field_yaw_t: Floats
    """When that last changed."""

    @classmethod
    def blank(cls, n: int) -> Self:
        no = np.zeros(n, bool)
        return cls(np.zeros(n), no, np.zeros(n), no.copy(), np.zeros(n), np.full(n, -np.inf))

    def follow(self, present: Present, history: History, was_changed: Mask) -> Moves:
        """Take in a tick. ``was_changed`` marks the fields that had changed by the tick before."""
        since = _Since.of(present, history)
        has_gyro = np.isfinite(since.gyro_turn)
        swept, sweeping = self._follow_field_yaw(present, history)
        turning = np.where(has_gyro, since.gyroscope_shows_turn(), since.is_like_a_turn() | sweeping)

        # Without a gyroscope, a clean field that swings a little may yet prove to be a magnet's.
        magnet_was_there = was_changed & ~(history.last_still.t <= history.last_clean.t)
        field_shows_turn = present.has_still_heading & (swept | (turning & magnet_was_there))
        turned = np.where(has_gyro, turning & present.accel_still, field_shows_turn)
        left = turned | _has_tilted(present, history) | self._follow_unrest(present, since, has_gyro)

        denied = since.gyroscope_denies_turn(present.sway_allowance) & present.accel_still
        denied &= present.has_stirred_since(history.last_still)
        self.swung_alone = (self.swung_alone | denied) & history.last_clean.known & ~left
        return Moves(left, turning)

    def stay(self, now: float) -> None:
        """Take in a tick in which nothing has happened to any unit."""
        self.accel_still_t[:] = now

    def confirm(self, rows: Mask) -> None:
        """These units have a new clean reading."""
        self.unseen_yaw[rows] = 0

    def end_lone_swing(self, rows: Mask) -> None:
        self.swung_alone &= ~rows

    def _follow_field_yaw(self, present: Present, history: History) -> tuple[Mask, Mask]:
        """Which fields have swept round as only a turn makes them, and which of those still do."""
        now = present.readings
        yaw = np.fmax(history.last_still.field_yaw_to(now), history.last_clean.field_yaw_to(now))
        self.field_yaw_t[now.field_yaw != self.field_yaw] = present.now
        self.field_yaw = now.field_yaw.copy()
        swept = yaw > FIELD.largest_held_yaw_rad
        return swept, swept & (present.now - self.field_yaw_t < FIELD.yaw_pause_s)

    def _follow_unrest(self, present: Present, since: _Since, has_gyro: Mask) -> Mask:
        """Which units are back from more than a bump, and do not read the same as before it."""
        unwatched_s = np.maximum(present.now - present.accel_still_s - self.accel_still_t, 0.0) * ~has_gyro
        self.away |= ~present.online | (unwatched_s > FIELD.longest_bump_s)
        self._add_unseen_yaw(present, since, has_gyro, unwatched_s)
        left = self.away & present.accel_still & ~since.reads_the_same()
        self.away &= ~present.accel_still
        self.accel_still_t[present.accel_still] = present.now
        return left

    def _add_unseen_yaw(self, present: Present, since: _Since, has_gyro: Mask, unwatched_s: Floats) -> None:
        """The heading is held through doubtful events, and its bound covers the turn that they may hide."""
        either = since.may_be_turn_or_magnet() & ~has_gyro & (present.both_still_s > FIELD.single_hop_s)
        blind = ~has_gyro & ~(present.accel_still & np.isfinite(present.readings.signature))
        slide = FIELD.smallest_slide_rad * (self.away | blind | (unwatched_s > 0))
        self.unseen_yaw = np.maximum(np.maximum(self.unseen_yaw, either * since.swing), slide)
        # A field that changed during a bump may have met a magnet, or its unit may have been turned as well.
        # A magnet's own swing is about as large as what shows of it, and may hide that much of a turn.
        unexplained = np.sqrt(since.swing**2 + np.fmax(since.shown, 0.0) / present.horizontal**2)
        by_hand = FIELD.hand_turn_rad_s2 * unwatched_s**2
        self.unseen_yaw += present.accel_still * np.minimum(unexplained, by_hand)


def _has_tilted(present: Present, history: History) -> Mask:
    tilted = np.zeros(len(present.online), bool)
    for earlier in (history.last_still, history.last_clean):
        tilted |= earlier.known & (np.vecdot(present.readings.up, earlier.up) < math.cos(FIELD.same_tilt_rad))
    return tilted & present.accel_still
