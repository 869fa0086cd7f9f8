"""The verdict on each unit's field at a tick, from its own past and from its peers."""

import math
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import Complexes, Flags
from starwatch.estimation.field import acceptance, changes
from starwatch.estimation.field.history import History
from starwatch.estimation.field.peers import Consensus, Peers, Site, median
from starwatch.estimation.field.pose import Pose
from starwatch.estimation.field.pose_changes import PoseChanges
from starwatch.estimation.field.readings import Present, Readings, squared
from starwatch.estimation.field.trust import Event, Trust, TrustStates
from starwatch.estimation.field.tuning import FIELD
from starwatch.estimation.states import DISTURBED, FLAG, MOVING, OFFLINE, STILL
from starwatch_drivers.samples import Floats, Indices, Mask

_TICK_SLACK_S = 1e-3  # ticks that are meant to be an interval apart may be so only up to rounding


@dataclass(frozen=True, slots=True)
class Verdict:
    state: Indices
    flags: Flags
    held: Mask
    """The heading is that of ``last_clean``."""
    last_clean: Readings
    held_variance: Floats
    """Of the turn that a held unit may have made since, in rad²."""
    carried: Mask
    """The heading is the tracker's, and comes from a field that nothing speaks against."""
    ruined: Mask
    error_variance: Floats
    """Of the field per axis, as far as its error shows in strength and dip."""
    dip_offset: Floats
    """From the other units' dip."""
    consensus: Consensus


