"""The attitudes and variances of units that follow their gyroscope, and of those that have no heading."""

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude import accuracy
from starwatch.estimation.estimates import UNKNOWN_VARIANCE
from starwatch.estimation.field.tuning import FIELD
from starwatch.estimation.tracks import Tracks
from starwatch_drivers.samples import Floats, Mask


def with_tilt(q: Floats, up: Floats) -> Floats:
    """The (N, 4) attitudes, tipped as little as will give them the (N, 3) ``up``."""
    return quat.multiply(quat.upright(quat.rotate(q, up)), q)


def tracked_variances(tracks: Tracks, field_variance: Floats, carried: Mask) -> Floats:
    """(N, 2) of tilt and heading, given the variance of the error in each unit's field.

    Only a ``carried`` heading, as in ``Verdict``, comes from a field that can be trusted.
    """
    horizontal = np.cos(tracks.signature.imag)
    # Motion averages a room's unevenness. A field that is still far from the others' is a disturbed one.
    disturbed = field_variance > FIELD.unseen_share * FIELD.calibrated_pose_change**2
    from_field = field_variance / horizontal**2 + disturbed * accuracy.disturbed_heading(
        field_variance, horizontal
    )
    heading = np.where(carried, tracks.variance[:, 1] + from_field, UNKNOWN_VARIANCE)
    # A turn since the newest sample adds to each bound in full.
    sigmas = np.sqrt([tracks.variance[:, 0], heading]).T + np.outer(
        tracks.unseen_rad, [1 / accuracy.TILT_95, 1 / accuracy.HEADING_95]
    )
    variance: Floats = np.minimum(sigmas**2, UNKNOWN_VARIANCE)
    return variance
