"""The axes and the scale with which a gyroscope's rates explain how gravity and the field have turned.

With v a vector that is fixed in the room, ω the rate as it is given, and G a map of axes times a scale,

    v + ∫ (G ω) × v dt + lag · ∫ (G ω') × v dt

is the same throughout a segment. That is linear in the scale, and holds however wrong the gyroscope is. So
three sums for each of the 24 maps hold all that a segment can tell. A negative scale makes a mirrored map.

The lag is that of the vector's sensor, and is fitted to each segment. In a brisk swing, a magnetometer's
would otherwise leave a third of the field's movement unexplained.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.rows import Rows, column
from starwatch.estimation.selfcheck.field_fit import TINY, TURNS
from starwatch.estimation.selfcheck.segments import Segments
from starwatch_drivers.samples import Floats, Indices, Mask

LAG_COST = 0.1  # the misfit that a lag of a whole step counts as. A 10 Hz magnetometer has half a step.
PREFERRING_RATIO = 2.0  # one fit is better than another if that leaves so many times as much
SAME_SCALE = 2**0.5  # ranges differ by factors of two, so a scale within this factor of one is no mistake
PLAINLY_WRONG_RATIO = 10.0  # a swing about one axis can mimic a smaller error of scale

UNTURNED, ALONG, CLAIMED, MOVEMENT, FIT_SUMS = range(5)
"""The sums of a vector and a map. The scale s leaves ``unturned − 2 s · along + s² · claimed`` of the
movement, which is the vector's own variance."""

_CROSSED = np.cross(TURNS.mT[:, None], np.eye(3)[:, None]).transpose(1, 2, 3, 0).reshape(9, -1)
"""From the nine products of a vector and an angle to (map · angle) × vector: x of every map, then y and z."""


def sums_of(segments: Segments) -> Floats:
    """(n, 2, maps, FIT_SUMS) for gravity and the field."""
    # Each step is integrated as if both the vector and the rate changed evenly through it.
    mean, change = (each.swapaxes(1, 2)[..., None] for each in (segments.as_read, segments.change))
    angle, bend = (each[:, None, :, None] for each in (segments.angle, segments.bend))
    turned, lagged = mean * angle + change * bend / 12, mean * bend
    in_step = np.array([turned / 2 + (lagged + change * angle) / 12, lagged / 2])
    products = np.array([turned, lagged]).cumsum(axis=3) - in_step

    share = (segments.inside / segments.inside.sum(axis=1, keepdims=True))[:, None, :, None]
    products, vector = (
        (each - share.mT @ each) * np.sqrt(share)
        for each in (products.reshape(*products.shape[:4], 9), mean[..., 0])
    )
    swept, lag = (products.reshape(-1, 9) @ _CROSSED).reshape(2, len(vector), 2, -1, len(TURNS))
    vector = vector.reshape(len(vector), 2, -1, 1)
    claimed, movement = _dot(swept, swept), _dot(vector, vector)
    lag_size = np.sqrt(_dot(lag, lag) + LAG_COST * claimed + TINY)
    lag_in_vector, lag_in_swept = _dot(lag, vector) / lag_size, _dot(lag, swept) / lag_size
    sums = np.empty((*claimed.shape, FIT_SUMS))
    sums[..., UNTURNED], sums[..., MOVEMENT] = movement - lag_in_vector**2, movement
    sums[..., ALONG] = lag_in_vector * lag_in_swept - _dot(swept, vector)
    sums[..., CLAIMED] = claimed - lag_in_swept**2
    return sums


def misfit(sums: Floats, scale: Floats | float) -> Floats:
    """The share of a vector's movement that is left at this scale, from (..., FIT_SUMS) sums."""
    left = sums[..., UNTURNED] - 2 * scale * sums[..., ALONG] + scale**2 * sums[..., CLAIMED]
    share: Floats = (np.abs(left) + TINY) / (sums[..., MOVEMENT] + TINY)
    return share


def best_misfits(sums: Floats) -> Floats:
    return misfit(sums, _best_scales(sums))


@dataclass(slots=True)
class Cure(Rows):
    """What a gyroscope's rates must be multiplied by."""

    turn: Indices = column(0)
    """The map's place in ``TURNS``."""
    scale: Floats = column(1.0)
    is_decided: Mask = column(False)
    """No other map fits as well. Several do until the unit has turned about two axes."""

    @classmethod
    def of(cls, sums: Floats, judge: Floats) -> Self:
        """The best for one vector. Of those that fit it alike, the one that suits the ``judge`` best."""
        scales = _best_scales(sums)
        misfits = misfit(sums, scales)
        fits = misfits <= PREFERRING_RATIO * misfits.min(axis=1, keepdims=True)
        turn = np.where(fits, misfit(judge, scales), np.inf).argmin(axis=1)
        return cls(turn, scales[np.arange(len(turn)), turn], fits.sum(axis=1) == 1)

    def misfit(self, sums: Floats) -> Floats:
        return misfit(sums[np.arange(len(sums)), self.turn], self.scale)

    @property
    def axes(self) -> Floats:
        """(n, 3, 3) the map, mirrored if the scale is negative; zero until it is decided."""
        axes: Floats = TURNS[self.turn] * (np.sign(self.scale) * self.is_decided)[:, None, None]
        return axes

    @property
    def only_turns(self) -> Mask:
        """A field fits a gyroscope that needs such a cure, if it is mapped to the gyroscope's axes."""
        return (self.scale > 1 / SAME_SCALE) & (self.scale < SAME_SCALE)

    @property
    def changes_nothing(self) -> Mask:
        nothing: Mask = self.only_turns & (self.turn == 0)
        return nothing

    @property
    def is_plainly_wrong(self) -> Mask:
        size = np.abs(self.scale)
        return (size > PLAINLY_WRONG_RATIO) | (size < 1 / PLAINLY_WRONG_RATIO)


def _best_scales(sums: Floats) -> Floats:
    return sums[..., ALONG] / (sums[..., CLAIMED] + TINY)


def _dot(one: Floats, other: Floats) -> Floats:
    product: Floats = np.einsum("...km,...km->...m", one, other)
    return product
