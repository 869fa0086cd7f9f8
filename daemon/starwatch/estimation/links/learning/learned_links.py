"""The pairs of units on rigid bodies, and the link that is known for each."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from starwatch.estimation import quaternion
from starwatch.estimation.links.learning.fit import LinkFit
from starwatch.estimation.links.link_table import LinkTable
from starwatch.estimation.links.renumbering import Renumbering
from starwatch.estimation.links.topology import Topology
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Floats, Indices, Mask


def pairs_of(body: Sequence[str]) -> list[tuple[str, str]]:
    """Each unit with the first two and with the one before it: three links a unit, and none is essential."""
    names = sorted(body)  # not the natural order: saved links are found by these pairs
    return [(names[a], names[b]) for b in range(1, len(names)) for a in sorted({0, min(1, b - 1), b - 1})]


class LearnedLinks:
    """A row for each pair."""

    def __init__(self, bodies: Sequence[Sequence[str]], index: Mapping[str, int]) -> None:
        self.names = [pair for body in bodies for pair in pairs_of(body)]
        self.ends = np.array([[index[a], index[b]] for a, b in self.names], np.intp).reshape(-1, 2)
        """(pairs, 2) units."""
        self.q = np.full((len(self.names), 4), np.nan)
        """NaN where the link is not known."""
        self.sigma_rad, self.axis_variance = np.full((2, len(self.names)), np.inf)
        """As in ``LinkTable``."""
        self._inherited = np.zeros(len(self.names), np.bool_)
        """The link comes from an earlier run or config, and the evidence at hand is not all that it had."""
        self._units = len(index)
        self._table: LinkTable | None = None

    @property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.q[:, 0]))

    @property
    def table(self) -> LinkTable:
        """The known links. It stays the same object until one of them changes."""
        if self._table is None:
            (a, b), known = self.ends.T, self.known
            self._table = LinkTable(a, b, self.q, self.sigma_rad, self.axis_variance, known).take(known)
        return self._table

    def clusters(self) -> Indices:
        """(units,) a label that is the same for the units that known links join."""
        table = self.table
        links = sparse.csr_array((np.ones(len(table)), (table.a, table.b)), (self._units, self._units))
        return np.asarray(csgraph.connected_components(links, directed=False)[1], np.intp)

    def accept(self, pairs: Indices, fit: LinkFit) -> bool:
        """Take those of the pairs' new fits that are worth it, and say whether any link has changed."""
        moved_rad = np.radians(quaternion.angle_deg(fit.q, self.q[pairs]))
        sigma_rad, inherited = self.sigma_rad[pairs], self._inherited[pairs]
        taken = fit.determined & ~_is_no_news(fit, moved_rad, sigma_rad)
        taken &= ~(inherited & _only_confirms(fit, moved_rad, sigma_rad))
        # More evidence leaves a link less certain only if the units do not move as one after all.
        refuted = fit.undetermined & self.known[pairs] & ~inherited
        if not (taken.any() or refuted.any()):
            return False
        self.withdraw(pairs[refuted])
        self._set(pairs[taken], fit.q[taken], fit.sigma_rad[taken], fit.axis_variance[taken], inherited=False)
        return True

    def withdraw(self, pairs: Indices) -> None:
        self._set(pairs, np.nan, np.inf, np.inf, inherited=False)

    def inherit(self, pair: int, q: Floats, sigma_rad: float, axis_variance: float) -> None:
        """Take a link whose evidence is gone."""
        self._set(np.array([pair]), q, sigma_rad, axis_variance, inherited=True)

    def take_over(self, earlier: "LearnedLinks", pairs: Renumbering, units: Renumbering) -> None:
        for name in ("q", "sigma_rad", "axis_variance", "_inherited"):
            pairs.copy(getattr(self, name), getattr(earlier, name))
        self._table = None
        if len(earlier.table):
            self._inherit_chains(Topology(earlier.table), units)

    def _inherit_chains(self, earlier: Topology, units: Renumbering) -> None:
        """Join again the units that a chain of links joined, since other members make other pairs."""
        earlier_member = {unit: member for member, unit in enumerate(earlier.members.tolist())}
        member_of = {
            unit: earlier_member[earlier_unit]
            for unit, earlier_unit in zip(units.rows.tolist(), units.earlier_rows.tolist(), strict=True)
            if earlier_unit in earlier_member
        }
        cluster = self.clusters()
        for pair, (a, b) in enumerate(self.ends.tolist()):
            if cluster[a] == cluster[b] or a not in member_of or b not in member_of:
                continue
            variance = float(earlier.path_variance(member_of[a])[member_of[b]])
            if variance < np.inf:
                q = quaternion.relative(earlier.relative_q[member_of[a]], earlier.relative_q[member_of[b]])
                self.inherit(pair, q, (3 * variance) ** 0.5, variance)
                cluster[cluster == cluster[b]] = cluster[a]

    def _set(
        self,
        pairs: Indices,
        q: Floats | float,
        sigma_rad: Floats | float,
        axis_variance: Floats | float,
        *,
        inherited: bool,
    ) -> None:
        self.q[pairs], self.sigma_rad[pairs], self.axis_variance[pairs] = q, sigma_rad, axis_variance
        self._inherited[pairs] = inherited
        self._table = None


def _is_no_news(fit: LinkFit, moved_rad: Floats, sigma_rad: Floats) -> Mask:
    """Neither the link nor its sigma has changed enough to notice."""
    same_link = moved_rad < np.maximum(TUNING.noticed_rad, TUNING.noticed_sigmas * sigma_rad)
    return same_link & (np.abs(fit.sigma_rad / sigma_rad - 1) < TUNING.noticed_sigma_change)


def _only_confirms(fit: LinkFit, moved_rad: Floats, sigma_rad: Floats) -> Mask:
    """The fit is less certain than the link, and agrees with it to within two of its own sigmas."""
    return (fit.sigma_rad > sigma_rad) & (moved_rad < 2 * fit.sigma_rad)
