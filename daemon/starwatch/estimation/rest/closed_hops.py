"""What the hops so far have left of each unit, and the rules by which the next one changes it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rest.field_yaw import FieldYaw
from starwatch.estimation.rest.hops import ACCEL, COUNT, FRESH, MAG, mean_of, scale_of, square_of
from starwatch.estimation.rest.motion import Motion
from starwatch.estimation.rest.pace import WindowHops
from starwatch.estimation.rest.shaking import Shaking
from starwatch.estimation.rest.spans import Spans
from starwatch.estimation.rest.tuning import REST
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Indices, Mask


@dataclass(slots=True)
class ClosedHops(Rows):
    spans: Spans
    motion: Motion
    shaking: Shaking
    field_yaw: FieldYaw
    skipped_hops: Indices
    """(N,) since the last hop that was added. A slow unit's window skips the hops between its reports."""

    @classmethod
    def blank(cls, n: int, limits: WindowHops) -> Self:
        spans, none = Spans.blank(n, limits.longest), np.zeros(n, np.intp)
        return cls(spans, Motion.blank(n), Shaking.blank(n), FieldYaw.blank(n), none)

    def add(self, number: int, hop: Floats, limits: WindowHops, pace_hops: Floats) -> None:
        """Take in the (N, 2, SUMS) sums of the hop with this number."""
        spans, motion = self.spans, self.motion
        got = hop[..., COUNT] > 0
        newest = mean_of(hop, motion.latest)
        returned = got & (motion.silent_hops >= limits.timeout)
        first = returned & (motion.silent_hops == np.inf)
        if np.count_nonzero(returned):
            returned &= motion.silent_hops >= limits.timeout_at(pace_hops)[:, None]
            motion.resume(returned, newest)
            spans.begin_at(first, newest)

        scale = scale_of(spans.mean)
        distance = square_of(newest - spans.mean) * got / scale
        jumped = motion.jumps(hop, distance, scale)
        has_jumps = np.count_nonzero(jumped)
        if has_jumps:
            self.field_yaw.add(number, motion.latest, newest, jumped, motion.noise.predicted[:, MAG])
            self.shaking.begin(jumped[:, ACCEL] & (pace_hops == 0), spans.hops, motion, limits)
        recent = motion.add(number, hop, newest, distance, scale)
        kept = motion.without_jumps(hop, jumped) if has_jumps else hop

        jumped[:, ACCEL] |= returned[:, ACCEL]  # nobody knows what the unit did while it was silent
        motion.count(got, jumped)
        spans.slide(number, kept)
        spans.drop_unsettled_hops(number, limits.shortest)
        moved = jumped[:, ACCEL] | jumped[:, MAG]
        if np.count_nonzero(moved):
            # A unit's very first hop ends no motion.
            spans.restart(moved, kept, 1, limits.shortest * ~first[:, ACCEL])
        spans.average(newest)
        self._cut_drift(recent, scale, limits)
        if np.count_nonzero(self.shaking.active):
            self.shaking.add(number, hop, jumped[:, MAG] | returned[:, ACCEL], spans, motion, limits)

    def skip(self, hops: Indices) -> None:
        """Let (N,) hops pass that are to leave no mark on the windows."""
        self.motion.count_silence(hops)
        self.skipped_hops += hops

    def end_skipping(self, rows: Mask) -> None:
        """Move the chosen units' hops on in their rings, so that the next hop follows them directly."""
        for row in (rows & (self.skipped_hops > 0)).nonzero()[0]:
            for ring in (self.spans.ring[row], self.motion.recent[row]):
                ring[:] = ring[(np.arange(len(ring)) - self.skipped_hops[row]) % len(ring)]
            self.skipped_hops[row] = 0

    def _cut_drift(self, recent: Floats, scale: Floats, limits: WindowHops) -> None:
        """Shorten a window whose newest hops have crept away from it, too slowly for any one to jump."""
        spans = self.spans
        limit = self.motion.noise.drift_limit(recent[..., FRESH])
        crept = square_of(mean_of(recent, spans.mean) - spans.mean) > limit * scale
        rows = (crept[:, ACCEL] | crept[:, MAG]) & (spans.hops > REST.recent_hops)
        if np.count_nonzero(rows):
            spans.restart(rows, recent, REST.recent_hops, limits.shortest)
            spans.average(spans.mean)
            if limits.shortest > REST.recent_hops:
                self.motion.count_only_recent_hops(rows)
