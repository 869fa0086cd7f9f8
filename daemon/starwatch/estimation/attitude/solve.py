"""The estimator as one call, for programs that have their own mean readings."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude.frame import fit_alignment
from starwatch.estimation.attitude.network import solve_network
from starwatch.estimation.attitude.triad import triad
from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Floats


def solve_attitudes(
    accel: ArrayLike,
    mag: ArrayLike,
    *,
    references: Mapping[int, ArrayLike] | None = None,
    gravity_weight: float = 100.0,
) -> Floats:
    """The (N, 4) attitudes w, x, y, z, sensor to world, of still units with these (N, 3) readings.

    The readings may be in any unit. The world is east, north, up, unless ``references`` gives some rows
    their known (4,) attitudes. Raises InputError for a reading that gives no attitude, or a row that is
    not there.
    """
    accel, mag = np.asarray(accel, np.float64), np.asarray(mag, np.float64)
    if accel.shape != mag.shape or accel.shape[1:] != (3,) or not 1 <= len(accel) <= MAX_SENSORS:
        raise InputError(
            f"the readings must be (N, 3), N from 1 to {MAX_SENSORS}: got {accel.shape}, {mag.shape}"
        )
    if not 1 <= gravity_weight < np.inf:
        raise InputError(f"gravity_weight must be 1 or more, and is {gravity_weight}")
    for row in references or ():
        if (
            isinstance(row, bool)
            or not isinstance(row, int | np.integer)
            or not -len(accel) <= row < len(accel)
        ):
            raise InputError(
                f"references: there is no row {row!r}. Give a whole number from 0 to {len(accel) - 1}."
            )
    vectors = np.stack([accel, mag], axis=1)
    own = triad(np.where(np.isfinite(vectors), vectors, np.nan))
    if not own.has_north.all():
        raise InputError(
            f"row {own.has_north.argmin()}: a vector is zero or not finite, or the two are parallel"
        )
    q = solve_network(own.q, own.dip, gravity_weight).q
    if references:
        stated = np.array(list(references.values()), np.float64)
        if stated.shape[1:] != (4,) or not (np.abs(quat.norm(stated) - 1) < 0.02).all():
            raise InputError("each reference must be a unit quaternion: w, x, y, z")
        q = quat.multiply(fit_alignment(q[list(references)], quat.normalize(stated)), q)
    return quat.nearest_sign(q, quat.IDENTITY)
