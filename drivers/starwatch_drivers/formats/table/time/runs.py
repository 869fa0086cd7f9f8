"""Making one timeline of stamps that wrap, restart or go wild.

While a file is read, each stream's stamps are cut into runs wherever they jump. What a jump was shows only
from what follows it, so the runs are judged at the end.
"""

import math
from array import array
from bisect import bisect, insort
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from starwatch_drivers.formats.refusals import Skipped
from starwatch_drivers.formats.table.cells.dates import DAY_S
from starwatch_drivers.formats.table.time.clock import IN_ORDER_SHARE, TIME_OF_DAY, Clock
from starwatch_drivers.samples import Floats, Indices
from starwatch_drivers.timing.wraps import has_wrapped

WILD_ROWS = 3  # a run this short that lies out of line is a fault in the stamps, not a stretch of data
WILD_EDGE_S = 5.0  # how far from the rest a first or last stamp must lie to be wild
LONGEST_PAUSE_S = 3600.0  # the same for a few rows at the usual pace; a clock that is set jumps further
RESTART_GAP_S = 2.0  # left after a clock's restart, so that no window spans it
_ASSUMED_RATE_HZ = 100  # where the first rows show no step
_JUMP_STEPS = 20  # a step forwards that is longer than so many usual ones, and than a second, begins a run
_LEAST_DISORDER_STEPS, _MOST_DISORDER_STEPS = 3, 100  # how far back a row that merely came late may lie
_LAST_SPREAD = 0.999  # of a step: rows that share a stamp stay before the next stamp
_CLOSE_WRAP_PARTS = 100  # a clock wraps within one such part of its modulus, and seldom restarts there
_LOOSE_WRAP_PARTS = 4  # the same for a counter, which may lose many samples at its wrap
_LOOSE_WRAP_STEPS = 10  # a modulus of no more steps than this is too short for that


@dataclass(frozen=True, slots=True)
class Timeline:
    """The verdict on each run, in the column's own unit."""

    stream: Indices
    shift: Floats
    """What to add to the run's stamps. NaN for a run that is left out."""
    low: Floats
    high: Floats
    count: Indices
    modulus: float | None
    """Where the stamps wrap, if they were seen to."""
    restart_lines: list[int]


