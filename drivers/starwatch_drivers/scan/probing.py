"""What is at a place that the user names: a port, or a BLE address."""

from collections.abc import Callable
from pathlib import Path

from pydantic import ValidationError

from starwatch_drivers.errors import InputError
from starwatch_drivers.live.shared import Shared
from starwatch_drivers.scan.detection import BAUDS, Finding, detect
from starwatch_drivers.scan.survey import is_address
from starwatch_drivers.transports.device_settings import BleSettings, SerialSettings

LISTEN_S = 1.0


async def probe(
    place: str,
    shared: Shared,
    *,
    tell: Callable[[str], None],
    baud: int | None = None,
    adapter: str | None = None,
    listen_s: float | None = None,
    may_ask: bool = True,
) -> tuple[str, Finding]:
    """The place as a config should have it, and what is there. Raises InputError."""
    if is_address(place):
        from starwatch_drivers.scan.ble_detection import detect_ble  # loads bleak

        try:
            unit = BleSettings(address=place, adapter=adapter)
        except ValidationError:
            raise InputError("--adapter should be hci0, hci1 and so on, as in /sys/class/bluetooth") from None
        tell("Connecting")
        finding = await detect_ble(unit, shared.radio, listen_s=listen_s or LISTEN_S)
        finding.keys = ({"adapter": adapter} if adapter else {}) | finding.keys
        return unit.address, finding
    try:
        keys = {"port": place, "baud": baud or BAUDS[0]}
        port = SerialSettings.model_validate(keys, context={"folder": Path.cwd()})
    except (ValidationError, RuntimeError):
        raise InputError(
            f"{place!r}: a port is a path such as /dev/ttyUSB0, or socket://host:port, "
            "and a BLE address is like C4:7F:51:0A:3B:9E"
        ) from None

    def progress(tried: int) -> None:
        tell("Listening" if port.is_socket else f"Listening at {tried} baud")

    return port.port, await detect(
        port, try_bauds=baud is None, listen_s=listen_s or LISTEN_S, progress=progress, may_ask=may_ask
    )
