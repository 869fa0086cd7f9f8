"""Turns about the vertical as the field alone shows them, hop by hop.

Once a magnet is near, a reading cannot tell whether the unit has turned. The way there can: a field that
swings on while it keeps its strength and dip is turning, or its unit is. So is one that goes round an arc,
which hard iron only moves off centre, whereas a magnet that approaches pulls along a line.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.rest.hops import ACCEL, MAG, SMALLEST_SQUARE, scale_of
from starwatch.estimation.rest.tuning import YAW
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask

_SMALLEST_LEVEL_SHARE = 1e-4  # of a field's squared strength, so that a vertical one divides nothing by zero


@dataclass(slots=True)
class _Steps(Rows):
    """The steps from hop to hop that keep the field's strength and dip."""

    yaw: Floats
    """The sum of the steps that were like a turn, in radians."""
    waiting: Floats
    """That of the present run of such steps, until it is long enough to count."""
    needed: Floats
    """How many more steps it needs."""
    jumped_hop: Floats
    """When the field last jumped."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.zeros(n), np.zeros(n), np.zeros(n), np.full(n, -np.inf))

    def add(self, number: int, before: Floats, after: Floats, jumped: Mask, noise: Floats) -> None:
        vectors = np.array([after[:, ACCEL], before[:, MAG], after[:, MAG]])
        squares = scale_of(vectors)
        up, old, new = vectors / np.sqrt(squares)[..., None]
        log_gain = np.log(squares[2] / squares[1]) / 2
        like = jumped[:, MAG] & _keeps_strength_and_dip(up, old, new, log_gain, jumped[:, ACCEL], noise)
        unlike = jumped[:, MAG] & ~like

        from_rest = number - self.jumped_hop > YAW.longest_pause_hops
        self.jumped_hop[jumped[:, MAG]] = number
        needed = np.where(from_rest, YAW.steps_from_rest, self.needed) - like
        self.needed = np.where(unlike, YAW.steps_amid_change, needed)
        self.waiting = self.waiting * ~(unlike | from_rest) + like * angle_about(up, old, new)
        counted = self.needed <= 0
        self.yaw += self.waiting * counted
        self.waiting *= ~counted


def _keeps_strength_and_dip(
    up: Floats, old: Floats, new: Floats, log_gain: Floats, shaken: Mask, noise: Floats
) -> Mask:
    """Whether the step between two (N, 3) directions of the field is nearly all sideways."""
    old_up, new_up = np.vecdot(old, up), np.vecdot(new, up)
    dip_change = (new_up - old_up) ** 2 / np.maximum(1 - old_up * new_up, _SMALLEST_LEVEL_SHARE)
    step = 2 * (1 - np.vecdot(old, new))
    share = np.where(shaken, YAW.largest_share_shaken, YAW.largest_share)
    keeps: Mask = log_gain**2 + ~shaken * dip_change < share**2 * step + YAW.step_sigmas**2 * noise
    return keeps


@dataclass(slots=True)
class _Arc(Rows):
    """The field's path as a chain of chords. In a turn, the chain bends as much as the field swings."""

    yaw: Floats
    """The sum of the swings along arcs, in radians."""
    waiting: Floats
    """That of the present chain, until it has bent often enough to count."""
    corner: Floats
    """(N, 3) the field at the end of the last chord."""
    chord: Floats
    """(N, 3)"""
    swing: Floats
    """Along that chord."""
    bend: Floats
    """Into that chord, as a multiple of the swing."""
    bends: Floats
    """How many in a row were like a turn's."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.zeros(n), np.zeros(n), np.zeros((n, 3)), np.zeros((n, 3)), *np.zeros((3, n)))

    def add(self, after: Floats, shaken: Mask, noise: Floats) -> None:
        up = after[:, ACCEL] / np.sqrt(scale_of(after[:, ACCEL]))[:, None]
        field, chord = after[:, MAG], after[:, MAG] - self.corner
        strength = scale_of(field)
        level_share = np.maximum(1 - np.vecdot(field, up) ** 2 / strength, _SMALLEST_LEVEL_SHARE)
        shortest = YAW.shortest_chord**2 * level_share + YAW.chord_sigmas**2 * noise
        long_enough = scale_of(chord) > shortest * strength
        if not np.count_nonzero(long_enough):
            return
        swing = angle_about(up, self.corner, field)
        mean_swing = (swing + self.swing) / 2
        bend = angle_about(up, self.chord, chord) * mean_swing / np.maximum(mean_swing**2, SMALLEST_SQUARE)
        least, most = YAW.bend_per_yaw
        like = (bend > least) & (bend < most) & (swing * self.swing > 0)
        like &= self._stays_level(up, field, level_share, shaken)
        goes_on = like & (np.abs(bend - self.bend) < YAW.even_bend * bend) & (self.bends > 0)
        bends = np.where(goes_on, self.bends + 1, like)
        waiting = swing + np.where(goes_on, self.waiting, self.swing)
        counted = bends >= YAW.bends_for_arc
        yaw = self.yaw + waiting * counted
        self.copy_rows(long_enough, _Arc(yaw, waiting * ~counted, field, chord, swing, bend, bends))

    def _stays_level(self, up: Floats, field: Floats, level_share: Floats, shaken: Mask) -> Mask:
        """Whether the chord to this field keeps its vertical part, or else its dip."""
        chord = field - self.corner
        as_strong = self.corner * np.sqrt(scale_of(field) / scale_of(self.corner))[:, None]
        rise = np.minimum(np.vecdot(chord, up) ** 2, np.vecdot(field - as_strong, up) ** 2 / level_share)
        steepest = np.where(shaken, YAW.steepest_chord_shaken, YAW.steepest_chord)
        level: Mask = rise < steepest**2 * scale_of(chord)
        return level


@dataclass(slots=True)
class FieldYaw(Rows):
    """Both signs of a turn together. Where both show, it counts twice, and has by then ended any hold."""

    steps: _Steps
    arc: _Arc

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(_Steps.blank(n), _Arc.blank(n))

    @property
    def yaw(self) -> Floats:
        """(N,) how far each field has swung like a turn, in radians."""
        return self.steps.yaw + self.arc.yaw

    def add(self, number: int, before: Floats, after: Floats, jumped: Mask, noise: Floats) -> None:
        """Take in the (N, 2, 3) means of two hops in a row, which of them jumped, and the field's noise."""
        self.steps.add(number, before, after, jumped, noise)
        self.arc.add(after, jumped[:, ACCEL], noise)


def angle_about(up: Floats, old: Floats, new: Floats) -> Floats:
    """The angle from one (N, 3) vector to another, seen from above."""
    level = np.vecdot(old, new) - np.vecdot(old, up) * np.vecdot(new, up)
    angle: Floats = np.arctan2(np.vecdot(up, quat.cross(old, new)), level)
    return angle
