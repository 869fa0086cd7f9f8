"""How much a field may change before it is doubted. Changes are fractions of its strength, or radians."""

import math

import numpy as np

from starwatch.estimation.attitude.power import Complexes
from starwatch_drivers.samples import Mask

WITHIN_REST = 0.015
"""Heat and traffic move the field at a resting unit by under 1% in minutes."""

PER_TURN = 0.15
"""Hard iron changes a field's strength and dip as the unit turns. This share of the turn's own change
allows for about 3 µT of it, and only one magnet in a hundred pulls so nearly sideways."""

CALIBRATED_POSES = 0.07
"""From pose to pose, calibrated units change by up to 5% and 2.5°."""

POSE_STRENGTH, POSE_DIP = 0.10, math.radians(10)
"""Twice that and more is a disturbance."""

PEER_STRENGTH, PEER_DIP = math.log(1.2), math.radians(10)
"""From the median. Units in one room span up to 13° of dip, and their gains differ by up to 10%."""

OTHER_SCALE = math.log(1.8)
"""A strength that is further than this from the others' is taken to be in another unit."""

OTHER_SCALE_THAN_SITE = math.log(8)
"""A strength that the config states is trusted further: µT, mG, nT and gauss are a factor of ten apart."""

RUINED_SPAN = math.radians(30)

SETTLING_S = 0.15
"""A field that has rested for longer has two hops that agree, and is not just passing by."""

SHARED_CHANGE_S, LONE_CHANGE_S = 60.0, 300.0
"""How long a change must be steady to be the new normal. A lone unit has no witness, and waits longer."""


def beyond_poses(change: Complexes) -> Mask:
    """Whether a change of ``Triad.field`` is more than a new pose explains."""
    beyond: Mask = (np.abs(np.expm1(change.real)) > POSE_STRENGTH) | (np.abs(change.imag) > POSE_DIP)
    return beyond
