"""Each unit's field beside the others', and beside what is known of the site."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import Complexes, every, only, some
from starwatch.estimation.field.past import Present
from starwatch.estimation.hops import SINGLE_HOP_S
from starwatch.estimation.read_only import read_only
from starwatch.estimation.reasons import Cause
from starwatch.estimation.reports import NO_SIGNATURE, Consensus
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Mask

# From the median. Units in one room span up to 13° of dip, and their gains differ by up to 10%.
LARGEST_DIP_RAD, LARGEST_LOG_STRENGTH = math.radians(10), math.log(1.2)
REJOINING_SHARE = 0.9  # of those limits, so that a unit near them does not flicker
FEWEST_FOR_STRENGTH = 3  # strengths are compared only among so many units, most of which agree within 10%
# A strength that is further than this from the others' is in another unit of measure. One that the config
# states is trusted further: µT, mG, nT and gauss are ten times apart.
OTHER_SCALE, OTHER_SCALE_THAN_SITE = 1.8, 8.0
RUINED_SPAN_RAD = math.radians(30)  # where the dips span this much, a majority proves nothing
# The clean time after which a unit speaks for the site. A lone one has no clean peer to bear it out.
CLEAN_BESIDE_PEER_S, CLEAN_ALONE_S = 2.0, 30.0

_NEAREST_LIMIT = REJOINING_SHARE * min(LARGEST_DIP_RAD, LARGEST_LOG_STRENGTH)  # no nearer field is rejected


@dataclass(frozen=True, slots=True)
class Site:
    """What the config says of the field."""

    dip: float | None = None
    """In radians."""
    strength: float | None = None


@read_only
class Vote:
    consensus: Consensus
    span_rad: float
    """Of the voters' dips, if nothing else speaks for any of them; otherwise zero."""

    @property
    def ruined(self) -> bool:
        return self.span_rad > RUINED_SPAN_RAD

    def rejects(self, offset: Complexes, was_rejected: Mask) -> Mask:
        """Of fields that are so far from the consensus."""
        if not some(far := np.abs(offset) > _NEAREST_LIMIT) and not self.ruined:
            return far
        distance = np.maximum(
            np.abs(offset.imag) / LARGEST_DIP_RAD, np.abs(offset.real) / LARGEST_LOG_STRENGTH
        )
        rejected: Mask = (distance > np.where(was_rejected, REJOINING_SHARE, 1.0)) | self.ruined
        return rejected


@dataclass(slots=True)
class Peers(Rows):
    signature: Complexes = column(NO_SIGNATURE)
    """The last still one, with which the unit votes."""
    clean_share: Floats = column(0.0)
    """Its clean time so far, as a share of what it takes to speak for the site."""
    differs: Mask = column(False)
    """The field is not the others', or the site's. Nothing is learned from it."""
    cause: Cause = column(Cause)

    @property
    def has_clean_past(self) -> Mask:
        return self.clean_share >= 1.0

    def add_clean_time(self, clean: Mask, clean_s: Floats) -> None:
        needed_s = CLEAN_BESIDE_PEER_S if np.count_nonzero(clean) > 1 else CLEAN_ALONE_S
        self.clean_share += only(clean, clean_s / needed_s)

    def vote(self, present: Present, changed: Mask, baseline: Complexes, site: Site) -> Vote:
        """Of the best voters at hand: units with a clean past, else what those remember, else all."""
        np.copyto(self.signature, present.own.signature, where=present.settled)
        proven, known = self.has_clean_past, np.isfinite(self.signature)
        voters = present.online & ~changed & known
        if every(proven & voters):
            return _vote(self.signature, site, proven=True)
        if len(signatures := self.signature[voters & proven]):
            newcomers = present.online & ~proven & np.isfinite(present.own.signature)
            return _vote(signatures, site, proven=True, newcomers=int(np.count_nonzero(newcomers)))
        if len(signatures := baseline[present.online & proven & np.isfinite(baseline)]):
            return _vote(signatures, site, proven=True)
        # Units that start together do not come to rest in the same tick, and the first is no cleaner for it.
        # One that has moved from the start votes with the field that it is tracked in.
        now = only(present.rest.rest_s > SINGLE_HOP_S, present.own.signature, present.track.field)
        settling = present.online & ~known & np.isfinite(now)
        return _vote(np.concatenate([self.signature[voters], now[settling]]), site, proven=False)

    def judge(self, offset: Complexes, judged: Mask, vote: Vote) -> Mask:
        """Decide ``differs`` for the ``judged`` units, and return those that do."""
        differed, rejected = self.differs, judged & vote.rejects(offset, self.differs)
        self.differs = rejected | (differed & ~judged)
        if some(rejected):
            share = np.where(differed, REJOINING_SHARE, 1)
            self.clean_share[rejected] = 0
            by_dip = np.abs(offset.imag) / LARGEST_DIP_RAD > np.abs(offset.real) / LARGEST_LOG_STRENGTH
            limit = np.abs(np.expm1(np.copysign(LARGEST_LOG_STRENGTH * share, offset.real)))
            self.cause.set("field_strength_differs", rejected & ~by_dip, np.expm1(offset.real), limit)
            self.cause.set(
                "field_dip_differs",
                rejected & by_dip,
                np.degrees(offset.imag),
                np.degrees(LARGEST_DIP_RAD) * share,
            )
        return rejected


def _vote(signatures: Complexes, site: Site, *, proven: bool, newcomers: int = 0) -> Vote:
    """``newcomers`` have no vote, but count towards the fewest whose strengths are compared."""
    dip, log_strength, span = math.nan, math.nan, 0.0
    if len(signatures):
        dips = sorted(signatures.imag.tolist())
        dip, span = median(dips), dips[-1] - dips[0]
    if len(signatures) > 1 and len(signatures) + newcomers >= FEWEST_FOR_STRENGTH:
        strengths = sorted(signatures.real.tolist())
        middle, near = median(strengths), LARGEST_LOG_STRENGTH / 2
        agreeing = bisect_left(strengths, middle + near) - bisect_right(strengths, middle - near)
        if 2 * agreeing > len(strengths):
            log_strength = middle
    consensus = Consensus(
        complex(
            log_strength if site.strength is None else math.log(site.strength),
            dip if site.dip is None else site.dip,
        ),
        math.log(OTHER_SCALE if site.strength is None else OTHER_SCALE_THAN_SITE),
        witnessed=len(signatures) > 1 or site.dip is not None,
    )
    return Vote(consensus, span * (not proven and site.dip is None))


def median(ordered: list[float]) -> float:
    """Of sorted values. NumPy's own costs as much as a tenth of a tick."""
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
