"""Times on the gateway's clock for frames that have just arrived.

Samples are spaced by their stamps, and no sample is later than its arrival. Delays only ever add, so the
promptest frames show where the unit's clock stands. A unit's time creeps forwards until it meets them. That
follows a clock of any drift, and a burst keeps its true spacing.

After a silence, the stamps may account for less time than has passed. The rest is *owed*. A backlog that is
still on its way pays it, and so does a jump of the stamps over samples that a full buffer lost. If neither
comes soon, the unit has paused its count, and the debt is forgotten.
"""

from dataclasses import dataclass, fields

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
    exact_creep: float = 0.0002
    """The same for an exact clock: two crystals, each within 100 ppm."""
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
    catch_up_s: float = 2.0
    """How long owed time is kept while none of it is paid. A port's backlog is read within a few ticks."""
    set_back_s: float = 10.0
    """The same for an exact clock. It never pauses, so its samples are old, unless it was set back."""
    network_delay_s: float = 2.0
    """An exact clock is believed for much longer while it lags by less, as it does on a crowded Wi-Fi."""
    ordinary_strides: float = 3.5
    """A step up to this long is a sample or two that the radio lost, and never hides a whole wrap."""
    longest_period_s: float = 5.0
    """Arrivals that are regularly this far apart, as batches are, still make an unbroken stream."""
    pace_memory_s: float = 60.0
    """The length of a tick is measured over about this long, which averages out the delays."""


@dataclass(slots=True)
class _Units:
    """What is remembered of each slot."""

    newest_s: Floats
    """The time of its newest sample."""
    arrived_s: Floats
    waited_s: Floats
    """Between its last two arrivals."""
    pace_s: Floats
    """A fading sum of the gateway's seconds."""
    pace_ticks: Floats
    """The same sum of the unit's ticks."""
    owed_s: Floats
    owed_since_s: Floats
    """When the debt began, or was last paid from."""
    keeps_time: Mask
    """Whether its stamps alone placed its newest sample."""
    is_exact: Mask
    is_timestamp: Mask

    @classmethod
    def blank(cls, n: int) -> "_Units":
        never, zeros, no = np.full((3, n), np.nan), np.zeros((4, n)), np.zeros((3, n), bool)
        return cls(*never, *zeros, *no)


_UNIT_FIELDS = [field.name for field in fields(_Units)]


@dataclass(frozen=True, slots=True)
class _Arrival:
    """What is known of the k units that have new samples. Each array is (k,)."""

    slots: Indices
    newest_s: Floats
    """The time of the unit's previous sample. NaN for a new unit."""
    silent_s: Floats
    """Since that sample arrived."""
    missing_s: Floats
    """Since that sample was taken, as far as is known: what the new stamps have to account for."""
    tick_s: Floats
    is_guessed: Mask
    """Where ``tick_s`` is neither stated nor measured yet."""
    longest_tick_s: Floats
    """With the creep."""


