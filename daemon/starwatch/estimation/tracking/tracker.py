"""Hops in, tracks out, for the units that send an angular rate.

Only those have a filter. A "row" is a unit's place in the roster, and a "slot" is its place among the
filters.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes, every, only, scale_of, some, square_of
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.field.readings import squared
from starwatch.estimation.hops import ACCEL, GYRO, HOPS_PER_S, MAG, Hops, LastSample
from starwatch.estimation.reasons import NO_REASONS, Reasons, holds, together
from starwatch.estimation.reports import NO_SIGNATURE, Consensus, FieldPrior, Track
from starwatch.estimation.rest.judge import FASTEST_SWAY_RAD_S, SURE_TRAVEL, Steady
from starwatch.estimation.rest.noise import SLOWEST_FIELD_HOPS
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.tracking import model
from starwatch.estimation.tracking.field_use import GATE, UNEVEN, has_heading
from starwatch.estimation.tracking.filters import FilterInput, Filters
from starwatch.estimation.tracking.gyro import (
    KNOWN_BIAS_RAD_S,
    LONGEST_PERIOD_S,
    RATE_CHANGE_S,
    Gyros,
    Turning,
    bias_variance,
)
from starwatch.estimation.tracking.smoother import Transition
from starwatch.estimation.tracking.steps import Steps
from starwatch_drivers.samples import Floats, Indices, Mask

DELAY_S = 0.0025  # a gyroscope's own low-pass filter delays it by 1 to 5 ms at the usual settings
DELAY_SIGMA_S = 0.0015  # how well that is known. In a turn, it is an angle.
STAMP_SIGMA_PERIODS = 0.25  # a rate may be stamped anywhere within half a period of the time it stands for
LONGEST_PREDICTION_S = 0.075  # the newest rate is carried on for 1.5 periods of the slowest gyroscope
LONGEST_SILENCE_S = 0.25  # a unit whose other vectors go on for longer without a rate is not tracked
QUIET_STEP_S = 1.0  # the length of a step of a unit that has long been quiet
UNITS_IN_PHASE = 32  # so many take that step together, and others at other hops, so that no tick is long
MOST_FILTERS = 256  # in one call, which makes a few copies of their 12 MB of covariances

_TILT_AND_HEADING = np.array([[0.5, 0.0], [0.5, 0.0], [0.0, 1.0]])  # from the squares of a vector's parts


@dataclass(slots=True)
class _Quiet(Rows):
    for_s: Floats = column(0.0)
    calm: Mask = column(False)
    skipped_s: Floats = column(0.0)
    """Since the filter's last step."""