class Runs:
    """A stream is one sensor's rows in one set of columns."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        step = clock.steps.size if clock.steps.size > 0 else clock.per_second / _ASSUMED_RATE_HZ
        self._step = step
        in_order = clock.steps.forward >= IN_ORDER_SHARE
        self._ahead = max(clock.per_second, _JUMP_STEPS * step) if in_order else math.inf
        # Rows may be a little out of order, but a short counter's wrap must not pass for that.
        disorder = min(
            clock.per_second,
            _MOST_DISORDER_STEPS * step,
            clock.steps.span / 2 if clock.steps.whole else math.inf,
        )
        self._back = max(disorder, _LEAST_DISORDER_STEPS * step) if in_order else math.inf
        self._last, self._current, self._repeats = np.empty(0), np.empty(0, np.intp), np.empty(0, np.intp)
        self._stream, self._line, self._count = array("q"), array("q"), array("q")
        self._low, self._high = array("d"), array("d")

    def add(self, stream: Indices, stamps: Floats, lines: Indices) -> tuple[Indices, Floats]:
        """Each row's run, and its stamp, spread if the clock is coarse. Rows come grouped by stream."""
        if (more := stream[-1] + 1 - len(self._last)) > 0:
            self._last = np.append(self._last, np.full(more, np.nan))
            self._current = np.append(self._current, np.zeros(more, np.intp))
            self._repeats = np.append(self._repeats, np.zeros(more, np.intp))
        firsts = np.flatnonzero(np.diff(stream, prepend=-1))
        lasts = np.append(firsts[1:], len(stream)) - 1
        present = stream[firsts]
        steps = np.diff(stamps, prepend=0.0)
        steps[firsts] = stamps[firsts] - self._last[present]
        self._last[present] = stamps[lasts]
        if self._clock.coarse:
            stamps = stamps + self._spread(steps, firsts, lasts, present)

        jumps = ~((steps <= self._ahead) & (steps >= -self._back))
        edges = jumps.copy()
        edges[firsts] = True
        starts = np.flatnonzero(edges)
        new = jumps[starts]
        runs = np.where(new, len(self._stream) + np.cumsum(new) - 1, self._current[stream[starts]])
        self._stream.extend(stream[starts[new]].tolist())
        self._line.extend(lines[starts[new]].tolist())
        for column, empty in ((self._count, 0), (self._low, math.inf), (self._high, -math.inf)):
            column.extend([empty] * int(new.sum()))  # type: ignore[list-item]
        counts = np.diff(starts, append=len(stream))
        np.frombuffer(self._count, np.int64)[runs] += counts
        np.minimum.at(np.frombuffer(self._low), runs, np.minimum.reduceat(stamps, starts))
        np.maximum.at(np.frombuffer(self._high), runs, np.maximum.reduceat(stamps, starts))
        of_row = np.repeat(runs, counts)
        self._current[present] = of_row[lasts]
        return of_row, stamps

    def _spread(self, steps: Floats, firsts: Indices, lasts: Indices, present: Indices) -> Floats:
        """How far into its stamp each row lies, by how many rows had that stamp before it."""
        rows = np.arange(len(steps))
        origin = np.where(steps != 0, rows, -1)
        carried = np.zeros(len(steps), np.intp)
        carried[firsts] = np.where(steps[firsts] == 0, self._repeats[present] + 1, 0)
        origin[firsts] = firsts
        origin = np.maximum.accumulate(origin)
        repeats = rows - origin + carried[origin]
        self._repeats[present] = repeats[lasts]
        return np.minimum(repeats / self._clock.steps.rows_per_value, _LAST_SPREAD) * self._step

    def judge(self, skipped: Skipped) -> Timeline:
        """Leave out the wild runs, counting them in ``skipped``, and line up the others."""
        by_stream = defaultdict(list)
        for run, stream in enumerate(self._stream):
            by_stream[stream].append(run)
        shift = np.full(len(self._stream), np.nan)
        modulus = None
        wild: dict[int, int] = {}
        restarts: dict[int, tuple[float, int]] = {}
        for runs in by_stream.values():
            kept = self._without_wild(runs)
            wild |= {self._line[run]: self._count[run] for run in set(runs) - set(kept)}
            offset, restarted = 0.0, 0
            spans: list[tuple[float, float]] = []
            for before, run in zip([None, *kept], kept, strict=False):
                low, high = self._low[run], self._high[run]
                if before is not None and low < self._high[before] - self._back:
                    if wrap := self._wrap(self._high[before], low, modulus):
                        modulus, offset = wrap, offset + wrap
                    elif _overlaps(spans, low + offset, high + offset):
                        # Sensors that share a clock restart together, and must stay aligned.
                        own = spans[-1][1] + RESTART_GAP_S * self._clock.per_second - low
                        shared = restarts.setdefault(restarted, (own, self._line[run]))[0]
                        offset = shared if abs(shared - own) < self._clock.per_second else own
                        restarted += 1
                shift[run] = offset
                insort(spans, (low + offset, high + offset))
        for line, count in wild.items():
            skipped.add(line, "its time is far from its neighbours'", count)
        lines = sorted(line for _, line in restarts.values())
        return Timeline(
            np.array(self._stream),
            shift,
            np.array(self._low),
            np.array(self._high),
            np.array(self._count),
            modulus,
            lines,
        )

    def _without_wild(self, runs: list[int]) -> list[int]:
        solid = [run for run in runs if self._count[run] > WILD_ROWS]
        if not solid:
            return runs
        kept = []
        for run in runs:
            at = bisect(solid, run)
            low, high = self._low[run], self._high[run]
            edge_s = LONGEST_PAUSE_S if low < high else WILD_EDGE_S
            far = max(edge_s * self._clock.per_second, self._ahead)
            after = self._high[solid[at - 1]] if at else self._low[solid[0]] - far
            until = self._low[solid[at]] if at < len(solid) else after + far
            wraps = (at and self._wrap(after, low, None)) or (
                at < len(solid) and self._wrap(high, until, None)
            )
            if (
                self._count[run] > WILD_ROWS
                or (after <= low and high <= until)
                or (wraps and not (0 < at < len(solid) and after <= until))
            ):
                kept.append(run)
        return kept

    def _wrap(self, before: float, after: float, known: float | None) -> float | None:
        """The modulus at which a counter went from ``before`` to ``after``, if one fits."""
        if before <= max(after, 0):
            return None
        moduli = [DAY_S, DAY_S / 24] if self._clock.unit == TIME_OF_DAY else [known] if known else []
        if self._clock.steps.whole and not known:
            span = before - min(after, 0) + 1
            moduli += [2.0 ** math.ceil(math.log2(span)), 10.0 ** math.ceil(math.log10(span))]
        # A clock in ms may restart anywhere, so only a close fit counts. A counter may lose many samples.
        loose = self._clock.from_zero or known
        for modulus in sorted(moduli):
            close = min(self._ahead, max(modulus / _CLOSE_WRAP_PARTS, 2 * self._step))
            slack = (
                modulus / _LOOSE_WRAP_PARTS if loose and modulus > _LOOSE_WRAP_STEPS * self._step else close
            )
            if has_wrapped(before, after, modulus, slack):
                return modulus
        return None


def _overlaps(spans: list[tuple[float, float]], low: float, high: float) -> bool:
    at = bisect(spans, (high, math.inf))
    return at > 0 and spans[at - 1][1] >= low
