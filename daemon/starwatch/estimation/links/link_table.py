"""Links as arrays, and the test that gravity puts them to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from starwatch.estimation import quaternion
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Floats, Indices, Mask

USED, WAITING, CONTRADICTED, OUTLIER = range(4)
STATUS_NAMES = ("used", "waiting", "contradicted", "outlier")


@dataclass(frozen=True, slots=True)
class Link:
    """A surveyed relative attitude, conj(q_a) q_b as w, x, y, z, and the RMS of its whole error angle."""

    a: str
    b: str
    q: ArrayLike
    sigma_deg: float = 0.1


@dataclass(frozen=True, slots=True)
class LinkTable:
    """A row for each link. ``a`` and ``b`` index the stage's units."""

    a: Indices
    b: Indices
    q: Floats
    sigma_rad: Floats
    """The RMS of the whole error angle."""
    axis_variance: Floats
    """About the axis that is known least well."""
    learned: Mask

    @staticmethod
    def surveyed(links: Sequence[Link], index: Mapping[str, int]) -> "LinkTable":
        sigma = np.radians(np.array([link.sigma_deg for link in links], np.float64))
        return LinkTable(
            a=np.array([index[link.a] for link in links], np.intp),
            b=np.array([index[link.b] for link in links], np.intp),
            q=quaternion.normalize(np.array([link.q for link in links], np.float64).reshape(-1, 4)),
            sigma_rad=sigma,
            axis_variance=sigma**2 / 3,
            learned=np.zeros(len(links), np.bool_),
        )

    def __len__(self) -> int:
        return len(self.a)

    def take(self, rows: Mask | Indices) -> "LinkTable":
        return LinkTable(*(getattr(self, field.name)[rows] for field in fields(self)))

    def joined(self, other: "LinkTable") -> "LinkTable":
        names = [field.name for field in fields(self)]
        return LinkTable(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))

    def at_rest(self, units: LinkedUnits) -> Mask:
        """The links that gravity can test, since both their ends rest."""
        return units.resting[self.a] & units.resting[self.b]

    def gravity_residual_rad(self, units: LinkedUnits) -> Floats:
        """The angle between a's gravity and b's, carried over the link."""
        return angle_between(units.up[self.a], quaternion.rotate(self.q, units.up[self.b]))

    def gravity_limit_rad(self, units: LinkedUnits) -> Floats:
        """The residual beyond which gravity contradicts each link."""
        return np.hypot(disagreement_rad(units, self.a, self.b), 2 * self.sigma_rad)


def disagreement_rad(units: LinkedUnits, a: Indices, b: Indices) -> Floats:
    """How far the accelerometers of each pair of units may disagree about a good link."""
    calibrated_ends = units.calibrated[a].astype(np.intp) + units.calibrated[b]
    return np.asarray(TUNING.disagreement_rad, np.float64)[calibrated_ends]


def angle_between(u: Floats, v: Floats) -> Floats:
    """Of (..., 3) vectors of any length, in radians."""
    return np.arctan2(quaternion.norm(quaternion.cross(u, v)), np.vecdot(u, v))
