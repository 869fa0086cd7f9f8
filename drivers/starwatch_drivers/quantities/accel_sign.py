"""The one judge of the acceleration's sign: north of the magnetic equator, the earth's field points down.

A reversed acceleration reverses the dip and nothing else. So does a flight to the southern hemisphere, and
only ``field.dip_deg`` tells the two apart.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from starwatch_drivers.quantities import physics
from starwatch_drivers.quantities.plausible import EARTH
from starwatch_drivers.quantities.unit_names import G
from starwatch_drivers.samples import Floats

Sign = Literal["fixed", "either"]
"""What a format says of its acceleration's sign: it is known, or it comes in both. Most say nothing."""


@dataclass(frozen=True, slots=True)
class SignFacts:
    """What a config says about the sign of acceleration."""

    dip_deg: float | None = None
    """The site's."""
    with_axes: frozenset[str] = frozenset()
    """The units whose ``accel_axes`` are set, which may be what reverses them."""


def dip_deg(accel: Floats, mag_ut: Floats) -> float | None:
    """Of (n, 3) m/s² and µT of the same moments, at rest or in motion. None unless the field is earthly.

    The product of the two vectors is the same in any axes, and in the earth's the pushes average out. So its
    mean is gravity's alone, with no need to know the attitude.
    """
    both = physics.is_reading(accel) & physics.is_reading(mag_ut) & accel.any(axis=1) & mag_ut.any(axis=1)
    if not both.any():
        return None
    accel, mag_ut = accel[both], mag_ut[both]
    strengths_ut = np.linalg.norm(mag_ut, axis=1)
    if float(np.median(strengths_ut)) not in EARTH.strength_ut:
        return None
    down_m_s2 = -float(((accel * mag_ut).sum(axis=1) / strengths_ut).mean())
    return math.degrees(math.asin(np.clip(down_m_s2 / G, -1, 1)))


def is_reversed(measured_dip_deg: float | None, site_dip_deg: float | None = None) -> bool | None:
    """Whether the acceleration that gave this dip must be negated. None if the dip cannot tell.

    Without the site's dip the northern hemisphere is assumed, and the unit is due ``sign_unverified``.
    """
    expected_deg = 90.0 if site_dip_deg is None else site_dip_deg
    if measured_dip_deg is None or min(abs(measured_dip_deg), abs(expected_deg)) < EARTH.least_dip_deg:
        return None
    return measured_dip_deg * expected_deg < 0
