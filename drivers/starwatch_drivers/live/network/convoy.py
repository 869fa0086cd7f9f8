"""Passing on the frames of many numbered units at once, while nothing happens to any of them.

Judging a message costs the same however short it is, and a receiver may forward hundreds of units in each.
But there is nothing to judge while a unit's counter goes on with the very next number and its readings make
no jump. Such frames are passed on as they come, and their units are told of them later, in one piece.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from starwatch_drivers.codecs.base import Clock, Frames
from starwatch_drivers.live.network.freshness import GAP_STEPS
from starwatch_drivers.live.network.two_poses import is_jump
from starwatch_drivers.samples import Floats, Indices

CONVOY_LASTS_S = 1.0
"""Then its units are told, and it forms anew. A unit is also told before anything else is decided of it."""
FEWEST_MEMBERS = 4
"""Fewer are judged more quickly one by one."""

_NO_NUMBER = np.iinfo(np.intp).max


class Member(NamedTuple):
    number: int
    newest_count: float
    vectors: tuple[Floats, Floats]
    """Its newest frame's acceleration and field."""


class Passed(NamedTuple):
    """What a member has yet to be told of."""

    name: str
    frames: Frames
    messages: int
    heard_s: float


class Convoy:
    """Of one sender. A member that has left stays out."""

    def __init__(self, clock: Clock, members: Sequence[Member]) -> None:
        numbers, counts, vectors = zip(*sorted(members, key=lambda member: member.number), strict=True)
        self._clock, self.names = clock, tuple(map(str, numbers))
        # By place. One more stands for all other numbers, and NaN is the count of one that has left.
        self._numbers, self._counts = np.array([*numbers, _NO_NUMBER]), np.array([*counts, np.nan])
        self._vectors = np.array([*vectors, vectors[0]])
        self._messages, self._heard_s = np.zeros(len(numbers), np.intp), np.zeros(len(numbers))
        self._passed: list[tuple[Indices, Frames]] = []
        """Frames, and the place of each one's unit."""

    def sift(self, frames: Frames, now: float) -> tuple[Frames, Frames]:
        """The frames that pass, under their units' names, and those that are to be judged."""
        if frames.unit is None or frames.clock != self._clock or not len(frames):
            return frames.take(slice(0)), frames
        place = self._numbers.searchsorted(frames.unit)
        place[self._numbers[place] != frames.unit] = len(self.names)
        order = place.astype(np.uint16).argsort(kind="stable")  # sixteen bits sort in linear time
        in_order = place[order]
        firsts = np.flatnonzero(np.diff(in_order, prepend=-1))
        lasts, heard = np.r_[firsts[1:], len(order)] - 1, in_order[firsts]

        counts, vectors = frames.stamp[order], np.stack([frames.accel, frames.mag], axis=1).take(order, 0)
        counts_before, vectors_before = np.roll(counts, 1), np.roll(vectors, 1, axis=0)
        counts_before[firsts], vectors_before[firsts] = self._counts[heard], self._vectors[heard]
        with np.errstate(invalid="ignore", over="ignore"):
            steps, jumps = counts - counts_before, is_jump(vectors_before, vectors)
        is_plain = (steps > 0) & (steps <= GAP_STEPS) & ~(jumps[:, 0] | jumps[:, 1])
        goes_on = np.logical_and.reduceat(is_plain, firsts) & (steps[firsts] == 1)

        heard, lasts = heard[goes_on], lasts[goes_on]
        self._counts[heard], self._vectors[heard], self._heard_s[heard] = counts[lasts], vectors[lasts], now
        self._messages[heard] += 1
        passed, rest = replace(frames, unit=place, names=self.names), frames.take(slice(0))
        if not goes_on.all():
            passes = np.isin(place, heard)
            place, passed, rest = place[passes], passed.take(passes), frames.take(~passes)
        self._passed.append((place, passed))
        return passed, rest

    def leave(self, name: str) -> Passed | None:
        """Take a member out. None if nothing of it has passed."""
        place = int(self._numbers.searchsorted(int(name)))
        messages, self._messages[place], self._counts[place] = int(self._messages[place]), 0, np.nan
        if not messages:
            return None
        frames = Frames.join([part.take(places == place) for places, part in self._passed])
        return Passed(name, frames, messages, float(self._heard_s[place]))

    def disband(self) -> Iterator[Passed]:
        """The same for all that are left."""
        if not self._passed:
            return
        places, parts = zip(*self._passed, strict=True)
        place = np.concatenate(places)
        order = place.astype(np.uint16).argsort(kind="stable")
        frames = Frames.join(parts).take(order)
        bounds = pairwise(place[order].searchsorted(np.arange(len(self._numbers))).tolist())
        for name, rows, messages, heard_s in zip(
            self.names, bounds, self._messages.tolist(), self._heard_s.tolist(), strict=True
        ):
            if messages:
                yield Passed(name, frames.take(slice(*rows)), messages, heard_s)
