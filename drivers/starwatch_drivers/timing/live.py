"""Times on the gateway's clock for frames that have just arrived.

Samples are spaced by their stamps, and no sample is later than its arrival. Delays only ever add, so the
promptest frames show where the unit's clock stands. A unit's time creeps forwards until it meets them. That
follows a clock of any drift, and a burst keeps its true spacing.
"""

import math
from dataclasses import dataclass

import numpy as np

from starwatch_drivers.samples import Floats, Indices, Mask
from starwatch_drivers.timing.clock import Clock
from starwatch_drivers.timing.rates import RateMeter
from starwatch_drivers.timing.stamps import GUESSED_RATE_HZ, Stamps, Steps
from starwatch_drivers.timing.wraps import forward_step


@dataclass(frozen=True, slots=True)
class LiveTuning:
    creep: float = 0.01
    """How much faster than its own clock a unit's time may run. RC oscillators are off by half of this."""
    max_lag_s: float = 0.5
    """A unit's time that falls further behind its arrivals jumps to them. BLE's delays reach half of it."""
    first_span_s: float = 0.2
    """Until their rate is known, samples that arrive together are taken to be no older than this."""
    max_backlog_s: float = 30.0
    """A unit's first samples are never dated further back, since their stamps may be in the wrong unit."""
    silence_s: float = 1.0
    """A longer pause in the arrivals is an outage, and not a delay."""
    max_unseen_loss_s: float = 10.0
    """A stamp that jumps further than this beyond the time that really passed belongs to a restart."""
    pace_memory_s: float = 60.0
    """The length of a tick is measured over about this long, which averages out the delays."""


@dataclass(slots=True)
class _Arrival:
    """What is known of the k units that have new samples. Each array is (k,)."""

    newest_s: Floats
    """The time of the unit's previous sample. NaN for a new unit."""
    silent_s: Floats
    """Since that sample arrived."""
    tick_s: Floats
    is_guessed: Mask
    """Where ``tick_s`` is neither stated nor measured yet."""


