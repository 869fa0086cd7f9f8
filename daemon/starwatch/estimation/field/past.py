"""Each unit's field beside its own past: within the present rest, and across poses."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.field import limits
from starwatch.estimation.field.marks import Marks
from starwatch.estimation.hops import HOPS_PER_S
from starwatch.estimation.power import Complexes
from starwatch.estimation.rows import Rows, every, some
from starwatch_drivers.samples import Floats, Mask

MARK_EVERY_S = 0.5  # a mark waits this long before it is used, so that it is free of what came next
LONGEST_BUMP_S = 1.5
SAME_TILT = math.cos(math.radians(3))
SAME_HEADING = math.radians(2)
GYRO_DRIFT_RAD_S = math.radians(0.1)
GYRO_SHARE = 0.3  # a gyroscope that saw less than this share of the field's turn saw none
SMALLEST_SWING = (limits.WITHIN_REST / 2) ** 2  # a slower turn than makes this hides in a gyroscope's bias
NEW_HEADING = math.radians(5)
REST_MEMORY_S, BASELINE_MEMORY_S = 120.0, 600.0
NOISE_SIGMAS_SQUARED = 5.0**2
CLEARING = 0.7**2
QUIET = 0.3**2


@dataclass(frozen=True, slots=True)
class Reading:
    """What a tick knows of each unit."""

    now: float
    marks: Marks
    horizontal: Floats
    play: Floats
    rest_s: Floats
    calm_s: Floats
    online: Mask
    calm: Mask
    """The acceleration is at rest."""
    steady: Mask
    """So is the field, and it gives a heading."""


@dataclass(slots=True)
class _State(Rows):
    baseline: Complexes
    """The clean field, across poses."""
    resting: Complexes
    """The clean field in this pose, where there is an anchor."""
    posed: Complexes
    """The field in the pose before, clean or not."""
    calm_t: Floats
    changed: Mask
    unturned: Mask
    """The field swung round, and the gyroscope says that the unit did not."""
    unverified: Mask
    """Since the anchor, the unit could have turned unseen."""
    in_new_pose: Mask
    pose_changes: Floats
    """How many poses in a row changed the field."""

    @classmethod
    def blank(cls, n: int) -> Self:
        baseline, resting, posed = (np.full(n, complex(np.nan, np.nan)) for _ in range(3))
        changed, unturned, unverified = (np.zeros(n, bool) for _ in range(3))
        new_pose = np.ones(n, bool)
        return cls(
            baseline, resting, posed, np.zeros(n), changed, unturned, unverified, new_pose, np.zeros(n)
        )


class Past:
    """Call ``judge`` and then ``learn`` at each tick."""

    def __init__(self) -> None:
        self._marked_t = -math.inf
        self._quiet = np.zeros(0, bool)
        self._quiet_limit = np.zeros(0)
        self._settled = False
        self._unchanged_t = -math.inf
        self.state = _State.blank(0)
        self.anchor = Marks.blank(0)
        """The last clean reading in the present pose. Its heading is the one that is held."""
        self._last = Marks.blank(0)
        """The last steady reading, clean or not."""
        self._pending = Marks.blank(0)

    def grow(self, extra: int) -> None:
        self.state.append(_State.blank(extra))
        for marks in (self.anchor, self._last, self._pending):
            marks.append(Marks.blank(extra))
        self._settled = False

    def forget(self, rows: Mask) -> None:
        """Let the next steady field be the clean one."""
        self.state.baseline[rows] = complex(np.nan, np.nan)
        self.state.changed[rows] = False
        self._drop_anchor(rows)

    def is_unchanged(self, now: float, field: Complexes) -> bool:
        """Whether units that are all steady rest in the fields that they had, and no mark is due.

        That is the usual tick, which then needs neither ``judge`` nor ``learn``.
        """
        if not self._settled or self._mark_is_due(now):
            return False
        if not every(np.abs(field - self.state.resting) < self._quiet_limit):
            return False
        self._unchanged_t = now
        return True

    def judge(self, reading: Reading) -> Mask:
        """Set ``state.changed``, and tell which calm units are being turned about the vertical."""
        state, present = self.state, reading.marks
        np.maximum(state.calm_t, self._unchanged_t, out=state.calm_t)
        stray = _square(present.field - state.resting)
        noise = NOISE_SIGMAS_SQUARED * (_noise(present) + _noise(self.anchor))
        limit = limits.WITHIN_REST**2 + reading.play + noise
        self._quiet_limit = np.sqrt(QUIET * limit)
        self._quiet = stray < QUIET * limit
        far = limits.beyond_poses(present.field - state.baseline)
        self._settled = self._settled and every(self._quiet & reading.steady & ~far)
        if self._settled:
            state.calm_t[:] = reading.now
            return np.zeros(len(stray), bool)

        unsettled = reading.calm & ~reading.steady
        turning, denied = self._follow_pose(reading, limit)
        anchored = self.anchor.known
        state.unturned = (state.unturned | denied) & anchored
        sideways = _sideways(self.anchor.heading_change(present.q), reading.horizontal)
        stray += sideways * state.unturned
        limit += limits.PER_TURN**2 * sideways * ~state.unturned
        self._quiet = stray < QUIET * limit
        changed = anchored & (stray > np.where(state.changed, CLEARING * limit, limit))
        changed |= far | unsettled & (state.changed | state.unturned)
        state.changed = np.where(reading.calm & ~self._mixes_headings(reading), changed, state.changed)
        state.unturned &= state.changed
        state.unverified |= ~np.isfinite(present.field) & np.isnan(present.turned)
        return turning & unsettled

    def learn(self, reading: Reading, clean: Mask) -> None:
        """Take in a tick in which these steady units were found clean."""
        state, present = self.state, reading.marks
        if not self._settled:
            self._count_poses(reading)
            if some(first := reading.steady & ~self._last.known):
                self._last.copy_rows(first, present)
            if some(first := clean & ~self.anchor.known):
                self._set_anchor(first, present)
                np.copyto(state.baseline, present.field, where=first & np.isnan(state.baseline))
            if some(back := clean & (reading.rest_s < reading.now - self.anchor.t)):
                self._renew_anchor(back, present)
            self._settled = every(clean)
        if self._mark_is_due(reading.now):
            self._mark(reading, clean)

    def swung(self, present: Marks) -> Floats:
        """How far the field has swung like a turn since each anchor, where no gyroscope knows better."""
        return np.where(np.isnan(present.turned), np.abs(present.swung - self.anchor.swung), 0.0)

    def _mark_is_due(self, now: float) -> bool:
        return now - self._marked_t > MARK_EVERY_S - 1e-3

    def _mark(self, reading: Reading, clean: Mask) -> None:
        state, present, waited_s = self.state, reading.marks, reading.now - self._marked_t
        # A pending mark counts if its unit has been steady ever since.
        ripe = reading.steady & self._pending.known & (reading.rest_s >= waited_s)
        self._last.copy_rows(ripe, self._pending)
        good = ripe & clean & (self._pending.t >= self.anchor.t)
        self._renew_anchor(good, self._pending)
        for level, memory_s in ((state.resting, REST_MEMORY_S), (state.baseline, BASELINE_MEMORY_S)):
            level[good] += (self._pending.field - level)[good] * min(1.0, waited_s / memory_s)
        state.posed[ripe] = self._pending.field[ripe]
        self._pending = present.copy()
        self._pending.t[~reading.steady] = np.nan
        self._marked_t = reading.now

    def _follow_pose(self, reading: Reading, limit: Floats) -> tuple[Mask, Mask]:
        """Drop the marks of units that left their pose.

        Returns which units' fields swing as in a turn, and which swing though the gyroscope denies a turn.
        """
        state, present, last = self.state, reading.marks, self._last
        swing = last.heading_change(present.q)
        sideways = _sideways(swing, reading.horizontal)
        gyro_turn = np.abs(present.turned - last.turned)
        has_gyro = np.isfinite(gyro_turn)
        gyro_turned = gyro_turn > SAME_HEADING + GYRO_DRIFT_RAD_S * (reading.now - last.t)
        like_a_turn = _square(present.field - last.field) < limit / 4 + limits.PER_TURN**2 * sideways
        turning = np.where(has_gyro, gyro_turned, like_a_turn & (sideways > 4 * limit))

        unrest_s = reading.now - reading.calm_s - state.calm_t
        was_unsettled = reading.rest_s < reading.now - last.t
        left = ~reading.online | ((unrest_s > LONGEST_BUMP_S) & ~has_gyro)
        for marks in (last, self.anchor):
            left |= reading.calm & marks.known & (np.vecdot(present.up, marks.up) < SAME_TILT)
        # Without a gyroscope, a clean field that swings may yet prove to be a magnet's, so its anchor stays.
        left |= turning & np.where(
            has_gyro, reading.calm, reading.steady & state.changed & self._was_changed()
        )
        state.in_new_pose |= left | (turning & reading.steady)
        self._drop_anchor(left)
        last.t[left & (reading.steady | ~turning)] = self._pending.t[left] = np.nan
        state.unverified |= (~reading.calm | (unrest_s > 0)) & ~has_gyro
        state.calm_t[reading.calm] = reading.now
        denied = (gyro_turn < GYRO_SHARE * swing) & (sideways > SMALLEST_SWING + 4 * reading.play)
        return turning, denied & reading.calm & was_unsettled & ~left

    def _was_changed(self) -> Mask:
        """Whether the last steady reading came after the last clean one."""
        was: Mask = ~(self._last.t <= self.anchor.t)
        return was

    def _count_poses(self, reading: Reading) -> None:
        state = self.state
        arrived = state.in_new_pose & reading.steady
        if some(arrived):
            field = reading.marks.field
            changed = _square(field - state.posed) > limits.CALIBRATED_POSES**2
            state.pose_changes[arrived] = np.clip(state.pose_changes + np.where(changed, 1, -1), 0, 4)[
                arrived
            ]
            state.posed[arrived] = field[arrived]
            state.in_new_pose &= ~arrived
            self._last.copy_rows(arrived, reading.marks)

    def _mixes_headings(self, reading: Reading) -> Mask:
        """Whether a single hop may be the mean of two headings, which is shorter than either."""
        ratio = np.exp(reading.marks.field.real - self.state.resting.real)
        dip, before = reading.marks.field.imag, self.state.resting.imag
        limit = limits.WITHIN_REST**2 + NOISE_SIGMAS_SQUARED * _noise(self.anchor)
        same_vertical = (ratio * np.sin(dip) - np.sin(before)) ** 2 < limit
        shorter: Mask = ratio * np.cos(dip) < np.cos(before)
        return shorter & same_vertical & (reading.rest_s < 1.5 / HOPS_PER_S) & np.isnan(reading.marks.turned)

    def _renew_anchor(self, rows: Mask, marks: Marks) -> None:
        """Take clean marks for anchors, unless a field that creeps has begun to spoil them."""
        moved = self.anchor.heading_change(marks.q) > NEW_HEADING
        better = 4 * _noise(marks) < _noise(self.anchor)
        self.anchor.copy_rows(rows & self._quiet, marks)
        self.state.unverified &= ~(rows & self._quiet)
        self._set_anchor(rows & (moved | (better & self._quiet)), marks)

    def _set_anchor(self, rows: Mask, marks: Marks) -> None:
        if some(rows):
            self.anchor.copy_rows(rows, marks)
            self.state.resting[rows] = marks.field[rows]
            self.state.unverified[rows] = False

    def _drop_anchor(self, rows: Mask) -> None:
        if some(rows):
            self.anchor.t[rows] = np.nan
            self.state.resting[rows] = complex(np.nan, np.nan)
            self._settled = False


def _square(change: Complexes) -> Floats:
    square: Floats = np.abs(change) ** 2
    return square


def _noise(marks: Marks) -> Floats:
    return marks.noise[:, 0] + marks.noise[:, 1]


def _sideways(heading_change: Floats, horizontal: Floats) -> Floats:
    """The squared change of a field that swings about the vertical by this angle."""
    sideways: Floats = (2 * np.sin(heading_change / 2) * horizontal) ** 2
    return sideways
