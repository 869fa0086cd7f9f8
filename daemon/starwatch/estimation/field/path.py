"""Turns about the vertical as the field's path shows them, hop by hop. They stand in for a gyroscope's.

Once a magnet is near, a reading cannot tell whether the unit has turned. The way there can: a field whose
steps are each like a turn's is turning, or its unit is. So is one that goes round an arc, which hard iron
only moves off centre, whereas a magnet that approaches pulls along a line.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import SMALLEST_SQUARE, scale_of, some
from starwatch.estimation.field.readings import Change, turn_or_magnet
from starwatch.estimation.hops import ACCEL, MAG
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Mask

STEPS_FROM_REST, STEPS_AMID_CHANGE = 2, 4  # in a row are a turn. A waved magnet makes a few by chance.
LONGEST_PAUSE_HOPS = 2  # between the readings of a slow magnetometer
SHORTEST_CHORD = 0.15  # of the horizontal field: about 9° of a turn, whose bend stands out of the noise
CHORD_SIGMAS = 10.0  # a chord must also be this much longer than the noise, to have a direction
BEND_PER_SWING = 0.4, 2.5  # it is 1 in a turn, and in this range with iron of 60% of the horizontal field
EVEN_BEND = 0.35  # along one arc, successive bends differ by less than this share
STEEPEST_CHORD, STEEPEST_CHORD_SHAKEN = 0.1, 0.45  # a turn stays level, as far as a shaken unit can tell

_SMALLEST_LEVEL_SHARE = 1e-4  # of a field's squared strength, so that a vertical one divides nothing by zero


@dataclass(slots=True)
class FieldPath(Rows):
    turned: Floats = column(0.0, 2)
    """The sums of the steps that were like a turn, and of the swings along arcs, in radians."""
    waiting: Floats = column(0.0, 2)
    """Those of the present run of each, until it is long enough to count."""
    steps_needed: Floats = column(0.0)
    jumped_clock: Floats = column(-np.inf)
    corner: Floats = column(0.0, 3)
    """The field at the end of the last chord."""
    chord: Floats = column(0.0, 3)
    swing: Floats = column(0.0)
    """Along that chord."""
    bend: Floats = column(np.nan)
    """Into that chord, as a multiple of the swing; NaN unless it was like a turn's."""

    @property
    def yaw(self) -> Floats:
        """Where both signs of a turn show, it counts twice, and has by then ended any hold."""
        return self.turned[:, 0] + self.turned[:, 1]

    def add(self, clock: Floats, before: Floats, after: Floats, jumped: Mask, noise: Floats) -> None:
        """Take in the (N, 2, 3) means of two hops in a row, which of them jumped, and the field's noise."""
        vectors = np.array([after[:, ACCEL], before[:, MAG], after[:, MAG]])
        squares = scale_of(vectors)
        up, old, new = vectors / np.sqrt(squares)[..., None]
        self._add_step(clock, up, old, new, np.log(squares[2] / squares[1]) / 2, jumped, noise)
        self._add_chord(up, after[:, MAG], jumped, noise)

    def _add_step(
        self, clock: Floats, up: Floats, old: Floats, new: Floats, gain: Floats, jumped: Mask, noise: Floats
    ) -> None:
        shaken, stepped = jumped[:, ACCEL], jumped[:, MAG]
        old_up, new_up = np.vecdot(old, up), np.vecdot(new, up)
        dip_change = (new_up - old_up) ** 2 / np.maximum(1 - old_up * new_up, _SMALLEST_LEVEL_SHARE)
        # In a shaken unit the dip is unknown, so the strength alone must be all the steadier.
        change = turn_or_magnet(gain**2 + ~shaken * dip_change, 2 * (1 - np.vecdot(old, new)), 4 * noise)
        like = stepped & (change <= np.where(shaken, Change.TURN, Change.LIKELY_TURN))
        unlike = stepped & ~like

        from_rest = clock - self.jumped_clock > LONGEST_PAUSE_HOPS
        np.copyto(self.jumped_clock, clock, where=stepped)
        needed = np.where(from_rest, STEPS_FROM_REST, self.steps_needed) - like
        self.steps_needed = np.where(unlike, STEPS_AMID_CHANGE, needed)
        waiting = self.waiting[:, 0] * ~(unlike | from_rest) + like * _angle_about(up, old, new)
        self.turned[:, 0] += waiting * (self.steps_needed <= 0)
        self.waiting[:, 0] = waiting * (self.steps_needed > 0)

    def _add_chord(self, up: Floats, field: Floats, jumped: Mask, noise: Floats) -> None:
        """In a turn, the chain of chords bends as much as the field swings. One such bend may be chance."""
        chord, strength = field - self.corner, scale_of(field)
        level_share = np.maximum(1 - np.vecdot(field, up) ** 2 / strength, _SMALLEST_LEVEL_SHARE)
        rows = scale_of(chord) > (SHORTEST_CHORD**2 * level_share + CHORD_SIGMAS**2 * noise) * strength
        rows &= jumped[:, ACCEL] | jumped[:, MAG]
        if not some(rows):
            return
        swing = _angle_about(up, self.corner, field)
        mean_swing = (swing + self.swing) / 2
        bend = _angle_about(up, self.chord, chord) * mean_swing / np.maximum(mean_swing**2, SMALLEST_SQUARE)
        # A turn keeps the field's vertical part, or its dip if the field grows meanwhile.
        as_strong = self.corner * np.sqrt(strength / scale_of(self.corner))[:, None]
        rise = np.minimum(np.vecdot(chord, up) ** 2, np.vecdot(field - as_strong, up) ** 2 / level_share)
        level = rise < np.where(jumped[:, ACCEL], STEEPEST_CHORD_SHAKEN, STEEPEST_CHORD) ** 2 * scale_of(
            chord
        )
        like = level & (bend > BEND_PER_SWING[0]) & (bend < BEND_PER_SWING[1]) & (swing * self.swing > 0)
        goes_on = like & (np.abs(bend - self.bend) < EVEN_BEND * bend)
        waiting = swing + np.where(goes_on, self.waiting[:, 1], self.swing)
        self.turned[rows, 1] += (waiting * goes_on)[rows]
        self.waiting[rows, 1] = (waiting * ~goes_on)[rows]
        self.corner[rows], self.chord[rows], self.swing[rows] = field[rows], chord[rows], swing[rows]
        self.bend[rows] = np.where(like, bend, np.nan)[rows]


def _angle_about(up: Floats, old: Floats, new: Floats) -> Floats:
    """The angle from one (N, 3) vector to another, seen from above."""
    level = np.vecdot(old, new) - np.vecdot(old, up) * np.vecdot(new, up)
    angle: Floats = np.arctan2(np.vecdot(up, quat.cross(old, new)), level)
    return angle
