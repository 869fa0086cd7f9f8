"""The daemon as a process of its own: its log, its signals and its limits."""

import asyncio
import contextlib
import gc
import logging
import resource
import signal
from pathlib import Path

from starwatch.config.root import Config
from starwatch.service.daemon import Daemon
from starwatch_drivers.errors import InputError

log = logging.getLogger(__name__)

WANTED_DESCRIPTORS = 32768


def serve(config: Config, config_path: Path) -> int:
    """Run until SIGTERM or SIGINT, reloading on SIGHUP. Returns the exit status."""
    _allow_many_ports()
    try:
        asyncio.run(_serve(config, config_path))
    except InputError:
        raise
    except Exception:
        log.critical("stopped by an unexpected error; please report it", exc_info=True)
        return 1
    return 0


async def _serve(config: Config, config_path: Path) -> None:
    daemon = Daemon(config, config_path=config_path)
    loop = asyncio.get_running_loop()
    actions = {signal.SIGTERM: daemon.stop, signal.SIGINT: daemon.stop, signal.SIGHUP: daemon.reload}
    for number, action in actions.items():
        loop.add_signal_handler(number, action)
    # A full collection walks every imported module, and would cost several ticks at 200 Hz.
    gc.freeze()
    gc.enable()
    try:
        await daemon.run()
    finally:
        for number in actions:  # all is saved, and a second signal must not spoil the exit status
            loop.remove_signal_handler(number)
            signal.signal(number, signal.SIG_IGN)


def _allow_many_ports() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, WANTED_DESCRIPTORS)), hard))
