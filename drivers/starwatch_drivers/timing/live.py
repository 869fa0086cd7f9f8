"""Times on the gateway's clock for frames that have just arrived."""

import math

import numpy as np

from starwatch_drivers.samples import Floats, Indices, Mask
from starwatch_drivers.timing.clock import Clock
from starwatch_drivers.timing.stamps import GUESSED_RATE_HZ, Stamps, Steps
from starwatch_drivers.timing.wraps import forward_step

CREEP = 1.01
"""How much faster than its own clock a unit's time may run, to make up for that clock being slow."""
MAX_LAG_S = 0.5
FIRST_SPAN_S = 0.2
"""Until their rate is known, samples that arrive together are taken to be no older than this."""
MAX_BACKLOG_S = 30.0
"""A sensor's first samples are never dated further back, whatever their stamps say."""
REST_S = 1.0
MAX_UNSEEN_LOSS_S = 10.0
"""A stamp that jumps further than this beyond the time that really passed belongs to a restart."""
PACE_MEMORY_S = 60.0
RATE_SPAN_S = 2.5


class LiveTimeline:
    """Samples are spaced by their stamps, and no sample is later than its arrival.

    Delays only ever add, so the promptest frames show where the device's clock stands. A unit's time creeps
    forwards until it meets them. That follows a clock of any drift, and a burst keeps its true spacing.
    """

    def __init__(self) -> None:
        self.stamps = Stamps()
        self._state = np.empty((4, 0))
        """For each slot: its newest sample's time and arrival, and fading sums of seconds and of ticks."""
        self._marks = np.empty((2, 2, 0))
        """Each slot's newest time and its count of samples, at two earlier moments."""
        self._marked_s = -math.inf

    def add(self, clock: Clock) -> int:
        self._state = np.append(self._state, [[np.nan], [np.nan], [0], [0]], axis=1)
        self._marks = np.append(self._marks, np.full((2, 2, 1), np.nan), axis=2)
        return self.stamps.add(clock)

    def set_clock(self, slot: int, clock: Clock) -> None:
        self._state[2:, slot] = 0
        self.stamps.set_clock(slot, clock)

    def recycle(self, slot: int, clock: Clock) -> None:
        """Give a slot to another sensor."""
        self.set_clock(slot, clock)
        self._state[:2, slot] = self._marks[:, :, slot] = np.nan
        self.stamps.clear_counts(slot)

    def place(self, slot: Indices, stamp: Floats, missed: Floats | None, now: float) -> tuple[Steps, Floats]:
        """The frames to keep, and their times."""
        steps = self.stamps.follow(slot, stamp, now - self._state[1] > REST_S)
        slots, sizes, ticks = steps.slots, steps.sizes, steps.ticks
        if not len(slots):
            return steps, ticks
        newest, arrived, sum_s, sum_ticks = self._state[:, slots]
        silent_s = now - arrived
        measured = np.divide(sum_s, sum_ticks, out=np.full(len(slots), np.nan), where=sum_s > REST_S)
        tick_s = np.fmax(self.stamps.tick_s[slots], measured)
        is_unknown = np.isnan(tick_s)
        tick_s[is_unknown] = 1 / GUESSED_RATE_HZ

        is_plain = (ticks > 0) & (ticks <= (MAX_UNSEEN_LOSS_S / tick_s).repeat(sizes))
        is_steady = silent_s <= REST_S
        is_plain[steps.first] &= is_steady
        is_fresh = is_unknown
        if not is_plain.all():
            restarted = self._mend(steps, (~is_plain).nonzero()[0], silent_s, tick_s)
            is_fresh, is_steady = is_fresh | restarted, is_steady & ~restarted
        self.stamps.count_losses(steps, missed)

        elapsed = ticks.cumsum()
        total = np.add.reduceat(ticks, steps.first)
        tick_s *= CREEP
        end = newest + total * tick_s
        end = np.fmax(np.where(is_fresh | ~(end > now - MAX_LAG_S), now, np.minimum(end, now)), newest)
        spacing = np.fmin(
            tick_s, np.where(is_unknown, np.fmin(end - newest, FIRST_SPAN_S), end - newest) / total
        )
        t = end.repeat(sizes) - (elapsed[steps.last].repeat(sizes) - elapsed) * spacing.repeat(sizes)

        waited_s = np.where(is_steady, silent_s, 0)
        fade = 1 - waited_s / PACE_MEMORY_S
        sums = (sum_s * fade + waited_s, sum_ticks * fade + total * is_steady)
        self._state[:, slots] = end, np.full(len(slots), now), *sums
        if (is_new := np.isnan(newest)).any():
            t = np.where(is_new.repeat(sizes), np.maximum(t, now - MAX_BACKLOG_S), t)
            self._marks[:, :, slots[is_new]] = end[is_new], self.stamps.samples[slots[is_new]]
        return steps, t

    def _mend(self, steps: Steps, rows: Indices, silent_s: Floats, tick_s: Floats) -> Mask:
        """Tell outages from restarts at these rows, and set their steps. Gives the sensors that restarted."""
        restarted = np.zeros(len(steps.slots), bool)
        groups = steps.first.searchsorted(rows, side="right") - 1
        for row, group in zip(rows.tolist(), groups.tolist(), strict=True):
            slot, step, tick = steps.slots[group], float(steps.ticks[row]), float(tick_s[group])
            stride = float(self.stamps.stride[slot])
            is_first = row == steps.first[group]
            if not math.isnan(step) and not (is_first and math.isnan(silent_s[group])):
                if is_first and (away_s := float(silent_s[group])) > REST_S:
                    expected = away_s / tick - (steps.sizes[group] - 1) * stride
                    forward = forward_step(step, float(self.stamps.wrap[slot]), expected)
                    if abs(forward - expected) * tick <= REST_S + (CREEP - 1) * away_s:
                        steps.ticks[row] = forward
                        continue
                    if 0 < step * tick <= away_s + MAX_UNSEEN_LOSS_S:
                        continue
                self.stamps.restarts[slot] += 1
            steps.ticks[row], restarted[group] = stride, True
        return restarted

    def rates_hz(self, now: float) -> Floats:
        """Each slot's samples a second, lately: 0 once it is silent, and NaN while it is too soon to say."""
        newest, arrived = self._state[:2]
        present = np.array([newest, self.stamps.samples])
        if now - self._marked_s >= RATE_SPAN_S:
            is_due = newest - self._marks[1, 0] >= RATE_SPAN_S / 2
            self._marks[:, :, is_due] = self._marks[1][:, is_due], present[:, is_due]
            self._marked_s = now
        span_s, count = present - self._marks[0]
        rates = np.divide(count, span_s, out=np.full(len(count), np.nan), where=span_s > REST_S / 2)
        silent_s = now - arrived
        rates[(silent_s > 2 * REST_S) & ~(silent_s * rates < 3)] = 0
        return np.asarray(rates, float)
