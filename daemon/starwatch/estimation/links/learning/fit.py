"""Each pair's link from its three kinds of evidence: which kinds count, and their common best rotation."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.graph.wahba import nearest_rotation
from starwatch.estimation.links.learning.evidence import Observations
from starwatch.estimation.links.learning.offsets import shown_offset_g
from starwatch.estimation.links.learning.regression import NEWTON_STEPS, Regression, TurnEquations
from starwatch.estimation.links.link_table import angle_between
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Floats, Mask


@dataclass(frozen=True, slots=True)
class LinkFit:
    """A row for each pair, as in ``LinkTable``."""

    q: Floats
    sigma_rad: Floats
    axis_variance: Floats

    @property
    def determined(self) -> Mask:
        return self.axis_variance < TUNING.determined_rad**2

    @property
    def undetermined(self) -> Mask:
        """By a clear margin."""
        return self.axis_variance > TUNING.refuted_rad**2


def fit_links(rests: Observations, gentle: Observations, rates: Observations, calibrated: Mask) -> LinkFit:
    """The link of each pair, from whichever evidence it has. ``calibrated`` is true if both ends are."""
    error_share = np.where(calibrated, TUNING.calibrated_share, 1.0)
    scale = TUNING.rests.scale * error_share
    # Poor accelerometers show their offsets in the lengths, and these take the place of the usual ones.
    offset_g = np.maximum(TUNING.rests.offset * error_share, shown_offset_g(rests))
    at_rest = Regression(rests, TUNING.rests, scale, offset_g)
    in_motion = Regression(gentle, TUNING.gentle_motion, scale, offset_g)
    turning = Regression(
        rates, TUNING.rates, np.full_like(scale, TUNING.rates.scale), np.full_like(scale, TUNING.rates.offset)
    )

    # Gyroscopes that disagree with each other or with gravity are on no one body, or are set up wrongly.
    # Only three poses can tell which.
    rates_count = turning.fits_rigid_body & ~_poses_contradict(turning, rests)
    three_poses = _spans_three_poses(rests) & at_rest.has_spread
    rests_count = rates_count | three_poses
    # Lever arms spoil acceleration in motion, so it serves only until something better does.
    rates_suffice = turning.equations.axis_variance() <= TUNING.rates_suffice_rad**2
    motion_counts = rates_count & ~three_poses & ~rates_suffice
    # Rests and gentle motion share their offsets, so together they count once.
    shared = motion_counts & in_motion.informative & at_rest.informative
    return _best_link(
        [
            (at_rest, rests_count - shared / 2),
            (in_motion, motion_counts - shared / 2),
            (turning, rates_count.astype(np.float64)),
        ]
    )


def _best_link(kinds: list[tuple[Regression, Floats]]) -> LinkFit:
    """From each kind of evidence and its (pairs,) share, by SVDQ and then by Newton's method."""
    # Each kind has its own best link, of which only the directions that it knows well may count.
    q = nearest_rotation(np.sum([kind.profile * share[:, None, None] for kind, share in kinds], axis=0))
    for _ in range(NEWTON_STEPS):
        equations = TurnEquations.empty(len(q))
        for kind, share in kinds:
            if kind.informative.any() and share.any():
                equations += kind.equations_at(q).scaled(share)
        q = equations.improve(q)
    q = quaternion.nearest_sign(q, quaternion.IDENTITY)
    return LinkFit(q, equations.sigma_rad(), equations.axis_variance())


def _poses_contradict(turning: Regression, rests: Observations) -> Mask:
    """No link that the gyroscopes allow can carry gravity over in most of the poses."""
    # The poses weigh so little that they decide only what the gyroscopes leave open.
    q = nearest_rotation(turning.profile + rests.at_a.mT @ rests.at_b / TUNING.pose_contradicts_rad**2)
    missed = (
        angle_between(rests.at_a, quaternion.rotate(q[:, None], rests.at_b)) > TUNING.pose_contradicts_rad
    )
    return np.asarray(2 * missed.sum(axis=1) > np.count_nonzero(rests.weight, axis=1))


def _spans_three_poses(rests: Observations) -> Mask:
    """The directions of gravity lie far from any one line, as those of two poses do not."""
    filled = (rests.weight > 0)[..., None]
    directions = rests.at_a / np.maximum(quaternion.norm(rests.at_a), 1e-9)[..., None]
    mean = directions.sum(axis=1) / np.maximum(filled.sum(axis=1), 1)
    offsets = (directions - mean[:, None]) * filled
    return np.asarray(np.linalg.eigvalsh(offsets.mT @ offsets)[:, 1] > TUNING.three_pose_spread)
