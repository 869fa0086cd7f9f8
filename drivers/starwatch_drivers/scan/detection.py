"""Working out a port's baud rate and protocol, by listening alone."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.errors import InputError
from starwatch_drivers.scan.line_guess import guess_format
from starwatch_drivers.transports import LinkError
from starwatch_drivers.transports.device_settings import SerialSettings
from starwatch_drivers.transports.serial import SerialLink

__all__ = ["Finding", "detect", "identify"]

BAUDS = (115200, 460800, 9600, 921600, 230400, 57600, 38400, 19200, 1000000, 2000000, 500000, 4800)
CANDIDATES: tuple[dict[str, Any], ...] = (
    {"protocol": "sw12"},
    {"protocol": "witmotion"},
    {"protocol": "xsens"},
    {"protocol": "ximu3"},
    {"protocol": "text"},
    {"protocol": "witmotion-ble"},
    {"protocol": "witmotion-ble", "frame_bytes": 28},
)
ENOUGH_SAMPLES = 3
BOOT_S = 2.5
"""Opening a port restarts some boards, which take this long to speak."""
BANNER_BYTES = 1000
ROUND_S = 0.25
MAX_BYTES = 1 << 18


@dataclass(slots=True)
class Finding:
    keys: dict[str, Any]
    """For the source's table."""
    samples: int = 0
    units: list[str] = field(default_factory=list)
    """Empty where the frames carry no id."""
    notes: list[str] = field(default_factory=list)
    rate_hz: float | None = None


def identify(data: bytes) -> Finding | None:
    """The protocol of some bytes, if it is a known one."""
    findings = [finding for keys in CANDIDATES if (finding := _try(keys, data))]
    return max(findings, key=lambda finding: finding.samples) if findings else _plain_numbers(data)


def _try(keys: dict[str, Any], data: bytes) -> Finding | None:
    codec = make_codec(CodecSettings(**keys))
    frames = codec.feed(data)
    # An Xsens unit fresh from the factory sends valid messages with no sample in them.
    is_unconfigured = keys["protocol"] == "xsens" and codec.advice is not None and codec.bad_frames < 5
    if len(frames) < max(ENOUGH_SAMPLES, codec.bad_frames) and not is_unconfigured:
        return None
    finding = Finding(dict(keys), len(frames))
    if frames.unit is not None:
        finding.units = [str(unit) for unit in np.unique(frames.unit).tolist()]
    lacks_a_vector = np.isnan(frames.accel).all() or np.isnan(frames.mag).all()
    if lacks_a_vector and keys["protocol"] in ("witmotion", "xsens", "ximu3"):
        finding.keys["configure"] = True
        finding.notes.append(
            "It does not send both acceleration and field, so configure changes its outputs."
        )
    return finding


def _plain_numbers(data: bytes) -> Finding | None:
    if not (guess := guess_format(data)):
        return None
    table, lines = guess
    notes = [
        f"Its lines look like: {lines[-1]}",
        "The columns are a GUESS. Check them, and that accel_scale gives m/s².",
    ]
    keys: dict[str, Any] = {"protocol": "text", "text": table}
    names = make_codec(CodecSettings(**keys)).feed("\n".join([*lines, ""]).encode()).names
    return Finding(keys, len(lines), sorted(names or ()), notes)


async def detect(
    settings: SerialSettings,
    *,
    try_bauds: bool,
    listen_s: float,
    progress: Callable[[int], None],
    boot_s: float = BOOT_S,
) -> Finding:
    """Listen at the settings' baud rate and then, if asked, at the other usual ones. Raises InputError."""
    is_socket = settings.is_socket
    bauds = [
        settings.baud,
        *(baud for baud in BAUDS if try_bauds and not is_socket and baud != settings.baud),
    ]
    link, heard = SerialLink(settings), b""
    try:
        await link.open()
        for index, baud in enumerate(bauds):
            progress(baud)
            if index:
                link.set_baud(baud)
            finding, data = await _listen(link, listen_s, 0 if index else boot_s)
            if finding:
                finding.keys = ({} if is_socket else {"baud": baud}) | finding.keys
                return finding
            heard = heard or data
    except LinkError as error:
        raise InputError(f"{settings.port}: {error}") from None
    finally:
        await link.close()
    if not heard:
        raise InputError(
            f"{settings.port}: no data arrives; check that the unit is on, or give more --seconds"
        )
    raise InputError(
        f"{settings.port}: bytes arrive but no valid frame of a known protocol ({heard[:24].hex(' ')}); "
        "try --baud, or see docs/devices.md for custom frames"
    )


async def _listen(link: SerialLink, listen_s: float, boot_s: float) -> tuple[Finding | None, bytes]:
    """``boot_s`` more is allowed while there is little but silence, as from a board that is starting."""
    loop, data, waited_s = asyncio.get_running_loop(), b"", 0.0
    round_s = min(ROUND_S, listen_s)
    while waited_s < listen_s + (boot_s if len(data) < BANNER_BYTES else 0):
        data = (data + await _gather(link, round_s))[-MAX_BYTES:]
        waited_s += round_s
        read_at = loop.time()
        if first := identify(data):
            # Once more, for the rate and for units that had not spoken yet.
            more = await _gather(link, listen_s)
            span_s = loop.time() - read_at
            finding = identify(data + more) or first
            if finding.samples > first.samples and "text" not in finding.keys:
                finding.rate_hz = (finding.samples - first.samples) / span_s / max(len(finding.units), 1)
            return finding, data
    return None, data


async def _gather(link: SerialLink, duration_s: float) -> bytes:
    loop, data = asyncio.get_running_loop(), bytearray()
    began = loop.time()
    while loop.time() - began < duration_s and len(data) < 8 * MAX_BYTES:
        await asyncio.sleep(0.01)
        data += link.read(MAX_BYTES)
    return bytes(data)
