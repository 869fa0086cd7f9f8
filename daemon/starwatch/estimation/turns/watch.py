"""The ``turned`` events.

Each unit is judged by its own gravity and field, in the earth's frame. So a reference that is knocked is
itself reported and not all the others, and neither a zero nor a link that comes or goes looks like a turn.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude.triad import Triad
from starwatch.estimation.estimates import NOISE_HEADING, NOISE_TILT, Estimates
from starwatch.estimation.states import DISTURBED, STILL
from starwatch.estimation.turns.poses import NO_FIELD, Poses
from starwatch.estimation.turns.settling import Settling
from starwatch.estimation.turns.tuning import TUNING
from starwatch.estimation.turns.witnesses import Witnesses
from starwatch_drivers.samples import Floats, Indices, Mask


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


class TurnWatch:
    """Keeps each unit's last reported pose. A unit's first rest sets it, with no event."""

    def __init__(self, corrections_of: Callable[[str], int]) -> None:
        """``corrections_of`` gives a number that changes with a sensor's axes and calibration."""
        self.revision = 0
        """Changes whenever ``export_state`` has something new."""
        self._corrections_of = corrections_of
        self._ids: Sequence[str] = ()
        self._reported = Poses.blank(0)
        self._corrections: list[int] = []
        """Those under which each reported pose was seen."""
        self._unheard: dict[str, tuple[Poses, int]] = {}
        """The restored poses of units that this run has not met yet."""
        self._usual_field = np.zeros(0, np.complex128)
        self._witnesses = Witnesses.blank(0)
        self._settling = Settling.blank(0)
        self._now = -math.inf

    def update(
        self, now: float, estimates: Estimates, own: Triad, table: Floats, turn_deg: float
    ) -> list[Turn]:
        """This tick's events, from the units' estimates before any link has changed them.

        ``table`` is that of ``Means``.
        """
        self._meet(estimates.ids)
        turn_rad, present = math.radians(turn_deg), _resting_poses(estimates, own)
        # Two poses are compared, and each has this noise.
        noise_rad = TUNING.noise_sigmas * np.sqrt(2 * estimates.variance[:, [NOISE_TILT, NOISE_HEADING]])
        settled = self._settling.settled(now, present, estimates.rest_s, turn_rad, noise_rad)

        tilt_rad, heading_rad = self._reported.change_to(present)
        handled = self._witnesses.handled(now, table)
        self._witnesses.hear(now, table, settled & present.has_heading, heading_rad - turn_rad)
        present.field[self._witnesses.denied], heading_rad[self._witnesses.denied] = NO_FIELD, np.nan
        real_tilt_rad = np.where(tilt_rad > noise_rad[:, 0], tilt_rad, 0.0)
        real_heading_rad = np.where(heading_rad > noise_rad[:, 1], heading_rad, 0.0)
        is_away = settled & (np.hypot(real_tilt_rad, real_heading_rad) > turn_rad)
        by_field = is_away & (real_tilt_rad <= turn_rad)
        by_field &= self._field_explains(heading_rad, present, noise_rad[:, 1], handled)
        turned = np.flatnonzero(is_away & ~by_field)
        turns = [self._turn(row, present, tilt_rad[row], heading_rad[row]) for row in turned.tolist()]

        self._follow_field(now, present)
        self._report(turned, present)
        self._report(np.flatnonzero(settled & ~self._reported.known), present)
        first_heading = settled & present.has_heading & ~self._reported.has_heading
        self._adopt_heading(np.flatnonzero(by_field | first_heading), present)
        return turns

    def forget_headings(self, ids: Sequence[str]) -> None:
        """These units' fields are taken as they are now, so the next heading of each is no turn."""
        chosen = set(ids)
        rows = [row for row, name in enumerate(self._ids) if name in chosen]
        self._reported.field[rows] = NO_FIELD
        self.revision += bool(rows)

    def check_corrections(self) -> None:
        """Forget the poses of units that are corrected differently now, since they would seem to turn."""
        for row, name in enumerate(self._ids):
            if (corrections := self._corrections_of(name)) != self._corrections[row]:
                self._corrections[row] = corrections
                self._keep(np.array([row]), Poses.blank(1))
                self._settling[np.array([row])] = Settling.blank(1)

    def export_state(self) -> dict[str, Any]:
        """Each unit's last reported pose, ready for JSON."""
        saved = {name: pose.saved(0) | {"corrections": mark} for name, (pose, mark) in self._unheard.items()}
        for row in np.flatnonzero(self._reported.known).tolist():
            saved[self._ids[row]] = self._reported.saved(row) | {"corrections": self._corrections[row]}
        return saved

    @staticmethod
    def checked(saved: Any) -> dict[str, tuple[Poses, int]]:
        """What ``restore`` takes, from a file that may hold anything. Raises ValueError."""
        if not isinstance(saved, dict):
            raise ValueError("the reported poses are damaged")
        return {name: (Poses.from_saved(entry), entry.get("corrections")) for name, entry in saved.items()}

    def restore(self, poses: Mapping[str, tuple[Poses, int]]) -> None:
        self._unheard = dict(poses)
        self._claim_restored(range(len(self._ids)))
        self.revision += 1

    def _meet(self, ids: Sequence[str]) -> None:
        """Add rows for the sensors that are new. They only ever come at the end."""
        new = range(len(self._ids), len(ids))
        if new:
            self._ids = ids
            self._reported.append(Poses.blank(len(new)))
            self._settling.append(Settling.blank(len(new)))
            self._usual_field = np.append(self._usual_field, np.full(len(new), NO_FIELD))
            self._witnesses.append(Witnesses.blank(len(new)))
            self._corrections += [self._corrections_of(ids[row]) for row in new]
            self._claim_restored(new)

    def _claim_restored(self, rows: range) -> None:
        for row in rows:
            pose, corrections = self._unheard.pop(self._ids[row], (None, None))
            if pose is not None and corrections == self._corrections[row]:
                self._keep(np.array([row]), pose)

    def _field_explains(
        self, heading_rad: Floats, present: Poses, heading_noise_rad: Floats, handled: Mask
    ) -> Mask:
        """(N,) strength or dip have changed too much for the change of heading to be a turn."""
        horizontal = np.cos(present.field.imag)
        sideways = 2 * np.sin(heading_rad / 2) * horizontal
        change = np.abs(present.field - self._usual_field) - heading_noise_rad * horizontal
        allowed = np.where(handled, TUNING.field_change_if_handled, TUNING.field_change_if_untouched)
        return np.asarray(change > allowed * sideways)

    def _follow_field(self, now: float, present: Poses) -> None:
        step_s, self._now = min(now - self._now, TUNING.settle_s), now
        change = np.where(present.has_heading, present.field - self._usual_field, 0)
        self._usual_field += change * (step_s / TUNING.field_memory_s)

    def _turn(self, row: int, present: Poses, tilt_rad: float, heading_rad: float) -> Turn:
        tilt_deg = round(math.degrees(tilt_rad), 3)
        if math.isnan(heading_rad):
            return Turn(self._ids[row], tilt_deg, tilt_deg, None)
        angle_deg = round(float(quat.angle_deg(self._reported.q[row], present.q[row])), 3)
        return Turn(self._ids[row], angle_deg, tilt_deg, round(math.degrees(heading_rad), 3))

    def _report(self, rows: Indices, present: Poses) -> None:
        """Where the field is not trusted, the old heading stays, so that a turn shows once it is again."""
        if len(rows):
            poses, before = present[rows], self._reported[rows]
            poses.copy_rows(~poses.has_heading & before.has_heading, poses.with_heading_of(before))
            self._keep(rows, poses)

    def _adopt_heading(self, rows: Indices, present: Poses) -> None:
        """Take the present heading with no event, and go on counting the tilt from where it was."""
        if len(rows):
            self._keep(rows, self._reported[rows].with_heading_of(present[rows]))

    def _keep(self, rows: Indices, poses: Poses) -> None:
        self._reported[rows], self._usual_field[rows] = poses, poses.field
        self.revision += 1


def _resting_poses(estimates: Estimates, own: Triad) -> Poses:
    """Only a unit at rest has a pose, and only a still one a heading."""
    still = estimates.state == STILL
    resting = still | (estimates.state == DISTURBED)
    return Poses(np.where(resting[:, None], own.q, np.nan), np.where(still, own.signature, NO_FIELD))
