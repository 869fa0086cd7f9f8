"""The ``[[sources]]`` tables of live devices."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.common.config_table import SensorId
from starwatch_drivers.common.source_table import SourceSettings, check_sources
from starwatch_drivers.limits import MAX_ID_LENGTH

__all__ = ["BleSettings", "DeviceSettings", "SerialSettings", "check_sources"]

NORDIC_UART = ("6e400003-b5a3-f393-e0a9-e50e24dcca9e", "6e400002-b5a3-f393-e0a9-e50e24dcca9e")
# These end in 9a34fb, which is not the Bluetooth base, so they have no short form.
WITMOTION = ("0000ffe4-0000-1000-8000-00805f9a34fb", "0000ffe9-0000-1000-8000-00805f9a34fb")


def _full_uuid(uuid: str) -> str:
    uuid = uuid.strip().lower()
    if re.fullmatch("[0-9a-f]{4}", uuid):
        return f"0000{uuid}-0000-1000-8000-00805f9b34fb"
    if not re.fullmatch("[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", uuid):
        raise ValueError(f"should be a UUID such as {NORDIC_UART[0]}, or four hexadecimal digits")
    return uuid


Uuid = Annotated[str, AfterValidator(_full_uuid)]


class DeviceSettings(CodecSettings, SourceSettings):
    """What serial and BLE sources have in common."""

    name: str | None = Field(None, min_length=1, max_length=MAX_ID_LENGTH)
    """Its name in the log and in health. By default its port or address."""
    sensor: SensorId | None = None
    """The id, for protocols whose frames carry none. By default its name, or its port's or its address."""
    watchdog_s: float = Field(3.0, ge=0.1, le=86_400)
    """How long it may give no sample before it is opened again."""
    grace_s: float = Field(5.0, ge=0, le=86_400)
    """How much longer the first sample may take, since opening a port restarts some boards."""


class SerialSettings(DeviceSettings):
    driver: Literal["serial"] = "serial"
    port: str = Field(min_length=1)
    """A path, best one under /dev/serial/by-id/, or socket://host:port."""
    baud: int = Field(115_200, ge=50, le=100_000_000)
    dtr: bool = True
    rts: bool = True

    @field_validator("port")
    @classmethod
    def _is_path_or_socket(cls, port: str, info: ValidationInfo) -> str:
        if not port.isprintable():
            raise ValueError("holds a control character; remove it")
        if "://" not in port:
            folder: Path = (info.context or {}).get("folder", Path())
            return str(folder / Path(port).expanduser())
        try:
            url = urlsplit(port)
            if url.scheme == "socket" and url.hostname and url.port:
                return port
        except ValueError:
            pass
        raise ValueError("should be a path such as /dev/ttyUSB0, or socket://host:port")

    @property
    def is_socket(self) -> bool:
        return "://" in self.port

    def describe(self) -> str:
        if self.is_socket:
            return f"serial {self.port}, {self.protocol}"
        line = f"serial {self.port}, {self.protocol} at {self.baud} baud"
        if not os.access(self.port, os.F_OK):
            return f"{line} (not there now; the daemon would wait for it)"
        if not os.access(self.port, os.R_OK | os.W_OK):
            return f"{line} (this user may not open it; join the group dialout)"
        return line

    def claims(self) -> dict[str, str]:
        return {"port": self.port if self.is_socket else os.path.realpath(self.port)}


class BleSettings(DeviceSettings):
    driver: Literal["ble"] = "ble"
    address: str
    adapter: str | None = None
    """Such as hci1. By default the first that is powered."""
    notify_uuid: Uuid | None = None
    """The characteristic that the unit sends on. By default WitMotion's or the Nordic UART's."""
    write_uuid: Uuid | None = None
    """The characteristic that takes commands."""
    connect_timeout_s: float = Field(10.0, ge=0.1, le=120)

    @field_validator("address")
    @classmethod
    def _is_address(cls, address: str) -> str:
        address = address.strip().upper().replace("-", ":")
        if not re.fullmatch("[0-9A-F]{2}(:[0-9A-F]{2}){5}", address):
            raise ValueError("should be like C4:7F:51:0A:3B:9E; starwatch scan lists the addresses in range")
        return address

    @field_validator("adapter")
    @classmethod
    def _is_adapter(cls, adapter: str | None) -> str | None:
        if adapter is not None and not re.fullmatch("hci[0-9]+", adapter):
            raise ValueError("should be hci0, hci1 and so on, as in /sys/class/bluetooth")
        return adapter

    def uuids(self) -> tuple[str, str]:
        """The characteristics to listen on and to write to."""
        notify, write = WITMOTION if self.protocol == "witmotion-ble" else NORDIC_UART
        return self.notify_uuid or notify, self.write_uuid or write

    def describe(self) -> str:
        return f"ble {self.address}, {self.protocol}"

    def claims(self) -> dict[str, str]:
        return {"address": self.address}
