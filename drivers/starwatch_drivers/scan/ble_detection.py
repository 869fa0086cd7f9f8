"""Working out the protocol of a BLE device: by its name and its characteristics, or else by listening."""

import asyncio
import re
from collections.abc import Sequence

from starwatch_drivers.codecs.framing import without_colours
from starwatch_drivers.codecs.packets import Packet, Parts
from starwatch_drivers.errors import InputError
from starwatch_drivers.lines.shapes import NUMBER
from starwatch_drivers.scan.detection import MAX_BYTES, Finding, listen, unknown_bytes
from starwatch_drivers.scan.known_devices import recognise
from starwatch_drivers.transports import LinkError
from starwatch_drivers.transports.ble import BleLink, Radio
from starwatch_drivers.transports.device_settings import MAX_CHARACTERISTICS, NORDIC_UART, BleSettings

_HOUSEKEEPING = re.compile("0000(2a05|2a19)-|8ec900")
"""Service Changed, Battery Level, and Nordic's firmware update."""
FIRST_NOTIFICATION_S = 3.0


async def detect_ble(settings: BleSettings, radio: Radio, *, listen_s: float) -> Finding:
    """It connects and subscribes, and writes nothing. Raises InputError."""
    link = BleLink(settings, radio)
    try:
        await link.connect()
        offered = link.notifying_uuids()
        if known := recognise(link.device_name, offered):
            return Finding(dict(known.keys), notes=list(known.notes), title=known.title)
        uuids = (
            [NORDIC_UART[0]]
            if NORDIC_UART[0] in offered
            else [u for u in offered if not _HOUSEKEEPING.match(u)]
        )
        if not uuids:
            raise InputError(f"{settings.address}: it has no characteristic that sends; check its sketch")
        await link.subscribe(uuids := uuids[:MAX_CHARACTERISTICS])
        return await _listen(link, uuids, listen_s, settings.address)
    except LinkError as error:
        raise InputError(f"{settings.address}: {error}") from None
    finally:
        await link.close()


async def _listen(link: BleLink, uuids: Sequence[str], listen_s: float, address: str) -> Finding:
    packets: list[Packet] = []

    async def heard(duration_s: float) -> bytes:
        await asyncio.sleep(duration_s)
        packets.extend(link.read_packets(MAX_BYTES))
        return _as_stream(packets)

    finding, data = await listen(heard, listen_s, FIRST_NOTIFICATION_S)
    sending = [uuids[channel] for channel in sorted({packet.channel for packet in packets})]
    if finding is None:
        sizes = {uuids[packet.channel]: len(packet.data) for packet in packets}
        told = "".join(f"\n  {uuid} sends {size} bytes at a time" for uuid, size in sizes.items())
        raise InputError(f"{address}: {unknown_bytes(data, cure='')}{told}")
    if sending != [NORDIC_UART[0]]:
        finding.keys["notify_uuid"] = sending if len(sending) > 1 else sending[0]
    return finding


def _as_stream(packets: list[Packet]) -> bytes:
    """As the codec will see them. Text with no line ends is a line for each notification."""
    texts = [without_colours(packet.data).rstrip(b"\0") for packet in packets]
    channels = sorted({packet.channel for packet in packets})
    if not all(
        text.decode(errors="replace").replace("\t", "").strip().isprintable() and text.isascii()
        for text in texts
    ):
        return b"".join(packet.data for packet in packets)
    if len(channels) > 1 and not any(re.search("[A-Za-z]", NUMBER.sub("", text.decode())) for text in texts):
        parts = Parts(len(channels))
        renumbered = (
            Packet(text.strip(), channel=channels.index(p.channel))
            for text, p in zip(texts, packets, strict=True)
        )
        return b"".join(
            b",".join(part for part, _ in whole) + b"\n" for p in renumbered for whole in parts.add(p)
        )
    has_line_ends = len(channels) == 1 and any(b"\n" in text or b"\r" in text for text in texts)
    return b"".join(texts) if has_line_ends else b"".join(b"\n" + text.strip() for text in texts) + b"\n"
