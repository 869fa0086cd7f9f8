"""Following each sensor's stamps through wraps, repeats and losses. Live and recorded timing share this."""

import math
import statistics
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from starwatch_drivers.samples import Floats, Indices, Mask
from starwatch_drivers.timing.clock import STUCK_AFTER, Clock
from starwatch_drivers.timing.wraps import NO_WRAP, shortest_step

REPEAT_SAMPLES = 100
REPEAT_S = 0.5
"""A stamp at most this far behind the newest was sent before. Further back, the device has restarted."""
GUESSED_RATE_HZ = 100.0
"""For the first second of a unit whose rate is not stated."""
STRIDE_MEMORY = 31
"""The usual step of a timestamp is the median of so many."""


@dataclass(frozen=True, slots=True)
class Steps:
    """Samples without their duplicates, grouped by sensor and otherwise in their order."""

    rows: Indices
    """(n,) where each was in the input."""
    ticks: Floats
    """(n,) since the sensor's previous sample, the shorter way round the wrap. NaN for its first."""
    slots: Indices
    """(k,) the sensors."""
    first: Indices
    """(k,) where each sensor's samples start."""
    sizes: Indices
    """(k,) how many it has."""

    @property
    def last(self) -> Indices:
        return self.first + self.sizes - 1


@dataclass(slots=True)
class _Repeats:
    """What one sensor has sent again since its stamp last moved on."""

    newest: float = math.nan
    """The stamp that the two counts belong to."""
    equal: int = 0
    older: int = 0
    loop_end: float = math.nan
    """Where its stamps turn back, once they are known to go round and round."""


def _groups(slot: Indices) -> tuple[Indices, Indices, Indices]:
    sizes = np.bincount(slot)
    slots = sizes.nonzero()[0]
    sizes = sizes[slots]
    return slots, sizes.cumsum() - sizes, sizes


