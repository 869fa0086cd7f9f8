"""The source that a phone posts to, and how to point Sensor Logger at it."""

import contextlib
import fcntl
import io
import secrets
import socket
import struct
import sys
from pathlib import Path
from typing import Any

from rich.text import Text

from starwatch_drivers.errors import InputError

EVERYWHERE = "0.0.0.0"
TOKEN_LETTERS, TOKEN_LENGTH = "abcdefghjkmnpqrstuvwxyz23456789", 16
"""79 bits that are easy to type on a phone: no capitals, and nothing that looks like another."""
SIOCGIFADDR = 0x8915
SETTINGS = (
    "In Sensor Logger:",
    "  1. Settings, Data Streaming: switch on HTTP Push, and enter the Push URL below.",
    "  2. Switch on Accelerometer, Gravity, Gyroscope and Magnetometer.",
    "  3. In the settings, switch on uncalibrated data, which shows the sign of an iPhone's acceleration.",
    "     Standardise Units & Frames may be on or off.",
    "  4. Start a recording. The phone must be on the same network as this machine.",
)


def phone_source(host: str, port: int) -> dict[str, Any]:
    """With a new token, and with a free port if that one is taken."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in (port, 0):
        with (
            contextlib.suppress(OSError, UnicodeError),
            socket.create_server((host, candidate), family=family) as trial,
        ):
            token = "".join(secrets.choice(TOKEN_LETTERS) for _ in range(TOKEN_LENGTH))
            keys = {"host": host, "port": trial.getsockname()[1], "protocol": "sensor-logger", "token": token}
            return {"driver": "http", "name": "phones", **keys}
    raise InputError(f"--phone-host: cannot listen on {host}; give an address of this machine")


def instructions(source: dict[str, Any]) -> list[Text]:
    hosts = local_addresses() if source["host"] == EVERYWHERE else [source["host"]]
    first, *others = (
        f"http://{f'[{host}]' if ':' in host else host}:{source['port']}/{source['token']}"
        for host in hosts or ["127.0.0.1"]
    )
    return [
        *map(Text, SETTINGS),
        *_qr_code(first),
        Text.assemble("Push URL:   ", (first, "bold")),
        *(Text(f"or:         {other}") for other in others),
        *([] if hosts else [Text("This machine is on no network, so no phone can reach it yet.", "yellow")]),
        Text(),
    ]


def local_addresses() -> list[str]:
    """This machine's IPv4 addresses, that of its default route first. Nothing is sent."""
    routed, found = [], {}
    with contextlib.suppress(OSError):
        routes = map(str.split, Path("/proc/net/route").read_text().splitlines())
        routed = [route[0] for route in routes if route[1:2] == ["00000000"]]
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for _, name in socket.if_nameindex():
            with contextlib.suppress(OSError):
                answer = fcntl.ioctl(handle, SIOCGIFADDR, struct.pack("256s", name.encode()))
                found[name] = socket.inet_ntoa(answer[20:24])
    names = sorted(found, key=lambda name: name not in routed)
    return [found[name] for name in names if not found[name].startswith("127.")]


def _qr_code(address: str) -> list[Text]:
    """Nothing where the terminal's encoding has no blocks to draw it with."""
    import segno

    segno.make(address, micro=False).terminal(drawing := io.StringIO(), compact=True, border=2)
    try:
        drawing.getvalue().encode(sys.stdout.encoding or "ascii")
    except UnicodeError:
        return []
    return [Text(line, "bright_white on black") for line in drawing.getvalue().splitlines()]
