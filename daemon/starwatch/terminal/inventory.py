"""Printing the serial ports and the BLE devices that there are. None is opened."""

import asyncio

from starwatch_drivers.scan.survey import Nearby, nearby, port_lines
from starwatch_drivers.transports import LinkError

BLE_SCAN_S = 4.0


def list_ports(next_step: str) -> None:
    lines = port_lines()
    _show("Serial ports", [*lines, next_step] if lines else ["none; plug a unit in"])


def list_ble(adapter: str | None, duration_s: float | None, next_step: str, *, blocks: bool) -> None:
    """With ``blocks``, the config of each device that is recognised follows."""
    try:
        devices = asyncio.run(nearby(adapter, duration_s or BLE_SCAN_S))
    except LinkError as error:
        _show("BLE devices", [f"cannot scan: {error}"])
        return
    nothing = "none; a unit that is connected to something else does not advertise"
    _show("BLE devices", [*map(Nearby.line, devices), next_step] if devices else [nothing])
    for block in filter(None, map(Nearby.block, devices if blocks else [])):
        print(f"\n{block}")


def _show(title: str, lines: list[str]) -> None:
    print(f"{title}:", *lines, sep="\n  ", flush=True)
