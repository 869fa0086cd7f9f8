"""The verdict on each unit's field, from its own past and from its peers."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from starwatch.estimation.attitude.power import Complexes
from starwatch.estimation.field import tuning as limits
from starwatch.estimation.field.history import POSES_FOR_ADVICE, Past
from starwatch.estimation.field.peers import Consensus, Site, consensus, median
from starwatch.estimation.field.pose import LARGEST_HELD_SWING, swung_since
from starwatch.estimation.field.readings import Reading
from starwatch.estimation.rows import Rows, every, some
from starwatch.estimation.states import DISTURBED, FLAG, MOVING, OFFLINE, STILL
from starwatch_drivers.samples import Floats, Indices, Mask

PROVEN_S = 2.0  # beside a witness: longer than units that start together take to come to rest
PROVEN_ALONE_S = 30.0
CLEARING = 0.9
UNSEEN_SHARE = 0.6  # a half, and a margin for judging by a single sample


@dataclass(frozen=True, slots=True)
class Verdict:
    state: Indices
    flags: NDArray[np.int64]
    held: Mask
    """The heading is the anchor's."""
    swung: Floats
    """How far the unit may have turned since the anchor."""
    ruined: Mask
    doubt: Floats
    """The variance per axis of the field's error, as far as it shows in strength and dip."""
    dip_offset: Floats
    """From the other units' dip."""


@dataclass(slots=True)
class _State(Rows):
    field: Complexes
    """The last steady one."""
    proof: Floats
    """Grows while the field is clean. From 1 on, the unit has a clean past."""
    differs: Mask
    unwitnessed: Floats
    """The square of a change that was accepted with no other unit to confirm it."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.full(n, complex(np.nan, np.nan)), np.zeros(n), np.zeros(n, bool), np.zeros(n))


class FieldMonitor:
    def __init__(self) -> None:
        self.site = Site()
        self.past = Past()
        self._state = _State.blank(0)
        self._judged_t = math.inf

    def grow(self, extra: int) -> None:
        self.past.grow(extra)
        self._state.append(_State.blank(extra))

    def relearn(self, rows: Mask) -> None:
        self.past.forget(rows)
        self.past.state.pose_changes[rows] = self.past.state.pose_spread[rows] = 0
        self._state.reset(rows, _State.blank(1))

    def judge(self, reading: Reading) -> Verdict:
        state, past, field = self._state, self.past.state, reading.marks.field
        turning = self.past.judge(reading)
        np.copyto(state.field, field, where=reading.steady)
        if some(past.changed):
            self._accept_changes(reading)
        voters = reading.online & ~past.changed & np.isfinite(state.field)
        common = self._consensus(reading)
        offset = common.offset(field)
        distance = np.maximum(
            np.abs(offset.imag) / limits.PEER_DIP, np.abs(offset.real) / limits.PEER_STRENGTH
        )
        far = distance > np.where(state.differs, CLEARING, 1.0)
        np.copyto(state.differs, (far | common.ruined) & voters, where=reading.steady)
        clean = reading.steady & ~(past.changed | state.differs)

        uncalibrated = past.pose_changes >= POSES_FOR_ADVICE
        flags = uncalibrated * FLAG["needs_calibration"]
        condition = np.full(len(field), STILL)
        held = ruined = np.zeros(len(field), bool)
        swung = np.zeros(len(field))
        if not every(clean):
            # What a unit has learned of a field that is now found wanting is no clean past.
            wanting = state.differs & reading.steady
            self.past.forget(wanting)
            state.proof[wanting] = 0
            doubted = past.changed | state.differs | ~np.isfinite(field)
            disturbed = reading.calm & doubted & ~turning
            swung = swung_since(self.past.anchor, reading.marks)
            held = disturbed & self.past.anchor.known & (swung < LARGEST_HELD_SWING) & ~uncalibrated
            ruined = reading.online & common.ruined & ~held
            condition[~clean] = MOVING
            condition[disturbed] = DISTURBED
            condition[~reading.online] = OFFLINE
            flags |= held * FLAG["heading_held"] | (disturbed & past.changed) * FLAG["field_changed"]
            flags |= np.where(
                ruined, FLAG["field_ruined"], (disturbed & state.differs) * FLAG["field_differs"]
            )
            field = np.where(held, self.past.anchor.field, field)
            offset = common.offset(field)
        self.past.learn(reading, clean)
        witnesses = np.count_nonzero(clean)
        elapsed_s, self._judged_t = max(0.0, reading.now - self._judged_t), reading.now
        state.proof += clean * (
            np.minimum(elapsed_s, reading.rest_s) / (PROVEN_S if witnesses > 1 else PROVEN_ALONE_S)
        )

        # Strength and dip show two of the three parts of a field's error. The third, which turns the heading,
        # is taken to be as large, and no smaller than is usual among these units.
        apart = np.abs(offset) ** 2
        usual = median(np.sort(apart[clean])) if witnesses else 0.0
        shown = np.fmax(apart, np.abs(field - past.baseline) ** 2)
        if some(uncalibrated):
            # The baseline is then only the first pose's field, and no truer than any other.
            shown = np.fmax(shown, uncalibrated * past.pose_spread / 4)
        doubt = np.fmax(UNSEEN_SHARE * shown, usual) + state.unwitnessed
        return Verdict(condition, flags, held, swung, ruined, doubt, offset.imag)

    def _consensus(self, reading: Reading) -> Consensus:
        state, past = self._state, self.past.state
        proven, known = state.proof >= 1, np.isfinite(state.field)
        voters = reading.online & ~past.changed & known
        if some(voters & proven):
            return consensus(state.field[voters & proven], self.site, proven=True)
        if some(remembering := reading.online & proven & np.isfinite(past.baseline)):
            return consensus(past.baseline[remembering], self.site, proven=True)
        # Units that start together do not come to rest in the same tick, and the first is no cleaner for it.
        field = reading.marks.field
        settling = reading.online & ~known & np.isfinite(field) & (reading.rest_s > limits.SETTLING_S)
        return consensus(np.concatenate([state.field[voters], field[settling]]), self.site, proven=False)

    def _accept_changes(self, reading: Reading) -> None:
        """Take a changed field for the new normal, where it has long been steady and others bear it out."""
        past, field = self.past.state, reading.marks.field
        lasting = past.changed & reading.steady & (reading.rest_s >= limits.SHARED_CHANGE_S)
        if not some(lasting):
            return
        common = self._consensus(reading)
        change = field - np.where(np.isnan(past.resting), past.baseline, past.resting)
        accepted = lasting & (2 * np.abs(common.offset(field)) < np.abs(common.offset(past.baseline)))
        witnesses = reading.calm & np.isfinite(change)
        if every(lasting[witnesses]) and some(witnesses):
            changes = change[witnesses]
            spread = np.abs(changes - changes.mean()).max()
            if len(changes) > 1 and spread < limits.WITHIN_REST + np.abs(changes.mean()) / 4:
                accepted = witnesses
            elif len(changes) == 1 and reading.rest_s[witnesses][0] >= limits.LONE_CHANGE_S:
                accepted = witnesses
                self._state.unwitnessed[witnesses] = np.abs(changes) ** 2
        self.past.forget(accepted)