class LiveTimeline:
    """One slot for each unit."""

    def __init__(self, tuning: LiveTuning = LiveTuning()) -> None:
        self.stamps = Stamps()
        self._tuning = tuning
        self._rates = RateMeter()
        self._units = _Units.blank(0)

    def add(self, clock: Clock) -> int:
        blank = _Units.blank(1)
        self._units = _Units(*(np.append(getattr(self._units, n), getattr(blank, n)) for n in _UNIT_FIELDS))
        self._rates.add()
        self.set_clock(slot := self.stamps.add(clock), clock)
        return slot

    def set_clock(self, slot: int, clock: Clock) -> None:
        units = self._units
        units.pace_s[slot] = units.pace_ticks[slot] = units.owed_s[slot] = 0
        units.is_exact[slot], units.is_timestamp[slot] = clock.is_exact, not clock.counts
        self.stamps.set_clock(slot, clock)

    def recycle(self, slot: int, clock: Clock) -> None:
        """Give a slot to another unit."""
        blank = _Units.blank(1)
        for name in _UNIT_FIELDS:
            getattr(self._units, name)[slot] = getattr(blank, name)[0]
        self.set_clock(slot, clock)
        self._rates.begin(slot, np.nan, np.nan)
        self.stamps.clear_counts(slot)

    def restart(self, slot: int) -> None:
        """The unit's next stamp does not go on from its last."""
        self.set_clock(slot, self.stamps.clocks[slot])
        self.stamps.restarts[slot] += 1

    def rates_hz(self, now: float) -> Floats:
        """Each slot's samples a second, lately: 0 once it is silent, and NaN while it is too soon to say."""
        units = self._units
        overdue_s = now - units.arrived_s - np.fmin(units.waited_s, self._tuning.longest_period_s)
        return self._rates.rates_hz(units.newest_s, self.stamps.samples, overdue_s, now)

    def place(
        self, slot: Indices, stamp: Floats, missed: Floats | None, now: float, *, unread_s: float = 0.0
    ) -> tuple[Steps, Floats]:
        """Of (n,) frames, those to keep and their times. ``unread_s`` is how long nobody looked for any."""
        units, tuning = self._units, self._tuning
        silent_s = now - units.arrived_s
        missing_s = np.fmax(silent_s + units.owed_s, now - units.newest_s)
        tick_s = self._tick_s()
        may_have_lapped = missing_s > np.maximum(tick_s * (self.stamps.wrap / 2), tuning.silence_s)
        steps = self.stamps.follow(slot, stamp, silent_s > tuning.silence_s, may_have_lapped)
        if not len(slots := steps.slots):
            return steps, steps.ticks
        arrival = self._arrival(slots, silent_s[slots], missing_s[slots], tick_s[slots])
        has_restarted = self._explain_jumps(steps, arrival)
        self.stamps.count_losses(steps, missed)

        total_ticks = np.add.reduceat(steps.ticks, steps.first)
        owed_s = self._owed_s(arrival, total_ticks, has_restarted, now)
        by_stamps_s = arrival.newest_s + total_ticks * arrival.longest_tick_s
        keeps_time = (by_stamps_s > now - tuning.max_lag_s) & ~(arrival.is_guessed | has_restarted)
        if owed_s.any():
            keeps_time |= (owed_s > 0) & self._is_backlog(slots, stamp[steps.rows[steps.last]], unread_s)
        end_s = np.fmax(np.where(keeps_time, np.minimum(by_stamps_s, now), now), arrival.newest_s)
        t = _counted_back(steps, end_s, self._spacing_s(arrival, total_ticks, end_s))

        self._learn_pace(arrival, total_ticks, has_restarted)
        units.newest_s[slots], units.arrived_s[slots], units.waited_s[slots] = end_s, now, arrival.silent_s
        units.owed_s[slots], units.keeps_time[slots] = owed_s, keeps_time
        if (is_new := np.isnan(arrival.newest_s)).any():
            t = np.where(is_new.repeat(steps.sizes), np.maximum(t, now - tuning.max_backlog_s), t)
            self._rates.begin(slots[is_new], end_s[is_new], self.stamps.samples[slots[is_new]])
        return steps, t

    def _tick_s(self) -> Floats:
        """By slot: as stated or as measured, whichever is longer, since a unit may be slower than it says."""
        units = self._units
        is_measured = (units.pace_s > self._tuning.silence_s) & ~units.is_exact
        unknown = np.full(len(is_measured), np.nan)
        measured_s = np.divide(units.pace_s, units.pace_ticks, out=unknown, where=is_measured)
        return np.asarray(np.fmax(self.stamps.tick_s, measured_s))

    def _arrival(self, slots: Indices, silent_s: Floats, missing_s: Floats, tick_s: Floats) -> _Arrival:
        is_guessed = np.isnan(tick_s)
        tick_s[is_guessed] = 1 / GUESSED_RATE_HZ
        creep = np.where(self._units.is_exact[slots], self._tuning.exact_creep, self._tuning.creep)
        newest_s = self._units.newest_s[slots]
        return _Arrival(slots, newest_s, silent_s, missing_s, tick_s, is_guessed, tick_s * (1 + creep))

    def _explain_jumps(self, steps: Steps, arrival: _Arrival) -> Mask:
        """Set each step to the ticks that really passed. Gives the units that began or restarted.

        A step forwards is a loss if the missing time can hold it. Any other is a restart, of one stride.
        """
        was_away = arrival.missing_s > self._tuning.silence_s
        for unit in (was_away & ~arrival.is_guessed).nonzero()[0].tolist():
            self._add_whole_wraps(steps, arrival, unit)
        longest_s = self._tuning.max_unseen_loss_s + np.where(was_away, arrival.missing_s, 0)
        fits = (steps.ticks > 0) & (steps.ticks <= (longest_s / arrival.tick_s).repeat(steps.sizes))
        if fits.all():
            return np.zeros(len(steps.slots), bool)
        slot = steps.slots.repeat(steps.sizes)
        np.add.at(self.stamps.restarts, slot[~fits & ~np.isnan(steps.ticks)], 1)  # a first stamp follows none
        steps.ticks[~fits] = self.stamps.stride[slot[~fits]]
        return np.asarray(np.logical_or.reduceat(~fits, steps.first))

    def _add_whole_wraps(self, steps: Steps, arrival: _Arrival, unit: int) -> None:
        """Take a unit's longest step forwards and round its wrap, if that just fills the missing time."""
        tuning, slot = self._tuning, steps.slots[unit]
        ticks = steps.ticks[steps.first[unit] : steps.first[unit] + steps.sizes[unit]]
        wrap, missing_s, tick_s = float(self.stamps.wrap[slot]), arrival.missing_s[unit], arrival.tick_s[unit]
        row = int((ticks % wrap).argmax())
        if not ticks[row] % wrap > tuning.ordinary_strides * self.stamps.stride[slot]:
            return
        expected = float(missing_s / tick_s - np.delete(ticks, row).clip(0).sum())
        forward = forward_step(float(ticks[row]), wrap, expected)
        if abs(forward - expected) * tick_s <= tuning.silence_s + tuning.creep * missing_s:
            ticks[row] = forward

    def _owed_s(self, arrival: _Arrival, total_ticks: Floats, has_restarted: Mask, now: float) -> Floats:
        """The time that the stamps have still not accounted for, while more frames may yet do so."""
        units, tuning, slots = self._units, self._tuning, arrival.slots
        before_s, left_s = units.owed_s[slots], arrival.missing_s - total_ticks * arrival.tick_s
        is_owing = (left_s > tuning.max_lag_s) & ((arrival.silent_s > tuning.max_lag_s) | (before_s > 0))
        if not is_owing.any():
            return np.zeros(len(slots))
        is_paying = left_s < before_s - arrival.silent_s
        units.owed_since_s[slots[(before_s == 0) | is_paying]] = now
        is_a_slow_network = units.is_exact[slots] & (left_s <= tuning.network_delay_s)
        patience_s = np.where(units.is_exact[slots], tuning.set_back_s, tuning.catch_up_s)
        patience_s[is_a_slow_network] = tuning.pace_memory_s
        return np.where(
            is_owing & ~has_restarted & (now - units.owed_since_s[slots] <= patience_s), left_s, 0.0
        )

    def _is_backlog(self, slots: Indices, last_stamp: Floats, unread_s: float) -> Mask:
        """Whether samples that leave time owed are as old as their stamps say.

        A timestamp runs on through a pause, but a counter may not. So a counter is believed only if the
        silence was the gateway's own, or from then on.
        """
        units = self._units
        is_ours = (unread_s > self._tuning.max_lag_s) | (units.owed_s[slots] > 0)
        is_proven = units.keeps_time[slots] & (units.is_timestamp[slots] | is_ours)
        return np.asarray((units.is_exact[slots] | is_proven) & ~np.isnan(last_stamp))

    def _spacing_s(self, arrival: _Arrival, total_ticks: Floats, end_s: Floats) -> Floats:
        """The seconds a tick: the unit's own, or less if the samples would not fit after its previous one."""
        room_s = end_s - arrival.newest_s
        room_s = np.where(arrival.is_guessed, np.fmin(room_s, self._tuning.first_span_s), room_s)
        return np.asarray(np.fmin(arrival.longest_tick_s, room_s / total_ticks))

    def _learn_pace(self, arrival: _Arrival, total_ticks: Floats, has_restarted: Mask) -> None:
        """Only an unbroken stream shows how long a tick is: no outage, no restart and no backlog."""
        units, tuning, slots = self._units, self._tuning, arrival.slots
        usual_s = np.fmax(np.minimum(2 * units.waited_s[slots], tuning.longest_period_s), tuning.silence_s)
        is_backlog = (units.owed_s[slots] > tuning.silence_s) & (arrival.silent_s < tuning.max_lag_s)
        is_unbroken = (arrival.silent_s <= usual_s) & ~(has_restarted | is_backlog)
        waited_s = np.where(is_unbroken, arrival.silent_s, 0)
        fade = 1 - waited_s / tuning.pace_memory_s
        units.pace_s[slots] = units.pace_s[slots] * fade + waited_s
        units.pace_ticks[slots] = units.pace_ticks[slots] * fade + total_ticks * is_unbroken


def _counted_back(steps: Steps, end_s: Floats, spacing_s: Floats) -> Floats:
    """(n,) each sample's time, from that of its unit's last."""
    elapsed = steps.ticks.cumsum()
    ticks_to_end = elapsed[steps.last].repeat(steps.sizes) - elapsed
    return np.asarray(end_s.repeat(steps.sizes) - ticks_to_end * spacing_s.repeat(steps.sizes))
