"""Learning the links of rigid bodies: when to gather evidence, when to fit it, and when to start again."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from starwatch.estimation.links.learning import motion
from starwatch.estimation.links.learning.evidence import MotionCells, RestPoses
from starwatch.estimation.links.learning.fit import fit_links
from starwatch.estimation.links.learning.learned_links import LearnedLinks
from starwatch.estimation.links.learning.remounts import RemountWatch, coming_apart
from starwatch.estimation.links.learning.resampling import Resampler
from starwatch.estimation.links.learning.saved import SavedLink, SavedPair
from starwatch.estimation.links.link_table import disagreement_rad
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.renumbering import Renumbering
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Batch, Indices, Mask


class RigidLearner:
    """Learns the links of all bodies at once."""

    def __init__(self, bodies: Sequence[Sequence[str]], index: Mapping[str, int]) -> None:
        self.links = LearnedLinks(bodies, index)
        self.remounts = RemountWatch(len(index))
        self.revision = 1
        """Counts the changes that are worth saving."""
        self._bodies = [np.array([index[name] for name in body], np.intp) for body in bodies]
        self._resampler = Resampler({name: index[name] for body in bodies for name in body}, len(index))
        pairs = len(self.links.names)
        self._poses = RestPoses(pairs)
        self._gentle_motion = MotionCells(pairs, motion.ACCELERATION_CELLS)
        self._rates = MotionCells(pairs, motion.RATE_CELLS)
        self._unfitted_since = np.full(pairs, np.inf)
        """(pairs,) when evidence first came that no fit has seen."""
        self._round = -math.inf

    def feed(self, batch: Batch) -> None:
        if self.links.names:
            self._resampler.feed(batch)

    def update(self, now: float, units: LinkedUnits) -> None:
        """Test the links, gather evidence and, once in a round or at a new pose, fit."""
        if not self.links.names:
            return
        remounted = self.remounts.test(now, units, self.links, self._poses)
        if remounted.any():
            self._start_again(remounted)

        this_round = math.floor(now / TUNING.round_s + 1e-4)  # a tick on the edge belongs to the new round
        new_round, self._round = this_round != self._round, this_round
        ends = self.links.ends
        rest_s = units.rest_s[ends].min(axis=1)
        learning = units.online[ends].all(axis=1) & (rest_s < TUNING.fresh_rest_s)
        trusted = ~self.remounts.suspect[ends].any(axis=1)
        if new_round and learning.any():
            self._gather_motion(now, np.flatnonzero(learning & trusted))
        elif new_round:
            self._resampler.skip(now)
        resting = units.resting[ends].all(axis=1) & trusted & (new_round | (rest_s < TUNING.young_rest_s))
        new_pose = resting.any() and self._gather_rests(now, np.flatnonzero(resting), units, learning)
        if new_round or new_pose:
            self._fit(units, good_links_too=new_pose or this_round % TUNING.patient_rounds == 0)

    def coming_apart(self, units: LinkedUnits) -> Mask:
        """(known links,) see ``remounts.coming_apart``."""
        return coming_apart(units, self.links, self._poses)

    def not_linked_to_body(self) -> Mask:
        """(units,) on a body, but not in its one largest cluster of linked units."""
        cluster = self.links.clusters()
        size = np.bincount(cluster)[cluster]
        unlinked = np.zeros(len(cluster), np.bool_)
        for body in self._bodies:
            in_largest = size[body] == size[body].max()
            has_rival = np.count_nonzero(in_largest) > size[body].max()
            unlinked[body] = ~in_largest | has_rival
        return unlinked

    def forget(self, units: Mask) -> None:
        """Drop all that is known of the pairs of these units."""
        self.remounts.forget(units)
        self._start_again(units)

    def take_over(self, earlier: "RigidLearner", units: Renumbering) -> None:
        """Keep the links and the evidence of the units that still share a body."""
        pairs = Renumbering(self.links.names, earlier.links.names)
        self.links.take_over(earlier.links, pairs, units)
        self._poses.take_over(earlier._poses, pairs)
        self._gentle_motion.take_over(earlier._gentle_motion, pairs)
        self._rates.take_over(earlier._rates, pairs)
        pairs.copy(self._unfitted_since, earlier._unfitted_since)
        self.remounts.take_over(earlier.remounts, units)
        self.remounts.forget(~np.isin(np.arange(len(self.remounts.remounted)), self.links.ends))

    def saved_pairs(self) -> dict[tuple[str, str], SavedPair]:
        links, known = self.links, self.links.known
        return {
            names: SavedPair(
                self._poses.saved(pair),
                SavedLink(links.q[pair], links.sigma_rad[pair], links.axis_variance[pair])
                if known[pair]
                else None,
            )
            for pair, names in enumerate(links.names)
        }

    def restore(self, saved: Mapping[tuple[str, str], SavedPair]) -> None:
        """Take over the saved pairs that are still on one body."""
        for pair, names in enumerate(self.links.names):
            if names in saved:
                self._poses.restore(pair, saved[names].poses)
                if link := saved[names].link:
                    self.links.inherit(pair, link.q, link.sigma_rad, link.axis_variance)
        self._links_changed()

    def _start_again(self, units: Mask) -> None:
        pairs = np.flatnonzero(units[self.links.ends].any(axis=1))
        self._drop_evidence(pairs)
        self.links.withdraw(pairs)
        self._links_changed()

    def _drop_evidence(self, pairs: Indices) -> None:
        for evidence in (self._poses, self._gentle_motion, self._rates):
            evidence.clear(pairs)

    def _links_changed(self) -> None:
        self.remounts.note_links(self.links.table)
        self.revision += 1

    def _gather_motion(self, now: float, pairs: Indices) -> None:
        samples = self._resampler.take(now)
        if samples is None:
            return
        ends, links = self.links.ends[pairs], self.links.q[pairs]
        chosen = [(self._gentle_motion, motion.gentle_steps(samples, ends, links))]
        if samples.rate_rad_s is not None:
            chosen.append((self._rates, motion.turning_steps(samples.rate_rad_s, ends, links)))
        for cells, steps in chosen:
            cells.add(pairs[steps.pair], steps.cell, steps.variance, steps.readings)
            self._await_fit(pairs[steps.pair], now)

    def _gather_rests(self, now: float, pairs: Indices, units: LinkedUnits, learning: Mask) -> bool:
        """Record the pose in which these pairs rest, and say whether it is a new one for any."""
        ends = self.links.ends[pairs]
        ups, lengths_g = units.up[ends], units.gravity_g[ends]
        new = self._poses.is_new(pairs, ups)
        # With no link to test yet, a remount shows as a turn that was not the same for both units.
        shifted = self._poses.turned_apart(pairs, ups, lengths_g, disagreement_rad(units, *ends.T))
        shifted &= ~self.links.known[pairs]
        self._drop_evidence(pairs[shifted])
        chosen = new | shifted | learning[pairs]
        self._poses.add(pairs[chosen], ups[chosen], lengths_g[chosen])
        self._await_fit(pairs[chosen], now)
        self.revision += bool(new.any())
        return bool(new.any())

    def _await_fit(self, pairs: Indices, now: float) -> None:
        self._unfitted_since[pairs] = np.minimum(self._unfitted_since[pairs], now)

    def _fit(self, units: LinkedUnits, *, good_links_too: bool) -> None:
        """Fit the pairs whose new evidence has waited longest."""
        wanted = good_links_too | (self.links.sigma_rad > TUNING.good_rad)
        pairs = np.flatnonzero(wanted & (self._unfitted_since < np.inf))
        if not len(pairs):
            return
        pairs = pairs[np.argsort(self._unfitted_since[pairs], kind="stable")[: TUNING.fits_per_round]]
        self._unfitted_since[pairs] = np.inf
        fit = fit_links(
            self._poses.observations(pairs),
            self._gentle_motion.observations(pairs),
            self._rates.observations(pairs),
            calibrated=np.asarray(units.calibrated[self.links.ends[pairs]].all(axis=1)),
        )
        if self.links.accept(pairs, fit):
            self._links_changed()
