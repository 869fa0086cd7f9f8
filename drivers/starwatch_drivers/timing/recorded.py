"""Times for the frames of a file, which has no arrival times: only stamps, and the order of its frames."""

import math

import numpy as np

from starwatch_drivers.samples import Floats, Indices, Mask
from starwatch_drivers.timing.clock import Clock
from starwatch_drivers.timing.stamps import Stamps, Steps
from starwatch_drivers.timing.wraps import forward_step, shortest_step

PLAIN_GAP_S = 1.0
"""A gap up to this is a loss, with no need for other evidence."""
SAME_START_S = 0.25
"""A unit whose stamp is this near the first unit's is taken to share its clock."""
BOOT_S = 2.0
"""A stamp that jumps to below this is that of a unit which has just started."""
MAX_GAP_S = 86_400.0
MAX_LAG_S = 0.25
MAX_SLEW = 0.02
WITNESS_ROWS = 2048
ABSENT_SAMPLES = 200


class RecordedTimeline:
    """Each unit's time follows its own stamps. Where those break off, the other units say what time it is."""

    def __init__(self) -> None:
        self.stamps = Stamps()
        self.now_s = 0.0
        """How far the file has come."""
        self.shared_zero: float | None = None
        """The first unit's stamp at time 0."""
        self.ticks = np.empty(0)
        """Each slot's latest time. It is kept in ticks, so that whole counts stay exact."""
        self._row = np.empty(0)
        self._rows = 0

    def add(self, clock: Clock) -> int:
        self.ticks, self._row = np.append(self.ticks, np.nan), np.append(self._row, self._rows)
        return self.stamps.add(clock)

    def set_clock(self, slot: int, clock: Clock) -> None:
        self.ticks[slot] *= self.stamps.tick_s[slot] / (clock.tick_s or math.nan)
        self.stamps.set_clock(slot, clock)

    def place(self, slot: Indices, stamp: Floats, missed: Floats | None) -> Floats:
        """(n,) seconds for frames in the file's order, NaN for duplicates. All slots have the same clock."""
        steps = self.stamps.follow(slot, stamp)
        if not len(steps.rows):
            return np.full(len(slot), np.nan)
        rate_hz = 1 / float(self.stamps.tick_s[slot[0]])
        breaks = self._breaks(steps, rate_hz, len(slot))

        # Between breaks a unit's ticks simply add up. Each such run then needs its origin.
        is_start = breaks.copy()
        is_start[steps.first] = True
        starts = is_start.nonzero()[0]
        sizes = np.diff(starts, append=len(breaks))
        total = np.where(is_start, 0, steps.ticks).cumsum()
        within = total - total[starts].repeat(sizes)
        origins = self.ticks[slot[steps.rows[starts]]] + steps.ticks[starts]
        since = 0
        if breaks.any():
            since = _Breaks(self, steps, slot, stamp, breaks, starts, within, origins).settle()
        ticks = within + origins.repeat(sizes)

        placed = np.full(len(slot), np.nan)
        placed[steps.rows] = ticks
        if not since and self._slew(steps, ticks, placed, rate_hz):
            placed[steps.rows] = ticks
        self.ticks[steps.slots] = ticks[steps.last]
        self.now_s = max(self.now_s, float(np.nanmax(placed[since:])) / rate_hz)
        self.stamps.count_losses(steps, missed)
        return placed / rate_hz

    def _breaks(self, steps: Steps, rate_hz: float, count: int) -> Mask:
        """Where a unit joins, jumps, or returns after many frames of the others."""
        rows = steps.rows + self._rows
        waited = np.diff(rows, prepend=0)
        waited[steps.first] = rows[steps.first] - self._row[steps.slots]
        self._row[steps.slots] = rows[steps.last]
        self._rows += count
        plain = max(PLAIN_GAP_S * rate_hz, 2 * float(self.stamps.stride[steps.slots].max()))
        is_plain = (steps.ticks > 0) & (steps.ticks <= plain)
        is_plain[steps.first] &= ~np.isnan(self.ticks[steps.slots])
        return ~is_plain | (waited > ABSENT_SAMPLES * len(self._row))

    def _slew(self, steps: Steps, ticks: Floats, placed: Floats, rate_hz: float) -> bool:
        """Stretch the time of units whose clocks are slow, or over hours they would fall minutes behind."""
        last, measured = steps.last, steps.last
        # The unit that ends the block may be half-way through a burst, so its previous burst is judged.
        ending = steps.rows[last].argmax()
        ends = np.diff(steps.rows[steps.first[ending] : last[ending] + 1]) > 1
        if ends.any():
            measured[ending] = steps.first[ending] + ends.nonzero()[0][-1]
        lag = np.fmax.accumulate(placed)[steps.rows[measured]] - ticks[measured] - MAX_LAG_S * rate_hz
        lag[ending] *= ends.any()
        if not (lag > 0).any():
            return False
        span = ticks[last] - ticks[steps.first]
        stretch = np.divide(lag, span, out=np.zeros_like(lag), where=span > 0).clip(0, MAX_SLEW)
        ticks += (ticks - ticks[steps.first].repeat(steps.sizes)) * stretch.repeat(steps.sizes)
        return True


