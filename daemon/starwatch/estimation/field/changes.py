"""The rules by which a field has changed from its own unit's past. They keep no state."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import Complexes
from starwatch.estimation.field.history import History
from starwatch.estimation.field.readings import Present, squared
from starwatch.estimation.field.tuning import FIELD
from starwatch_drivers.samples import Mask


@dataclass(frozen=True, slots=True)
class Change:
    changed: Mask
    can_tell: Mask
    """Elsewhere the last verdict stands."""
    quiet: Mask
    """The field is well within the limit."""


def compare_with_past(present: Present, history: History, was_changed: Mask, swung_alone: Mask) -> Change:
    """``swung_alone`` marks the fields that swung round although their unit did not turn."""
    sideways = present.sideways(history.last_clean.swing_to(present.readings))
    # A swing is a change if the unit did not turn. If it may have, hard iron explains some change besides.
    change = squared(present.readings.signature - history.in_pose) + sideways * swung_alone
    limit = history.limit_within_rest(present) + FIELD.change_per_turn**2 * sideways * ~swung_alone
    within_rest = change > np.where(was_changed, FIELD.clearing_share**2 * limit, limit)
    # A field that is still moving has not yet returned, though it may pass through its old value.
    unsettled = ~present.has_still_heading & (was_changed | swung_alone)
    return Change(
        changed=(history.last_clean.known & within_rest)
        | beyond_any_pose(present.readings.signature, history)
        | unsettled,
        can_tell=present.accel_still & ~_mixes_two_headings(present, history),
        quiet=change < FIELD.quiet_share**2 * limit,
    )


def is_as_before(present: Present, history: History) -> Mask:
    """Whether each unit is still, and reads what it has read throughout its pose."""
    change = squared(present.readings.signature - history.in_pose)
    quiet = change < FIELD.quiet_share**2 * history.limit_within_rest(present)
    return quiet & present.has_still_heading & ~beyond_any_pose(present.readings.signature, history)


def beyond_any_pose(signature: Complexes, history: History) -> Mask:
    """Whether the field is further from the baseline than a new pose explains."""
    change = signature - history.baseline
    stronger_or_weaker = np.abs(np.expm1(change.real)) > FIELD.strength_across_poses
    beyond: Mask = stronger_or_weaker | (np.abs(change.imag) > FIELD.dip_across_poses_rad)
    return beyond


def _mixes_two_headings(present: Present, history: History) -> Mask:
    """Whether a single hop may be the mean of two headings, whose horizontal part is shorter than either."""
    signature, before = present.readings.signature, history.in_pose
    gain = np.exp(signature.real - before.real)
    limit = FIELD.change_within_rest**2 + FIELD.noise_sigmas**2 * history.last_clean.signature_noise
    same_vertical = (gain * np.sin(signature.imag) - np.sin(before.imag)) ** 2 < limit
    shorter: Mask = gain * np.cos(signature.imag) < np.cos(before.imag)
    single_hop = present.both_still_s < FIELD.single_hop_s
    return shorter & same_vertical & single_hop & np.isnan(present.readings.gyro_yaw)
