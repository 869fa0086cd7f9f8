"""Surveyed and learned links, fused with each unit's own attitude at every tick."""

from starwatch.estimation.links.link_table import Link
from starwatch.estimation.links.stage import LinkStage

__all__ = ["Link", "LinkStage"]
