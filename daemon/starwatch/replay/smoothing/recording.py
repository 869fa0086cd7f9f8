"""The forward pass: the pipeline as it runs live, which writes down what hindsight will need."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.means import Means
from starwatch.estimation.reasons import Reasons
from starwatch.estimation.reports import UnitReports
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.selfcheck.saved import Learned
from starwatch.estimation.tracking.model import ATTITUDE
from starwatch.estimation.tracking.smoother import Backwards, Transition
from starwatch.pipeline import Pipeline
from starwatch.replay.smoothing.scratch import Scratch
from starwatch.replay.smoothing.whole_rests import RestSoFar
from starwatch_drivers.samples import Floats, Indices, Mask

# A block's steps wait in memory, at 25 kB each, and it leaves 16 kB for each filter on disk.
MOST_STEPS, FEWEST_TICKS, MOST_TICKS = 1500, 30, 300


@dataclass(slots=True)
class FilterNotes(Rows):
    """Of each filter at a tick."""

    variance: Floats = column(0.0, 3)
    """Of the attitude, as filtered."""
    roughness: Floats = column(1.0)
    jump: Floats = column(quat.IDENTITY)
    """The jumps since the tick before that hold for the time before too."""
    broke: Mask = column(False)
    """The heading was taken anew since then, and says nothing of the time before."""
    inherits: Mask = column(False)
    """The field that is known now was the better one before as well."""


@dataclass(frozen=True, slots=True)
class Tick:
    t: float
    means: Means
    paces_s: Floats
    learned: dict[str, Learned] | None
    """The self-calibrations, if they have changed."""


@dataclass(frozen=True, slots=True)
class Block:
    """Arrays are (ticks, ...), and then have a row for each of the filters or units at the block's end."""

    ticks: list[Tick]
    rests: list[RestSoFar]
    rows: Indices
    """Each filter's row."""
    notes: FilterNotes
    gain: Floats
    shift: Floats
    change: Floats
    """Of each tick's attitudes, from the block's end."""
    whole: Backwards
    """From the block's end to its start."""


class RecordingPipeline(Pipeline):
    def begin_recording(self, scratch: Scratch[Block], corrections: dict[str, Learned]) -> None:
        self._own.self_check.restore(corrections)
        self._own.tracker.listener = self._note_step
        self._all.signs.advises = False  # the last pass does
        self._all.links = None  # they come after the reports, and send nothing back
        self._scratch, self._learned_revision = scratch, -1
        self._notes, self._rests = self._roster.with_gyro.table(FilterNotes), self._roster.table(RestSoFar)
        self._ticks: list[tuple[Tick, RestSoFar, FilterNotes]] = []
        self._steps: list[list[tuple[Indices, Transition]]] = [[]]
        """Those before each tick."""
        self._step_count = 0

    @property
    def min_rest_s(self) -> float:
        return self._all.earth.min_s

    def end_block(self) -> None:
        if not self._ticks:
            return
        filters, ticks = len(self._roster.with_gyro), len(self._ticks)
        notes, backwards = FilterNotes.blank(ticks, filters), Backwards.blank(filters)
        gain, shift, change = (np.empty((ticks, *each.shape)) for each in backwards.of_attitude())
        for tick in reversed(range(ticks)):
            gain[tick], shift[tick], change[tick] = backwards.of_attitude()
            noted = self._ticks[tick][2]
            notes[tick][: len(noted.broke)] = noted
            for slots, step in reversed(self._steps[tick]):
                chosen = backwards[slots]
                chosen.step_back(step)
                backwards[slots] = chosen
        kept, rests = [each[0] for each in self._ticks], [each[1] for each in self._ticks]
        rows = self._roster.with_gyro.rows
        self._scratch.push(Block(kept, rests, rows, notes, gain.astype(np.float32), shift, change, backwards))
        self._ticks, self._steps, self._step_count = [], [[]], 0

    def _note_step(self, slots: Indices, step: Transition) -> None:
        self._steps[-1].append((slots, step))
        self._step_count += len(slots)
        restart, notes = step.restart, self._notes
        if (restarted := restart.forgotten[:, ATTITUDE.stop - 1] | restart.carried).any():
            # Going backwards, this step comes before the earlier ones since the last tick.
            carried = slots[restart.carried & ~notes.broke[slots]]
            notes.jump[carried] = quat.multiply(
                restart.jump[restart.carried & ~notes.broke[slots]], notes.jump[carried]
            )
            notes.inherits[carried] = True
            notes.broke[slots[restarted & ~restart.carried]] = True

    def _reports(self, now: float) -> tuple[UnitReports, Reasons]:
        reports, reasons = super()._reports(now)
        learned, notes = self._own.self_check.learned, self._notes
        news = None if learned.revision == self._learned_revision else dict(learned.of)
        self._learned_revision = learned.revision
        notes.variance, notes.roughness = self._own.tracker.filtered_variance()
        self._rests.add(reports.rest, self._all.earth.min_s)
        tick = Tick(now, Means.of(self._roster.ids, reports, reasons), self.paces_s(), news)
        self._ticks.append((tick, self._rests.copy(), notes.copy()))
        self._steps.append([])
        notes.reset(np.ones(len(notes.broke), bool))
        is_full = self._step_count >= MOST_STEPS and len(self._ticks) >= FEWEST_TICKS
        if is_full or len(self._ticks) >= MOST_TICKS or self._step_count >= MOST_STEPS * FEWEST_TICKS:
            self.end_block()
        return reports, reasons
