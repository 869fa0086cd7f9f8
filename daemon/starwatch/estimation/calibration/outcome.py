"""What a fit ends in: a correction with its figures, or a refusal."""

import math
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.calibration.directions import coverage
from starwatch.estimation.calibration.ellipsoid import Chip, EllipsoidFit
from starwatch.estimation.correction import Affine
from starwatch.estimation.quaternion import norm
from starwatch_drivers.samples import Floats


class Refusal(Exception):
    """The readings do not determine a calibration. The message gives the cause and the cure."""

    def __init__(self, message: str, *, hint: str, coverage: float = 0.0) -> None:
        super().__init__(message)
        self.hint = hint
        """The cure in a few words, for someone who is still turning the unit."""
        self.coverage = coverage


@dataclass(frozen=True, slots=True)
class Fitted:
    """The correction of an accelerometer or a magnetometer."""

    affine: Affine
    strength: float
    """The length of a corrected reading."""
    spread_before: float
    """The standard deviation of the readings' lengths over their mean, without the strays."""
    spread_after: float
    coverage: float
    missing: list[str]
    """Directions, in the unit's axes, that would improve it."""
    used: int
    strays: int
    notes: list[str]


def fitted(
    points: Floats, fit: EllipsoidFit, chip: Chip, *, strength: float, missing: list[str], notes: list[str]
) -> Fitted:
    """The correction that gives the (n, 3) points that strength."""
    # A misfit shows only in the length. Each axis across the vector is taken to have as much.
    residual = math.hypot(fit.uncertainty, fit.misfit, chip.drift)
    kept = points[fit.kept]
    return Fitted(
        Affine(fit.ellipsoid.centre, fit.ellipsoid.shape * strength, residual),
        strength,
        _spread(kept),
        _spread(fit.ellipsoid.to_sphere(kept)),
        coverage(fit.directions),
        missing,
        len(kept),
        len(points) - len(kept),
        notes,
    )


def _spread(vectors: Floats) -> float:
    lengths = norm(vectors)
    return float(np.std(lengths) / np.mean(lengths))
