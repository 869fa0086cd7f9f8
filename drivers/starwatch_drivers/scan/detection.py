"""Working out a port's baud rate and protocol, by listening."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.base import Codec, Frames
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.codecs.xsens import GO_TO_CONFIG, REQUEST_ID, message
from starwatch_drivers.errors import InputError
from starwatch_drivers.lines.guess import UnsureError, guess_lines, question
from starwatch_drivers.lines.shapes import text_lines
from starwatch_drivers.quantities import physics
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
    {"protocol": "json"},
    {"protocol": "sensor-logger"},
    {"protocol": "movella-dot"},
)
ENOUGH_SAMPLES = 3
BOOT_S = 2.5
"""Opening a port restarts some boards, which take this long to speak."""
BANNER_BYTES = 1000
ROUND_S = 0.25
SLOW_TEXT_ROUNDS = 8
"""Text that is too little to judge is listened to so many times longer: sketches often print at 1 Hz."""
ANSWER_S = 0.1
"""An Xsens unit answers within a few milliseconds."""
MAX_BYTES = 1 << 18

Heard = Callable[[float], Awaitable[bytes]]
"""Listens for so many seconds more, and gives all that has come so far."""


@dataclass(slots=True)
class Finding:
    keys: dict[str, Any]
    """For the source's table."""
    samples: int = 0
    units: list[str] = field(default_factory=list)
    """Empty where the frames carry no id."""
    notes: list[str] = field(default_factory=list)
    rate_hz: float | None = None
    title: str | None = None
    """What kind of device it is, where that was recognised without its samples."""
    needs_more: bool = False
    """Whether listening for longer may correct it."""


def identify(data: bytes, bytes_per_s: float | None = None) -> Finding | None:
    """The protocol of some bytes, if it is a known one and there is no doubt."""
    with contextlib.suppress(UnsureError):
        return _identified(data, bytes_per_s)
    return None


def _identified(data: bytes, bytes_per_s: float | None = None) -> Finding | None:
    findings = [finding for keys in CANDIDATES if (finding := _try(keys, data))]
    return max(findings, key=lambda finding: finding.samples) if findings else _plain_lines(data, bytes_per_s)


def _try(keys: dict[str, Any], data: bytes) -> Finding | None:
    codec = make_codec(CodecSettings(**keys))
    frames = codec.feed(data)
    # A unit may send valid messages with no sample in them, as an Xsens does when it leaves the factory.
    if max(len(frames), codec.messages) < max(ENOUGH_SAMPLES, codec.bad_frames):
        return None
    if keys["protocol"] == "movella-dot" and not physics.gravity_unit(frames.accel):
        return None  # its frames have no header and no checksum
    finding = Finding(dict(keys), len(frames))
    if frames.unit is not None:
        finding.units = (
            sorted(filter(None, frames.names)) if frames.names else list(map(str, np.unique(frames.unit)))
        )
    lacks_a_vector = np.isnan(frames.accel).all() or np.isnan(frames.mag).all()
    if lacks_a_vector and keys["protocol"] in ("witmotion", "xsens", "ximu3"):
        finding.keys["configure"] = True
        finding.notes.append(
            "It does not send both acceleration and field, so configure changes its outputs."
        )
    if keys["protocol"] == "json":
        _state_units(finding, codec, frames)
    return finding


def _state_units(finding: Finding, codec: Codec, frames: Frames) -> None:
    """What was judged at rest goes into the block, since the next start may be in motion."""
    if codec.advice:
        raise UnsureError(codec.advice)
    accel, gyro = codec.details.get("assumed_accel_unit", "m/s²"), codec.details.get("assumed_gyro_unit")
    if accel != "m/s²":
        finding.keys["accel_unit"] = (
            accel if accel == "g" else float(accel.removeprefix("1/").removesuffix(" g"))
        )
    if gyro and codec.details["gyro_unit_evidence"] == "custom":
        finding.notes.append("The angular rate states no unit. It will be judged as the unit turns.")
    elif gyro:
        finding.notes.append(
            f"The angular rate states no unit, and is taken for {gyro}. If wrong, set gyro_unit."
        )
        finding.keys |= {} if (accel, gyro) == ("m/s²", "rad/s") else {"gyro_unit": gyro}
    if np.isnan(frames.mag).all():
        finding.notes.append("It sends no magnetic field, so it gives tilt and no heading.")


def _plain_lines(data: bytes, bytes_per_s: float | None) -> Finding | None:
    if not (guess := guess_lines(data, bytes_per_s)):
        return None
    keys: dict[str, Any] = {"protocol": "text"} | (
        {"mag_scale": guess.mag_scale} if guess.mag_scale != 1 else {}
    )
    notes = ["Its lines look like:", *(f"  {' '.join(line.split())}" for line in guess.sample), *guess.notes]
    return Finding(
        keys | {"text": guess.table}, guess.samples, guess.units, notes, needs_more=guess.needs_more
    )


