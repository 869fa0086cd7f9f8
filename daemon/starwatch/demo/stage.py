"""What ``demo`` and ``connect`` share: a daemon with its own broker and page, while it is watched."""

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import Awaitable, Callable

from rich.text import Text

from starwatch.mqtt.broker import LOOPBACK
from starwatch.mqtt.topics import Topics
from starwatch.service.daemon import Daemon
from starwatch_drivers.common.tasks import first_to_end

log = logging.getLogger(__name__)


def usable_ports(*wanted: int) -> list[int]:
    """Each port, or 0 in place of one that cannot be had."""
    ports = []
    with contextlib.ExitStack() as held:
        for port in wanted:
            try:
                held.enter_context(socket.create_server((LOOPBACK, port)))
                ports.append(port)
            except OSError as error:
                cause = os.strerror(error.errno or 0).lower()
                log.warning("cannot use port %d (%s), so a free one is taken", port, cause)
                ports.append(0)
    return ports


async def run_while(daemon: Daemon, watch: Callable[[], Awaitable[None]]) -> None:
    """``watch`` begins once the daemon has started."""

    async def present() -> None:
        await daemon.started.wait()
        await watch()

    running = asyncio.create_task(daemon.run())
    try:
        await first_to_end(asyncio.shield(running), present())
    finally:
        daemon.stop()
        await running


def banner(daemon: Daemon, topics: Topics, duration_s: float | None) -> list[Text]:
    listen = f"mosquitto_sub -h {LOOPBACK} -p {daemon.broker_port} -t {topics.attitudes}"
    return [
        Text.assemble("Live page:  ", (str(daemon.url), "bold")),
        Text.assemble("Listen:     ", (listen, "bold")),
        Text("Stop:       Ctrl-C" + (f", or wait {duration_s:g} s" if duration_s else "")),
    ]
