"""Whether each unit is still in the pose of its last reading, so that its heading may be held."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.field import tuning as limits
from starwatch.estimation.field.readings import Marks, Reading
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask

LONGEST_BUMP_S = 1.5
SAME_TILT = math.cos(math.radians(3))
SAME_HEADING = math.radians(2)
GYRO_DRIFT_RAD_S = math.radians(0.1)
GYRO_SHARE = 0.3  # a gyroscope that saw less than this share of the field's turn saw none
SMALLEST_SWING = (limits.WITHIN_REST / 2) ** 2
# A slower turn may pass for rest, and be learned as the gyroscope's bias.
HIDDEN_TURN_RAD_S = math.radians(1.5)
LARGEST_HELD_SWING = math.radians(20)  # a magnet on a straight path swings the field less far like a turn
SWING_PAUSE_S = 0.45
# One strong magnet in 25 swings the field so far with under this share of change in strength and dip.
WIDE_SWING, WIDE_SHARE = math.radians(45), 0.3
SMALLEST_SLIDE = math.radians(3)  # how far any bump may slide a unit round
HAND_TURN_RAD_S2 = 2.5  # a hand turns a unit by this much times the square of the time: 36° in half a second


@dataclass(frozen=True, slots=True)
class Moves:
    left: Mask
    """The unit has left its pose."""
    turning: Mask
    """Its field swings as in a turn about the vertical."""
    denied: Mask
    """Its field swings, though the gyroscope denies a turn."""


@dataclass(slots=True)
class Pose(Rows):
    calm_t: Floats
    """When the acceleration was last at rest."""
    away: Mask
    """Since then, the unit has been offline or in motion for longer than a bump."""
    slid: Floats
    """How far it may have turned unseen since its anchor, in radians (one σ)."""
    swung: Floats
    """As in ``Means``, at the last tick."""
    swung_t: Floats
    """When that last changed."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.zeros(n), np.zeros(n, bool), np.zeros(n), np.zeros(n), np.full(n, -np.inf))

    def follow(self, reading: Reading, last: Marks, anchor: Marks, changed: Mask, limit: Floats) -> Moves:
        """Compare with the ``last`` steady reading and the last clean one. ``limit`` is a squared change."""
        present = reading.marks
        swing = last.heading_change(present.q)
        sideways, shown = reading.sideways(swing), np.abs(present.field - last.field) ** 2
        gyro_turn = np.abs(present.turned - last.turned)
        has_gyro = np.isfinite(gyro_turn)
        gyro_turned = gyro_turn > SAME_HEADING + GYRO_DRIFT_RAD_S * (reading.now - last.t)
        like_a_turn = (shown < limit / 4 + limits.PER_TURN**2 * sideways) & (sideways > 4 * limit)
        wide = last.known & (swing > WIDE_SWING) & (shown < WIDE_SHARE**2 * sideways)
        wide &= ~has_gyro & (reading.rest_s > limits.SETTLING_S)
        # Then a turn is as likely as a magnet. The heading is still held, and its bound covers both.
        self.slid = np.maximum(self.slid, wide * swing)
        swept = np.fmax(swung_since(last, present), swung_since(anchor, present)) > LARGEST_HELD_SWING
        self.swung_t[present.swung != self.swung] = reading.now
        self.swung = present.swung.copy()
        sweeping = swept & (reading.now - self.swung_t < SWING_PAUSE_S)
        turning = np.where(has_gyro, gyro_turned, like_a_turn | sweeping)

        # A magnet's own swing, which is about as large as what shows of it, may hide that much of a turn.
        unexplained = np.sqrt(swing**2 + np.nan_to_num(shown) / reading.horizontal**2)
        same = last.known & (shown + sideways < limit)
        left = self._follow_unrest(reading, unexplained, has_gyro, same)
        for marks in (last, anchor):
            left |= reading.calm & marks.known & (np.vecdot(present.up, marks.up) < SAME_TILT)
        # Without a gyroscope, a clean field that swings a little may yet prove to be a magnet's.
        was_changed = changed & ~(last.t <= anchor.t)
        left |= np.where(has_gyro, turning & reading.calm, reading.steady & (swept | (turning & was_changed)))
        was_unsettled = reading.rest_s < reading.now - last.t
        denied = (gyro_turn < GYRO_SHARE * swing) & (sideways > SMALLEST_SWING + 4 * reading.play)
        denied &= swing > HIDDEN_TURN_RAD_S * (reading.now - last.t)
        return Moves(left, turning, denied & reading.calm & was_unsettled & ~left)

    def _follow_unrest(self, reading: Reading, unexplained: Floats, has_gyro: Mask, same: Mask) -> Mask:
        """Which units are back from more than a bump, and do not read the ``same`` as before it."""
        unrest_s = np.maximum(reading.now - reading.calm_s - self.calm_t, 0.0) * ~has_gyro
        self.away |= ~reading.online | (unrest_s > LONGEST_BUMP_S)
        blind = ~has_gyro & ~(reading.calm & np.isfinite(reading.marks.field))
        self.slid = np.maximum(self.slid, SMALLEST_SLIDE * (self.away | blind | (unrest_s > 0)))
        # A field that changed during a bump may have met a magnet, or its unit may have been turned as well.
        self.slid += reading.calm * np.minimum(unexplained, HAND_TURN_RAD_S2 * unrest_s**2)
        left = self.away & reading.calm & ~same
        self.away &= ~reading.calm
        self.calm_t[reading.calm] = reading.now
        return left


def swung_since(marks: Marks, present: Marks) -> Floats:
    """How far the field has swung like a turn since each mark, where no gyroscope knows better."""
    return np.where(marks.known & np.isnan(present.turned), np.abs(present.swung - marks.swung), 0.0)
