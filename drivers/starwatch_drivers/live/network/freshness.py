"""Whether a sample from the network is new. This is the only place that decides it.

A network may swap, delay or repeat what a unit sends, and the unit may reboot or have its clock set. So each
batch is compared with the clock that the unit is known to keep. The first rule that holds decides:

1. It goes on from the newest sample, and no further than the time that has passed: it is new.
2. It was received before: it is a repeat.
3. It counts from near zero: the unit has rebooted.
4. It is only a little behind: it is late.
5. It is on another clock, which is followed once it has lasted with no batch on the old one.

Frames that merely bear a counter's next numbers may have been passed on already, by a ``Convoy``.
"""

import math
from bisect import insort
from collections import deque
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from starwatch_drivers.codecs.base import Clock, Frames
from starwatch_drivers.live.network.fingerprints import Fingerprints
from starwatch_drivers.samples import Floats
from starwatch_drivers.timing.stamps import GUESSED_RATE_HZ
from starwatch_drivers.timing.wraps import NO_WRAP, shortest_step

DELAY_S = 3.0
"""What a crowded Wi-Fi may add. A batch that is early or late by less is on the unit's clock."""
JITTER_S = 0.3
"""What a good network may add, and so how much sooner than expected a batch may come."""
DRIFT = 0.01
"""How far a unit's clock may run fast or slow: twice an RC oscillator's error."""
CHANGE_S, CHANGE_BATCHES = 10.0, 3
"""How long another clock must last, with no batch on the old one, before it is followed."""
BOOT_S = 5.0
"""A stamp is near zero if the unit could have counted up to it while it was silent, and in this long."""
TWO_CLOCKS_TURNS = 10
"""Two clocks that take turns so often are those of two units, and not a few stray batches."""
GAP_STEPS, LEAST_GAP_S = 5.0, 0.05
"""A gap before a batch may be another batch if it is longer than so many of its steps, and than this."""
WAIT_PER_GAP, LEAST_WAIT_S, LONGEST_WAIT_S = 1.25, 0.3, 1.5
"""How long a missing batch is waited for: a little over its own length, within these."""
MAX_HELD, MAX_GAPS = 32, 64
MAX_BATCHES = 256
"""Of one message whose stamps keep jumping. The rest is dropped, since judging it would stall the daemon."""
LARGEST_STAMP = 2.0**64
"""No clock counts further, so a larger one is damage, as NaN is."""
_NO_TICKS = np.zeros(1)


class Verdict(Enum):
    NEW = auto()
    LATE = auto()
    REPEAT = auto()
    STRAY = auto()


@dataclass(slots=True)
class _Batch:
    """Frames whose stamps run on without a jump."""

    frames: Frames
    first: float
    ticks: Floats
    """(n,) since the first."""
    span: float
    arrived_s: float

    @property
    def step(self) -> float:
        return self.span / max(len(self.ticks) - 1, 1)


@dataclass(slots=True)
class _Track:
    """Where one of a unit's clocks stands. Stamps and steps are in its ticks, and times are the gateway's."""

    clock: Clock
    first: float
    newest: float
    step: float
    """The usual ticks between samples, or 0 until two were seen."""
    began_s: float
    heard_s: float
    taken_s: float
    """When the newest sample was taken, judged by the batches that came soonest."""
    guessed_tick_s: float
    """For a plain counter, until it is measured."""
    late_since_s: float = math.inf
    ticks: float = 0.0
    gaps: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=MAX_GAPS))
    """Pairs of stamps between which nothing was received."""

    @property
    def tick_s(self) -> float:
        """As stated. That of a plain counter is measured."""
        if self.clock.tick_s:
            return self.clock.tick_s
        lasted_s = self.heard_s - self.began_s
        return lasted_s / self.ticks if lasted_s > 1 and self.ticks else self.guessed_tick_s

    def gap_before(self, batch: _Batch) -> float:
        """The ticks from the newest sample to the batch's first, with the wraps that fill a silence."""
        wrap, passed_s = float(self.clock.wrap or NO_WRAP), batch.arrived_s - self.taken_s
        gap = shortest_step(batch.first - self.newest, wrap)
        unexplained = passed_s / self.tick_s - gap - batch.span
        if unexplained <= wrap / 2:
            return gap
        wraps = round(unexplained / wrap)
        fills = abs(unexplained - wraps * wrap) * self.tick_s <= DELAY_S + DRIFT * passed_s
        return gap + wraps * wrap * fills

    def delay_s(self, batch: _Batch) -> float:
        """How late the batch is, if it is on this clock."""
        return batch.arrived_s - self.taken_s - (self.gap_before(batch) + batch.span) * self.tick_s

    def is_continued_by(self, batch: _Batch) -> bool:
        gap, step = self.gap_before(batch), max(self.step, batch.step)
        longest_s = (batch.arrived_s - self.taken_s) * (1 + DRIFT) + DELAY_S
        return gap + batch.span > 0 and (not step or (gap - GAP_STEPS * step) * self.tick_s <= longest_s)

    def is_on_time(self, batch: _Batch) -> bool:
        return abs(self.delay_s(batch)) <= DELAY_S

    def is_near_zero(self, stamp: float, silent_s: float = 0.0) -> bool:
        return not self.clock.is_exact and 0 <= stamp <= (BOOT_S + silent_s) / self.tick_s + 2 * self.step

    def has_skipped(self, stamp: float) -> bool:
        return any(before < stamp < after for before, after in self.gaps)

    def advance(self, batch: _Batch) -> None:
        gap, now = self.gap_before(batch), batch.arrived_s
        if 0 < 1.5 * self.step < gap and self.is_on_time(batch):
            self.gaps.append((batch.first - gap, batch.first))
        self.taken_s = min(now, self.taken_s + (gap + batch.span) * self.tick_s * (1 + DRIFT))
        # A delay that lasts is none: the clock was set back, or stood still, during a silence.
        self.late_since_s = min(self.late_since_s, now) if now - self.taken_s > DELAY_S else math.inf
        if now - self.late_since_s > CHANGE_S:
            self.taken_s, self.late_since_s = now, math.inf
        self.step = batch.step or min(gap, 2 * self.step or math.inf)  # one outage is not the usual step
        self.newest, self.heard_s = batch.first + batch.span, max(now, self.heard_s)
        self.ticks += gap + batch.span


