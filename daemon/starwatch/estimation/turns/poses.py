"""Poses as each unit's own gravity and field show them, and how two of them differ."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes
from starwatch.estimation.reports import NO_SIGNATURE
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Mask


@dataclass(slots=True)
class Poses(Rows):
    q: Floats = column(np.nan, 4)
    """Sensor to east, north, up. NaN for no pose."""
    field: Complexes = column(NO_SIGNATURE)
    """The signature of the field that gave the heading. NaN if the heading means nothing."""

    @property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.q[:, 0]))

    @property
    def has_heading(self) -> Mask:
        return np.isfinite(self.field)

    def change_to(self, later: "Poses") -> tuple[Floats, Floats]:
        """(N,) the sizes of the tilt and of the turn about the vertical, in radians. NaN where unknown."""
        tilt_deg, heading_deg = quat.tilt_and_heading_error_deg(later.q, self.q)
        return np.radians(tilt_deg), np.where(
            self.has_heading & later.has_heading, np.radians(heading_deg), np.nan
        )

    def with_heading_of(self, other: "Poses") -> "Poses":
        """Each turned about the vertical to face as the other does, whose field it then has."""
        turn = quat.multiply(other.q, quat.conjugate(self.q)) * [1, 0, 0, 1]
        # Between a pose and its upside-down, every heading is as near as any other.
        turn[~(quat.norm(turn) > 1e-9)] = quat.IDENTITY
        return Poses(quat.multiply(quat.normalize(turn), self.q), other.field.copy())

    def saved(self, row: int) -> dict[str, Any]:
        """One pose, ready for JSON."""
        field = self.field[row]
        entry: dict[str, Any] = {"q": self.q[row].round(9).tolist()}
        if np.isfinite(field):
            entry["log_strength"], entry["dip_rad"] = round(float(field.real), 9), round(float(field.imag), 9)
        return entry

    @classmethod
    def from_saved(cls, entry: Any) -> Self:
        """The one pose that ``saved`` gave. Raises ValueError for anything else."""
        try:
            q = np.array(entry["q"], np.float64).reshape(1, 4)
            field = complex(float(entry.get("log_strength", np.nan)), float(entry.get("dip_rad", np.nan)))
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            raise ValueError("a reported pose is damaged") from None
        if not abs(np.hypot.reduce(q[0]) - 1) < 1e-3:
            raise ValueError("a reported pose is not a rotation")
        return cls(q, np.array([field if np.isfinite(field) else NO_SIGNATURE]))
