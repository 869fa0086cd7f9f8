"""The backward pass: each tick's reports, improved by all that came after it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import some
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.means import Means
from starwatch.estimation.reports import NO_SIGNATURE, Track
from starwatch.estimation.tracking.field_use import GATE
from starwatch.estimation.tracking.model import STATES
from starwatch.replay.smoothing.recording import Block, FilterNotes, Tick
from starwatch.replay.smoothing.whole_rests import WholeRests
from starwatch_drivers.samples import Floats, Indices

SIGMA_MARGIN = 2.0  # on a smoothed sigma, since what the model lacks does not average out as its noise does


def improved(blocks: Iterable[Block], min_s: float) -> Iterator[list[Tick]]:
    """From the blocks, the last first. Each one's ticks are in order of time."""
    rests, tracks = WholeRests(min_s), None
    for block in blocks:
        tracks = tracks or _Tracks(len(block.rows))
        turns, variances = tracks.errors_in(block)
        ticks = []
        for number, tick in reversed(list(enumerate(block.ticks))):
            reports = tick.means.reports()
            rests.improve(reports.rest, block.rests[number])
            if len(block.rows):
                tracks.improve(
                    reports.track, block.rows, block.notes[number], turns[number], variances[number]
                )
            ticks.append(replace(tick, means=Means.of(tick.means.ids, reports, tick.means.reasons)))
        yield ticks[::-1]


class _Tracks:
    """What the later ticks say of each filter. Filters that began later come last, and fall away."""

    def __init__(self, filters: int) -> None:
        self._shift, self._change = np.zeros((filters, STATES)), np.zeros((filters, STATES, STATES))
        self._jump = np.tile(quat.IDENTITY, (filters, 1))
        self._later_field, self._better_field = np.full((2, filters), NO_SIGNATURE)

    def errors_in(self, block: Block) -> tuple[Floats, Floats]:
        """(ticks, filters, 4) the turns that mend the attitudes, and (ticks, filters, 3) variances."""
        filters, gain = len(block.rows), block.gain.astype(np.float64)
        shift, change = self._shift[:filters], self._change[:filters]
        self._shift, self._change = block.whole.applied_to(shift, change)
        turns = quat.from_rotation_vector(np.vecdot(gain, shift[:, None]) + block.shift)
        smoothed = np.maximum(block.notes.variance + block.change + np.vecdot(gain @ change, gain), 0.0)
        return turns, np.minimum(block.notes.variance, SIGMA_MARGIN**2 * smoothed)

    def improve(
        self, track: Track, rows: Indices, notes: FilterNotes, turn: Floats, variance: Floats
    ) -> None:
        """Write into a tick's ``track``."""
        filters = len(rows)
        jump, later, better = self._jump[:filters], self._later_field[:filters], self._better_field[:filters]
        slots = (rows < len(track.q)).nonzero()[0]
        slots = slots[np.isfinite(track.q[rows[slots], 0])]
        rows = rows[slots]
        track.q[rows] = quat.multiply(quat.multiply(jump, turn)[slots], track.q[rows])
        # What the bounds hold beyond the filter's own variance stays.
        filtered, smoothed = (
            _tilt_and_heading(each, notes.roughness)[slots] for each in (notes.variance, variance)
        )
        track.variance[rows] = np.minimum(
            np.maximum(track.variance[rows] - filtered, 0.0) + smoothed, UNKNOWN_VARIANCE
        )
        if some(outlived := np.isfinite(better[slots])):
            chosen, field = rows[outlived], better[slots[outlived]]
            distance = np.nan_to_num(np.abs(track.reading[chosen] - field)) / GATE
            track.field[chosen], track.rejection[chosen] = field, distance * (distance > 1)
        later[slots] = np.where(np.isfinite(track.field[rows]), track.field[rows], later[slots])
        if some(notes.broke | notes.inherits):
            jump[notes.broke], later[notes.broke] = quat.IDENTITY, NO_SIGNATURE
            jump[:] = quat.multiply(jump, notes.jump)
            np.copyto(better, later, where=notes.inherits | notes.broke)


def _tilt_and_heading(variance: Floats, roughness: Floats) -> Floats:
    return np.array([(variance[:, 0] + variance[:, 1]) / 2 * roughness, variance[:, 2]]).T
