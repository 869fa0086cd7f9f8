"""``starwatch connect``."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option


def connect(
    places: Annotated[
        list[str] | None,
        Argument(metavar="[PORT or ADDRESS]...", help="Serial ports, socket://host:port, or BLE addresses."),
    ] = None,
    phone: Annotated[bool, Option("--phone", help="Listen on the local network for Sensor Logger.")] = False,
    port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="The broker's port; any free one if 0 or taken.")
    ] = 1883,
    http_port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="The page's port; any free one if 0 or taken.")
    ] = 8080,
    phone_port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="The port for phones; any free one if 0 or taken.")
    ] = 8090,
    phone_host: Annotated[str, Option(metavar="ADDRESS", help="The address for phones.")] = "0.0.0.0",
    duration: Annotated[
        float | None, Option(metavar="S", help="Stop after this many seconds.  [default: at Ctrl-C]")
    ] = None,
    save: Annotated[Path | None, Option(metavar="FILE", help="Write the config that does the same.")] = None,
) -> None:
    """See the attitudes of your own boards, units or phones, with no config.

    It works out each protocol, and starts the daemon, a broker, the live page and a table. With no port, no
    address and no --phone, it lists what there is and opens nothing.
    """
    if duration is not None and not 0 < duration < math.inf:
        raise BadParameter("give a number of seconds above 0.", param_hint="--duration")
    if not places and not phone:
        if save:
            raise BadParameter("give a port, an address or --phone too.", param_hint="--save")
        from starwatch.terminal.inventory import list_ble, list_ports

        list_ports("To connect one, run: starwatch connect PORT")
        list_ble(None, None, "To connect one, run: starwatch connect ADDRESS", blocks=False)
        print("Phones:\n  To connect one, run: starwatch connect --phone")
        return

    import asyncio

    from starwatch.demo import real_units

    listening = (phone_host, phone_port) if phone else None
    asyncio.run(
        real_units.connect(real_units.Wishes(places or [], listening, port, http_port, duration, save))
    )
