"""Noticing that a unit has shifted on its body, and which one."""

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.links.learning.evidence import RestPoses
from starwatch.estimation.links.learning.learned_links import LearnedLinks
from starwatch.estimation.links.learning.offsets import fit_offsets
from starwatch.estimation.links.link_table import LinkTable, angle_between
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.renumbering import Renumbering
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Floats, Indices, Mask


class RemountWatch:
    """A row for each unit. A unit is first suspect, and then either cleared or found to be remounted."""

    def __init__(self, units: int) -> None:
        self._suspect_since = np.full(units, np.inf)
        self.remounted = np.zeros(units, np.bool_)
        """It has shifted, and has no new link yet."""

    @property
    def suspect(self) -> Mask:
        """Gravity contradicts its links, but has not yet done so for long."""
        return self._suspect_since < np.inf

    def test(self, now: float, units: LinkedUnits, links: LearnedLinks, poses: RestPoses) -> Mask:
        """Test the links against gravity, and return the units that have just been found remounted."""
        table = links.table
        tested = table.at_rest(units)
        if not tested.any():
            return np.zeros_like(self.remounted)
        failed = tested & _gravity_contradicts(units, links, poses)
        trials = self._count_at_ends(table, tested)
        blamed = _blame(table, failed, self._count_at_ends(table, failed) / np.maximum(trials, 1))
        self._suspect_since[blamed] = np.minimum(self._suspect_since[blamed], now)
        self._suspect_since[~blamed & (trials > 0)] = np.inf
        confirmed = blamed & (now - self._suspect_since >= TUNING.remount_confirm_s)
        self._suspect_since[confirmed] = np.inf
        self.remounted |= confirmed
        return np.asarray(confirmed)

    def forget(self, units: Mask) -> None:
        self._suspect_since[units], self.remounted[units] = np.inf, False

    def note_links(self, table: LinkTable) -> None:
        """A unit that has a link again is no longer called remounted."""
        self.remounted[table.a] = self.remounted[table.b] = False

    def take_over(self, earlier: "RemountWatch", units: Renumbering) -> None:
        units.copy(self._suspect_since, earlier._suspect_since)
        units.copy(self.remounted, earlier.remounted)

    def _count_at_ends(self, table: LinkTable, chosen: Mask) -> Indices:
        """(units,) how many of the chosen links end at each."""
        return np.bincount(np.concatenate([table.a[chosen], table.b[chosen]]), minlength=len(self.remounted))


def coming_apart(units: LinkedUnits, links: LearnedLinks, poses: RestPoses) -> Mask:
    """(known links,) one end rests, and the other is tracked away from it, as when it is taken off the body.

    The link must not drag the resting unit along. Whether it is gone for good shows once both rest.
    """
    a, b, moving = links.table.a, links.table.b, units.tracked_in_motion
    only_one_moves = (units.resting[a] & moving[b]) | (moving[a] & units.resting[b])
    return (
        only_one_moves & _gravity_contradicts(units, links, poses) if only_one_moves.any() else only_one_moves
    )


def _gravity_contradicts(units: LinkedUnits, links: LearnedLinks, poses: RestPoses) -> Mask:
    """(known links,) the two gravities disagree over the link, by more than the learned offset explains."""
    table, pairs = links.table, np.flatnonzero(links.known)
    calibrated = units.calibrated[table.a] & units.calibrated[table.b]
    offsets = fit_offsets(poses.observations(pairs), table.q, calibrated)
    gravity_b = units.up[table.b] * np.nan_to_num(units.gravity_g[table.b], nan=1.0)[:, None]
    expected_up = quaternion.normalize(quaternion.rotate(table.q, gravity_b) + offsets.offset_g)
    residual_rad = angle_between(units.up[table.a], expected_up)
    unknown_rad = TUNING.offset_sigmas * offsets.sigma_along(units.up[table.a] - expected_up)
    return np.asarray(residual_rad > np.hypot(table.gravity_limit_rad(units), unknown_rad))


def _blame(table: LinkTable, failed: Mask, failing_share: Floats) -> Mask:
    """(units,) a failed link is the fault of the end whose links fail more often, and on a tie of both."""
    share_a, share_b = failing_share[table.a], failing_share[table.b]
    blamed = np.zeros(len(failing_share), np.bool_)
    blamed[table.a[failed & (share_a >= share_b)]] = True
    blamed[table.b[failed & (share_b >= share_a)]] = True
    return blamed
