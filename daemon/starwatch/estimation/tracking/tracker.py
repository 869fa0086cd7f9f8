"""Samples in, tracked attitudes out, for the units that send an angular rate."""

import numpy as np

from starwatch.estimation.arrays import Complexes
from starwatch.estimation.field.peers import Consensus
from starwatch.estimation.rest.hops import hop_of, hops_of
from starwatch.estimation.states import DISTURBED, STILL
from starwatch.estimation.tracking.at_tick import write_tracks
from starwatch.estimation.tracking.steps import COLUMNS, TIME, Previous, Steps, rank_of, summarise
from starwatch.estimation.tracking.tuning import FILTER, GYRO
from starwatch.estimation.tracking.unit import TrackedUnits
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

_NO_SLOT = -1


class Tracker:
    """Each unit is followed on its own samples' time, so it makes no difference how late they arrive.

    Only units that have sent a rate have a filter. A "row" is a unit's place in the pipeline, and a "slot" is
    its place among the filters.
    """

    def __init__(self, rows: int = 0) -> None:
        self._slot_of_row = np.full(rows, _NO_SLOT, np.intp)
        self.rows = np.zeros(0, np.intp)
        """Each slot's row."""
        self._units = TrackedUnits.blank(0)
        self._waiting_slots, self._waiting = np.zeros(0, np.intp), np.zeros((0, COLUMNS))
        self._consensus = Consensus()

    def grow(self, extra: int) -> None:
        self._slot_of_row = np.concatenate([self._slot_of_row, np.full(extra, _NO_SLOT, np.intp)])

    def forget(self, rows: Mask) -> None:
        """Start afresh for units whose readings no longer mean what they did."""
        slots = rows[self.rows]
        self._units[slots] = TrackedUnits.blank(1)
        self._keep_waiting(~slots[self._waiting_slots])

    def forget_field(self, rows: Mask) -> None:
        """Let these units take their heading from the next field that they read."""
        self._units.forget_field(rows[self.rows])

    def correct_field(self, slots: Mask, signature: Complexes, tolerance: float) -> None:
        """These units' fields are corrected from now on, and have this signature.

        A filter that knows that field already keeps its heading, and only lets go of its own iron.
        """
        units = self._units
        same = slots & (np.abs(units.compass.known - signature) < tolerance)
        units.kalman.set_iron(slots, np.zeros((len(slots), 3)), FILTER.iron_sigma)
        units.compass.end_refusal(same)
        units.forget_field(slots & ~same)

    def slots_of(self, rows: Indices) -> Indices:
        """Negative for a unit that has no filter."""
        return self._slot_of_row[rows]

    def add(self, batch: Batch, rows: Indices) -> None:
        """Add corrected samples, each to the unit in ``rows``."""
        if batch.gyro is None and not len(self.rows):
            return
        gyro = np.full(batch.accel.shape, np.nan) if batch.gyro is None else batch.gyro
        slots = self._slot_of_row[rows]
        samples = np.concatenate([batch.t[:, None], batch.accel, batch.mag, gyro], axis=1)
        if slots.min() == _NO_SLOT:
            self._enlist(np.unique(rows[(slots == _NO_SLOT) & np.isfinite(gyro[:, 0])]))
            slots = self._slot_of_row[rows]
            slots, samples = slots[slots != _NO_SLOT], samples[slots != _NO_SLOT]
        self._waiting_slots = np.concatenate([self._waiting_slots, slots])
        self._waiting = np.concatenate([self._waiting, samples])
        self._drop_samples_from_the_past()

    def advance(self, now: float) -> Steps | None:
        """Take the steps of all hops that have ended by now, and return them. Their units are slots."""
        if not len(self._waiting):
            return None
        ended = hops_of(self._waiting[:, TIME]) < hop_of(now)
        if not np.count_nonzero(ended):
            return None
        steps = summarise(
            self._waiting_slots[ended], self._waiting.compress(ended, axis=0), self._units.previous
        )
        self._keep_waiting(~ended)
        rank = rank_of(steps.unit)
        rounds = rank.max() + 1
        for number in range(rounds):
            self._take(steps if rounds == 1 else steps[rank == number])
        return steps

    def write_into(self, table: Floats, now: float, unused: Mask) -> None:
        """Fill in the tracker's columns of a table of ``Means``, and end the rest of units that turn.

        The rows whose gyroscope is to be ``unused`` are left as they are.
        """
        if len(self.rows):
            own, units = table[self.rows], self._units
            under_way = (
                summarise(self._waiting_slots, self._waiting, units.previous) if len(self._waiting) else None
            )
            write_tracks(own, units, under_way, self._consensus, now)
            used = ~unused[self.rows]
            table[self.rows[used]] = own[used]

    def hear(self, state: Indices, consensus: Consensus) -> None:
        """Take in the tick's verdict: each row's state, and the field that the trusted units share."""
        self._consensus = consensus
        if len(self.rows):
            state = state[self.rows]
            self._units.compass.hear(clean=state == STILL, disturbed=state == DISTURBED)

    def _take(self, steps: Steps) -> None:
        """At most one step of each unit."""
        if len(steps.unit) == len(self.rows):
            self._units.take(steps, self._consensus)
        else:
            chosen = self._units[steps.unit]
            chosen.take(steps, self._consensus)
            self._units[steps.unit] = chosen

    def _enlist(self, rows: Indices) -> None:
        if len(rows):
            self._slot_of_row[rows] = len(self.rows) + np.arange(len(rows))
            self.rows = np.concatenate([self.rows, rows])
            self._units.append(TrackedUnits.blank(len(rows)))

    def _drop_samples_from_the_past(self) -> None:
        """The filter cannot go back. If a unit's clock has, the unit goes on as after a gap."""
        previous, slots, t = self._units.previous, self._waiting_slots, self._waiting[:, TIME]
        early_s = previous.sample[slots, TIME] - t
        if len(early_s) and early_s.max() > 0:
            previous[np.unique(slots[early_s > GYRO.clock_jump_s])] = Previous.blank(1)
            self._keep_waiting(t >= previous.sample[slots, TIME])

    def _keep_waiting(self, kept: Mask) -> None:
        self._waiting_slots, self._waiting = self._waiting_slots[kept], self._waiting.compress(kept, axis=0)
