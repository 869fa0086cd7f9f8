"""What is plugged in and what is in range, in words and as config."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from starwatch_drivers.common.wording import printable
from starwatch_drivers.scan.detection import Finding

__all__ = ["ble_lines", "port_lines", "source_block"]

STABLE_FOLDERS = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))
NORDIC_UART_SERVICE = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
WITMOTION_SERVICE = "0000ffe5-0000-1000-8000-00805f9a34fb"
UNITS_NAMED = 12


def stable_name(port: str, folders: Sequence[Path] = STABLE_FOLDERS) -> str:
    """A name of the same port that survives a replug, where there is one."""
    if "://" not in port and Path(port).parent not in folders:
        for folder in folders:
            for link in sorted(folder.glob("*")):
                if os.path.realpath(link) == os.path.realpath(port):
                    return str(link)
    return port


def port_lines() -> list[str]:
    """One line for each serial port. None is opened."""
    from serial.tools.list_ports import comports

    lines = []
    for port in sorted(comports()):
        name = stable_name(port.device)
        facts = [port.device] if name != port.device else []
        facts += [text for text in (port.manufacturer, port.product) if text]
        if not os.access(port.device, os.R_OK | os.W_OK):
            facts.append("no permission: join the dialout group")
        lines.append(printable(f"{name}  {', '.join(facts)}".rstrip()))
    return lines


async def ble_lines(adapter: str | None, duration_s: float) -> list[str]:
    """One line for each BLE device, the strongest first. Raises LinkError."""
    from starwatch_drivers.transports.ble import discover

    lines = []
    for device, advertised in sorted(await discover(adapter, duration_s), key=lambda found: -found[1].rssi):
        name, hint = advertised.local_name or device.name or "(no name)", ""
        if WITMOTION_SERVICE in advertised.service_uuids or name.startswith("WT"):
            hint = 'protocol = "witmotion-ble"'
        elif NORDIC_UART_SERVICE in advertised.service_uuids:
            hint = 'Nordic UART: protocol = "sw12", "text" or "custom"'
        lines.append(f"{device.address}  {advertised.rssi:4} dBm  {printable(name):20}  {hint}".rstrip())
    return lines


def _toml(keys: dict[str, Any]) -> list[str]:
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]


def source_block(port: str, finding: Finding) -> str:
    """The ``[[sources]]`` table for a port, with what was heard as comments."""
    units = finding.units
    heard = "one unit"
    if units:
        listed = ", ".join(units[:UNITS_NAMED]) + (
            f" and {len(units) - UNITS_NAMED} more" * (len(units) > UNITS_NAMED)
        )
        heard = f"unit{'s' * (len(units) > 1)} {listed}"
    rate = f" at about {finding.rate_hz:.0f} Hz" if finding.rate_hz else ""
    keys = {"driver": "serial", "port": stable_name(port)} | finding.keys
    text = keys.pop("text", None)
    lines = [f"# Heard {heard}{rate}.", *(f"# {note}" for note in finding.notes), "[[sources]]", *_toml(keys)]
    if not units:
        lines.append(f"{_toml({'sensor': Path(port).name})[0]}  # its frames carry no id, so choose one")
    if text:
        lines += ["", "[sources.text]", *_toml(text)]
    return "\n".join(lines)
