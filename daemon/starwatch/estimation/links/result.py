"""What the links make of one tick."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.estimates import Estimates
from starwatch.estimation.states import FLAG
from starwatch_drivers.samples import Floats, Indices


@dataclass(frozen=True, slots=True)
class LinkedAttitudes:
    """The online units that links in use join to others."""

    rows: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    """Theirs in ``Estimates``."""
    q: Floats = field(default_factory=lambda: np.empty((0, 4)))
    variance: Floats = field(default_factory=lambda: np.empty((0, 4)))
    """(rows, 4) as in ``Estimates``."""
    tied_variance: Floats | None = None
    """(rows, 4) likewise."""


@dataclass(frozen=True, slots=True)
class LinkResult:
    attitudes: LinkedAttitudes
    flags: Indices
    """(sensors,) the bits that the links add to each row of ``Estimates``."""
    links: list[dict[str, Any]]
    """Every link, as a snapshot lists it."""

    def merged_with(self, own: Estimates) -> Estimates:
        """New estimates, in which the linked attitudes take the place of the units' own."""
        linked, rows = self.attitudes, self.attitudes.rows
        q, variance, has_heading = own.q.copy(), own.variance.copy(), own.has_heading.copy()
        q[rows] = quaternion.nearest_sign(linked.q, own.q[rows])
        variance[rows] = linked.variance
        has_heading[rows] = True
        tied_variance = None
        if linked.tied_variance is not None:
            tied_variance = np.full_like(variance, np.nan)
            tied_variance[rows] = linked.tied_variance
        # A heading that comes from links is no longer the one that the unit held, or read.
        borrowed = (self.flags & FLAG["heading_from_links"]) != 0
        flags = (
            np.where(borrowed, own.flags & ~(FLAG["heading_held"] | FLAG["heading_unverified"]), own.flags)
            | self.flags
        )
        return replace(
            own, q=q, variance=variance, has_heading=has_heading, flags=flags, tied_variance=tied_variance
        )
