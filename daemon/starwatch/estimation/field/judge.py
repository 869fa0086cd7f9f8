"""The one judge of whether a unit's field is good, which gives each unit its state.

A resting unit is ``still`` unless its field has ``changed`` from its own ``past``, or ``differs`` from its
``peers``'. Either makes it ``disturbed``.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from starwatch.estimation.arrays import Complexes, every, nothing, nowhere, only, some
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.field.magnetometers import EARTH_MICROTESLA, POSE_CHANGE, Magnetometers
from starwatch.estimation.field.past import (
    ACROSS_POSES,
    LARGEST_HELD_YAW_RAD,
    SAME_POSE_RAD,
    WITHIN_REST,
    Comparison,
    Past,
    Present,
)
from starwatch.estimation.field.peers import RUINED_SPAN_RAD, Peers, Site, Vote, median
from starwatch.estimation.field.readings import Readings, sideways, squared
from starwatch.estimation.hops import SINGLE_HOP_S
from starwatch.estimation.read_only import read_only
from starwatch.estimation.reasons import NO_REASONS, Reasons, holds, together
from starwatch.estimation.reports import Checks, Consensus, FieldPrior
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.states import DISTURBED, MOVING, OFFLINE, STILL
from starwatch_drivers.samples import Floats, Indices, Mask

SAVING_S = 0.499  # readings are saved twice a second, up to the rounding of the ticks' times
# A change lasts longer than a person or a trolley stays by chance.
SHARED_CHANGE_S, LONE_CHANGE_S = 60.0, 300.0
SHARED_SPREAD = 0.25  # units share a change if theirs differ by less than this share of it
# A signature shows two of the three parts of a field's error. The third, which turns the heading, is taken to
# be half of their sum, with a margin for judging by a single sample.
UNSEEN_SHARE = 0.6

_STATE_BY_CLEAN = np.array([MOVING, STILL])  # looked up by false or true, which is quicker than np.where


@read_only
class Verdict:
    state: Indices
    unverified: Mask
    """Nothing has confirmed the magnetometer."""
    reasons: Reasons
    held: Mask
    """The heading is that of ``last_clean``."""
    last_clean: Readings
    carried: Mask
    """The heading is the filter's, and comes from a field that nothing speaks against."""
    error_variance: Floats
    """Of the field per axis, as far as its error shows in strength and dip."""
    heading_variance: Floats
    """Of what the heading may have missed besides: a turn while it was held, or a swing that was none."""
    denied_rad: Floats
    """The swing that the gyroscope denies."""
    dip_offset: Floats
    """From the other units' dip."""
    prior: FieldPrior
    consensus: Consensus


class Turns(NamedTuple):
    """The units that are being turned about the vertical, and how far they have come."""

    turning: Mask
    turned_rad: Floats

    @classmethod
    def none(cls, units: int) -> Self:
        return cls(nowhere(units), nothing(units))


@dataclass(slots=True)
class _Accepted(Rows):
    unconfirmed_change: Floats = column(0.0)
    """The square of a change that was accepted with no other unit to bear it out."""
    field_mark: Floats = column(0.0)


