"""The rules by which a change that lasts becomes the new normal. They keep no state."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import Complexes
from starwatch.estimation.field.history import History
from starwatch.estimation.field.peers import Consensus
from starwatch.estimation.field.readings import Present
from starwatch.estimation.field.tuning import FIELD
from starwatch_drivers.samples import Mask


@dataclass(frozen=True, slots=True)
class Acceptance:
    accepted: Mask
    unconfirmed: Mask
    """Accepted with no other unit to bear it out, so the bound must go on covering the change."""
    change: Complexes


def has_lasted(present: Present, changed: Mask) -> Mask:
    return changed & present.has_still_heading & (present.both_still_s >= FIELD.shared_change_s)


def accept(present: Present, history: History, lasting: Mask, consensus: Consensus) -> Acceptance:
    signature = present.readings.signature
    change = signature - np.where(np.isnan(history.in_pose), history.baseline, history.in_pose)
    resting = present.accel_still & np.isfinite(change)
    nobody = np.zeros(len(lasting), bool)
    if resting.any() and lasting[resting].all():
        if _is_shared(change[resting]):
            return Acceptance(resting, nobody, change)
        if np.count_nonzero(resting) == 1 and present.both_still_s[resting][0] >= FIELD.lone_change_s:
            return Acceptance(resting, resting, change)
    # A change that halves a unit's distance from the others is the end of a disturbance.
    nearer = 2 * np.abs(consensus.offset(signature)) < np.abs(consensus.offset(history.baseline))
    return Acceptance(lasting & nearer, nobody, change)


def _is_shared(changes: Complexes) -> bool:
    spread = np.abs(changes - changes.mean()).max()
    limit = FIELD.change_within_rest + FIELD.shared_change_spread * np.abs(changes.mean())
    return len(changes) > 1 and bool(spread < limit)