class Tracker:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._members = members = roster.with_gyro
        self._gyros, self._filters = members.table(Gyros), members.table(Filters)
        self._quiet, self._prior = members.table(_Quiet), members.table(FieldPrior)
        self._consensus, self._none = Consensus(), Track.blank(0)
        self.listener: Callable[[Indices, Transition], None] | None = None
        """A smoother, which is told each step and the slots that took it."""

    def forget(self, rows: Mask) -> None:
        """Start afresh for units whose readings no longer mean what they did."""
        if some(slots := rows[self._members.rows]):
            for table in (self._gyros, self._filters, self._quiet, self._prior):
                table.reset(slots)

    def forget_field(self, rows: Mask, corrected_to: Complexes | None = None) -> None:
        """Let these units take their heading from the next field that they read.

        A filter that knows already what its field is ``corrected_to`` only lets go of its own iron.
        """
        filters, slots = self._filters, rows[self._members.rows]
        filters.bank.restart(slots, model.IRON)
        filters.field.rejection[slots] = 0
        if corrected_to is not None:
            slots &= ~(squared(filters.field.known - corrected_to[self._members.rows]) < (GATE / 2) ** 2)
        filters.field.reset(slots)
        self._prior.reset(slots)

    def take_prior(self, prior: FieldPrior, consensus: Consensus) -> None:
        """Take in the site's verdict on every row."""
        self._consensus = consensus
        if len(rows := self._members.rows):
            self._prior.trusted, self._prior.withheld = prior.trusted[rows], prior.withheld[rows]

    def add(self, slots: Indices, number: Floats, steps: Steps, steady: Steady, unused: Mask) -> Floats:
        """Take in one hop of each of these units.

        Returns their motion, as ``Rests.add_motion`` takes it. Gyroscopes that are ``unused`` show none.
        """
        bank, gyros = self._filters.bank, self._gyros
        is_all = self._members.are_all(slots)
        at = slice(None) if is_all else slots
        if some(steady.frozen):
            steps = _without_frozen(steps, steady.frozen)
        chosen = gyros if is_all else gyros[slots]
        turning = chosen.add(steps, steady, quat.to_matrix(bank.q[at]), bank.state[at], bank.variance[at])
        if not is_all:
            gyros[slots] = chosen
        prior = self._prior
        if some(prior.trusted | prior.withheld):  # a verdict holds until the window next restarts
            prior.trusted[at] &= (steady.uncut_s > 0.0) & turning.calm
            prior.withheld[at] &= steady.calm_s > steps.duration_s * 1.5
        steps, due = self._due_steps(slots, at, number, steps, steady, turning)
        self._step(slots, FilterInput(steps, turning, prior if is_all else prior[at]), due, is_all=is_all)

        motion, travel = np.zeros((len(slots), 3)), bank.travel[at]
        motion[:, 0], motion[:, 2] = np.degrees(quat.norm(turning.rate)), travel
        if some(steady.has_gravity):
            force = quat.rotate(bank.q[at], turning.gravity)
            push = np.sqrt(square_of(force[:, :2]) / scale_of(force))
            # A smaller one than the unit has lately been tipped is likelier the error of that turn.
            motion[:, 1] = only(steady.has_gravity & ((push > turning.tipped_rad) | (travel > 0.5)), push)
        if some(unused := unused | chosen.too_slow):
            motion[unused] = 0
        return motion

    def in_place(self, slots: Indices) -> Mask:
        """Whether these units likely go nowhere, and their gyroscopes explain all that they read."""
        bank = self._filters.bank
        as_given = square_of(bank.state[:, model.GAIN]) < (5 * model.BARE_CHIP.gain) ** 2
        in_place: Mask = (bank.followed_in_place > 0.5) & as_given
        return in_place[slots]

    def _due_steps(
        self,
        slots: Indices,
        at: Indices | slice,
        number: Floats,
        steps: Steps,
        steady: Steady,
        turning: Turning,
    ) -> tuple[Steps, Mask]:
        """The step that each filter takes, and whether it does now.

        A quiet unit has not turned, so its window's means stand for any time. Once that has gone on for a
        while, its filter takes one step a second.
        """
        self._quiet.calm[at] = turning.calm
        if not some(turning.quiet) and every(steps.has_field):
            self._quiet.for_s[at] = self._quiet.skipped_s[at] = 0
            return steps, np.ones(len(slots), bool)
        quiet_s = self._quiet.for_s[at] = only(turning.quiet, self._quiet.for_s[at] + steps.duration_s)
        is_idle = (np.minimum(quiet_s / 2.0, steady.uncut_s) > QUIET_STEP_S) & (
            self._filters.bank.travel[at] < 1 - SURE_TRAVEL
        )
        duration_s = only(is_idle, self._quiet.skipped_s[at]) + steps.duration_s
        on_its_turn = (number + slots // UNITS_IN_PHASE) % (QUIET_STEP_S * HOPS_PER_S) == 0.0
        due = ~is_idle | on_its_turn | (duration_s > QUIET_STEP_S + 0.5 / HOPS_PER_S)
        self._quiet.skipped_s[at] = only(~due, duration_s)
        # A field that repeats is still the present one, if the unit has rested for as long as it may take.
        repeats = ~steps.has_field & (
            (quiet_s > SLOWEST_FIELD_HOPS / HOPS_PER_S) | ~self._filters.field.has_field[at]
        )
        if some(due) and some(turning.quiet | repeats):
            steps = replace(steps.copy(), duration_s=duration_s)
            as_read = steps.vectors @ steps.mean_turn
            steps.vectors[turning.quiet] = as_read[turning.quiet]
            steps.turn[turning.quiet], steps.mean_turn[turning.quiet] = quat.IDENTITY, np.eye(3)
            steps.vectors[is_idle, ACCEL], steps.rate[is_idle] = (
                steady.vectors[is_idle, ACCEL],
                self._gyros.mean_rate[at][is_idle],
            )
            from_window = is_idle | repeats
            steps.vectors[from_window, MAG] = steady.vectors[from_window, MAG]
            steps.has_field[from_window] = square_of(steady.vectors[from_window, MAG]) > 0
            steps.vectors[turning.quiet, GYRO] = 0
        return steps, due

    def _step(self, slots: Indices, given: FilterInput, due: Mask, *, is_all: bool) -> None:
        if is_all and len(slots) <= MOST_FILTERS and every(due):
            self._take(self._filters, given, slots)
            return
        places = due.nonzero()[0]
        for first in range(0, len(places), MOST_FILTERS):
            chunk = places[first : first + MOST_FILTERS]
            filters = self._filters[slots[chunk]]
            self._take(filters, given[chunk], slots[chunk])
            self._filters[slots[chunk]] = filters

    def _take(self, filters: Filters, given: FilterInput, slots: Indices) -> None:
        transition = filters.take(given, self._consensus, for_smoother=self.listener is not None)
        if self.listener is not None and transition is not None:
            self.listener(slots, transition)

    def filtered_variance(self) -> tuple[Floats, Floats]:
        """Each filter's (N, 3) variances of its attitude, and the factor on those of the tilt."""
        return self._filters.bank.variance[:, model.ATTITUDE].copy(), self._filters.bank.roughness

    def tracks_at(
        self, now: float, last: LastSample, hops: Hops | None, steps: Steps | None, unused: Mask
    ) -> tuple[Track, Indices, Reasons]:
        """Every row's track at a tick, the rows that turn in a hop under way, and the tracker's warnings.

        It changes no state. ``hops`` and ``steps`` are those under way. The rows whose gyroscope is to be
        ``unused`` are not tracked.
        """
        rows, gyros, filters = self._members.rows, self._gyros, self._filters
        if not len(rows):
            self._none = self._none if len(self._none.q) == len(unused) else Track.blank(len(unused))
            return self._none, rows, NO_REASONS
        bank, field = filters.bank, filters.field
        is_all = self._roster.are_all(rows)
        q, missed, turning = bank.q, only(gyros.missing, gyros.missed_rad**2), rows[:0]
        newest = last if is_all and hops is None else last[rows]
        if hops is not None and steps is not None:
            q, turning = self._add_steps_under_way(hops, steps, newest, missed)
        rate = model.true_rate(bank.state, newest.vectors[:, GYRO])
        age_s = np.maximum(now - newest.t, 0.0)
        ahead_s = only(age_s < LONGEST_PREDICTION_S, age_s)
        # The rate may have changed since its last reading.
        on_each_axis = missed + gyros.rate_square * (ahead_s**2 / (2 * RATE_CHANGE_S)) ** 2
        if not every(field.has_field):  # a field soon shows the gain
            on_each_axis += only(~field.has_field, gyros.gain_variance)
        variance = filters.variance + self._from_timing(quat.rotate(q, rate)) + on_each_axis[:, None]
        # A lone unit that has spent most of its time in another field may have started in a bad one.
        oriented = has_heading(bank) & ((field.candidate_s <= field.known_s) | self._consensus.witnessed)
        vouches = (bias_variance(bank.variance) < KNOWN_BIAS_RAD_S**2) & ~gyros.constant
        track = Track(
            q=quat.multiply(q, quat.from_rotation_vector(rate * (ahead_s + DELAY_S)[:, None])),
            variance=np.minimum(variance, UNKNOWN_VARIANCE),
            field=only(oriented, field.known, NO_SIGNATURE),
            reading=field.reading.copy(),
            rate_rad_s=np.sqrt(np.maximum(square_of(rate), gyros.rate_square)),
            late_s=age_s - ahead_s,
            rejection=only(oriented & ~self._prior.trusted, field.rejection),
            innovation_variance=field.innovation_variance.copy(),
            yaw=only(vouches, gyros.yaw, np.nan),
            hidden_rad_s=only(vouches, gyros.hidden_rad_s, np.nan),
        )
        too_slow = gyros.too_slow
        tracked = (newest.t - newest.read_t[:, GYRO] < LONGEST_SILENCE_S) & (filters.age_s > 0.0) & ~too_slow
        tracked &= (missed < model.LOST_TILT_RAD**2) & ~unused[rows]  # else the vectors alone do as well
        uneven = field.unevenness
        reasons = together(
            holds("gyro_too_slow", too_slow, gyros.period_s, LONGEST_PERIOD_S),
            holds("field_uneven", tracked & (uneven > UNEVEN) & ~self._quiet.calm, uneven, UNEVEN),
        )
        if not (is_all and every(tracked)):
            own, track = track[tracked], Track.blank(len(unused))
            track[rows[tracked]] = own
        return track, turning[~unused[turning]], reasons if is_all else reasons.moved_to(rows)

    def _add_steps_under_way(
        self, hops: Hops, steps: Steps, newest: LastSample, missed: Floats
    ) -> tuple[Floats, Indices]:
        """Bring ``newest`` and ``missed`` up to those steps. Returns the attitudes, and who turns."""
        slots, bank = self._members.slots[hops.unit], self._filters.bank
        own = steps.has_gyro & (slots >= 0)
        slots, steps, q = slots[own], steps[own], bank.q.copy()
        rate = model.true_rate(bank.state[slots], steps.rate)
        error = quat.from_rotation_vector((rate - steps.rate) * steps.duration_s[:, None])
        q[slots] = quat.multiply(q[slots], quat.multiply(steps.turn, error))
        newest[slots] = hops.end[own]
        missed[slots] += self._gyros[slots].missed_so_far(steps, quat.norm(rate))
        turns = (quat.norm(rate) > FASTEST_SWAY_RAD_S) & ~self._gyros.too_slow[slots]
        return q, self._members.rows[slots[turns]]

    def _from_timing(self, spin: Floats) -> Floats:
        """(N, 2) the variances of tilt and heading from not knowing just when units had this (N, 3) rate."""
        timing = DELAY_SIGMA_S**2 + (STAMP_SIGMA_PERIODS * self._gyros.period_s) ** 2
        variance: Floats = (spin**2).dot(_TILT_AND_HEADING) * timing[:, None]
        return variance


def _without_frozen(steps: Steps, frozen: Mask) -> Steps:
    return replace(
        steps,
        vectors=steps.vectors * ~frozen[:, [ACCEL, MAG, MAG], None],
        has_accel=steps.has_accel & ~frozen[:, ACCEL],
        has_field=steps.has_field & ~frozen[:, MAG],
    )
