"""The one judge of rest.

Five tests can end a rest. Each hop's mean acceleration and mean field must stay within their noise of the
window's. Where there is a filter, its gyroscope must show no turn, the window must agree with its vertical,
and it must find no travel. A unit has rested since a test last failed, and a test that failed lately is the
reason why it has not.
"""

from dataclasses import dataclass
from math import degrees, radians

import numpy as np

from starwatch.estimation.arrays import every, nowhere, only, scale_of, some, square_of
from starwatch.estimation.field.path import FieldPath
from starwatch.estimation.hops import (
    ACCEL,
    FRESH,
    HOPS_PER_S,
    MAG,
    STEP_SQUARE,
    SUMS,
    Hops,
    LastSample,
    mean_of,
)
from starwatch.estimation.read_only import read_only
from starwatch.estimation.rest import shaking
from starwatch.estimation.rest.noise import (
    RECENT_HOPS,
    SLOWEST_FIELD_HOPS,
    SMALLEST_JUMP,
    Noise,
    beyond_noise,
)
from starwatch.estimation.rest.shaking import Shaking, vibration
from starwatch.estimation.rest.stuck import Stuck
from starwatch.estimation.rest.window import Pace, Window, WindowHops
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Mask

FASTEST_SWAY_RAD_S = radians(10)  # twice what a person keeping still reaches
LARGEST_PUSH = 0.01  # in g. It tilts a window by 0.6°, which is half the bound of an uncalibrated unit.
SURE_TRAVEL = 0.9  # of the filter's probability, which is two thirds before it has seen anything
SETTLED_HOPS = 20.0  # twice the memory of the noise, which has then forgotten the motion before a rest
SLOWEST_WITNESS_HOPS = 2  # a magnetometer that sends more seldom cannot vouch for a shaken unit

TESTS = ("acceleration_changed", "field_moved", "turning", "accelerating", "travelling")
BY_WINDOW, BY_FILTER = slice(0, 2), slice(2, 5)
_TURNING, _TRAVELLING = TESTS.index("turning"), TESTS.index("travelling")


@read_only
class Steady(Rows):
    """What the window says of a hop, for the filter and the self-check."""

    vectors: Floats = column(0.0, 2, 3)
    """The window's means; zero for none."""
    calm_s: Floats = column(0.0)
    """For how long the acceleration has stayed in its window."""
    rest_s: Floats = column(0.0)
    """And the field too."""
    uncut_s: Floats = column(0.0)
    """And for how long neither has even crept from it."""
    sway: Floats = column(0.0)
    """As in ``Rest``."""
    frozen: Mask = column(False, 3)
    has_gravity: Mask = column(False)
    """The window has stood for long enough that its mean acceleration is gravity, or a lasting push."""


