"""Each unit's field beside the others', and beside what is known of the site."""

import math
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.attitude.power import Complexes
from starwatch.estimation.field import tuning as limits
from starwatch_drivers.samples import Floats

SAME_SCALE = math.log(1.1)
FEWEST_FOR_STRENGTH = 3


@dataclass(frozen=True, slots=True)
class Site:
    dip: float | None = None
    """In radians."""
    strength: float | None = None


@dataclass(frozen=True, slots=True)
class Consensus:
    """The field that the trusted units have in common."""

    dip: float
    log_strength: float
    """NaN where the units' scales cannot be compared."""
    other_scale: float
    """A strength that is further from it than this is taken to be in another unit."""
    ruined: bool
    """The dips span so much that a majority proves nothing, and nothing else speaks for any of them."""

    def offset(self, field: Complexes) -> Complexes:
        """How far each field is from the consensus, in what can be compared. NaN counts as no distance."""
        offset = field - complex(self.log_strength, self.dip)
        offset.real[~(np.abs(offset.real) < self.other_scale)] = 0
        offset.imag[np.isnan(offset.imag)] = 0
        return offset


def consensus(fields: Complexes, site: Site, *, proven: bool) -> Consensus:
    """Of the fields of some units, which have a ``proven`` clean past or not."""
    dip, log_strength, span = math.nan, math.nan, 0.0
    if len(fields):
        dips = np.sort(fields.imag)
        dip, span = median(dips), float(dips[-1] - dips[0])
    if len(fields) >= FEWEST_FOR_STRENGTH:
        middle = median(np.sort(fields.real))
        if 2 * np.count_nonzero(np.abs(fields.real - middle) < SAME_SCALE) > len(fields):
            log_strength = middle
    return Consensus(
        dip if site.dip is None else site.dip,
        log_strength if site.strength is None else math.log(site.strength),
        limits.OTHER_SCALE if site.strength is None else limits.OTHER_SCALE_THAN_SITE,
        ruined=span > limits.RUINED_SPAN and not proven and site.dip is None,
    )


def median(ordered: Floats) -> float:
    """Of sorted values. NumPy's own costs as much as a tenth of a tick."""
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