async def detect(
    settings: SerialSettings,
    *,
    try_bauds: bool,
    listen_s: float,
    progress: Callable[[int], None],
    boot_s: float = BOOT_S,
    may_ask: bool = True,
) -> Finding:
    """Listen at the settings' baud rate and then, if asked, at the other usual ones. Raises InputError.

    Nothing is written, except that with ``may_ask`` a port that is wholly silent is asked for an Xsens unit.
    """
    others = [baud for baud in BAUDS if try_bauds and not settings.is_socket and baud != settings.baud]
    link, unknown = SerialLink(settings), b""
    try:
        await link.open()
        for index, baud in enumerate([settings.baud, *others]):
            progress(baud)
            if index:
                link.set_baud(baud)
            finding, data = await listen(_hearing(link), listen_s, 0 if index else boot_s)
            if not (data or unknown) and may_ask:
                finding = await _waiting_xsens(link, min(ANSWER_S, listen_s))
            if finding:
                finding.keys = ({} if settings.is_socket else {"baud": baud}) | finding.keys
                return finding
            # Lines of text show that the baud rate is right. A boot message alone may come at another.
            if len(text_lines(data)) >= ENOUGH_SAMPLES and text_lines(
                b"\n%s\n" % await _hearing(link)(listen_s)
            ):
                keys = "" if settings.is_socket else f" at {baud} baud"
                raise InputError(f'{settings.port}{keys}, protocol "text": {unknown_bytes(data)}')
            unknown = unknown or data
    except LinkError as error:
        raise InputError(f"{settings.port}: {error}") from None
    finally:
        await link.close()
    raise InputError(f"{settings.port}: {unknown_bytes(unknown)}")


def unknown_bytes(data: bytes, cure: str = "try --baud, or ") -> str:
    """What to tell the user of bytes that were not identified."""
    if not data:
        return "no data arrives; check that the unit is on, or give more --seconds"
    try:
        _identified(data)
    except UnsureError as error:
        return question(error, text_lines(data))
    return (
        f"bytes arrive but no valid frame of a known protocol ({data[:24].hex(' ')}); "
        f"{cure}see docs/protocols.md for custom frames"
    )


async def listen(heard: Heard, listen_s: float, boot_s: float) -> tuple[Finding | None, bytes]:
    """``boot_s`` more is allowed while there is little but silence, as from a board that is starting."""
    loop, data, waited_s = asyncio.get_running_loop(), b"", 0.0
    round_s, slow_s = min(ROUND_S, listen_s), 0.0
    while waited_s < listen_s + max(boot_s if len(data) < BANNER_BYTES else 0, slow_s):
        data = await heard(round_s)
        waited_s, read_at = waited_s + round_s, loop.time()
        try:
            first = _identified(data[-MAX_BYTES:])
        except UnsureError as error:
            first, slow_s = None, listen_s * (SLOW_TEXT_ROUNDS if error.needs_more else 2)
        if first:
            # Once more, for the rate, for units that had not spoken yet, and for a surer guess.
            count = len(data)
            for _ in range(SLOW_TEXT_ROUNDS):
                data = await heard(listen_s)
                span_s = loop.time() - read_at
                finding = identify(data[max(count - MAX_BYTES, 0) :], (len(data) - count) / span_s)
                if not (finding and finding.needs_more):
                    break
            finding = finding or (None if "text" in first.keys else first)
            if finding and finding.samples > first.samples and "text" not in finding.keys:
                finding.rate_hz = (finding.samples - first.samples) / span_s / max(len(finding.units), 1)
            return finding, data
    return None, data


def _hearing(link: SerialLink) -> Heard:
    data = bytearray()

    async def heard(duration_s: float) -> bytes:
        loop = asyncio.get_running_loop()
        began, limit = loop.time(), len(data) + 8 * MAX_BYTES
        while loop.time() - began < duration_s and len(data) < limit:
            await asyncio.sleep(0.01)
            data.extend(link.read(MAX_BYTES))
        return bytes(data)

    return heard


async def _waiting_xsens(link: SerialLink, answer_s: float) -> Finding | None:
    """An Xsens unit that was left in its configuration mode says nothing until it is asked.

    Neither request changes such a unit.
    """
    codec = make_codec(CodecSettings(protocol="xsens"))
    with contextlib.suppress(LinkError):
        await link.write(message(REQUEST_ID) + message(GO_TO_CONFIG))
    answer = await _hearing(link)(answer_s)
    for request in (REQUEST_ID, GO_TO_CONFIG):  # a port may echo
        answer = answer.replace(message(request), b"")
    codec.feed(answer)
    if not codec.messages:
        return None
    note = "It is waiting in its configuration mode, so configure sets its outputs and starts it."
    return Finding({"protocol": "xsens", "configure": True}, notes=[note], title="Xsens unit")
