"""Reading the config again while the daemon runs."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, NoReturn

from starwatch.config import load_config
from starwatch.config.root import Config
from starwatch.estimation.correction import Calibration
from starwatch.service.host.notify import Notifier
from starwatch.service.preflight import preflight
from starwatch_drivers.errors import InputError

log = logging.getLogger(__name__)

NEED_RESTART = ("state_dir", "mqtt", "outbox", "record", "http")

Adopt = Callable[[Config, dict[str, Calibration]], Awaitable[None]]


class Reloader:
    """A new config is adopted only if all of it, and every file that it names, is good."""

    def __init__(self, config: Config, path: Path | None, notifier: Notifier) -> None:
        self._fixed = {key: getattr(config, key) for key in NEED_RESTART}
        self._path = path
        self._notifier = notifier
        self._asked = asyncio.Event()
        self._reloads = 0
        self._fault: str | None = None

    def ask(self) -> None:
        self._asked.set()

    def health(self) -> dict[str, Any]:
        return {"reloads": self._reloads, "fault": self._fault}

    async def run(self, adopt: Adopt) -> NoReturn:
        while True:
            await self._asked.wait()
            self._asked.clear()
            if self._path:
                self._notifier.reloading()
                await self._reload(self._path, adopt)
                self._notifier.ready()

    async def _reload(self, path: Path, adopt: Adopt) -> None:
        try:
            config = await asyncio.to_thread(load_config, path)
            calibrations = await asyncio.to_thread(preflight, config, path)
            await adopt(config.model_copy(update=self._fixed), calibrations)
        except InputError as error:
            self._fault = f"the new config is refused, and the old one keeps running. {error}"
            log.error("%s", self._fault)
            return
        self._reloads += 1
        self._fault = None
        log.info("reloaded %s (reload %d of this run)", path, self._reloads)
        if changed := [key for key, value in self._fixed.items() if getattr(config, key) != value]:
            self._fault = f"the changes to {' and '.join(changed)} wait for a restart of the daemon"
            log.warning("%s", self._fault)