class _Breaks:
    """Finds the origins of one block's runs, in the file's order, since each depends on those before."""

    def __init__(
        self,
        timeline: RecordedTimeline,
        steps: Steps,
        slot: Indices,
        stamp: Floats,
        breaks: Mask,
        starts: Indices,
        within: Floats,
        origins: Floats,
    ) -> None:
        self._timeline, self._steps, self._within, self._origins = timeline, steps, within, origins
        self._breaks = breaks
        self._order = steps.rows.argsort(kind="stable")
        self._slot, self._stamp = slot[steps.rows], stamp[steps.rows]
        self._run = np.arange(len(starts)).repeat(np.diff(starts, append=len(breaks)))
        self._rate_hz = 1 / float(timeline.stamps.tick_s[slot[0]])
        self._wrap = float(timeline.stamps.wrap[slot[0]])

    def settle(self) -> int:
        """Gives the last row at which the file goes back to its start, or 0."""
        order, run, timeline = self._order, self._run, self._timeline
        burst_ends = np.append(np.diff(run[order]).nonzero()[0], len(order) - 1)
        now, done, since = round(timeline.now_s * self._rate_hz, 6), 0, 0
        for place in self._breaks[order].nonzero()[0].tolist():
            passed, index = order[done:place], int(order[place])
            now = float((self._origins[run[passed]] + self._within[passed]).max(initial=now))
            # Frames that come in a burst were sampled before it, so its last frame is the present one.
            end = burst_ends[burst_ends.searchsorted(place)]
            burst = float(self._within[order[end]])
            is_alone = burst > (SAME_START_S if end == len(order) - 1 else BOOT_S) * self._rate_hz
            if is_alone and self._is_at_the_start(index):
                now, since, timeline.now_s = 0.0, int(self._steps.rows[index]), 0.0
            self._origins[run[index]] = self._origin(index, place, max(now - burst, 0))
            done = place
        return since

    def _is_at_the_start(self, index: int) -> bool:
        """Whether a new unit begins as the first did. If no other follows, two files were joined."""
        zero = self._timeline.shared_zero
        is_new = math.isnan(self._steps.ticks[index]) and zero is not None
        return is_new and 0 <= self._stamp[index] - (zero or 0) <= SAME_START_S * self._rate_hz

    def _origin(self, index: int, place: int, present: float) -> float:
        timeline, ticks, slot = self._timeline, self._steps.ticks, int(self._slot[index])
        stamp, step, stride = (
            float(self._stamp[index]),
            float(ticks[index]),
            float(timeline.stamps.stride[slot]),
        )
        ticks[index] = stride
        previous = float(timeline.ticks[slot])
        if index and self._slot[index - 1] == slot:
            previous = float(self._origins[self._run[index - 1]] + self._within[index - 1])
        if math.isnan(previous):
            return self._joining(stamp, present)
        if not math.isnan(step):
            away = present - previous
            forward = forward_step(step, self._wrap, away)
            agrees = abs(forward - away) <= PLAIN_GAP_S * self._rate_hz + MAX_SLEW * abs(away)
            if agrees or (step > away and self._is_common_gap(place, stamp, step)):
                ticks[index] = forward
                return previous + forward
            timeline.stamps.restarts[slot] += 1
        return max(present, previous + stride)

    def _joining(self, stamp: float, present: float) -> float:
        if math.isnan(stamp):
            return present
        if self._timeline.shared_zero is None:
            self._timeline.shared_zero = stamp - present
        apart = shortest_step(stamp - self._timeline.shared_zero - present, self._wrap)
        is_shared = abs(apart) <= SAME_START_S * self._rate_hz and present + apart >= 0
        return present + apart if is_shared else present

    def _is_common_gap(self, place: int, stamp: float, step: float) -> bool:
        """Whether a jump forwards is time that passed: then the other units jump too."""
        if not 0 < step <= MAX_GAP_S * self._rate_hz:
            return False
        ahead = self._order[place : place + WITNESS_ROWS]
        _, firsts = np.unique(self._slot[ahead], return_index=True)
        jumps = self._steps.ticks[ahead[firsts[firsts > 0]]]
        agree = np.abs(jumps - step) <= PLAIN_GAP_S * self._rate_hz + MAX_SLEW * step
        return stamp >= BOOT_S * self._rate_hz and 2 * int(agree.sum()) >= len(jumps)
