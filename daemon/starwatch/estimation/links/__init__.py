"""Surveyed and learned links, fused with each unit's own attitude at every tick.

Start at ``stage``, which runs these steps:

1. ``surveyed`` says which of the configured links hold now.
2. ``learning`` finds the links of rigid bodies.
3. ``topology`` joins the links in use into groups, and ``fusion`` turns each group to fit gravity and the
   field (``heading_vote``, ``gyro_heading``).
4. ``result`` is what the pipeline gets back.

``tuning`` holds the numbers that decide what counts as evidence, as a link and as a contradiction.
"""

from starwatch.estimation.links.link_table import Link
from starwatch.estimation.links.stage import LinkStage

__all__ = ["Link", "LinkStage"]
