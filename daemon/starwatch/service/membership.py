"""Taking a unit out of every part of the daemon that knows it, or letting its id begin again."""

import logging
from collections.abc import Callable, Sequence

from starwatch.pipeline import Pipeline
from starwatch.replay.setups import Setup
from starwatch.service.inbound.hub import Hub
from starwatch.service.outlets.outlet import Outlet
from starwatch_drivers.common.wording import listed
from starwatch_drivers.errors import InputError
from starwatch_drivers.live.group import SourceGroup

log = logging.getLogger(__name__)


class Membership:
    """``on_change`` is called after each change, since the pipeline's saved state has changed with it."""

    def __init__(
        self,
        pipeline: Pipeline,
        sources: SourceGroup,
        hub: Hub,
        outlets: Sequence[Outlet],
        on_change: Callable[[], None],
    ) -> None:
        self._pipeline, self._sources, self._hub, self._outlets = pipeline, sources, hub, outlets
        self._on_change = on_change
        sources.on_removed = hub.on_removed = self._give_way
        sources.on_replaced = hub.on_replaced = self._start_afresh

    def keep(self, setup: Setup) -> None:
        """The units that the user has put work into never give way."""
        config = setup.config
        pairs = [(pair.a, pair.b) for pairs in (config.links, config.angles) for pair in pairs]
        bodies = [body.sensors for body in config.rigid]
        zeros = setup.state["zeros"] if setup.state else ()
        self._sources.kept = self._hub.kept = {*config.sensors, *setup.calibrations, *zeros}.union(
            *pairs, *bodies
        )

    def forget(self, ids: Sequence[str] | None) -> list[str]:
        """The command. After InputError nothing has changed."""
        if ids is None:
            raise InputError('forget needs the ids, as in {"sensors": ["1", "2"]}, since it cannot be undone')
        names = list(dict.fromkeys(ids))
        heard = self._pipeline.sample_counts().keys()
        left_over = [name for name in names if name not in heard and self._is_left_over(name)]
        self._pipeline.forget([name for name in names if name not in left_over])
        self._pipeline.start_afresh(left_over)  # they may have saved state as well
        self._sources.forget(names)
        self._remove(names)
        return names

    def _is_left_over(self, name: str) -> bool:
        return any(outlet.has_left_over(name) for outlet in self._outlets)

    def _give_way(self, ids: list[str]) -> None:
        log.info("forgot %s, to make room or since its gateway did", listed(ids))
        self._pipeline.start_afresh(ids)
        self._remove(ids)

    def _remove(self, ids: list[str]) -> None:
        self._hub.forget(ids)
        for outlet in self._outlets:
            outlet.forget(ids)
        self._on_change()

    def _start_afresh(self, ids: list[str]) -> None:
        log.warning(
            "the id %s is now another unit's, so its zero and all that was learned are dropped", listed(ids)
        )
        self._pipeline.start_afresh(ids)
        for outlet in self._outlets:
            outlet.start_afresh(ids)
        self._on_change()
