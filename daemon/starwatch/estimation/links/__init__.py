"""Surveyed and learned links, fused with each unit's own attitude at every tick."""

from starwatch.estimation.links.stage import LinkStage
from starwatch.estimation.links.table import Link

__all__ = ["Link", "LinkStage"]