@dataclass(slots=True)
class Rests(Rows):
    """Where an array has two columns, they are acceleration and field."""

    window: Window = column(Window)
    noise: Noise = column(Noise)
    shaking: Shaking = column(Shaking)
    stuck: Stuck = column(Stuck)
    path: FieldPath = column(FieldPath)
    recent: Floats = column(0.0, RECENT_HOPS, 2, SUMS)
    latest: Floats = column(0.0, 2, 3)
    """The mean of the last hop that had samples."""
    step: Floats = column(0.0, 2, 3)
    """From the hop before that."""
    lag: Floats = column(0.0, 2)
    silent_hops: Floats = column(np.inf, 2)
    """From the last sample to the newest hop."""
    pause_hops: Floats = column(np.inf, 2)
    """The silence before that sample."""
    failed: Floats = column(-np.inf, len(TESTS))
    """When each test last did, on the window's clock."""
    figures: Floats = column(np.nan, len(TESTS), 2)
    """Its value and its limit then."""

    def add(self, hops: Hops, pace_hops: Floats, limits: WindowHops) -> None:
        """Take in one hop of each unit."""
        window, sums, got = self.window, hops.sums[:, :2].copy(), hops.has_mean
        elapsed = np.minimum(hops.elapsed, 1e9)  # a whole number that a float holds, and longer than any wait
        window.clock = window.clock + elapsed
        newest = only(got, hops.mean, self.latest)
        returned, first = self._count_silence(got, newest, elapsed, pace_hops, limits)

        scale, fresh = window.scale, sums[..., FRESH].copy()
        distance, limit = only(got, square_of(newest - window.mean) / scale), self.noise.jump_limit(fresh)
        jumped, vibrating = distance > limit, vibration(sums[:, ACCEL], scale[:, ACCEL])
        jumped[:, ACCEL] |= vibrating > shaking.RATTLE_G**2
        if some(jumped):
            self._follow_path(newest, jumped)
            self._begin_shaking(jumped[:, ACCEL] & ~jumped[:, MAG], pace_hops, limits)
            self._fail(BY_WINDOW, jumped, np.sqrt(distance), np.sqrt(limit))

        self.recent = np.concatenate([self.recent[:, 1:], sums[:, None]], axis=1)
        recent, is_review = np.add.reduce(self.recent, axis=1), hops.end.number % RECENT_HOPS < hops.elapsed
        self._learn_noise(sums, recent, newest, is_review | self._needs_noise_at_every_hop(fresh))
        # The lag stands while the samples are unusable.
        np.copyto(self.lag, beyond_noise(distance, self.noise.predicted + self.noise.extra), where=got[:, :1])

        if some(jumped):  # a jump is among its hop's steps, and must not count as the window's noise
            usual = 2.0 * self.noise.sample * fresh * scale_of(newest)
            np.minimum(sums[..., STEP_SQUARE], usual, out=sums[..., STEP_SQUARE], where=jumped)
        window.add(sums, limits.longest_at(pace_hops), limits.shortest)
        if some(jumped):
            window.restart(jumped[:, ACCEL] | jumped[:, MAG])
        if some(returned):
            window.restart(returned)
            window.restarted -= first  # a unit's very first hop ends no motion
            self.failed[returned, ACCEL], self.figures[returned, ACCEL] = window.clock[returned], np.nan
        window.average(newest)
        self._cut_drift(recent, scale, limits)
        if some(self.shaking.active):
            self._follow_shaking(sums, vibrating, jumped[:, MAG] | returned | (elapsed > 3), limits)
        self._review_stuck(hops, is_review)

    def steady(self) -> Steady:
        """What the windows say of the hop that was just added."""
        window, mean = self.window, self.window.mean
        since_s = (window.clock[:, None] + 1.0 - self.failed[:, BY_WINDOW]) / HOPS_PER_S
        if some(self.shaking.stands_in):
            mean = mean_of(self.shaking.total * self.shaking.stands_in[:, None, None], mean)
        if np.count_nonzero(self.silent_hops) or np.count_nonzero(self.stuck.overdue_s):
            absent = (self.silent_hops > SLOWEST_FIELD_HOPS) | (self.stuck.overdue_s[:, :2] > 0)
            mean = mean * ~absent[..., None]
        return Steady(
            vectors=mean.copy(),
            calm_s=since_s[:, ACCEL],
            rest_s=np.minimum(since_s[:, ACCEL], since_s[:, MAG]),
            uncut_s=(window.clock - window.restarted) / HOPS_PER_S,
            sway=self.noise.sway[:, 0].copy(),
            frozen=self.stuck.frozen.copy(),
            has_gravity=(since_s[:, ACCEL] >= RECENT_HOPS / HOPS_PER_S) | self.shaking.is_shaken,
        )

    def add_motion(self, motion: Floats) -> None:
        """Take in what the filter found in the same hop, which is zero where there is none.

        ``motion`` is (N, 3): the rate in °/s, the window's horizontal part in g, and the chance of travel.
        """
        clock, limit = self.window.clock, np.empty(motion.shape)
        limit[:, 0], limit[:, 2] = degrees(FASTEST_SWAY_RAD_S), SURE_TRAVEL
        limit[:, 1] = np.sqrt(LARGEST_PUSH**2 + self.noise.sway[:, 0])
        # Travel begins when it is sure, and ends when the opposite is.
        limit[clock - self.failed[:, _TRAVELLING] < RECENT_HOPS, 2] = 1 - SURE_TRAVEL
        if some(failed := motion > limit):
            self._fail(BY_FILTER, failed, motion, limit)

    def interrupt(self, rows: Mask) -> None:
        """These units' fields are read differently from now on."""
        self.failed[rows, MAG], self.figures[rows, MAG] = self.window.clock[rows] + 1, np.nan

    @property
    def _is_turning(self) -> Mask:
        """By the gyroscope, in the hop before the one that is being added."""
        return self.window.clock - self.failed[:, _TURNING] <= 1.0

    def _fail(self, tests: slice, failed: Mask, value: Floats, limit: Floats) -> None:
        np.copyto(self.failed[:, tests], self.window.clock[:, None], where=failed)
        np.copyto(self.figures[:, tests, 0], value, where=failed)
        np.copyto(self.figures[:, tests, 1], limit, where=failed)

    def _count_silence(
        self, got: Mask, newest: Floats, elapsed: Floats, pace_hops: Floats, limits: WindowHops
    ) -> tuple[Mask, Mask]:
        """Which units are back from being offline, when they may have done anything, and which are new."""
        if every(got) and not some(elapsed > 1.0) and not np.count_nonzero(self.silent_hops):
            self.pause_hops.fill(0.0)
            return nowhere(len(got)), nowhere(len(got))
        silent_hops = self.silent_hops + (elapsed - 1.0)[:, None]
        self.silent_hops = only(~got, silent_hops + 1.0)
        self.pause_hops = only(got, silent_hops, self.pause_hops)
        timeout = np.maximum(limits.timeout_at(pace_hops), limits.timeout)
        if not some(returned := got & (silent_hops >= timeout[:, None])):
            return nowhere(len(got)), nowhere(len(got))
        first = got & (silent_hops == np.inf)
        self.latest[returned], self.step[returned] = newest[returned], 0  # that step tells of no noise
        self.window.mean[first], self.window.scale[first] = newest[first], scale_of(newest[first])
        return returned[:, ACCEL], first[:, ACCEL]

    def _follow_path(self, newest: Floats, jumped: Mask) -> None:
        """The path stands in for a gyroscope, so a unit whose own has just shown a turn does without."""
        turning = self._is_turning
        if not every(turning) and some(jumped := jumped & ~turning[:, None]):
            self.path.add(self.window.clock, self.latest, newest, jumped, self.noise.predicted[:, MAG])

    def _needs_noise_at_every_hop(self, fresh: Floats) -> Mask:
        """The units that are settling or swaying, unless they turn. For others, twice a second will do."""
        rest_hops = self.window.clock - np.maximum(self.window.restarted, self.failed[:, ACCEL])
        needs: Mask = (rest_hops <= SETTLED_HOPS) | self.noise.sways
        if some(needs):
            needs &= ~self._is_turning
        # A slow sensor's few readings must not be missed.
        if np.count_nonzero(fresh) < fresh.size or np.count_nonzero(self.noise.repeating_hops):
            repeats = (fresh == 0.0) | (self.noise.repeating_hops > 0.0)
            needs |= repeats[:, ACCEL] | repeats[:, MAG]
        return needs

    def _learn_noise(self, sums: Floats, recent: Floats, newest: Floats, due: Mask) -> None:
        noise, step, last_step = self.noise, newest - self.latest, self.step
        self.latest, self.step = newest, step
        if not some(due):
            return
        steps = square_of(np.array([step, step - last_step])) / self.window.scale
        if every(due):
            noise.learn(sums, recent, scale_of(newest), *steps)
        else:
            chosen = noise[due]
            chosen.learn(sums[due], recent[due], scale_of(newest[due]), *steps[:, due])
            noise[due] = chosen

    def _cut_drift(self, recent: Floats, scale: Floats, limits: WindowHops) -> None:
        """Shorten a window whose newest hops have crept away from it, too slowly for any one to jump."""
        window = self.window
        if not some(is_long := window.hops > RECENT_HOPS):
            return
        distance = square_of(mean_of(recent, window.mean) - window.mean) / scale
        if not some(distance > SMALLEST_JUMP):  # no limit is lower
            return
        if some(crept := distance > self.noise.drift_limit(recent[..., FRESH])):
            rows = (crept[:, ACCEL] | crept[:, MAG]) & is_long
            window.restart(rows, RECENT_HOPS)
            window.average(window.mean)
            if limits.shortest > RECENT_HOPS:  # then the window is too short to be a rest's
                self.failed[rows, MAG], self.figures[rows, MAG] = window.began[rows], np.nan

    @property
    def field_broke_off(self) -> Mask:
        """Whether the field has been silent for too long to be merely a slow sensor's.

        Such a sensor may lose one reading, which doubles its pause and adds that reading's hop.
        """
        broke_off: Mask = self.silent_hops[:, MAG] > 2 * self.pause_hops[:, MAG] + 1
        return broke_off

    def may_shake(self, limits: WindowHops) -> Mask:
        """Whether each unit has a field that would show if it began to turn, and room for that window."""
        silent_hops: Floats = np.maximum(self.silent_hops[:, ACCEL], self.silent_hops[:, MAG])
        return (silent_hops <= SLOWEST_WITNESS_HOPS) & (limits.longest >= shaking.SHORTEST_HOPS)

    def _begin_shaking(self, swung: Mask, pace_hops: Floats, limits: WindowHops) -> None:
        """``swung`` are the units whose acceleration has jumped, and whose field has not."""
        if not some(swung):
            return
        if some(rows := swung & (pace_hops == 0) & ~self.shaking.active & self.may_shake(limits)):
            rest_hops = self.window.clock - self.failed[:, BY_WINDOW].max(axis=1)
            rested = rest_hops >= max(limits.shortest, RECENT_HOPS)
            self.shaking.begin(rows, rested, self.window.hops, np.minimum(rest_hops, 1e9))

    def _follow_shaking(self, sums: Floats, vibrating: Floats, turned: Mask, limits: WindowHops) -> None:
        shaken, window = self.shaking, self.window
        # The unit's own window takes over once it has outlasted any swing, since it holds none of them.
        calm_hops = window.clock + 1 - self.failed[:, ACCEL]
        settled = calm_hops >= np.maximum(shaken.vibrates * (shaking.SLOWEST_SWING_HOPS + 1), limits.shortest)
        shaken.active &= ~(turned | settled) & self.may_shake(limits)
        shaken.stands_in &= shaken.active
        rows = shaken.active.nonzero()[0]
        if len(rows):
            places = window.places(min(shaking.LONGEST_HOPS, limits.longest))[1][rows]
            field_noise, chosen = self.noise.of_steady_field(sums[..., FRESH])[rows], shaken[rows]
            chosen.follow(
                window.ring[rows[:, None], places], vibrating[rows], calm_hops[rows] == 1, field_noise
            )
            shaken[rows] = chosen

    def _review_stuck(self, hops: Hops, due: Mask) -> None:
        stuck = self.stuck
        stuck.unreviewed += hops.sums
        np.minimum(stuck.smallest_step, hops.smallest_step, out=stuck.smallest_step)
        if some(due):
            rested = self.window.clock - self.failed[:, BY_WINDOW].max(axis=1) >= RECENT_HOPS
            after_gap, thawed = hops.elapsed > 1.0, np.zeros(stuck.frozen.shape, bool)
            if every(due):
                thawed = stuck.review(rested, self.latest, after_gap)
            else:
                chosen = stuck[due]
                thawed[due] = chosen.review(rested[due], self.latest[due], after_gap[due])
                stuck[due] = chosen
            if some(thawed):  # what was learned of the noise meanwhile is that there is none
                self.noise.reset(thawed[:, ACCEL] | thawed[:, MAG])


@dataclass(slots=True)
class Heard(Rows):
    """What has come from each unit. It outlasts a change of the unit's corrections."""

    pace: Pace = column(Pace)
    last: LastSample = column(LastSample)
    counts: Floats = column(0.0, 2)
    bad_t: Floats = column(-np.inf)

    def add(self, hops: Hops, open_number: float) -> None:
        self.pace.add(hops.has_mean[:, ACCEL], hops.end.number, open_number)
        self.last[:] = hops.end
        self.counts += hops.counts
        np.maximum(self.bad_t, hops.bad_t, out=self.bad_t)
