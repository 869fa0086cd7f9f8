"""The ``turned`` events.

Each unit is judged by its own gravity and field, in the earth's frame. So a reference that is knocked is
itself reported and not all the others, and neither a zero nor a link that comes or goes looks like a turn.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes, every
from starwatch.estimation.attitude.earth import InEarth
from starwatch.estimation.estimates import NOISE_HEADING, NOISE_TILT
from starwatch.estimation.field.past import BASELINE_MEMORY_S
from starwatch.estimation.field.readings import Change, sideways, turn_or_magnet
from starwatch.estimation.reports import NO_SIGNATURE, Rest
from starwatch.estimation.rest.noise import SIGMAS
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.states import DISTURBED, STILL
from starwatch.estimation.turns.poses import Poses
from starwatch_drivers.samples import Floats, Indices, Mask

LASTING_S = 2.0  # a new pose must last so long. A knock, or a hand that puts the unit back, takes less.
LASTING_SHARE = 0.1  # of turn_deg, by which it may move meanwhile. A faster drift is one turn under way.
LONGEST_TURN_S = 60.0  # a resting unit whose pose never lasts is judged this often all the same


@dataclass(frozen=True, slots=True)
class Turn:
    """How far a unit is from where it was last reported. All three angles are sizes, with no sign."""

    sensor: str
    angle_deg: float
    tilt_deg: float
    heading_deg: float | None
    """None if the field could not be trusted, and then ``angle_deg`` is the tilt."""

    def to_message(self, t: float) -> dict[str, Any]:
        figures = {"angle_deg": self.angle_deg, "tilt_deg": self.tilt_deg, "heading_deg": self.heading_deg}
        return {"event": "turned", "sensor": self.sensor, "t": t} | figures


@dataclass(slots=True)
class _Watched(Rows):
    reported: Poses = column(Poses)
    corrections: Indices = column(-1)
    """The checksum of those under which that pose was seen. It is negative until the unit has been met."""
    usual_field: Complexes = column(NO_SIGNATURE)
    """Its signature, which follows heat."""
    kept: Poses = column(Poses)
    kept_t: Floats = column(0.0)
    """The present pose, and since when the unit has kept it."""
    waiting_t: Floats = column(0.0)
    """When it last moved, or was judged."""
    judged_t: Floats = column(-np.inf)
    """When its heading was."""


class TurnWatch:
    """Keeps each unit's last reported pose. A unit's first rest sets it, with no event."""

    def __init__(self, roster: Roster, corrections_of: Callable[[str], int]) -> None:
        """``corrections_of`` gives a number that changes with a sensor's axes and calibration."""
        self.revision = 0
        """Changes whenever ``export_state`` has something new."""
        self._roster, self._units, self._corrections_of = roster, roster.table(_Watched), corrections_of
        self._unheard: dict[str, tuple[Poses, int]] = {}
        """The restored poses of units that this run has not met yet."""
        self._now = -math.inf

    def update(self, now: float, earth: InEarth, rest: Rest, turn_deg: float) -> list[Turn]:
        """This tick's events, from the units' estimates before any link has changed them."""
        units, turn_rad, present = self._units, math.radians(turn_deg), _resting_poses(earth)
        if not every(units.corrections >= 0):
            self._meet(np.flatnonzero(units.corrections < 0))
        # Two poses are compared, and each has this noise.
        noise_rad = SIGMAS * np.sqrt(2 * earth.estimates.variance[:, [NOISE_TILT, NOISE_HEADING]])
        lasted = self._lasted(now, present, rest.rest_s, LASTING_SHARE * turn_rad + noise_rad)

        tilt_rad, heading_rad = units.reported.change_to(present)
        real_tilt_rad = np.where(tilt_rad > noise_rad[:, 0], tilt_rad, 0.0)
        real_heading_rad = np.where(heading_rad > noise_rad[:, 1], heading_rad, 0.0)
        is_away = lasted & (np.hypot(real_tilt_rad, real_heading_rad) > turn_rad)
        handled = now - rest.calm_s > units.judged_t
        by_field = is_away & (real_tilt_rad <= turn_rad)
        by_field &= self._is_no_sure_turn(
            heading_rad, present, noise_rad[:, 1], handled, earth.verdict.denied_rad
        )
        units.judged_t[lasted & present.has_heading] = now
        turned = np.flatnonzero(is_away & ~by_field)
        turns = [self._turn(row, present, tilt_rad[row], heading_rad[row]) for row in turned.tolist()]

        self._follow_field(now, present)
        self._report(turned, present)
        self._report(np.flatnonzero(lasted & ~units.reported.known), present)
        first_heading = lasted & present.has_heading & ~units.reported.has_heading
        self._adopt_heading(np.flatnonzero(by_field | first_heading), present)
        return turns

    def forget_headings(self, rows: Mask) -> None:
        """These units' fields are taken as they are now, so the next heading of each is no turn."""
        self._units.reported.field[rows] = NO_SIGNATURE
        self.revision += 1

    def forget(self, names: Iterable[str]) -> None:
        """These units are no more."""
        for name in names:
            self._unheard.pop(name, None)
        self.revision += 1

    def check_corrections(self) -> None:
        """Forget the poses of units that are corrected differently now, since they would seem to turn."""
        known = self._units.corrections
        changed = (known >= 0) & (known != [self._corrections_of(name) for name in self._roster.ids])
        self._units.reset(changed)
        self.revision += bool(changed.any())

    def export_state(self) -> dict[str, Any]:
        """Each unit's last reported pose, ready for JSON."""
        reported, corrections = self._units.reported, self._units.corrections.tolist()
        saved = {name: pose.saved(0) | {"corrections": mark} for name, (pose, mark) in self._unheard.items()}
        for row in np.flatnonzero(reported.known).tolist():
            saved[self._roster.ids[row]] = reported.saved(row) | {"corrections": corrections[row]}
        return saved

    @staticmethod
    def checked(saved: Any) -> dict[str, tuple[Poses, int]]:
        """What ``restore`` takes, from a file that may hold anything. Raises ValueError."""
        if not isinstance(saved, dict):
            raise ValueError("the reported poses are damaged")
        return {name: (Poses.from_saved(entry), entry.get("corrections")) for name, entry in saved.items()}

    def restore(self, poses: Mapping[str, tuple[Poses, int]]) -> None:
        self._unheard = dict(poses)
        self._meet(np.arange(len(self._roster)))
        self.revision += 1

    def _meet(self, rows: Indices) -> None:
        for row in rows:
            name = self._roster.ids[row]
            self._units.corrections[row] = self._corrections_of(name)
            pose, corrections = self._unheard.pop(name, (None, None))
            if pose is not None and corrections == self._units.corrections[row]:
                self._keep(np.array([row]), pose)

    def _lasted(self, now: float, present: Poses, rest_s: Floats, allowed_rad: Floats) -> Mask:
        """Note this tick's poses, and return the units to judge. ``allowed_rad`` is (N, 2): tilt, heading."""
        units = self._units
        moved = (np.column_stack(units.kept.change_to(present)) > allowed_rad).any(axis=1)
        new_rest = ~(units.kept.known & present.known)
        restarted = new_rest | moved | (units.kept.has_heading != present.has_heading)
        units.kept.copy_rows(restarted, present)
        units.kept_t[restarted], units.waiting_t[new_rest] = now, now
        # A field that has just stirred restarts the window, whose noise could then hide that it is changing.
        kept_s = np.minimum(now - units.kept_t, np.where(present.has_heading, rest_s, np.inf))
        lasted = (kept_s >= LASTING_S) | (now - units.waiting_t >= LONGEST_TURN_S)
        units.waiting_t[lasted] = now
        return lasted

    def _is_no_sure_turn(
        self, heading_rad: Floats, present: Poses, noise_rad: Floats, handled: Mask, denied_rad: Floats
    ) -> Mask:
        """An event needs a sure turn. But if a hand was felt, anything short of a sure magnet will do."""
        horizontal = np.cos(present.field.imag)
        shown = np.abs(present.field - self._units.usual_field) + denied_rad * horizontal * ~handled
        change = turn_or_magnet(
            np.maximum(shown - noise_rad * horizontal, 0) ** 2, sideways(heading_rad, horizontal)
        )
        return np.asarray(change > np.where(handled, Change.LIKELY_MAGNET, Change.TURN))

    def _follow_field(self, now: float, present: Poses) -> None:
        step_s, self._now = min(now - self._now, LASTING_S), now
        change = np.where(present.has_heading, present.field - self._units.usual_field, 0)
        self._units.usual_field += change * (step_s / BASELINE_MEMORY_S)

    def _turn(self, row: int, present: Poses, tilt_rad: float, heading_rad: float) -> Turn:
        tilt_deg = round(math.degrees(tilt_rad), 3)
        if math.isnan(heading_rad):
            return Turn(self._roster.ids[row], tilt_deg, tilt_deg, None)
        angle_deg = round(float(quat.angle_deg(self._units.reported.q[row], present.q[row])), 3)
        return Turn(self._roster.ids[row], angle_deg, tilt_deg, round(math.degrees(heading_rad), 3))

    def _report(self, rows: Indices, present: Poses) -> None:
        """Where the field is not trusted, the old heading stays, so that a turn shows once it is again."""
        if len(rows):
            poses, before = present[rows], self._units.reported[rows]
            poses.copy_rows(~poses.has_heading & before.has_heading, poses.with_heading_of(before))
            self._keep(rows, poses)

    def _adopt_heading(self, rows: Indices, present: Poses) -> None:
        """Take the present heading with no event, and go on counting the tilt from where it was."""
        if len(rows):
            self._keep(rows, self._units.reported[rows].with_heading_of(present[rows]))

    def _keep(self, rows: Indices, poses: Poses) -> None:
        self._units.reported[rows], self._units.usual_field[rows] = poses, poses.field
        self.revision += 1


def _resting_poses(earth: InEarth) -> Poses:
    """Only a unit at rest has a pose, and only a still one a heading."""
    still = earth.estimates.state == STILL
    resting = still | (earth.estimates.state == DISTURBED)
    return Poses(
        np.where(resting[:, None], earth.own.q, np.nan), np.where(still, earth.own.signature, NO_SIGNATURE)
    )
