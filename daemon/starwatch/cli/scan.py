"""``starwatch scan``"""

import sys
from typing import Annotated

from typer import Argument, Option

from starwatch_drivers.errors import InputError


def scan(
    port: Annotated[
        str | None,
        Argument(metavar="[PORT]", help="What to listen to: a path, socket://host:port, or a BLE address."),
    ] = None,
    baud: Annotated[int | None, Option(min=50, max=100_000_000, help="Try only this baud rate.")] = None,
    seconds: Annotated[
        float | None,
        Option(min=0.1, max=600, help="How long to listen at each baud rate (1), or to scan for BLE (4)."),
    ] = None,
    adapter: Annotated[str | None, Option(metavar="hciN", help="The Bluetooth adapter to scan with.")] = None,
    ble: Annotated[bool, Option(help="Whether to scan for BLE devices.")] = True,
    ask: Annotated[
        bool, Option(help="Whether to ask a wholly silent port if it is a waiting Xsens unit.")
    ] = True,
) -> None:
    """List serial ports and BLE devices, or work out what is on one of them.

    Given a port or an address, it listens, finds the baud rate and protocol, and prints the [[sources]] block
    for the config. It writes nothing to a unit that is sending.
    """
    if seconds != seconds:
        raise InputError("--seconds is not a number. Give it one.")
    if port is not None:
        _listen(port, baud, adapter, seconds, ask)
    elif baud is not None:
        raise InputError("--baud needs a port, as in: starwatch scan /dev/ttyUSB0 --baud 250000")
    else:
        from starwatch.terminal.inventory import list_ble, list_ports

        list_ports("For a port's [[sources]] block, run: starwatch scan PORT")
        if ble:
            list_ble(
                adapter, seconds, "For a device's [[sources]] block, run: starwatch scan ADDRESS", blocks=True
            )


def _listen(place: str, baud: int | None, adapter: str | None, listen_s: float | None, may_ask: bool) -> None:
    import asyncio

    from starwatch_drivers.live.shared import LiveLimits, Shared
    from starwatch_drivers.scan.probing import probe
    from starwatch_drivers.scan.survey import source_block

    def tell(step: str) -> None:
        print(step, file=sys.stderr)

    probing = probe(
        place, Shared(LiveLimits()), tell=tell, baud=baud, adapter=adapter, listen_s=listen_s, may_ask=may_ask
    )
    print(source_block(*asyncio.run(probing)))
