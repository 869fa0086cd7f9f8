"""The ``[[sources]]`` tables of live devices."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from starwatch_drivers.codecs.settings import CodecSettings, HexBytes
from starwatch_drivers.common.config_table import SensorId, Settings
from starwatch_drivers.common.source_table import SourceSettings, check_sources
from starwatch_drivers.limits import MAX_ID_LENGTH

__all__ = ["BleSettings", "DeviceSettings", "SerialSettings", "check_sources"]

MAX_CHARACTERISTICS = 16
NORDIC_UART = ("6e400003-b5a3-f393-e0a9-e50e24dcca9e", "6e400002-b5a3-f393-e0a9-e50e24dcca9e")
# These end in 9a34fb, which is not the Bluetooth base, so they have no short form.
WITMOTION = ("0000ffe4-0000-1000-8000-00805f9a34fb", "0000ffe9-0000-1000-8000-00805f9a34fb")
MOVELLA_DOT = ("15172003-4947-11e9-8646-d663bd873d93", "15172001-4947-11e9-8646-d663bd873d93")
USUAL_UUIDS = {"witmotion-ble": WITMOTION, "movella-dot": MOVELLA_DOT}


def _full_uuid(uuid: str) -> str:
    uuid = uuid.strip().lower()
    if re.fullmatch("[0-9a-f]{4}", uuid):
        return f"0000{uuid}-0000-1000-8000-00805f9b34fb"
    if not re.fullmatch("[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", uuid):
        raise ValueError(f"should be a UUID such as {NORDIC_UART[0]}, or four hexadecimal digits")
    return uuid


Uuid = Annotated[str, AfterValidator(_full_uuid)]


class BleWrite(Settings):
    data: HexBytes = Field(min_length=1, max_length=512)
    """In hexadecimal, such as "01 00"."""
    uuid: Uuid | None = None
    """The characteristic. By default write_uuid."""


class DeviceSettings(CodecSettings, SourceSettings):
    """What serial and BLE sources have in common."""

    name: str | None = Field(None, min_length=1, max_length=MAX_ID_LENGTH)
    """Its name in the log and in health. By default its port or address."""
    sensor: SensorId | None = None
    """The id, for protocols whose frames carry none. By default its name, or its port's or its address."""
    watchdog_s: float = Field(3.0, ge=0.1, le=86_400)
    """How long it may give no sample before it is opened again. Unless it is set, a slow unit gets three
    times its usual wait."""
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

    @model_validator(mode="after")
    def _can_find_its_frames(self) -> Self:
        if self.custom and not self.custom.sync:
            raise ValueError("a serial stream needs custom.sync to show where a frame starts; add it")
        return self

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
    notify_uuid: Uuid | tuple[Uuid, ...] | None = None
    """The characteristic that the unit sends on, or a list of those that each send a part of a sample.
    By default the protocol's own, or else the Nordic UART's."""
    write_uuid: Uuid | None = None
    """The characteristic that takes commands."""
    write_on_connect: tuple[BleWrite, ...] = Field((), max_length=32)
    """Written in this order on every connection, once notifications are on."""
    connect_timeout_s: float = Field(10.0, ge=0.1, le=120)

    @field_validator("address")
    @classmethod
    def _is_address(cls, address: str) -> str:
        address = address.strip().upper().replace("-", ":")
        if not re.fullmatch("[0-9A-F]{2}(:[0-9A-F]{2}){5}", address):
            raise ValueError("should be like C4:7F:51:0A:3B:9E; starwatch scan lists the addresses in range")
        return address

    @field_validator("notify_uuid", mode="before")
    @classmethod
    def _are_uuids(cls, given: object) -> object:
        """Checked here, since a union would report the problem once for each of its members."""
        uuids = [] if given is None else given if isinstance(given, list | tuple) else [given]
        if not all(isinstance(uuid, str) for uuid in uuids):
            raise ValueError("should be a UUID in quotes, or a list of them")
        if (
            given is not None
            and not 0 < len(set(map(_full_uuid, uuids))) == len(uuids) <= MAX_CHARACTERISTICS
        ):
            raise ValueError(f"should list from 1 to {MAX_CHARACTERISTICS} characteristics, each once")
        return given

    @field_validator("adapter")
    @classmethod
    def _is_adapter(cls, adapter: str | None) -> str | None:
        if adapter is not None and not re.fullmatch("hci[0-9]+", adapter):
            raise ValueError("should be hci0, hci1 and so on, as in /sys/class/bluetooth")
        return adapter

    def notify_uuids(self) -> tuple[str, ...]:
        given = self.notify_uuid or USUAL_UUIDS.get(self.protocol, NORDIC_UART)[0]
        return (given,) if isinstance(given, str) else given

    def channels(self) -> int:
        return len(self.notify_uuids())

    def uuids(self) -> tuple[str, str]:
        """The first characteristic to listen on, and the one to write to."""
        return self.notify_uuids()[0], self.write_uuid or USUAL_UUIDS.get(self.protocol, NORDIC_UART)[1]

    def describe(self) -> str:
        return f"ble {self.address}, {self.protocol}"

    def claims(self) -> dict[str, str]:
        return {"address": self.address}
