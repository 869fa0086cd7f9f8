"""The BLE devices that are recognised by what they advertise or offer, and their settings."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from starwatch_drivers.samples import STANDARD_GRAVITY
from starwatch_drivers.transports.device_settings import MOVELLA_DOT, WITMOTION


@dataclass(frozen=True, slots=True)
class KnownDevice:
    title: str
    names: str
    """A pattern for the start of its advertised name, in any case."""
    uuids: tuple[str, ...]
    """Services or characteristics that only it has."""
    keys: dict[str, Any]
    notes: tuple[str, ...] = ()


def _thingy(part: str) -> str:
    return f"ef68{part}-9b35-4933-9b10-52ffa9740042"


def _words(first_bit: int, axes: str, scale: float) -> dict[str, dict[str, Any]]:
    return {
        axis: {"bit": first_bit + 16 * index, "width": 16, "signed": True, "scale": float(f"{scale:.8g}")}
        for index, axis in enumerate(axes.split())
    }


KNOWN_DEVICES = (
    KnownDevice("Movella DOT", "(movella|xsens) ?dot", MOVELLA_DOT, {"protocol": "movella-dot"}),
    KnownDevice(
        "WitMotion unit",
        "(?-i:WT)",
        ("0000ffe5-0000-1000-8000-00805f9a34fb", *WITMOTION),
        {"protocol": "witmotion-ble"},
    ),
    KnownDevice(
        "Nordic Thingy:52",
        "thingy$",
        (_thingy("0100"), _thingy("0400"), _thingy("0406")),
        {
            "protocol": "custom",
            "notify_uuid": _thingy("0406"),
            "write_on_connect": [{"uuid": _thingy("0401"), "data": "E8 03 F4 01 64 00 32 00 01"}],
            "custom": {
                "length": 18,
                "order": "little",
                **_words(0, "ax ay az", -STANDARD_GRAVITY / 1024),
                **_words(48, "gx gy gz", math.radians(1 / 32)),
                **_words(96, "mx my mz", 1 / 16),
            },
        },
        ("write_on_connect asks for motion at 50 Hz and the field at 10 Hz. The unit keeps that.",),
    ),
)


def recognise(name: str | None, uuids: Collection[str]) -> KnownDevice | None:
    """By its UUIDs first, since users rename their units."""
    by_uuid = (known for known in KNOWN_DEVICES if any(uuid in uuids for uuid in known.uuids))
    by_name = (known for known in KNOWN_DEVICES if re.match(known.names, name or "", re.IGNORECASE))
    return next(by_uuid, None) or next(by_name, None)
