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
from starwatch.estimation.rows import Rows, some
from starwatch_drivers.samples import Floats, Mask

# How much of a step may be a change in strength and dip. In a shaken unit the dip is unknown, and the
# strength alone must then be all the steadier.
LARGEST_SHARE, LARGEST_SHARE_SHAKEN = 0.25, 0.08
NOISE_SIGMAS_SQUARED = 2.0**2
RUN_FROM_REST, RUN_AMID_CHANGE = 2, 4  # a magnet that is waved about makes a few such steps by chance
LONGEST_PAUSE_HOPS = 2  # between the readings of a slow magnetometer

SHORTEST_CHORD = 0.15  # of the horizontal field: about 9° of a turn, whose bend stands out of the noise
CHORD_SIGMAS_SQUARED = 10.0**2
BEND_PER_SWING = 0.4, 2.5  # it is 1 in a turn, and stays in this range with hard iron of 60% of that field
# A turn keeps the field's vertical part, or its dip if the field grows meanwhile. More change than that is
# allowed for only in a shaken unit, since a magnet that is waved about draws such arcs by chance.
STEEPEST_CHORD, STEEPEST_CHORD_SHAKEN = 0.1, 0.45
EVEN_BEND = 0.35
BENDS_FOR_ARC = 2


class Swing:
    """Both signs of a turn together. Where both show, it counts twice, and has by then ended any hold."""

    def __init__(self) -> None:
        self._steps, self._arc = _Steps.blank(0), _Arc.blank(0)
        self.yaw = np.zeros(0)
        """How far each field has swung like a turn, in radians."""

    def grow(self, extra: int) -> None:
        self._steps.append(_Steps.blank(extra))
        self._arc.append(_Arc.blank(extra))
        self.yaw = self._steps.yaw + self._arc.yaw

    def add(self, hop: int, before: Floats, after: Floats, jumped: Mask, white: Floats) -> None:
        """Take in the (N, 2, 3) means of two hops in a row, which of them jumped, and the field's noise."""
        self._steps.add(hop, before, after, jumped, white)
        self._arc.add(after, jumped[:, ACCEL], white)
        self.yaw = self._steps.yaw + self._arc.yaw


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

    def add(self, hop: int, before: Floats, after: Floats, jumped: Mask, white: Floats) -> None:
        vectors = np.stack([after[:, ACCEL], before[:, MAG], after[:, MAG]])
        squares = scale_of(vectors)
        up, old, new = vectors / np.sqrt(squares)[..., None]
        old_up, new_up, along = np.vecdot(old, up), np.vecdot(new, up), np.vecdot(old, new)
        shaken = jumped[:, ACCEL]
        change = (np.log(squares[2] / squares[1]) / 2) ** 2
        change += ~shaken * (new_up - old_up) ** 2 / np.maximum(1 - old_up * new_up, 1e-4)
        share = np.where(shaken, LARGEST_SHARE_SHAKEN, LARGEST_SHARE)
        like = jumped[:, MAG] & (change < share**2 * 2 * (1 - along) + NOISE_SIGMAS_SQUARED * white)
        step = angle_about(up, old, new)

        from_rest = hop - self.jumped_hop > LONGEST_PAUSE_HOPS
        unlike = jumped[:, MAG] & ~like
        self.jumped_hop[jumped[:, MAG]] = hop
        self.needed = np.where(
            unlike, RUN_AMID_CHANGE, np.where(from_rest, RUN_FROM_REST, self.needed) - like
        )
        self.waiting = self.waiting * ~(unlike | from_rest) + like * step
        counted = self.needed <= 0
        self.yaw += self.waiting * counted
        self.waiting *= ~counted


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

    def add(self, after: Floats, shaken: Mask, white: Floats) -> None:
        """Take in a hop's (N, 2, 3) means, whether its acceleration jumped, and the field's noise."""
        up = after[:, ACCEL] / np.sqrt(scale_of(after[:, ACCEL]))[:, None]
        field = after[:, MAG]
        chord = field - self.corner
        square, strength = scale_of(chord), scale_of(field)
        level = np.maximum(1 - np.vecdot(field, up) ** 2 / strength, 1e-4)
        due = square > (SHORTEST_CHORD**2 * level + CHORD_SIGMAS_SQUARED * white) * strength
        if not some(due):
            return
        swing = angle_about(up, self.corner, field)
        both = (swing + self.swing) / 2
        bend = angle_about(up, self.chord, chord) * both / np.maximum(both**2, SMALLEST_SQUARE)
        like = (bend > BEND_PER_SWING[0]) & (bend < BEND_PER_SWING[1]) & (swing * self.swing > 0)
        steepest = np.where(shaken, STEEPEST_CHORD_SHAKEN, STEEPEST_CHORD)
        rise = np.vecdot(chord, up)
        rise_in_dip = np.vecdot(field - self.corner * np.sqrt(strength / scale_of(self.corner))[:, None], up)
        like &= np.minimum(rise**2, rise_in_dip**2 / level) < steepest**2 * square
        goes_on = like & (np.abs(bend - self.bend) < EVEN_BEND * bend) & (self.bends > 0)
        bends = np.where(goes_on, self.bends + 1, like)
        waiting = swing + np.where(goes_on, self.waiting, self.swing)
        counted = bends >= BENDS_FOR_ARC
        yaw = self.yaw + waiting * counted
        self.copy_rows(due, _Arc(yaw, waiting * ~counted, field, chord, swing, bend, bends))


def angle_about(up: Floats, old: Floats, new: Floats) -> Floats:
    """The angle from one (N, 3) vector to another, seen from above."""
    level = np.vecdot(old, new) - np.vecdot(old, up) * np.vecdot(new, up)
    angle: Floats = np.arctan2(np.vecdot(up, quat.cross(old, new)), level)
    return angle