class FieldMonitor:
    """Asks the rules, fires the events of ``trust``, and tells each part what to remember."""

    def __init__(self) -> None:
        self.site = Site()
        self._trust = TrustStates.blank(0)
        self._history = History.blank(0)
        self._pose = Pose.blank(0)
        self._pose_changes = PoseChanges.blank(0)
        self._peers = Peers.blank(0)
        self._unconfirmed_change = np.zeros(0)
        self._all_were_clean = False
        self._judged_t, self._saved_t = math.inf, -math.inf

    def grow(self, extra: int) -> None:
        for part in (self._trust, self._history, self._pose, self._pose_changes, self._peers):
            part.append(part.blank(extra))  # type: ignore[arg-type]
        self._unconfirmed_change = np.concatenate([self._unconfirmed_change, np.zeros(extra)])

    def relearn(self, rows: Mask) -> None:
        self._forget_past(rows)
        self._pose_changes.forget(rows)
        self._unconfirmed_change[rows] = 0

    def judge(self, present: Present) -> Verdict:
        # While every unit rests in the field that it had, there is no pose to follow. That is the usual tick.
        uneventful = self._all_were_clean and changes.is_as_before(present, self._history).all()
        if uneventful:
            self._pose.stay(present.now)
            turning, quiet = ~present.online, present.online
        else:
            turning, quiet = self._compare_with_own_past(present)
        self._peers.hear(present)
        if not uneventful:
            self._accept_lasting_changes(present)
        consensus = self._compare_with_peers(present)
        self._trust.on(Event.RESTED, present.has_still_heading)
        clean = present.has_still_heading & self._trust.are(Trust.CLEAN)

        needs_calibration = self._pose_changes.needs_calibration
        if not uneventful:
            arrived = self._pose_changes.count_arrivals(present, self._history.baseline)
            self._pose.confirm(self._history.learn(present, arrived, clean, quiet))
        self._learn_with_time(present, clean, quiet)
        self._all_were_clean = np.count_nonzero(clean) == len(clean)
        if self._all_were_clean:
            return self._all_clean(present, clean, needs_calibration, consensus)
        return self._verdict(present, clean, turning, needs_calibration, consensus)

    def _compare_with_own_past(self, present: Present) -> tuple[Mask, Mask]:
        """Returns which units are being turned about the vertical, and whose field is quiet."""
        self._drop_outgrown_past(present)
        was_changed, settled = self._trust.are(Trust.CHANGED), present.has_still_heading
        moves = self._pose.follow(present, self._history, was_changed)
        self._pose_changes.leave_pose(moves.left | (moves.turning & settled))
        self._history.leave_pose(moves.left, still_turning=moves.turning & ~settled)
        change = changes.compare_with_past(present, self._history, was_changed, self._pose.swung_alone)
        self._trust.on(Event.LEFT_OWN_PAST, change.can_tell & change.changed)
        self._trust.on(Event.RETURNED, change.can_tell & ~change.changed)
        contradicted = present.accel_still & present.tracks.objects
        if np.count_nonzero(contradicted):
            self._trust.on(Event.CONTRADICTED, contradicted)
            self._history.borrow_baseline(
                contradicted & self._trust.are(Trust.CHANGED), present.tracks.signature
            )
        self._pose.end_lone_swing(~self._trust.are(Trust.CHANGED))
        return moves.turning & ~settled, change.quiet

    def _drop_outgrown_past(self, present: Present) -> None:
        """A unit whose tracker has since found a better field started in a bad one, unless it is proven."""
        outgrown = changes.beyond_any_pose(present.tracks.signature, self._history) & ~self._peers.proven
        if np.count_nonzero(outgrown):
            self._forget_past(outgrown)

    def _forget_past(self, rows: Mask) -> None:
        self._trust.on(Event.RELEARNED, rows)
        self._history.forget(rows)
        self._peers[rows] = Peers.blank(1)

    def _accept_lasting_changes(self, present: Present) -> None:
        lasting = acceptance.has_lasted(present, self._trust.are(Trust.CHANGED))
        if np.count_nonzero(lasting):
            result = acceptance.accept(present, self._history, lasting, self._consensus(present))
            np.copyto(self._unconfirmed_change, squared(result.change), where=result.unconfirmed)
            self._trust.on(Event.ACCEPTED, result.accepted)
            self._history.forget(result.accepted)

    def _compare_with_peers(self, present: Present) -> Consensus:
        consensus = self._consensus(present)
        judged = present.has_still_heading & ~self._trust.are(Trust.CHANGED)
        rejected = judged & consensus.rejects(present.readings.signature, self._trust.are(Trust.DIFFERS))
        self._trust.on(Event.JOINED_PEERS, judged & ~rejected)
        if np.count_nonzero(rejected):
            self._trust.on(Event.LEFT_PEERS, rejected)
            # What a unit has learned of a field that is now found wanting is no clean past.
            self._history.forget(rejected)
            self._peers.discredit(rejected)
        return consensus

    def _consensus(self, present: Present) -> Consensus:
        changed = self._trust.are(Trust.CHANGED)
        return self._peers.consensus(present, changed, self._history.baseline, self.site)

    def _learn_with_time(self, present: Present, clean: Mask, quiet: Mask) -> None:
        elapsed_s, self._judged_t = max(0.0, present.now - self._judged_t), present.now
        self._peers.add_clean_time(clean, np.minimum(elapsed_s, present.both_still_s))
        waited_s = present.now - self._saved_t
        if waited_s > FIELD.saving_interval_s - _TICK_SLACK_S:
            old_enough = self._history.old_enough(present, waited_s)
            self._pose_changes.remember(old_enough, self._history.saved.signature)
            self._pose.confirm(self._history.learn_saved(old_enough, clean, quiet, waited_s))
            self._history.save(present)
            self._saved_t = present.now

    def _all_clean(
        self, present: Present, clean: Mask, needs_calibration: Mask, consensus: Consensus
    ) -> Verdict:
        """What ``_verdict`` comes to if no unit moves and no field is in doubt."""
        signature, none = present.readings.signature, ~clean
        offset = consensus.offset(signature)
        return Verdict(
            state=np.full(len(clean), STILL),
            flags=needs_calibration * FLAG["needs_calibration"],
            held=none,
            last_clean=self._history.last_clean,
            held_variance=np.zeros(len(clean)),
            carried=none,
            ruined=none,
            error_variance=self._error_variance(signature, offset, clean, none, consensus, needs_calibration),
            dip_offset=offset.imag,
            consensus=consensus,
        )

    def _verdict(
        self, present: Present, clean: Mask, turning: Mask, needs_calibration: Mask, consensus: Consensus
    ) -> Verdict:
        last_clean, signature = self._history.last_clean, present.readings.signature
        changed, differs = self._trust.are(Trust.CHANGED), self._trust.are(Trust.DIFFERS)
        disturbed = present.accel_still & ~turning & (changed | differs | ~np.isfinite(signature))
        yaw = last_clean.field_yaw_to(present.readings)
        held = disturbed & last_clean.known & (yaw < FIELD.largest_held_yaw_rad) & ~needs_calibration
        ruined = present.online & consensus.ruined & ~held

        state = np.where(clean, STILL, MOVING)
        state[disturbed], state[~present.online] = DISTURBED, OFFLINE
        flags = needs_calibration * FLAG["needs_calibration"] | held * FLAG["heading_held"]
        flags |= (disturbed & changed) * FLAG["field_changed"]
        flags |= np.where(ruined, FLAG["field_ruined"], (disturbed & differs) * FLAG["field_differs"])

        carried = np.isfinite(present.tracks.signature) & ((state == MOVING) | (disturbed & ~held))
        if np.count_nonzero(carried):
            carried &= ~consensus.rejects(present.tracks.signature, was_rejected=differs)
            signature = np.where(carried, present.tracks.signature, signature)
        used = np.where(held, last_clean.signature, signature)
        offset = consensus.offset(used)
        return Verdict(
            state=state,
            flags=flags,
            held=held,
            last_clean=last_clean,
            held_variance=yaw**2 / 2 + self._pose.unseen_yaw**2,
            carried=carried,
            ruined=ruined,
            error_variance=self._error_variance(used, offset, clean, carried, consensus, needs_calibration),
            dip_offset=offset.imag,
            consensus=consensus,
        )

    def _error_variance(
        self,
        signature: Complexes,
        offset: Complexes,
        clean: Mask,
        carried: Mask,
        consensus: Consensus,
        needs_calibration: Mask,
    ) -> Floats:
        """From how far each field is from the others and from its past, and no less than is usual here."""
        apart = squared(offset)
        usual = median(sorted(apart[clean].tolist())) if np.count_nonzero(clean) else 0.0
        # A tracked unit has seen more of the room than the one spot that a single rest tells of.
        one_spot = carried * FIELD.strength_across_poses**2
        from_past = squared(signature - self._history.baseline) - one_spot
        shown = np.fmax(apart if consensus.witnessed else apart - one_spot, from_past)
        # An uncalibrated unit's baseline is only its first pose's field. The truth lies about halfway.
        shown = np.fmax(shown, needs_calibration * self._pose_changes.spread / 4)
        variance: Floats = np.fmax(FIELD.unseen_share * shown, usual) + self._unconfirmed_change
        return variance
