"""The offset over all the motion since the axes were settled, with the magnetometer's lag beside it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.rows import Rows
from starwatch.estimation.selfcheck.excerpts import Excerpts, scatter_of
from starwatch.estimation.selfcheck.field_fit import (
    AXES,
    IRON,
    UNKNOWNS,
    Evidence,
    least_turning,
    numbers_of,
    solve,
)
from starwatch.estimation.selfcheck.tuning import CHECK
from starwatch_drivers.samples import Floats, Mask

_IRON, _FITTED, _READING = slice(0, 3), slice(0, 4), 4


@dataclass(slots=True)
class IronSums(Rows):
    scatter: Floats
    """(N, 5, 5) of the terms of  A (P m − b) − lag · (spin × F): those of b, of the lag, and the reading."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.zeros((n, 5, 5)))

    @classmethod
    def of(cls, evidence: Evidence, axes: Floats, iron: Floats, strength: Floats) -> Self:
        """From the excerpts that settled the axes. They say nothing of the lag."""
        terms = np.zeros((len(axes), UNKNOWNS, 5))
        terms[:, IRON, _IRON], terms[:, AXES, _READING] = np.eye(3), axes.reshape(-1, 9)
        weights = _weight(evidence.left_by(numbers_of(axes, iron)[:, None]), strength[:, None])
        return cls(terms.mT @ np.einsum("ne,neij->nij", weights, evidence.scatter) @ terms)

    def add(
        self, excerpts: Excerpts, applied: Floats, expected: Floats, strength: Floats, used: Mask
    ) -> None:
        """Take in an excerpt of each ``used`` unit, from whose field the (N, 3) offset ``applied`` was taken.

        It counts for less the worse it fits the ``expected`` offset.
        """
        attitude = excerpts.attitude
        reading = excerpts.field + np.vecdot(attitude, applied[:, None, None])
        lagged = quat.cross(excerpts.spin, reading - np.vecdot(attitude, expected[:, None, None]))
        design = np.concatenate([-attitude, -lagged[..., None], reading[..., None]], axis=-1)
        scatter = scatter_of(design, excerpts.has_field)
        numbers = np.column_stack([expected, self._solution()[:, 3], np.ones(len(used))])
        left = np.abs(np.einsum("ni,nij,nj->n", numbers, scatter, numbers))
        weight = used * _weight(left, strength)
        self.scatter += (scatter - self.scatter / CHECK.memory_excerpts) * weight[:, None, None]

    def offset(self) -> Floats:
        """(N, 3); NaN until the unit has turned enough."""
        known = least_turning(self.scatter[:, _IRON, _IRON]) > CHECK.second_axis_rad**2
        return np.where(known[:, None], self._solution()[:, _IRON], np.nan)

    def _solution(self) -> Floats:
        return -solve(self.scatter[:, _FITTED, _FITTED], self.scatter[:, _FITTED, _READING, None])[..., 0]


def _weight(left: Floats, strength: Floats) -> Floats:
    """Of an excerpt in which the fit has ``left`` this variance."""
    weight: Floats = 1 / (1 + left / (CHECK.usual_error * strength) ** 2)
    return weight
