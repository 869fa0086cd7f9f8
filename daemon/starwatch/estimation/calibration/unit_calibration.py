"""The three parts of a unit's calibration, which are measured and replaced one at a time."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.correction import Affine, Calibration, axis_matrix
from starwatch_drivers.samples import Floats

PLAIN_AXES = ("x,y,z", "x,y,z")

MOUNTING_RAD = 0.01
"""How far two chips on one board are typically turned against each other, per axis."""
MAX_GAIN = 1.2
"""Magnetometers of one type differ by up to 10% either way. More is another unit of measure or site."""


@dataclass(frozen=True, slots=True)
class Alignment:
    """Takes the corrected field into the accelerometer's axes."""

    matrix: Floats
    """(3, 3) orthogonal. It is a reflection where one axis is reversed."""
    residual: float
    """As in ``Affine``."""


@dataclass(frozen=True, slots=True)
class UnitCalibration:
    """What is known of one unit."""

    axes: tuple[str, str] = PLAIN_AXES
    """The axis maps, of the accelerometer and the magnetometer, after which the parts apply."""
    accel: Affine | None = None
    mag: Affine | None = None
    """Hard and soft iron alone."""
    alignment: Alignment | None = None
    strength: float | None = None
    """What the field read during the sweep, after ``mag``."""

    def after(self, axes: tuple[str, str]) -> "UnitCalibration":
        """The same knowledge of the chips, for other axis maps."""
        accel, mag = (axis_matrix(new) @ axis_matrix(old).T for new, old in zip(axes, self.axes, strict=True))
        alignment = self.alignment and Alignment(
            accel @ self.alignment.matrix @ mag.T, self.alignment.residual
        )
        return UnitCalibration(
            axes, _permuted(self.accel, accel), _permuted(self.mag, mag), alignment, self.strength
        )

    def combined(self, gain: float = 1.0) -> Calibration:
        """What the pipeline applies. An alignment that was never measured counts as an error."""
        if self.mag is None:
            return Calibration(self.accel)
        turn = self.alignment or Alignment(np.eye(3), MOUNTING_RAD)
        residual = math.hypot(self.mag.residual, turn.residual)
        return Calibration(
            self.accel, Affine(self.mag.offset, gain * turn.matrix @ self.mag.matrix, residual)
        )


def on_one_scale(units: Mapping[str, UnitCalibration]) -> dict[str, Calibration]:
    """The calibrations, scaled so that all read one strength in the field that they were swept in.

    Otherwise the chips' different gains would pass for different fields, and widen every heading bound.
    """
    strengths = {name: parts.strength for name, parts in units.items() if parts.strength}
    common = statistics.median_low(strengths.values()) if strengths else 1.0
    gains = {name: common / own for name, own in strengths.items() if 1 / MAX_GAIN < common / own < MAX_GAIN}
    return {name: parts.combined(gains.get(name, 1.0)) for name, parts in units.items()}


def _permuted(affine: Affine | None, change: Floats) -> Affine | None:
    return affine and Affine(change @ affine.offset, change @ affine.matrix @ change.T, affine.residual)
