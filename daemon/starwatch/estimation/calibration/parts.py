"""The three parts of a unit's calibration, which are measured and replaced one at a time."""

import math
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.correction import Affine, Calibration, axis_matrix
from starwatch_drivers.samples import Floats

PLAIN_AXES = ("x,y,z", "x,y,z")

MOUNTING_RAD = 0.01
"""How far two chips on one board are typically turned against each other, per axis."""


@dataclass(frozen=True, slots=True)
class Alignment:
    """Takes the corrected field into the accelerometer's axes."""

    matrix: Floats
    """(3, 3) orthogonal. It is a reflection where one axis is reversed."""
    residual: float
    """As in ``Affine``."""


@dataclass(frozen=True, slots=True)
class Parts:
    """What is known of one unit."""

    axes: tuple[str, str] = PLAIN_AXES
    """The axis maps, of the accelerometer and the magnetometer, after which the parts apply."""
    accel: Affine | None = None
    mag: Affine | None = None
    """Hard and soft iron alone."""
    alignment: Alignment | None = None

    def after(self, axes: tuple[str, str]) -> "Parts":
        """The same knowledge of the chips, for other axis maps."""
        accel, mag = (axis_matrix(new) @ axis_matrix(old).T for new, old in zip(axes, self.axes, strict=True))
        alignment = self.alignment and Alignment(
            accel @ self.alignment.matrix @ mag.T, self.alignment.residual
        )
        return Parts(axes, _permuted(self.accel, accel), _permuted(self.mag, mag), alignment)

    def combined(self) -> Calibration:
        """What the pipeline applies. An alignment that was never measured counts as an error."""
        if self.mag is None:
            return Calibration(self.accel)
        turn = self.alignment or Alignment(np.eye(3), MOUNTING_RAD)
        residual = math.hypot(self.mag.residual, turn.residual)
        return Calibration(self.accel, Affine(self.mag.offset, turn.matrix @ self.mag.matrix, residual))


def _permuted(affine: Affine | None, change: Floats) -> Affine | None:
    return affine and Affine(change @ affine.offset, change @ affine.matrix @ change.T, affine.residual)
