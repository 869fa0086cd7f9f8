"""What is plugged in and what is in range, in words and as config."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from starwatch_drivers.common.wording import abridged, printable
from starwatch_drivers.scan.blocks import table_lines
from starwatch_drivers.scan.detection import Finding
from starwatch_drivers.scan.known_devices import recognise

__all__ = ["ble_lines", "port_lines", "source_block"]

STABLE_FOLDERS = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))
NORDIC_UART_SERVICE = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
NO_NAME = "(no name)"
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


@dataclass(frozen=True, slots=True)
class Nearby:
    address: str
    name: str
    rssi_dbm: int | None
    """None for a device that this machine is connected to, and which so does not advertise."""
    uuids: Sequence[str]

    def line(self) -> str:
        hint = ""
        if known := recognise(self.name, self.uuids):
            hint = f'protocol = "{known.keys["protocol"]}"'
        elif NORDIC_UART_SERVICE in self.uuids:
            hint = f"Nordic UART: starwatch scan {self.address} listens to it"
        strength = "connected" if self.rssi_dbm is None else f"{self.rssi_dbm:4} dBm"
        return f"{self.address}  {strength}  {printable(self.name):20}  {hint}".rstrip()

    def block(self) -> str | None:
        """Its ``[[sources]]`` table, if it is recognised."""
        if known := recognise(self.name, self.uuids):
            return source_block(
                self.address, Finding(dict(known.keys), notes=list(known.notes), title=known.title)
            )
        return None


async def nearby(adapter: str | None, duration_s: float) -> list[Nearby]:
    """The BLE devices, the strongest first. Raises LinkError."""
    from starwatch_drivers.transports.ble import discover, held_devices

    heard = sorted(await discover(adapter, duration_s), key=lambda found: -found[1].rssi)
    found = {
        device.address: Nearby(
            device.address, told.local_name or device.name or NO_NAME, told.rssi, told.service_uuids
        )
        for device, told in heard
    }
    for device in await held_devices(adapter):
        uuids = device.details["props"].get("UUIDs", [])
        found.setdefault(device.address, Nearby(device.address, device.name or NO_NAME, None, uuids))
    return list(found.values())


async def ble_lines(adapter: str | None, duration_s: float) -> list[str]:
    """One line for each BLE device, the strongest first. Raises LinkError."""
    return [device.line() for device in await nearby(adapter, duration_s)]


def is_address(place: str) -> bool:
    """Whether the user means a BLE device, and not a port."""
    return bool(re.fullmatch(r"[0-9A-Fa-f]{2}([:-][0-9A-Fa-f]{2}){5}", place))


def source_keys(place: str, finding: Finding) -> dict[str, Any]:
    """The ``[[sources]]`` table for a port or an address."""
    keys = (
        {"driver": "ble", "address": place}
        if is_address(place)
        else {"driver": "serial", "port": stable_name(place)}
    )
    return keys | finding.keys | ({} if finding.units else {"sensor": Path(place).name})


def comments_on(finding: Finding) -> list[str]:
    units = finding.units
    heard = f"unit{'s' * (len(units) > 1)} {abridged(units, UNITS_NAMED)}" if units else "one unit"
    rate = f" at about {finding.rate_hz:.0f} Hz" if finding.rate_hz else ""
    first = f"Found one {finding.title}." if finding.title else f"Heard {heard}{rate}."
    return [printable(comment) for comment in (first, *finding.notes)]


def source_block(port: str, finding: Finding) -> str:
    """The ``[[sources]]`` table as TOML, with what was heard as comments."""
    lines = [
        f"{line}  # its frames carry no id, so choose one" if line.startswith("sensor =") else line
        for line in table_lines("[[sources]]", source_keys(port, finding))
    ]
    return "\n".join([*(f"# {comment}" for comment in comments_on(finding)), *lines])
