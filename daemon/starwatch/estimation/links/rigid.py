"""Learning the links of rigid bodies, and dropping them when a unit is remounted."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from starwatch.estimation import quaternion
from starwatch.estimation.links import evidence
from starwatch.estimation.links.evidence import Cells, Poses
from starwatch.estimation.links.fit import fit_links
from starwatch.estimation.links.link_table import LinkTable, disagreement_rad
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.resampling import CommonSamples, Resampler
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

ROUND_S = 0.5
FRESH_REST_S = 6.0  # a longer rest has nothing more to teach
CONFIRM_S = 0.45  # how long gravity must contradict a link before it is dropped
FITS_PER_ROUND = 256
GOOD_RAD = float(np.radians(1.0))
PATIENT_ROUNDS = 4  # between fits of a link that is already good
NOTICED_RAD = float(np.radians(0.01))


def pairs_of(body: Sequence[str]) -> list[tuple[str, str]]:
    """Each unit with the first two and with the one before it: three links a unit, and none is essential."""
    names = sorted(body)
    return [(names[a], names[b]) for b in range(1, len(names)) for a in sorted({0, min(1, b - 1), b - 1})]


class RigidLearner:
    """The pairs of all bodies, a row for each."""

    def __init__(self, bodies: Sequence[Sequence[str]], index: Mapping[str, int]) -> None:
        self.names = [pair for body in bodies for pair in pairs_of(body)]
        self.ends = np.array([[index[a], index[b]] for a, b in self.names], np.intp).reshape(-1, 2)
        pairs, self._units = len(self.names), len(index)
        self.q = np.full((pairs, 4), np.nan)
        """NaN where the link is not known."""
        self.sigma_rad, self.axis_variance = np.full((2, pairs), np.inf)
        self.restored = np.zeros(pairs, np.bool_)
        """The link comes from an earlier run, whose evidence of motion is gone."""
        self.poses = Poses(pairs)
        self._gentle, self._rates = Cells(pairs, evidence.FACETS), Cells(pairs, evidence.RATE_CELLS)
        self._resampler = Resampler({name: index[name] for body in bodies for name in body}, self._units)
        self._stale_since = np.full(pairs, np.inf)
        self._round = -math.inf
        self._rest_sums = np.zeros((self._units, 4))
        """Each unit's frames of acceleration in its present rest: their sum and their count."""
        self._doubted_since = np.full(self._units, np.inf)
        self.remounted = np.zeros(self._units, np.bool_)
        self.revision = 0
        """Counts the changes that are worth saving."""
        self.publish()

    @property
    def doubted(self) -> Mask:
        """(units,) gravity contradicts its links, but has not yet done so for long."""
        return self._doubted_since < np.inf

    def publish(self) -> None:
        """Make a new ``table`` of the links that are known."""
        known = np.isfinite(self.q[:, 0])
        a, b = self.ends.T
        self.table = LinkTable(a, b, self.q, self.sigma_rad, self.axis_variance, known).take(known)
        self.remounted[self.table.a] = self.remounted[self.table.b] = False
        self.revision += 1

    def outsiders(self, body: Indices) -> Mask:
        """(units,) not linked to most of its body. ``body`` numbers each unit's, or is −1."""
        table = self.table
        links = sparse.csr_array((np.ones(len(table)), (table.a, table.b)), (self._units, self._units))
        cluster = csgraph.connected_components(links, directed=False)[1]
        size = np.bincount(cluster)[cluster]
        largest = np.zeros(body.max(initial=0) + 2, np.intp)
        np.maximum.at(largest, body, size)
        rivals = np.bincount(body + 1, size == largest[body])[body + 1] > largest[body]
        return np.asarray((body >= 0) & ((size < largest[body]) | rivals))

    def feed(self, batch: Batch) -> None:
        self._resampler.feed(batch)

    def forget(self, units: Mask) -> None:
        """Drop all that is known of the pairs of these units."""
        pairs = np.flatnonzero(units[self.ends].any(axis=1))
        self._clear(pairs)
        self._withdraw(pairs)
        self._doubted_since[units], self.remounted[units] = np.inf, False
        self.publish()

    def update(self, now: float, units: LinkedUnits) -> None:
        """Test the links, gather evidence and, every so often, fit."""
        self._test(now, units)
        self._rest_sums[~units.resting] = 0
        round_ = math.floor(now / ROUND_S + 1e-4)
        due, self._round = round_ != self._round, round_
        rest_s = units.rest_s[self.ends].min(axis=1)
        learning = units.online[self.ends].all(axis=1) & (rest_s < FRESH_REST_S)
        if due and not learning.any():
            self._resampler.skip(now)
        elif due and (frames := self._resampler.frames(now)) is not None:
            self._add_frames(now, frames, units, learning)
        # A rest may be over within a round, so a young one is looked at on every tick.
        at_rest = units.resting[self.ends].all(axis=1) & (due | (rest_s < 1.5))
        new_pose = at_rest.any() and self._add_rests(now, np.flatnonzero(at_rest), units, learning)
        if due or new_pose:
            self._fit(units, every_pair=new_pose or round_ % PATIENT_ROUNDS == 0)

    def _clear(self, pairs: Indices) -> None:
        for store in (self.poses, self._gentle, self._rates):
            store.clear(pairs)

    def _withdraw(self, pairs: Indices) -> None:
        self.q[pairs], self.sigma_rad[pairs], self.restored[pairs] = np.nan, np.inf, False

    def _test(self, now: float, units: LinkedUnits) -> None:
        table = self.table
        tested = units.resting[table.a] & units.resting[table.b]
        if not tested.any():
            return
        residual, limit = table.gravity_residual_rad(units), table.gravity_limit_rad(units)
        failed = tested & (residual > limit)
        if failed.any():
            # Poor accelerometers can disagree by more than the limit, but then they always have.
            pairs = np.flatnonzero(np.isfinite(self.q[:, 0]))
            change = self.poses.change_rad(pairs, units.up[self.ends[pairs]], table.q)
            failed &= (change > limit / 2) | (residual > 2 * limit)
        if not (failed.any() or self.doubted.any()):
            return
        ends = np.concatenate([table.a, table.b])
        trials, failures = (np.bincount(ends, np.tile(mask, 2), self._units) for mask in (tested, failed))
        # A failed link is the fault of the end whose other links fail more often, and on a tie of both.
        share = failures / np.maximum(trials, 1)
        blamed = np.zeros(self._units, np.bool_)
        blamed[table.a[failed & (share[table.a] >= share[table.b])]] = True
        blamed[table.b[failed & (share[table.b] >= share[table.a])]] = True
        self._doubted_since[blamed] = np.minimum(self._doubted_since[blamed], now)
        self._doubted_since[~blamed & (trials > 0)] = np.inf
        confirmed = blamed & (now - self._doubted_since >= CONFIRM_S)
        if confirmed.any():
            self.forget(confirmed)
            self.remounted |= confirmed

    def _add_frames(self, now: float, frames: CommonSamples, units: LinkedUnits, learning: Mask) -> None:
        accel = frames.accel_g.value
        in_rest = (frames.start_s > now - units.rest_s[:, None]) & np.isfinite(accel[..., 0])
        self._rest_sums[:, :3] += np.where(in_rest[..., None], accel, 0).sum(axis=1)
        self._rest_sums[:, 3] += in_rest.sum(axis=1)
        pairs = np.flatnonzero(learning & ~self.doubted[self.ends].any(axis=1))
        ends, link = self.ends[pairs], self.q[pairs]
        added = [evidence.add_gentle_motion(self._gentle, frames.accel_g, frames.rate, pairs, ends, link)]
        if frames.rate is not None:
            added.append(evidence.add_rates(self._rates, frames.rate, pairs, ends, link))
        self._mark_stale(np.concatenate(added), now)

    def _add_rests(self, now: float, pairs: Indices, units: LinkedUnits, learning: Mask) -> bool:
        """Record the present pose, and say whether it is a new one."""
        pairs = pairs[~self.doubted[self.ends[pairs]].any(axis=1)]
        ends = self.ends[pairs]
        new, strain = self.poses.compare(pairs, units.up[ends])
        # With no link to test yet, a remount shows as a turn that was not the same for both units.
        shifted = (strain > 1.5 * disagreement_rad(units, *ends.T)) & np.isnan(self.q[pairs, 0])
        self._clear(pairs[shifted])
        chosen = new | shifted | learning[pairs]
        self.poses.add(pairs[chosen], units.up[ends[chosen]], self._rest_lengths()[ends[chosen]])
        self._mark_stale(pairs[chosen], now)
        self.revision += bool(new.any())
        return bool(new.any())

    def _rest_lengths(self) -> Floats:
        """(units,) the size of gravity in g, or NaN where it is unknown or the scale is plainly wrong."""
        length = quaternion.norm(self._rest_sums[:, :3]) / np.maximum(self._rest_sums[:, 3], 1)
        return np.where(np.abs(length - 1) < 0.1, length, np.nan)

    def _mark_stale(self, pairs: Indices, now: float) -> None:
        self._stale_since[pairs] = np.minimum(self._stale_since[pairs], now)

    def _fit(self, units: LinkedUnits, *, every_pair: bool) -> None:
        pairs = np.flatnonzero((self._stale_since < np.inf) & (every_pair | (self.sigma_rad > GOOD_RAD)))
        if not len(pairs):
            return
        pairs = pairs[np.argsort(self._stale_since[pairs], kind="stable")[:FITS_PER_ROUND]]
        self._stale_since[pairs] = np.inf
        fit = fit_links(
            self.poses.observations(pairs),
            self._gentle.observations(pairs),
            self._rates.observations(pairs),
            units.calibrated[self.ends[pairs, 0]] & units.calibrated[self.ends[pairs, 1]],
        )
        moved, sigma = np.radians(quaternion.angle_deg(fit.q, self.q[pairs])), self.sigma_rad[pairs]
        same = (moved < np.maximum(NOTICED_RAD, sigma / 50)) & (np.abs(fit.sigma_rad / sigma - 1) < 0.05)
        no_better = self.restored[pairs] & (fit.sigma_rad > sigma) & (moved < 2 * fit.sigma_rad)
        taken = fit.determined & ~same & ~no_better
        # More evidence leaves a link less certain only if the units do not move as one after all.
        refuted = fit.refuted & np.isfinite(moved) & ~self.restored[pairs]
        if taken.any() or refuted.any():
            self._withdraw(pairs[refuted])
            pairs = pairs[taken]
            self.q[pairs], self.restored[pairs] = fit.q[taken], False
            self.sigma_rad[pairs], self.axis_variance[pairs] = fit.sigma_rad[taken], fit.axis_variance[taken]
            self.publish()
