"""When a unit's pose has lasted long enough to be judged."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rows import Rows
from starwatch.estimation.turns.poses import Poses
from starwatch.estimation.turns.tuning import TUNING
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class Settling(Rows):
    pose: Poses
    """The one that each unit has kept since ``since_s``."""
    since_s: Floats
    waiting_since_s: Floats
    """When it was last judged, or last moved."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(Poses.blank(n), np.zeros(n), np.zeros(n))

    def settled(self, now: float, present: Poses, rest_s: Floats, turn_rad: float, noise_rad: Floats) -> Mask:
        """Note this tick's poses, and return the units to judge. ``noise_rad`` is (N, 2): tilt, heading.

        ``rest_s`` is for how long both of a unit's vectors have been steady.
        """
        change_rad = np.column_stack(self.pose.change_to(present))
        moved = (change_rad > TUNING.settled_share * turn_rad + noise_rad).any(axis=1)
        new_rest = ~(self.pose.known & present.known)
        restarted = new_rest | moved | (self.pose.has_heading != present.has_heading)
        self.pose.copy_rows(restarted, present)
        self.since_s[restarted], self.waiting_since_s[new_rest] = now, now
        # A field that has just stirred restarts the window, whose noise could then hide that it is changing.
        kept_s = np.minimum(now - self.since_s, np.where(present.has_heading, rest_s, np.inf))
        settled = (kept_s >= TUNING.settle_s) | (now - self.waiting_since_s >= TUNING.longest_turn_s)
        self.waiting_since_s[settled] = now
        return settled
