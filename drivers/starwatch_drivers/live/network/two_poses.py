"""Noticing several units under one id when nothing but their readings tells them apart."""

import math
from collections import deque

import numpy as np

from starwatch_drivers.codecs.base import Frames
from starwatch_drivers.samples import Floats, Mask

LEAST_JUMP = math.radians(5)
"""As a share of the vector's length. Noise never makes so large a step."""
SAME_POSE = 0.15
"""A reading is back at a pose if it is within this share of the jump."""
SAME_LENGTH = 0.1
"""Two resting units read equally long vectors, within their scale errors. A shaken one does not."""
BRIEF_S = 0.5
"""No unit is turned, brought to rest and turned back so quickly, with no reading on the way."""
JUMPS, OTHER_POSES = 12, 3
"""So many jumps in a row, each back to one of so many poses, are no chance."""


def is_jump(before: Floats, after: Floats) -> Mask:
    """From each of these (..., 3) vectors to the next."""
    step = after - before
    jumps: Mask = np.square(step) @ np.ones(3) > np.square(after) @ np.full(3, LEAST_JUMP**2)
    return jumps


class TwoPoses:
    """One unit passes through the poses between two others. Units that share an id jump to and fro."""

    def __init__(self) -> None:
        self.seen_s = -math.inf
        """When that was last seen."""
        self._accel, self._mag = _Jumps(), _Jumps()

    def count_messages(self, count: int) -> None:
        """That is all there is to hear of those that have no jump."""
        self._accel.messages += count
        self._mag.messages += count

    def hear(self, frames: Frames, now: float) -> None:
        """A few rows are enough: the middle one shows motion, and the last two show interleaved frames."""
        count, accel, mag = len(frames), self._accel, self._mag
        self.count_messages(1)
        for row in (0, count // 2, count - 2, count - 1) if count > 3 else range(count):
            has_turned = mag.hear(frames.mag[row].tolist(), now)
            has_tilted = accel.hear(frames.accel[row].tolist(), now)
            is_vibration = mag.heard_s == now != mag.jumped_s  # which leaves the field as it is
            if has_turned or (has_tilted and not is_vibration):
                self.seen_s = now


class _Jumps:
    """Of one vector."""

    def __init__(self) -> None:
        self.messages = 0
        """That have begun since the last jump."""
        self.heard_s = self.jumped_s = -math.inf
        self._here: list[float] = []
        self._earlier: deque[list[float]] = deque(maxlen=OTHER_POSES)
        self._in_a_row = 0
        self._was_brief = True

    def hear(self, vector: list[float], now: float) -> bool:
        """Whether this is one more of many jumps in a row between the same few poses."""
        if not 0 < (length := math.hypot(*vector)) < math.inf:
            return False
        self._here, self.heard_s = self._here or vector, now
        if (jump := math.dist(vector, self._here)) <= LEAST_JUMP * length:
            return False
        pose = next((pose for pose in self._earlier if math.dist(vector, pose) <= SAME_POSE * jump), None)
        if pose:
            self._earlier.remove(pose)
        is_brief = self.messages <= 1 or now - self.jumped_s < BRIEF_S
        counts = (
            pose is not None
            and abs(math.hypot(*self._here) - length) <= SAME_LENGTH * length
            and (is_brief or self._was_brief)  # one of two senders may be much the slower
        )
        self._earlier.append(self._here)
        self._here, self._in_a_row, self._was_brief = vector, (self._in_a_row + 1) * counts, is_brief
        self.jumped_s, self.messages = now, 0
        return self._in_a_row >= JUMPS
