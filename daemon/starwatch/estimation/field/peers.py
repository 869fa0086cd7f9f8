"""Each unit's field beside the others', and beside what is known of the site."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation.arrays import Complexes
from starwatch.estimation.field.readings import NO_SIGNATURE, Present
from starwatch.estimation.field.tuning import FIELD
from starwatch.estimation.rows import Rows
from starwatch_drivers.samples import Floats, Mask


@dataclass(frozen=True, slots=True)
class Site:
    """What the config says of the field."""

    dip: float | None = None
    """In radians."""
    strength: float | None = None


@dataclass(frozen=True, slots=True)
class Consensus:
    """The field that the trusted units have in common."""

    dip: float = math.nan
    """NaN where no unit and no config tells it."""
    log_strength: float = math.nan
    """NaN where the units' scales cannot be compared."""
    other_scale_log: float = FIELD.other_scale_log
    """A strength that is further from it than this is taken to be in another unit."""
    ruined: bool = False
    """The dips span so much that a majority proves nothing, and nothing else speaks for any of them."""
    witnessed: bool = False
    """It is more than one unit's own word."""

    def offset(self, signature: Complexes) -> Complexes:
        """How far each field is from the consensus, in what can be compared. NaN counts as no distance."""
        offset = signature - complex(self.log_strength, self.dip)
        offset.real[~(np.abs(offset.real) < self.other_scale_log)] = 0
        offset.imag[np.isnan(offset.imag)] = 0
        return offset

    def rejects(self, signature: Complexes, was_rejected: Mask) -> Mask:
        offset = self.offset(signature)
        distance = np.maximum(
            np.abs(offset.imag) / FIELD.peer_dip_rad, np.abs(offset.real) / FIELD.peer_log_strength
        )
        rejected: Mask = (distance > np.where(was_rejected, FIELD.peer_clearing_share, 1.0)) | self.ruined
        return rejected


@dataclass(slots=True)
class Peers(Rows):
    """What each unit brings to the vote on the site's field."""

    signature: Complexes
    """The last still one."""
    proof: Floats
    """The clean time so far, as a share of what it takes to speak for the site."""

    @classmethod
    def blank(cls, n: int) -> Self:
        return cls(np.full(n, NO_SIGNATURE), np.zeros(n))

    @property
    def proven(self) -> Mask:
        return self.proof >= 1

    def hear(self, present: Present) -> None:
        np.copyto(self.signature, present.readings.signature, where=present.has_still_heading)

    def add_clean_time(self, clean: Mask, clean_s: Floats) -> None:
        needed_s = FIELD.proven_beside_peer_s if np.count_nonzero(clean) > 1 else FIELD.proven_alone_s
        self.proof += clean * (clean_s / needed_s)

    def discredit(self, rows: Mask) -> None:
        self.proof[rows] = 0

    def consensus(self, present: Present, changed: Mask, baseline: Complexes, site: Site) -> Consensus:
        """Of the best voters at hand: proven units, else what those remember, else all."""
        proven, known = self.proven, np.isfinite(self.signature)
        voters = present.online & ~changed & known
        if len(signatures := self.signature[voters & proven]):
            unproven = present.online & ~proven & np.isfinite(present.readings.signature)
            return _consensus(signatures, site, proven=True, unproven=int(unproven.sum()))
        remembering = present.online & proven & np.isfinite(baseline)
        if np.count_nonzero(remembering):
            return _consensus(baseline[remembering], site, proven=True)
        # Units that start together do not come to rest in the same tick, and the first is no cleaner for it.
        # One that has moved from the start votes with the field that it is tracked in.
        resting = present.both_still_s > FIELD.single_hop_s
        now = np.where(resting, present.readings.signature, present.tracks.signature)
        settling = present.online & ~known & np.isfinite(now)
        return _consensus(np.concatenate([self.signature[voters], now[settling]]), site, proven=False)


def _consensus(signatures: Complexes, site: Site, *, proven: bool, unproven: int = 0) -> Consensus:
    """``unproven`` units have no vote, but count towards the fewest whose strengths are compared."""
    dip, log_strength, span = math.nan, math.nan, 0.0
    if len(signatures):
        dips = sorted(signatures.imag.tolist())
        dip, span = median(dips), dips[-1] - dips[0]
    if len(signatures) > 1 and len(signatures) + unproven >= FIELD.fewest_for_strength:
        middle = median(sorted(signatures.real.tolist()))
        if 2 * np.count_nonzero(np.abs(signatures.real - middle) < FIELD.same_scale_log) > len(signatures):
            log_strength = middle
    return Consensus(
        dip if site.dip is None else site.dip,
        log_strength if site.strength is None else math.log(site.strength),
        FIELD.other_scale_log if site.strength is None else FIELD.other_scale_than_site_log,
        ruined=span > FIELD.ruined_span_rad and not proven and site.dip is None,
        witnessed=len(signatures) > 1 or site.dip is not None,
    )


def median(ordered: list[float]) -> float:
    """Of sorted values. NumPy's own costs as much as a tenth of a tick."""
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
