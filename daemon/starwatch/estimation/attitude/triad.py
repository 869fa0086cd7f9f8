"""What one unit's gravity and field say by themselves."""

import math
from functools import cached_property

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes, every
from starwatch.estimation.read_only import read_only
from starwatch_drivers.samples import Floats, Mask

SMALLEST_HORIZONTAL = math.sin(math.radians(0.5))  # any real unit's error in tilt is as large
_UP = np.array([0.0, 0.0, 1.0])


@read_only
class Triad:
    east: Floats
    up: Floats
    """(N, 3) both in the sensor's frame."""
    gravity: Floats
    strength: Floats
    dip: Floats
    """In radians, positive where the field points down."""
    horizontal: Floats
    """The cosine of the dip."""
    signature: Complexes
    """log(strength) + i·dip. A turn keeps it, and a difference of two is the field's relative change."""
    has_up: Mask
    has_north: Mask
    """Where this is false, ``signature`` is NaN and the heading in ``q`` is arbitrary."""

    @cached_property
    def q(self) -> Floats:
        """(N, 4) sensor to east, north, up: gravity exactly, and the field for heading. Never NaN."""
        axes = np.concatenate([self.east, quat.cross(self.up, self.east), self.up], axis=1)
        return quat.from_matrix(axes.reshape(-1, 3, 3))


def triad(vectors: Floats) -> Triad:
    """From (N, 2, 3) acceleration and field, which may be NaN or zero."""
    length = quat.norm(vectors)
    length[length == 0.0] = np.nan
    directions = vectors / length[..., None]
    up, along = directions[:, 0], directions[:, 1]
    east = quat.cross(along, up)
    horizontal = quat.norm(east)
    dip = np.arctan2(-np.vecdot(along, up), horizontal)
    signature = np.log(length[:, 1]) + 1j * dip
    has_up = has_north = horizontal > SMALLEST_HORIZONTAL
    if every(has_north):
        east /= horizontal[:, None]
    else:
        has_up = np.isfinite(length[:, 0])
        up = np.where(has_up[:, None], up, _UP)
        across = quat.cross(np.eye(3)[np.abs(up).argmin(axis=1)], up)
        east = quat.normalize(np.where(has_north[:, None], east, across))
        horizontal = np.where(has_north, horizontal, 1.0)
        signature[~has_north] = complex(np.nan, np.nan)
    return Triad(east, up, length[:, 0], length[:, 1], dip, horizontal, signature, has_up, has_north)