class FieldJudge:
    def __init__(self, roster: Roster) -> None:
        self.site = Site()
        self.in_microtesla: Mapping[str, bool] = {}
        """For the sensors of which that is known."""
        self._roster = roster
        self._past, self._peers = roster.table(Past), roster.table(Peers)
        self._magnetometers, self._accepted = roster.table(Magnetometers), roster.table(_Accepted)
        self._clean_count = 0
        self._judged_t, self._saved_t = math.inf, -math.inf

    def relearn(self, rows: Mask) -> None:
        self._forget_past(rows)
        self._magnetometers.reset(rows)
        self._accepted.unconfirmed_change[rows] = 0

    def newly_corrected(self, checks: Checks) -> Mask:
        """The units whose own gateway has changed the correction of their field since the last call."""
        marks = np.fmax(checks.field_mark, 0.0)
        changed: Mask = marks != self._accepted.field_mark
        self._accepted.field_mark = marks
        return changed

    def judge(self, present: Present, checks: Checks) -> Verdict:
        past, peers, signature = self._past, self._peers, present.own.signature
        # While every unit rests in the field that it had, there is no pose to follow. That is the usual tick.
        if is_usual := self._clean_count == len(signature) and past.is_as_before(present):
            seen, turns = Comparison.of_none(present.settled), Turns.none(len(signature))
            past.calm_t.fill(present.now)
        else:
            seen, turns = self._compare_with_past(present)
        vote = peers.vote(present, past.changed, past.baseline, self.site)
        if some(past.changed) and self._accept_lasting_changes(present, seen, vote.consensus):
            vote = peers.vote(present, past.changed, past.baseline, self.site)
        clean = present.settled & ~past.changed
        offset = vote.consensus.offset(signature)
        if some(clean) and some(differs := peers.judge(offset, clean, vote)):
            past.forget(differs)  # what a unit has learned of a field that is found wanting is no clean past
            clean &= ~differs
        if some(present.settled) and not is_usual:
            arrived = self._magnetometers.count_arrivals(present, past.baseline)
            past.learn_now(present, arrived, clean, seen.is_quiet)
        self._learn_with_time(present, clean, seen.is_quiet)
        return self._verdict(present, checks, seen, clean, turns, vote, offset)

    def _compare_with_past(self, present: Present) -> tuple[Comparison, Turns]:
        """Returns the comparison in the present pose, and the turns that are under way."""
        past = self._past
        if some(outgrown := past.is_outgrown(present) & ~self._peers.has_clean_past):
            self._forget_past(outgrown)
        past.follow_field_yaw(present)
        unwatched_s = past.follow_absence(present)
        if not some(present.calm | (present.rest.rest_s > SINGLE_HOP_S)):  # no unit has a pose to compare
            return Comparison.of_none(present.calm), Turns.none(len(unwatched_s))
        seen = past.compare(present)
        left, turning, turned_rad = past.follow_pose(present, seen.limit, unwatched_s)
        self._magnetometers.under_way |= left | (turning & present.settled)
        if some(left):
            seen = past.compare(present)
        if some(present.calm):
            past.judge_change(present, seen)
            past.forget(self._peers.differs)  # its field is outvoted, and so is no past to have changed from
        return seen, Turns(turning & ~present.settled, turned_rad)

    def _forget_past(self, rows: Mask) -> None:
        self._past.forget(rows)
        self._peers.reset(rows)

    def _accept_lasting_changes(self, present: Present, seen: Comparison, consensus: Consensus) -> bool:
        """Let a change that lasts become the new normal. Tells whether any has."""
        past, signature, rest_s = self._past, present.own.signature, present.rest.rest_s
        lasting = past.changed & present.settled & (rest_s >= SHARED_CHANGE_S)
        if not some(lasting):
            return False
        change = signature - np.where(np.isnan(past.in_pose), past.baseline, past.in_pose)
        resting = present.calm & np.isfinite(change)
        # A change that brings a unit nearer to the others is the end of a disturbance.
        accepted = lasting & consensus.prefers(signature, past.baseline)
        if some(resting) and every(lasting[resting]):
            shared = change[resting].mean()
            spread = np.abs(change[resting] - shared).max()
            if np.count_nonzero(resting) > 1 and spread < WITHIN_REST + SHARED_SPREAD * abs(shared):
                accepted = resting
            elif np.count_nonzero(resting) == 1 and rest_s[resting][0] >= LONE_CHANGE_S:
                accepted = resting
                whole = squared(change) + sideways(seen.denied, present.own.horizontal)
                self._accepted.unconfirmed_change[resting] = whole[resting]
        past.forget(accepted)
        return some(accepted)

    def _learn_with_time(self, present: Present, clean: Mask, quiet: Mask) -> None:
        elapsed_s, self._judged_t = max(0.0, present.now - self._judged_t), present.now
        waited_s, clean_count = present.now - self._saved_t, int(np.count_nonzero(clean))
        if clean_count and not every(self._peers.has_clean_past):
            self._peers.add_clean_time(clean, np.minimum(elapsed_s, present.rest.rest_s))
        if is_due := not 0 <= waited_s < SAVING_S:
            lasted = self._past.learn_saved(present, clean, quiet, max(waited_s, 0.0))
            np.copyto(self._magnetometers.last_pose, self._past.last_still.signature, where=lasted)
            self._saved_t = present.now
        if is_due or clean_count > self._clean_count:
            self._magnetometers.review(present, clean, self._roster.ids, self.in_microtesla)
        self._clean_count = clean_count

    def _verdict(
        self,
        present: Present,
        checks: Checks,
        seen: Comparison,
        clean: Mask,
        turns: Turns,
        vote: Vote,
        offset: Complexes,
    ) -> Verdict:
        """``offset`` is that of each window's field from the consensus."""
        past, signature, is_all_clean = self._past, present.own.signature, every(clean)
        confirmed, needs_calibration = self._magnetometers.verdict(checks)
        state, variance, reasons = _STATE_BY_CLEAN.take(clean), np.zeros(len(clean)), NO_REASONS
        disturbed = held = carried = withheld = nowhere(len(clean))
        if some(present.calm & ~clean):
            disturbed, held, reasons = self._of_calm_units(present, turns, needs_calibration, vote)
            state[disturbed], withheld = DISTURBED, disturbed
        if some(held):
            signature = np.where(held, past.last_clean.signature, signature)
            offset = vote.consensus.offset(signature)
            variance += held * past.variance_of_held_heading(present)
        if not is_all_clean:
            state[~present.online] = OFFLINE
            carried = np.isfinite(present.track.field) & present.online & ~(clean | held)
        if some(carried):
            tracked_offset = vote.consensus.offset(present.track.field)
            carried &= ~vote.rejects(tracked_offset, self._peers.differs)
            signature = only(carried, present.track.field, signature)
            offset = only(carried, tracked_offset, offset)
        if np.count_nonzero(seen.denied):  # the window's heading has followed a swing that was no turn
            denied = clean & (seen.denied > 0)
            variance, withheld = variance + denied * seen.swing**2 / 4, disturbed | denied
        if vote.ruined and not is_all_clean:
            ruined = present.online & ~held
            variance[ruined] = UNKNOWN_VARIANCE
            span_deg, limit_deg = math.degrees(vote.span_rad), math.degrees(RUINED_SPAN_RAD)
            reasons = together(reasons, holds("field_ruined", ruined, span_deg, limit_deg))
        unverified = present.online & present.own.has_north & ~confirmed
        strength = self._magnetometers.implausible_strength
        if some(needs_calibration):
            spread = np.sqrt(self._magnetometers.spread)
            reasons = together(reasons, holds("needs_calibration", needs_calibration, spread, POSE_CHANGE))
        if some(unverified) and some(implausible := unverified & (strength > 0.0)):
            variance[implausible], limit = UNKNOWN_VARIANCE, np.clip(strength, *EARTH_MICROTESLA)
            reasons = together(reasons, holds("implausible_strength", implausible, strength, limit))
        return Verdict(
            state=state,
            unverified=unverified,
            reasons=reasons,
            held=held,
            last_clean=past.last_clean,
            carried=carried,
            error_variance=self._error_variance(signature, offset, clean, carried, vote, needs_calibration),
            heading_variance=variance,
            denied_rad=seen.denied,
            dip_offset=offset.imag,
            prior=FieldPrior(clean & (seen.is_quiet | np.isnan(seen.change)), withheld),
            consensus=vote.consensus,
        )

    def _of_calm_units(
        self, present: Present, turns: Turns, needs_calibration: Mask, vote: Vote
    ) -> tuple[Mask, Mask, Reasons]:
        """Of those that are calm and not still: which are disturbed, which keep their heading, and why."""
        past, peers, (turning, turned_rad) = self._past, self._peers, turns
        disturbed = present.calm & ~turning & (past.changed | peers.differs | ~present.own.has_north)
        unturned = past.last_clean.field_yaw_to(present.readings) < LARGEST_HELD_YAW_RAD
        held = disturbed & past.last_clean.known & unturned & ~needs_calibration
        turned_deg, limit_deg = np.degrees(turned_rad), math.degrees(SAME_POSE_RAD)
        reasons = together(
            holds("turning_about_vertical", present.calm & turning, turned_deg, limit_deg),
            past.cause.of(disturbed & past.changed),
            peers.cause.of((held if vote.ruined else disturbed) & peers.differs),
        )
        return disturbed, held, reasons

    def _error_variance(
        self,
        signature: Complexes,
        offset: Complexes,
        clean: Mask,
        carried: Mask,
        vote: Vote,
        needs_calibration: Mask,
    ) -> Floats:
        """From how far each field is from the others and from its past, and no less than is usual here."""
        apart, from_past = squared(offset), squared(signature - self._past.baseline)
        usual = median(sorted(apart[clean].tolist())) if self._clean_count else 0.0
        # A tracked unit has seen more of the room than the one spot that a single rest tells of.
        if some(carried):
            one_spot = carried * ACROSS_POSES**2
            from_past -= one_spot
            apart = apart if vote.consensus.witnessed else apart - one_spot
        shown = np.fmax(apart, from_past)
        # An uncalibrated unit's baseline is only its first pose's field. The truth lies about halfway.
        if some(needs_calibration):
            shown = np.fmax(shown, needs_calibration * self._magnetometers.spread / 4)
        variance: Floats = np.fmax(UNSEEN_SHARE * shown, usual) + self._accepted.unconfirmed_change
        return variance
