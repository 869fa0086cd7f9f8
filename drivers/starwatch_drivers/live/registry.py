"""The drivers that a ``[[sources]]`` table may name.

To add one, write a module with its table (a ``SourceSettings``) and a builder, and give it a line below.
The builder returns a ``FrameSource``, whose frames are timed for it, or a ``Source``, which times its own
samples. The config, its schema and ``starwatch check`` follow from the table.

A driver that needs a part of the daemon, as ``mqtt`` needs its broker, has its table listed in
``starwatch.config.root``, and its builder handed to ``SourceGroup`` as a factory.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from starwatch_drivers.common.source_table import SourceSettings
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.read_settings import ReplaySettings
from starwatch_drivers.live.device import ble_device, serial_device
from starwatch_drivers.live.frame_source import FrameSource
from starwatch_drivers.live.network.http import http_source
from starwatch_drivers.live.network.udp import udp_source
from starwatch_drivers.live.shared import Shared
from starwatch_drivers.samples import Source
from starwatch_drivers.transports.device_settings import BleSettings, SerialSettings
from starwatch_drivers.transports.network_settings import PostSettings, UdpSettings


@dataclass(frozen=True, slots=True)
class Driver:
    table: type[SourceSettings]
    build: Callable[[Any, Shared], Awaitable[FrameSource | Source]]
    """Makes the source for a table, and starts nothing. It may raise InputError."""
    check_files: Callable[[Any, bool], None] = lambda settings, thorough: None
    """Raises InputError, which begins with the key, if a file that the table names cannot be used."""


async def _replay(settings: ReplaySettings, _shared: Shared) -> Source:
    from starwatch_drivers.live.replay_source import ReplaySource  # loads every file reader

    replay = ReplaySource(settings)
    await replay.open()
    return replay


def _check_recording(settings: ReplaySettings, thorough: bool) -> None:
    from starwatch_drivers.recordings import file_names, open_recording

    try:
        paths = file_names.expand(settings.path)
        if thorough:
            open_recording(paths, settings).close()
    except InputError as error:
        raise InputError(f"path: {error}") from None


DRIVERS = {
    "serial": Driver(SerialSettings, serial_device),
    "ble": Driver(BleSettings, ble_device),
    "http": Driver(PostSettings, http_source),
    "udp": Driver(UdpSettings, udp_source),
    "replay": Driver(ReplaySettings, _replay, _check_recording),
}