class Stamps:
    """One slot for each sensor. The arrays are indexed by slot."""

    def __init__(self) -> None:
        self.clocks: list[Clock] = []
        self.tick_s = np.empty(0)
        """NaN where unknown."""
        self.wrap = np.empty(0)
        self.stride = np.empty(0)
        """The usual ticks from one sample to the next."""
        self.samples = np.empty(0, np.int64)
        self.lost = np.empty(0, np.int64)
        self.duplicates = np.empty(0, np.int64)
        self.restarts = np.empty(0, np.int64)
        self._newest = np.empty(0)
        self._repeats: dict[int, _Repeats] = {}
        self._recent: dict[int, deque[float]] = {}

    def add(self, clock: Clock) -> int:
        """A new slot."""
        self.clocks.append(clock)
        self.tick_s, self.wrap, self.stride, self._newest = (
            np.append(column, np.nan) for column in (self.tick_s, self.wrap, self.stride, self._newest)
        )
        self.samples, self.lost, self.duplicates, self.restarts = (
            np.append(column, 0) for column in (self.samples, self.lost, self.duplicates, self.restarts)
        )
        self.set_clock(len(self.clocks) - 1, clock)
        return len(self.clocks) - 1

    def set_clock(self, slot: int, clock: Clock) -> None:
        """Start afresh with another kind of stamp. The counts go on."""
        self.clocks[slot] = clock
        self.tick_s[slot], self.wrap[slot] = clock.tick_s or np.nan, clock.wrap or NO_WRAP
        self.stride[slot] = (
            1 if clock.counts else 1 / (clock.rate_hz or GUESSED_RATE_HZ) / (clock.tick_s or 1)
        )
        self._newest[slot] = np.nan
        self._repeats.pop(slot, None)
        self._recent.pop(slot, None)
        if not clock.counts:
            self._recent[slot] = deque(maxlen=STRIDE_MEMORY)

    def clear_counts(self, slot: int) -> None:
        self.samples[slot] = self.lost[slot] = self.duplicates[slot] = self.restarts[slot] = 0

    def follow(
        self, slot: Indices, stamp: Floats, rested: Mask | None = None, lapped: Mask | None = None
    ) -> Steps:
        """Take in (n,) stamps. The masks are by slot, and say where a step back is no repeat.

        ``rested``: the unit was silent for so long that its first stamp is new, whatever it is.
        ``lapped``: so much time is unaccounted for that its stamp may have gone all the way round.
        """
        # Sixteen bits make this a radix sort.
        rows = slot.astype(np.uint16).argsort(kind="stable")
        stamp = stamp[rows].astype(float, copy=False)
        slots, first, sizes = _groups(slot)
        before = np.empty_like(stamp)
        before[1:] = stamp[:-1]
        newest = before[first] = self._newest[slots]
        self._newest[slots] = stamp[first + sizes - 1]
        ticks = shortest_step(stamp - before, self.wrap[slots].repeat(sizes))
        odd = ~(ticks > 0)
        if odd.any():
            unstamped = np.isnan(stamp) & np.isnan(before)
            ticks[unstamped] = self.stride[slots].repeat(sizes)[unstamped]
            odd &= ~unstamped
            odd[first[np.isnan(newest)]] = False
            for group in np.logical_or.reduceat(odd, first).nonzero()[0].tolist():
                one, part = int(slots[group]), slice(first[group], first[group] + sizes[group])
                is_rested = rested is not None and bool(rested[one])
                is_lapped = lapped is not None and bool(lapped[one])
                ticks[part] = self._follow_one(
                    one, float(newest[group]), stamp[part].tolist(), is_rested, is_lapped
                )
            if not (kept := ticks != 0).all():
                rows, ticks = rows[kept], ticks[kept]
                slots, first, sizes = _groups(slot[rows])
        self.samples[slots] += sizes
        steps = Steps(rows, ticks, slots, first, sizes)
        if self._recent:
            self._learn_strides(steps)
        return steps

    def _follow_one(
        self, slot: int, newest: float, stamps: list[float], rested: bool, lapped: bool = False
    ) -> list[float]:
        """The plain form of ``follow``, which also gives duplicates and strays a step of 0."""
        clock, wrap, stride = self.clocks[slot], float(self.wrap[slot]), float(self.stride[slot])
        reach = min(REPEAT_SAMPLES * stride, wrap / 4, REPEAT_S / clock.tick_s if clock.tick_s else math.inf)
        repeats, steps = self._repeats.setdefault(slot, _Repeats()), []
        equal, older = (repeats.equal, repeats.older) if repeats.newest == newest else (0, 0)
        for stamp, following in pairwise([*stamps, math.nan]):
            if math.isnan(stamp):
                steps.append(stride)
                newest += 0 if equal > STUCK_AFTER else stride
                continue
            step = shortest_step(stamp - newest, wrap)
            if abs(step) > reach and 0 < shortest_step(following - newest, wrap) <= reach:
                # One stamp far out of line is damage, which must not shift all that follow.
                self.restarts[slot] += 1
                self.duplicates[slot] += 1
                steps.append(0)
                continue
            equal = equal + 1 if step == 0 else 0
            if is_older := -reach <= step < 0 and not lapped:
                # More old frames than can have been sent again are a short capture, played in a loop.
                older += 1
                is_looping = -reach <= shortest_step(newest - repeats.loop_end, wrap) <= 0
                if not is_looping:
                    is_looping = rested or older > max(reach / stride, STUCK_AFTER)
                    repeats.loop_end = newest if is_looping else math.nan
                is_older = not is_looping
            if equal > STUCK_AFTER and not clock.counts:
                step = stride
            elif step == 0 or is_older:
                self.duplicates[slot] += 1
                step = 0
            else:
                newest, older, rested = stamp, 0, False
            steps.append(step)
        self._newest[slot] = repeats.newest = newest
        repeats.equal, repeats.older = equal, older
        return steps

    def _learn_strides(self, steps: Steps) -> None:
        for slot, first, last in zip(
            steps.slots.tolist(), steps.first.tolist(), steps.last.tolist(), strict=True
        ):
            if (recent := self._recent.get(slot)) is not None:
                ticks = steps.ticks[max(first, last - STRIDE_MEMORY) : last + 1].tolist()
                recent.extend(step for step in ticks if step > 0)
                if recent:
                    self.stride[slot] = statistics.median_low(recent)

    def count_losses(self, steps: Steps, missed: Floats | None = None) -> None:
        """Count what the steps skip, once each restart's is one stride. ``missed`` overrides unless NaN."""
        strides = np.rint(steps.ticks / self.stride[steps.slots].repeat(steps.sizes))
        skipped = strides - 1
        if missed is not None:
            known = missed[steps.rows]
            skipped = np.where(np.isnan(known) | (strides <= 1), skipped, known)
        lost: NDArray[np.float64] = np.add.reduceat(skipped.clip(0, 1 << 32), steps.first)
        self.lost[steps.slots] += lost.astype(np.int64)
