"""Which of the surveyed links hold now."""

from collections.abc import Mapping, Sequence

import numpy as np

from starwatch.estimation.links.link_table import CONTRADICTED, OUTLIER, USED, WAITING, Link, LinkTable
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Indices


class SurveyedLinks:
    """The configured links, and the verdict on each."""

    def __init__(self, links: Sequence[Link], index: Mapping[str, int]) -> None:
        self.table = LinkTable.surveyed(links, index)
        self._survey = [(link.a, link.b, np.asarray(link.q).tolist(), link.sigma_deg) for link in links]
        self._status: Indices = np.full(len(links), WAITING)

    def judge(self, units: LinkedUnits) -> Indices:
        """(links,) each one's status at this tick. The first rule that applies decides."""
        table, before = self.table, self._status
        if not len(table):
            return before
        limit = table.gravity_limit_rad(units) * np.where(before == CONTRADICTED, TUNING.forgiven_share, 1.0)
        rules = {
            # A survey says nothing of a unit that is being moved.
            WAITING: ~table.at_rest(units),
            CONTRADICTED: table.gravity_residual_rad(units) > limit,
            # An outlier stays one while the links that outvoted it wait, until one of its own ends moves.
            OUTLIER: before == OUTLIER,
        }
        self._status = np.select(list(rules.values()), list(rules), USED)
        return self._status.copy()

    def outvote(self, links: Indices) -> None:
        """Set these links aside as outliers."""
        self._status[links] = OUTLIER

    def take_over(self, earlier: "SurveyedLinks") -> None:
        """Keep the verdicts if the survey is the same. Any other link could change who outvotes whom."""
        if self._survey == earlier._survey:
            self._status = earlier._status.copy()