@dataclass(slots=True)
class _Rival:
    """A clock that is heard, and not followed."""

    track: _Track
    alone_since_s: float
    alone: int = 1
    """Its batches since the last that was on the unit's own clock."""
    turns: int = 0
    was_own: bool = False
    """Whether it was given up for a reboot. If it goes on in good time, that was no reboot."""

    def explains(self, batch: _Batch, own: _Track) -> bool:
        """Better than the unit's own clock does. One that was set back a little soon passes its stamps."""
        if own.is_on_time(batch) or abs(own.delay_s(batch)) <= abs(self.track.delay_s(batch)):
            return False
        return self.track.is_continued_by(batch) or self.track.is_on_time(batch)

    def hear(self, batch: _Batch) -> int:
        """Gives how many it has had in a row."""
        self.track.advance(batch)
        self.alone_since_s = self.alone_since_s if self.alone else batch.arrived_s
        self.alone += 1
        return self.alone


class Freshness:
    """For one unit. Frames without stamps cannot be judged, and pass."""

    def __init__(self, rate_hz: float | None = None) -> None:
        self.has_changed_clock = False
        """Set when another clock is followed, which whoever times the samples must be told."""
        self.dropped = 0
        """Samples that came twice, after their turn, or on another clock."""
        self._rate_hz = rate_hz
        self._kind: Clock | None = None
        self._own: _Track | None = None
        self._rival: _Rival | None = None
        self._seen = Fingerprints()
        self._held: list[_Batch] = []
        self._ready: list[Frames] = []
        self._may_begin_again = False
        self._two_clocks_s = self._dropped_s = -math.inf

    @property
    def is_waiting(self) -> bool:
        return bool(self._held or self._ready)

    @property
    def is_delayed(self) -> bool:
        """Whether its newest sample was old when it came."""
        return self._own is not None and self._own.late_since_s < math.inf

    def has_two_clocks(self, now: float) -> bool:
        return now - self._two_clocks_s < CHANGE_S

    def sends_nothing_new(self, now: float) -> bool:
        """Whether it has gone on for longer than a change of clock can explain."""
        rival, own = self._rival, self._own
        is_changing = rival is not None and 0 < rival.alone < CHANGE_BATCHES and not rival.was_own
        if own is None or now - self._dropped_s > CHANGE_S:
            return False
        return self._dropped_s - own.heard_s > 2 * CHANGE_S and not is_changing

    def has_seen(self, frames: Frames) -> bool:
        return is_stamped(frames) and self._seen.include_any(frames)

    def is_next(self, frames: Frames, now: float) -> bool:
        """Whether they go on from the newest sample, in good time."""
        own, batch = self._own, self._batches(frames, now)[-1]
        return own is not None and own.is_continued_by(batch) and own.is_on_time(batch)

    def newest_count(self, clock: Clock) -> float | None:
        """Where the unit's counter stands, if it is this one, has no rival, and all has been passed on."""
        is_settled = clock == self._kind and clock.counts and not (self._rival or self.is_waiting)
        return self._own.newest if self._own and is_settled else None

    def reconnect(self) -> None:
        """The unit has a new connection, as when a program that plays a recording is started again."""
        self._may_begin_again = True

    def add(self, frames: Frames, now: float) -> list[Frames]:
        """Judge them, and keep what is new for ``due``. Gives those on the unit's clock, new or late."""
        if not (is_stamped(frames) or (abs(frames.stamp) < LARGEST_STAMP).any()):
            self._release(math.inf)
            self._ready.append(frames)
            return [frames]
        if frames.clock != self._kind:
            self._release(math.inf)
            self._kind, self._own, self._rival = frames.clock, None, None
        on_its_clock, judged = [], 0
        for batch in self._batches(frames, now):
            verdict, judged = self._judge(batch), judged + len(batch.frames)
            if verdict is not Verdict.NEW:
                self._drop(len(batch.frames), now)
            if verdict in (Verdict.NEW, Verdict.LATE):
                on_its_clock.append(batch.frames)
        self._drop(len(frames) - judged, now)
        return on_its_clock

    def due(self, now: float) -> list[Frames]:
        """The new frames, in order. A batch waits a little for one that it has overtaken."""
        self._release(now)
        ready, self._ready = self._ready, []
        return ready

    def _batches(self, frames: Frames, now: float) -> list[_Batch]:
        """One message may hold old and new samples, and datagrams of a stream are decoded together."""
        if len(frames) == 1:
            return [_Batch(frames, float(frames.stamp[0]), _NO_TICKS, 0.0, now)]
        clock, stamp = frames.clock, frames.stamp
        # There is nothing to compare a unit's first message with, so its gaps are believed.
        longest = DELAY_S / self._own.tick_s if self._own else math.inf
        first, span = _ordered_range(stamp)
        if span <= longest:
            return [_Batch(frames, first, stamp - first, span, now)]
        if not (known := abs(stamp) < LARGEST_STAMP).all():
            stamp = np.interp(np.arange(len(stamp)), known.nonzero()[0], stamp[known])
        steps = stamp[1:] - stamp[:-1]
        if (least := steps.min()) < 0:
            if clock.is_exact and known.all():
                return self._batches(frames.take(stamp.argsort(kind="stable")), now)
            steps = shortest_step(steps, clock.wrap or NO_WRAP)
        ticks, first = stamp - stamp[0], float(stamp[0])
        if least >= 0 and ticks[-1] <= longest:
            return [_Batch(frames, first, ticks, float(ticks[-1]), now)]
        jumps = (steps < 0) | (steps > max(longest, GAP_STEPS * float(np.median(steps))))
        ticks, batches = np.r_[0, steps.cumsum()], []
        for start, end in pairwise([0, *(jumps.nonzero()[0] + 1).tolist(), len(stamp)][: MAX_BATCHES + 1]):
            own = ticks[start:end] - ticks[start]
            batches.append(_Batch(frames.take(slice(start, end)), float(stamp[start]), own, own[-1], now))
        return batches

    def _judge(self, batch: _Batch) -> Verdict:
        own, rival, now = self._own, self._rival, batch.arrived_s
        if own is None:
            return self._follow(self._track_of(batch), batch)
        if rival and own.heard_s - rival.track.heard_s > CHANGE_S + GAP_STEPS * own.step * own.tick_s:
            rival = self._rival = None
        if rival and not rival.explains(batch, own):
            rival = None
        if not rival and own.is_continued_by(batch) and not self._is_from_an_earlier_clock(batch, own):
            self._hear_own_clock(now)
            insort(self._held, batch, key=own.gap_before)
            self._remember(batch, own)
            self._release(now)
            return Verdict.NEW
        if self._seen.include_any(batch.frames):
            return self._judge_repeat(batch, own, rival)
        if rival:
            return self._judge_rival(batch, own, rival)
        was_silent, stands_still = now - own.heard_s > DELAY_S, not (batch.span or own.gap_before(batch))
        if self._is_reboot(batch, own) and (was_silent or not stands_still):
            self.has_changed_clock |= was_silent  # a board that boots for each report may even repeat a stamp
            self._set_rival(own, now, alone=0, was_own=True)
            return self._follow(self._track_of(batch), batch)
        if stands_still:
            own.heard_s = now  # a coarse or stopped clock, which the timeline knows how to ignore
            return self._follow(own, batch)
        if own.is_on_time(batch):
            return Verdict.LATE
        self._set_rival(self._track_of(batch), now)
        return Verdict.STRAY

    def _is_from_an_earlier_clock(self, batch: _Batch, own: _Track) -> bool:
        """After a clock has gone back, a repeat may look new. Only a date can never recur otherwise."""
        is_early = not own.clock.counts and own.delay_s(batch) < -JITTER_S
        return (own.clock.is_exact or is_early) and self._seen.include_last(batch.frames)

    def _judge_repeat(self, batch: _Batch, own: _Track, rival: _Rival | None) -> Verdict:
        """Repeats never make a clock. But a counter recurs, so several in a row from zero are a restart."""
        if not ((own.clock.counts or self._may_begin_again) and own.is_near_zero(batch.first)):
            self._rival = self._rival if self._rival and self._rival.was_own else None
        elif rival is None or rival.was_own or not rival.track.is_continued_by(batch):
            self._set_rival(self._track_of(batch), batch.arrived_s)
        elif rival.hear(batch) >= CHANGE_BATCHES:
            self._rival = None
            return self._follow(rival.track, batch)
        return Verdict.REPEAT

    def _is_reboot(self, batch: _Batch, own: _Track) -> bool:
        if not own.is_near_zero(batch.first, batch.arrived_s - own.heard_s) or own.has_skipped(batch.first):
            return False
        # The first batch that is heard may have overtaken the one before it.
        is_early_on = batch.arrived_s - own.began_s <= DELAY_S and own.delay_s(batch) <= DELAY_S
        return not (is_early_on and batch.first + batch.span < own.first)

    def _judge_rival(self, batch: _Batch, own: _Track, rival: _Rival) -> Verdict:
        if not rival.track.is_continued_by(batch):
            return Verdict.STRAY
        now, never_ended = batch.arrived_s, rival.was_own and rival.track.is_on_time(batch)
        has_lasted = rival.hear(batch) >= CHANGE_BATCHES and now - rival.alone_since_s >= CHANGE_S
        if never_ended:
            self._set_rival(own, now, alone=0)
        elif has_lasted:
            self._rival, self.has_changed_clock = None, True
        else:
            return Verdict.STRAY
        return self._follow(rival.track, batch)

    def _set_rival(self, track: _Track, now: float, *, alone: int = 1, was_own: bool = False) -> None:
        self._rival = _Rival(track, now, alone, self._rival.turns if self._rival else 0, was_own)

    def _hear_own_clock(self, now: float) -> None:
        self._may_begin_again = False
        if (rival := self._rival) and rival.alone:
            rival.alone, rival.turns = 0, rival.turns + 1
            if rival.turns >= TWO_CLOCKS_TURNS:
                self._two_clocks_s = now

    def _track_of(self, batch: _Batch) -> _Track:
        """A clock that begins with this batch. The unit's rate has not changed with it."""
        clock, now = batch.frames.clock.at_rate(self._rate_hz), batch.arrived_s
        step, tick_s = (self._own.step, self._own.tick_s) if self._own else (0.0, 1 / GUESSED_RATE_HZ)
        return _Track(clock, batch.first, batch.first + batch.span, batch.step or step, now, now, now, tick_s)

    def _follow(self, track: _Track, batch: _Batch) -> Verdict:
        """This is the unit's clock from now on, and the batch is its newest."""
        self._release(math.inf)
        self._own = track
        self._remember(batch, track)
        self._ready.append(batch.frames)
        return Verdict.NEW

    def _remember(self, batch: _Batch, track: _Track) -> None:
        self._seen.add(batch.frames, batch.arrived_s, is_near_zero=track.is_near_zero(batch.first))

    def _release(self, now: float) -> None:
        while self._held and (own := self._own):
            gap = own.gap_before(batch := self._held[0])
            if len(self._held) <= MAX_HELD and _should_wait(batch, gap * own.tick_s, own, now):
                return
            del self._held[0]
            frames = batch.frames if gap > 0 else batch.frames.take(batch.ticks + gap > 0)
            self._drop(len(batch.frames) - len(frames), batch.arrived_s)
            if len(frames):
                self._ready.append(frames)
                own.advance(batch)

    def _drop(self, count: int, now: float) -> None:
        if count:
            self.dropped, self._dropped_s = self.dropped + count, now


def is_stamped(frames: Frames) -> bool:
    return bool(abs(frames.stamp[-1]) < LARGEST_STAMP)


def _ordered_range(stamp: Floats) -> tuple[float, float]:
    """The first stamp and the ticks to the last, or NaN unless all are sound and in order, as is usual."""
    stamps = stamp.tolist()  # for a few dozen numbers, a list is quicker than NumPy
    first, last = stamps[0], stamps[-1]
    is_sound = first > -LARGEST_STAMP and last < LARGEST_STAMP and math.isfinite(sum(stamps))
    return (first, last - first) if is_sound and stamps == sorted(stamps) else (math.nan, math.nan)


def _should_wait(batch: _Batch, gap_s: float, own: _Track, now: float) -> bool:
    """Only timed batches wait. What a stream lacks was mostly lost, and waiting would only delay it."""
    wait_s = min(max(WAIT_PER_GAP * gap_s, LEAST_WAIT_S), LONGEST_WAIT_S)
    is_a_batch = max(GAP_STEPS * batch.step * own.tick_s, LEAST_GAP_S) < gap_s < CHANGE_S
    return is_a_batch and batch.span > 0 and not own.clock.counts and now - batch.arrived_s < wait_s
