"""The one rotation from the earth's frame to the published one, and the error that it brings."""

import math

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.estimates import HEADING, TILT, Estimates
from starwatch.estimation.read_only import read_only
from starwatch.estimation.states import DISTURBED, STILL
from starwatch_drivers.samples import Floats, Indices, Mask

DISAGREEMENT_SIGMAS_SQUARED = 3.5**2


@read_only
class Framed:
    q: Floats
    """(N, 4) sensor to the published frame."""
    variance: Floats
    flags: tuple[str, ...] = ()


def fit_alignment(q: Floats, stated: Floats) -> Floats:
    """The (4,) rotation that best takes the (M, 4) attitudes ``q`` to the ``stated`` ones."""
    each = quat.multiply(stated, quat.conjugate(q))
    if len(each) == 1:
        return quat.normalize(each[0])
    return quat.normalize(quat.nearest_sign(each, each[0]).sum(axis=0))


class EarthFrame:
    """East, north and up, with true north if the declination is given."""

    def __init__(self, declination_deg: float) -> None:
        self._turn = (
            quat.from_rotation_vector([0, 0, -math.radians(declination_deg)]) if declination_deg else None
        )

    def place(self, estimates: Estimates, references: Indices) -> Framed | None:
        q = estimates.q if self._turn is None else quat.multiply(self._turn, estimates.q)
        return Framed(q, estimates.variance)


class ReferenceFrame:
    """The frame in which the references have their stated attitudes."""

    def __init__(self, stated: Floats) -> None:
        self._stated = stated
        self._alignment: Floats | None = None
        self._variance = np.zeros(4)
        self._had_heading = False

    def place(self, estimates: Estimates, references: Indices) -> Framed | None:
        """None until a reference has been at rest. ``references`` are the rows of the stated attitudes."""
        serving, flags = self._serving(estimates, references)
        if not serving.any():
            if self._alignment is None:
                return None
            q = quat.multiply(self._alignment, estimates.q)
            return Framed(q, estimates.variance + self._variance, ("reference_held",))

        rows, stated = references[serving], self._stated[serving]
        self._alignment = fit_alignment(estimates.q[rows], stated)
        q = quat.multiply(self._alignment, estimates.q)
        own = estimates.variance[rows]
        self._variance = own.sum(axis=0) / len(rows) ** 2
        misfit = np.zeros(4)
        if len(rows) > 1:
            misfits = _misfits(estimates.q[rows], quat.multiply(quat.conjugate(self._alignment), stated))
            misfit = misfits.mean(axis=0)
            if (misfits > DISAGREEMENT_SIGMAS_SQUARED * own).any():
                flags += ("references_disagree",)
        variance = estimates.variance + self._variance
        # A reference's own error is part of the alignment, so it cancels: wholly, for a single one.
        variance[rows] = np.maximum(variance[rows] - own * (2 / len(rows)), 0.0)
        if "reference_disturbed" in flags:
            # Its heading is right only by decree, and must not read as the best of all.
            variance[rows, HEADING] = own[:, HEADING]
        if estimates.tied_variance is not None:
            np.copyto(variance, estimates.tied_variance, where=estimates.tied_variance < variance)
        self._variance += misfit
        return Framed(q, variance + misfit, flags)

    def _serving(self, estimates: Estimates, references: Indices) -> tuple[Mask, tuple[str, ...]]:
        """The best references at hand: still ones, else disturbed ones, else those that have only a tilt."""
        state = estimates.state[references]
        if (state == STILL).any():
            self._had_heading = True
            return state == STILL, ()
        serving = (state == DISTURBED) & estimates.has_heading[references]
        self._had_heading |= bool(serving.any())
        if not self._had_heading:  # else the last alignment is the better one
            serving = (state == DISTURBED) & estimates.has_attitude[references]
        return serving, ("reference_disturbed",)


def _misfits(q: Floats, stated: Floats) -> Floats:
    """(M, 4) squared errors, in the columns of a table of variances."""
    squares = quat.to_rotation_vector(quat.multiply(q, quat.conjugate(stated))) ** 2
    misfits = np.zeros((len(q), 4))
    misfits[:, TILT], misfits[:, HEADING] = (squares[:, 0] + squares[:, 1]) / 2, squares[:, 2]
    return misfits
