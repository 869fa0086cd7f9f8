"""``starwatch scan``"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from starwatch_drivers.errors import InputError

LISTEN_S = 1.0
BLE_SCAN_S = 4.0


def scan(
    port: Annotated[
        str | None, Argument(metavar="[PORT]", help="A port to listen to: a path, or socket://host:port.")
    ] = None,
    baud: Annotated[int | None, Option(min=50, max=100_000_000, help="Try only this baud rate.")] = None,
    seconds: Annotated[
        float | None,
        Option(min=0.1, max=600, help="How long to listen at each baud rate (1), or to scan for BLE (4)."),
    ] = None,
    adapter: Annotated[str | None, Option(metavar="hciN", help="The Bluetooth adapter to scan with.")] = None,
    ble: Annotated[bool, Option(help="Whether to scan for BLE devices.")] = True,
) -> None:
    """List serial ports and BLE devices, or work out what is on one port.

    Given a port, it listens without writing, finds the baud rate and protocol, and prints the [[sources]]
    block for the config.
    """
    if seconds != seconds:
        raise InputError("--seconds is not a number. Give it one.")
    if port is not None:
        _listen(port, baud, seconds or LISTEN_S)
    elif baud is not None:
        raise InputError("--baud needs a port, as in: starwatch scan /dev/ttyUSB0 --baud 250000")
    else:
        _list_ports()
        if ble:
            _list_ble(adapter, seconds or BLE_SCAN_S)


def _listen(port: str, baud: int | None, listen_s: float) -> None:
    import asyncio

    from pydantic import ValidationError

    from starwatch_drivers.scan.detection import BAUDS, detect
    from starwatch_drivers.scan.survey import source_block
    from starwatch_drivers.transports.device_settings import SerialSettings

    def progress(tried: int) -> None:
        print("Listening" if "://" in port else f"Listening at {tried} baud", file=sys.stderr)

    try:
        keys = {"port": port, "baud": baud or BAUDS[0]}
        settings = SerialSettings.model_validate(keys, context={"folder": Path.cwd()})
    except (ValidationError, RuntimeError):
        raise InputError(f"{port!r}: a port is a path such as /dev/ttyUSB0, or socket://host:port") from None
    finding = asyncio.run(detect(settings, try_bauds=baud is None, listen_s=listen_s, progress=progress))
    print(source_block(settings.port, finding))


def _list_ports() -> None:
    from starwatch_drivers.scan.survey import port_lines

    lines = port_lines()
    _show("Serial ports", lines or ["none; plug a unit in"])
    if lines:
        print("  For a port's [[sources]] block, run: starwatch scan PORT", flush=True)


def _list_ble(adapter: str | None, duration_s: float) -> None:
    import asyncio

    from starwatch_drivers.scan.survey import ble_lines
    from starwatch_drivers.transports import LinkError

    try:
        lines = asyncio.run(ble_lines(adapter, duration_s))
    except LinkError as error:
        _show("BLE devices", [f"cannot scan: {error}"])
        return
    _show("BLE devices", lines or ["none; a unit that is connected to something does not advertise"])
    if lines:
        print('  A unit\'s [[sources]] block has driver = "ble", its address and its protocol.')


def _show(title: str, lines: list[str]) -> None:
    print(f"{title}:", *lines, sep="\n  ", flush=True)
