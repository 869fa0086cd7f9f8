"""Each unit's field beside its own past: within the present rest, and across poses."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.attitude.power import Complexes
from starwatch.estimation.field import tuning as limits
from starwatch.estimation.field.pose import Pose
from starwatch.estimation.field.readings import Marks, Reading
from starwatch.estimation.rest.hops import HOPS_PER_S
from starwatch.estimation.rows import Rows, every, some
from starwatch_drivers.samples import Floats, Mask

MARK_EVERY_S = 0.5  # a mark waits this long before it is used, so that it is free of what came next
NEW_HEADING = math.radians(5)
REST_MEMORY_S, BASELINE_MEMORY_S = 120.0, 600.0
NOISE_SIGMAS_SQUARED = 5.0**2
CLEARING = 0.7**2
QUIET = 0.3**2
POSES_FOR_ADVICE, POSES_TO_CLEAR = 2, 4
SPREAD_KEPT = 0.7  # from pose to pose


@dataclass(slots=True)
class _State(Rows):
    baseline: Complexes
    """The clean field, across poses."""
    resting: Complexes
    """The clean field in this pose, where there is an anchor."""
    posed: Complexes
    """The field in the pose before, clean or not."""
    changed: Mask
    unturned: Mask
    """The field swung round, and the gyroscope says that the unit did not."""
    in_new_pose: Mask
    pose_changes: Floats
    """How many of the latest poses changed the field."""
    pose_spread: Floats
    """The square of those changes, as a fading peak."""

    @classmethod
    def blank(cls, n: int) -> Self:
        baseline, resting, posed = (np.full(n, complex(np.nan, np.nan)) for _ in range(3))
        changed, unturned = np.zeros((2, n), bool)
        return cls(baseline, resting, posed, changed, unturned, np.ones(n, bool), *np.zeros((2, n)))


class Past:
    """Call ``judge`` and then ``learn`` at each tick."""

    def __init__(self) -> None:
        self._marked_t = -math.inf
        self._quiet = np.zeros(0, bool)
        self._settled = False
        self.state = _State.blank(0)
        self.pose = Pose.blank(0)
        self.anchor = Marks.blank(0)
        """The last clean reading in the present pose. Its heading is the one that is held."""
        self._last = Marks.blank(0)
        """The last steady reading, clean or not."""
        self._pending = Marks.blank(0)

    def grow(self, extra: int) -> None:
        self.state.append(_State.blank(extra))
        self.pose.append(Pose.blank(extra))
        for marks in (self.anchor, self._last, self._pending):
            marks.append(Marks.blank(extra))
        self._settled = False

    def forget(self, rows: Mask) -> None:
        """Let the next steady field be the clean one."""
        self.state.baseline[rows] = complex(np.nan, np.nan)
        self.state.changed[rows] = False
        self._drop_anchor(rows)

    def judge(self, reading: Reading) -> Mask:
        """Set ``state.changed``, and tell which calm units are being turned about the vertical."""
        state, present = self.state, reading.marks
        stray = _square(present.field - state.resting)
        noise = NOISE_SIGMAS_SQUARED * (present.field_noise + self.anchor.field_noise)
        limit = limits.WITHIN_REST**2 + reading.play + noise
        self._quiet = stray < QUIET * limit
        far = limits.beyond_poses(present.field - state.baseline)
        self._settled = self._settled and every(self._quiet & reading.steady & ~far)
        if self._settled:
            self.pose.calm_t[:] = reading.now
            return np.zeros(len(stray), bool)

        unsettled = reading.calm & ~reading.steady
        moves = self.pose.follow(reading, self._last, self.anchor, state.changed, limit)
        state.in_new_pose |= moves.left | (moves.turning & reading.steady)
        self._drop_anchor(moves.left)
        self._last.t[moves.left & (reading.steady | ~moves.turning)] = self._pending.t[moves.left] = np.nan
        anchored = self.anchor.known
        state.unturned = (state.unturned | moves.denied) & anchored
        sideways = reading.sideways(self.anchor.heading_change(present.q))
        stray += sideways * state.unturned
        limit += limits.PER_TURN**2 * sideways * ~state.unturned
        self._quiet = stray < QUIET * limit
        changed = anchored & (stray > np.where(state.changed, CLEARING * limit, limit))
        changed |= far | unsettled & (state.changed | state.unturned)
        state.changed = np.where(reading.calm & ~self._mixes_headings(reading), changed, state.changed)
        state.unturned &= state.changed
        return moves.turning & unsettled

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

    def _count_poses(self, reading: Reading) -> None:
        state = self.state
        arrived = state.in_new_pose & reading.steady
        if some(arrived):
            field = reading.marks.field
            change = _square(field - state.posed)
            changed = change > limits.CALIBRATED_POSES**2
            np.fmax(change, SPREAD_KEPT * state.pose_spread, out=state.pose_spread, where=arrived)
            # Neither leaving a magnet's reach nor staying in it says anything of the calibration.
            off = _square(field - state.baseline)
            worse = changed & (off > limits.WITHIN_REST**2)
            better = ~changed & (off < limits.CALIBRATED_POSES**2)
            count = np.maximum(state.pose_changes + worse - better, 0)
            count[worse & (count >= POSES_FOR_ADVICE)] = POSES_FOR_ADVICE + POSES_TO_CLEAR - 1
            state.pose_changes[arrived] = count[arrived]
            state.posed[arrived] = field[arrived]
            state.in_new_pose &= ~arrived
            self._last.copy_rows(arrived, reading.marks)

    def _mixes_headings(self, reading: Reading) -> Mask:
        """Whether a single hop may be the mean of two headings, which is shorter than either."""
        ratio = np.exp(reading.marks.field.real - self.state.resting.real)
        dip, before = reading.marks.field.imag, self.state.resting.imag
        limit = limits.WITHIN_REST**2 + NOISE_SIGMAS_SQUARED * self.anchor.field_noise
        same_vertical = (ratio * np.sin(dip) - np.sin(before)) ** 2 < limit
        shorter: Mask = ratio * np.cos(dip) < np.cos(before)
        return shorter & same_vertical & (reading.rest_s < 1.5 / HOPS_PER_S) & np.isnan(reading.marks.turned)

    def _renew_anchor(self, rows: Mask, marks: Marks) -> None:
        """Take clean marks for anchors, unless a field that creeps has begun to spoil them."""
        moved = self.anchor.heading_change(marks.q) > NEW_HEADING
        better = 4 * marks.field_noise < self.anchor.field_noise
        self.anchor.copy_rows(rows & self._quiet, marks)
        self.pose.slid[rows & self._quiet] = 0
        self._set_anchor(rows & (moved | (better & self._quiet)), marks)

    def _set_anchor(self, rows: Mask, marks: Marks) -> None:
        if some(rows):
            self.anchor.copy_rows(rows, marks)
            self.state.resting[rows] = marks.field[rows]
            self.pose.slid[rows] = 0

    def _drop_anchor(self, rows: Mask) -> None:
        if some(rows):
            self.anchor.t[rows] = np.nan
            self.state.resting[rows] = complex(np.nan, np.nan)
            self._settled = False


def _square(change: Complexes) -> Floats:
    square: Floats = np.abs(change) ** 2
    return square
