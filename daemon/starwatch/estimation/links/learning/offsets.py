"""The offset between two accelerometers on one body, as their poses show it.

At rest unit a reads R g + d where b reads g. Uncalibrated chips differ by up to 0.15 g, so their gravities
may disagree by 8° over a perfect link R. One pose gives d if the readings' lengths are known, and two do if
only their directions are. Since d follows from the saved link and poses, it needs no saving of its own.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.links.learning.evidence import Observations
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Floats, Mask


@dataclass(frozen=True, slots=True)
class Offsets:
    offset_g: Floats
    """(pairs, 3) d, in a's axes."""
    covariance: Floats
    """(pairs, 3, 3)"""

    def sigma_along(self, vectors: Floats) -> Floats:
        """(pairs,) the offset's standard deviation along (pairs, 3) vectors of any length."""
        along = vectors / np.maximum(quaternion.norm(vectors), 1e-12)[:, None]
        return np.asarray(np.sqrt(np.vecdot(along, np.vecdot(self.covariance, along[:, None]))))


def fit_offsets(rests: Observations, links: Floats, calibrated: Mask) -> Offsets:
    """By least squares, given the (pairs, 4) links. ``calibrated`` is true if both ends are."""
    error_share = np.where(calibrated, TUNING.calibrated_share, 1.0)[:, None, None]
    filled = rests.weight > 0
    differences = filled[..., None] * (rests.at_a - rests.at_b @ quaternion.to_matrix(links).mT)
    # A pose with no lengths says nothing along its own direction.
    blind = rests.at_a * (filled & ~rests.has_length)[..., None]
    seen = filled.sum(axis=1)[:, None, None] * np.eye(3) - blind.mT @ blind
    total = differences.sum(axis=1) - (np.vecdot(blind, differences)[..., None] * blind).sum(axis=1)
    inverse = np.linalg.inv(seen + np.eye(3) * (TUNING.pose_scatter_g / TUNING.worst_offset_g) ** 2)
    return Offsets(np.vecdot(inverse, total[:, None]), inverse * (TUNING.pose_scatter_g * error_share) ** 2)


def shown_offset_g(rests: Observations) -> Floats:
    """(pairs,) the RMS difference of the two lengths, which is the offset along gravity whatever the link."""
    counted = (rests.weight > 0) & rests.has_length
    differences = counted * (quaternion.norm(rests.at_a) - quaternion.norm(rests.at_b))
    return np.asarray(np.sqrt(np.vecdot(differences, differences) / np.maximum(counted.sum(axis=1), 1)))