class LiveTimeline:
    """One slot for each unit. The arrays are indexed by slot."""

    def __init__(self, tuning: LiveTuning = LiveTuning()) -> None:
        self.stamps = Stamps()
        self._tuning = tuning
        self._rates = RateMeter()
        self._newest_s = np.empty(0)
        self._arrived_s = np.empty(0)
        # Fading sums of the gateway's seconds, and of the unit's ticks in them.
        self._pace_s = np.empty(0)
        self._pace_ticks = np.empty(0)

    def add(self, clock: Clock) -> int:
        self._newest_s, self._arrived_s = (np.append(a, np.nan) for a in (self._newest_s, self._arrived_s))
        self._pace_s, self._pace_ticks = (np.append(a, 0) for a in (self._pace_s, self._pace_ticks))
        self._rates.add()
        return self.stamps.add(clock)

    def set_clock(self, slot: int, clock: Clock) -> None:
        self._pace_s[slot] = self._pace_ticks[slot] = 0
        self.stamps.set_clock(slot, clock)

    def recycle(self, slot: int, clock: Clock) -> None:
        """Give a slot to another unit."""
        self.set_clock(slot, clock)
        self._newest_s[slot] = self._arrived_s[slot] = np.nan
        self._rates.begin(slot, np.nan, np.nan)
        self.stamps.clear_counts(slot)

    def rates_hz(self, now: float) -> Floats:
        """Each slot's samples a second, lately: 0 once it is silent, and NaN while it is too soon to say."""
        return self._rates.rates_hz(self._newest_s, self.stamps.samples, now - self._arrived_s, now)

    def place(self, slot: Indices, stamp: Floats, missed: Floats | None, now: float) -> tuple[Steps, Floats]:
        """Of (n,) frames, those to keep and their times."""
        steps = self.stamps.follow(slot, stamp, now - self._arrived_s > self._tuning.silence_s)
        if not len(steps.slots):
            return steps, steps.ticks
        arrival = self._arrival(steps.slots, now)
        has_restarted = self._explain_jumps(steps, arrival)
        self.stamps.count_losses(steps, missed)

        total_ticks = np.add.reduceat(steps.ticks, steps.first)
        end_s = self._end_s(arrival, total_ticks, has_restarted, now)
        t = _counted_back(steps, end_s, self._spacing_s(arrival, total_ticks, end_s))

        self._learn_pace(steps.slots, arrival, total_ticks, has_restarted)
        self._newest_s[steps.slots], self._arrived_s[steps.slots] = end_s, now
        if (is_new := np.isnan(arrival.newest_s)).any():
            t = np.where(is_new.repeat(steps.sizes), np.maximum(t, now - self._tuning.max_backlog_s), t)
            self._rates.begin(steps.slots[is_new], end_s[is_new], self.stamps.samples[steps.slots[is_new]])
        return steps, t

    def _arrival(self, slots: Indices, now: float) -> _Arrival:
        """A tick is as stated or as measured, whichever is longer: a unit may be slower than it says."""
        pace_s, unknown = self._pace_s[slots], np.full(len(slots), np.nan)
        measured_s = np.divide(
            pace_s, self._pace_ticks[slots], out=unknown, where=pace_s > self._tuning.silence_s
        )
        tick_s = np.fmax(self.stamps.tick_s[slots], measured_s)
        is_guessed = np.isnan(tick_s)
        tick_s[is_guessed] = 1 / GUESSED_RATE_HZ
        return _Arrival(self._newest_s[slots], now - self._arrived_s[slots], tick_s, is_guessed)

    def _explain_jumps(self, steps: Steps, arrival: _Arrival) -> Mask:
        """Set each step that is not plainly a few ticks to what passed. Gives the units that restarted."""
        longest_ticks = self._tuning.max_unseen_loss_s / arrival.tick_s
        is_plain = (steps.ticks > 0) & (steps.ticks <= longest_ticks.repeat(steps.sizes))
        is_plain[steps.first] &= arrival.silent_s <= self._tuning.silence_s
        has_restarted = np.zeros(len(steps.slots), bool)
        for row in (~is_plain).nonzero()[0].tolist():
            unit = int(steps.first.searchsorted(row, side="right")) - 1
            slot = steps.slots[unit]
            away_s = float(arrival.silent_s[unit]) if row == steps.first[unit] else 0.0
            if not math.isnan(steps.ticks[row] + away_s):  # else it is the first stamp, which follows none
                if (ticks := self._outage_ticks(steps, row, unit, away_s, arrival)) is not None:
                    steps.ticks[row] = ticks
                    continue
                self.stamps.restarts[slot] += 1
            steps.ticks[row], has_restarted[unit] = self.stamps.stride[slot], True
        return has_restarted

    def _outage_ticks(
        self, steps: Steps, row: int, unit: int, away_s: float, arrival: _Arrival
    ) -> float | None:
        """The ticks of a step that the unit's absence explains, or None for a restart."""
        tuning, slot = self._tuning, steps.slots[unit]
        if away_s <= tuning.silence_s:
            return None
        step, tick_s = float(steps.ticks[row]), float(arrival.tick_s[unit])
        expected = away_s / tick_s - (steps.sizes[unit] - 1) * float(self.stamps.stride[slot])
        forward = forward_step(step, float(self.stamps.wrap[slot]), expected)
        kept_counting = abs(forward - expected) * tick_s <= tuning.silence_s + tuning.creep * away_s
        if kept_counting:
            return forward
        paused_counting = 0 < step * tick_s <= away_s + tuning.max_unseen_loss_s
        return step if paused_counting else None

    def _end_s(self, arrival: _Arrival, total_ticks: Floats, has_restarted: Mask, now: float) -> Floats:
        """Each unit's last sample is where its stamps put it, but between its previous one and now."""
        by_stamps_s = arrival.newest_s + total_ticks * self._longest_tick_s(arrival)
        is_in_step = (by_stamps_s > now - self._tuning.max_lag_s) & ~(arrival.is_guessed | has_restarted)
        return np.asarray(np.fmax(np.where(is_in_step, np.minimum(by_stamps_s, now), now), arrival.newest_s))

    def _spacing_s(self, arrival: _Arrival, total_ticks: Floats, end_s: Floats) -> Floats:
        """The seconds a tick: the unit's own, or less if the samples would not fit after its previous one."""
        room_s = end_s - arrival.newest_s
        room_s = np.where(arrival.is_guessed, np.fmin(room_s, self._tuning.first_span_s), room_s)
        return np.asarray(np.fmin(self._longest_tick_s(arrival), room_s / total_ticks))

    def _longest_tick_s(self, arrival: _Arrival) -> Floats:
        return arrival.tick_s * (1 + self._tuning.creep)

    def _learn_pace(
        self, slots: Indices, arrival: _Arrival, total_ticks: Floats, has_restarted: Mask
    ) -> None:
        """Only an unbroken stream shows how long a tick is."""
        is_unbroken = (arrival.silent_s <= self._tuning.silence_s) & ~has_restarted
        waited_s = np.where(is_unbroken, arrival.silent_s, 0)
        fade = 1 - waited_s / self._tuning.pace_memory_s
        self._pace_s[slots] = self._pace_s[slots] * fade + waited_s
        self._pace_ticks[slots] = self._pace_ticks[slots] * fade + total_ticks * is_unbroken


def _counted_back(steps: Steps, end_s: Floats, spacing_s: Floats) -> Floats:
    """(n,) each sample's time, from that of its unit's last."""
    elapsed = steps.ticks.cumsum()
    ticks_to_end = elapsed[steps.last].repeat(steps.sizes) - elapsed
    return np.asarray(end_s.repeat(steps.sizes) - ticks_to_end * spacing_s.repeat(steps.sizes))
