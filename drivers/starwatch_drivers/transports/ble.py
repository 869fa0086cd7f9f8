"""Bluetooth Low Energy, through bleak and BlueZ."""

import asyncio
import contextlib
import re
from collections import Counter, deque
from collections.abc import AsyncIterator, Iterator, Sequence
from functools import partial

from bleak import BleakClient, BleakScanner
from bleak.args.bluez import BlueZScannerArgs
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakBluetoothNotAvailableReason,
    BleakDBusError,
    BleakError,
)

from starwatch_drivers.codecs.packets import Carrier, Packet
from starwatch_drivers.transports import LinkError
from starwatch_drivers.transports.bluez import connected_devices
from starwatch_drivers.transports.device_settings import BleSettings

__all__ = ["BleLink", "Radio", "discover"]

SCAN_TURN_S = 1.5
"""The longest that a scan on one adapter keeps the others waiting."""
CALL_TIMEOUT_S = 5.0
DISCONNECT_TIMEOUT_S = 3.0
MAX_WRITE_BYTES = 20
MAX_HELD_NOTIFICATIONS = 1 << 14
"""Over a minute at 200 Hz."""
NOTIFYING = {"notify", "indicate"}
NEEDS_PAIRING = re.compile("not paired|authenticat|authoriz|encryption|att error: 0x0[58cf]", re.IGNORECASE)
"""How BlueZ and bleak word it."""
STUCK_AFTER = 3
ABSENT_WAIT_S = 2.0
FAILED_WAIT_S = 30.0
PAIRING_WAIT_S = 10.0

_Unit = tuple[str | None, str]
"""An adapter and an address."""


class Radio:
    """Lets one scan or one connection attempt run at a time, since BlueZ refuses more.

    A scan serves everyone who waits, and gives way as soon as it sees any of them. So absent units, however
    many, do not delay one that is there.
    """

    def __init__(self, search_s: float = 3.0) -> None:
        """``search_s`` of scanning must miss a unit before it is reported absent."""
        self._search_s = search_s
        self._lock = asyncio.Lock()
        self._wanted: dict[_Unit, BLEDevice | None] = {}
        self._scanned_s: dict[str | None, float] = {}
        self.refusals: Counter[_Unit] = Counter()
        """How many attempts in a row BlueZ has answered with InProgress."""

    @contextlib.asynccontextmanager
    async def turn(self, adapter: str | None, address: str) -> AsyncIterator[BLEDevice]:
        """Find a unit, and keep the radio while the caller connects to it.

        A link that BlueZ still holds, as after a kill -9, is taken over. If it is dead, the watchdog ends it.
        """
        unit = (adapter, address)
        held = next((device for device in await held_devices(adapter) if device.address == address), None)
        enough_s = self._scanned_s.setdefault(adapter, 0.0) + self._search_s
        self._wanted[unit] = held
        try:
            while True:
                async with self._lock:
                    if not any(self._wanted.values()):
                        if (left_s := enough_s - self._scanned_s[adapter]) <= 0:
                            raise LinkError(
                                "not found; switch the unit on and bring it near. If it is connected "
                                "elsewhere, close the app that holds it, or run there: "
                                f"bluetoothctl disconnect {address}",
                                longest_wait_s=ABSENT_WAIT_S,
                            )
                        await self._scan(adapter, min(left_s, SCAN_TURN_S))
                    if device := self._wanted[unit]:
                        yield device
                        return
                await asyncio.sleep(0)
        finally:
            del self._wanted[unit]

    async def _scan(self, adapter: str | None, duration_s: float) -> None:
        # Cancelled while it starts or stops, a scan stays on in BlueZ, which then refuses every other.
        enough = asyncio.Event()
        scan = asyncio.create_task(self._scan_until(enough, adapter, duration_s))
        try:
            await asyncio.shield(scan)
        except asyncio.CancelledError:
            enough.set()
            await asyncio.gather(scan, return_exceptions=True)
            raise

    async def _scan_until(self, enough: asyncio.Event, adapter: str | None, duration_s: float) -> None:
        loop = asyncio.get_running_loop()

        def saw(device: BLEDevice, _advertisement: AdvertisementData) -> None:
            if (unit := (adapter, device.address.upper())) in self._wanted:
                self._wanted[unit] = device
                enough.set()

        async with asyncio.timeout(duration_s + CALL_TIMEOUT_S), BleakScanner(saw, bluez=_on(adapter)):
            began = loop.time()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(duration_s):
                    await enough.wait()
            self._scanned_s[adapter] += loop.time() - began


class BleLink:
    def __init__(self, settings: BleSettings, radio: Radio) -> None:
        self.dropped = 0
        self.suspects = "protocol and notify_uuid"
        self.device_name: str | None = None
        self._settings, self._radio = settings, radio
        self._client: BleakClient | None = None
        self._held: deque[Packet] = deque()
        self._is_lost = False

    async def open(self) -> None:
        await self.connect()
        await self.subscribe(self._settings.notify_uuids())
        for write in self._settings.write_on_connect:
            await self._write(
                write.uuid or self._settings.uuids()[1], "write_on_connect", write.data, whole=True
            )

    async def connect(self) -> None:
        settings, unit = self._settings, (self._settings.adapter, self._settings.address)
        with self._explaining():
            async with self._radio.turn(*unit) as device:
                self.device_name = device.name
                # A client that has lost its device may never find it again, so each attempt has a new one.
                self._client = BleakClient(device, self._on_lost, timeout=settings.connect_timeout_s)
                async with asyncio.timeout(settings.connect_timeout_s + CALL_TIMEOUT_S):
                    await self._client.connect()
            self._is_lost = not self._client.is_connected
        del self._radio.refusals[unit]

    def notifying_uuids(self) -> list[str]:
        """Of a connected unit, in its own order."""
        assert self._client
        offered = sorted(self._client.services.characteristics.values(), key=lambda one: one.handle)
        return [one.uuid for one in offered if NOTIFYING & set(one.properties)]

    async def subscribe(self, uuids: Sequence[str]) -> None:
        """The notifications of each are the packets of one channel."""
        assert self._client
        with self._explaining():
            for channel, uuid in enumerate(uuids):
                characteristic = self._characteristic(uuid, "notify_uuid", NOTIFYING)
                async with asyncio.timeout(CALL_TIMEOUT_S):
                    await self._client.start_notify(characteristic, partial(self._on_data, channel))

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        unit = (self._settings.adapter, self._settings.address)
        try:
            yield
        except LinkError:
            raise
        except Exception as error:  # bleak passes on whatever its D-Bus library raises
            is_refusal = isinstance(error, BleakDBusError) and error.dbus_error.endswith("InProgress")
            self._radio.refusals[unit] = self._radio.refusals[unit] + 1 if is_refusal else 0
            raise _unpaired(error, unit[1]) or _explained(
                error, unit[0], self._radio.refusals[unit]
            ) from None

    def _characteristic(self, uuid: str, key: str, needs: set[str]) -> BleakGATTCharacteristic:
        assert self._client
        fitting = [c for c in self._client.services.characteristics.values() if needs & set(c.properties)]
        for characteristic in fitting:
            if characteristic.uuid == uuid:
                return characteristic
        offered = ", ".join(sorted(c.uuid for c in fitting)[:8]) or "none"
        raise LinkError(
            f"the unit has no characteristic {uuid}; check protocol, or set {key} (it offers {offered})",
            longest_wait_s=FAILED_WAIT_S,
        )

    def _on_data(self, channel: int, _characteristic: BleakGATTCharacteristic, data: bytearray) -> None:
        if len(self._held) < MAX_HELD_NOTIFICATIONS:
            self._held.append(Packet(bytes(data), Carrier.NOTIFICATION, channel))
        else:
            self.dropped += 1

    def _on_lost(self, _client: BleakClient) -> None:
        self._is_lost = True

    def read_packets(self, limit_bytes: int) -> list[Packet]:
        if self._is_lost and not self._held:
            raise LinkError("the unit disconnected; it is read again when it is back in range")
        packets = []
        while self._held and limit_bytes > 0:
            packets.append(self._held.popleft())
            limit_bytes -= len(packets[-1].data)
        return packets

    def read(self, limit_bytes: int) -> bytes:
        data = b"".join(packet.data for packet in self.read_packets(limit_bytes))
        if rest := data[limit_bytes:]:
            self._held.appendleft(Packet(rest, Carrier.NOTIFICATION))
        return data[:limit_bytes]

    def patience_s(self) -> float:
        return 1.0

    async def write(self, data: bytes) -> None:
        await self._write(self._settings.uuids()[1], "write_uuid", data, whole=False)

    async def _write(self, uuid: str, key: str, data: bytes, *, whole: bool) -> None:
        """A value must be written whole, where a stream of commands may be cut anywhere."""
        assert self._client
        try:
            target = self._characteristic(uuid, key, {"write", "write-without-response"})
            is_answered = (
                "write" in target.properties if whole else "write-without-response" not in target.properties
            )
            # BlueZ does not tell the link's true size, and every link carries twenty bytes.
            size = len(data) if whole and is_answered else MAX_WRITE_BYTES
            async with asyncio.timeout(CALL_TIMEOUT_S):
                for start in range(0, len(data), size):
                    await self._client.write_gatt_char(target, data[start : start + size], is_answered)
        except LinkError:
            raise
        except Exception as error:
            text = "the unit took no command; it is read again when it is back in range"
            if whole and not self._is_lost:
                text = f"the unit refused what was written to {uuid}; check {key}"
            raise _unpaired(error, self._settings.address) or LinkError(text) from None

    async def close(self) -> None:
        # Even after a lost link: only this releases the client's own D-Bus connection.
        if self._client:
            client, self._client = self._client, None
            with contextlib.suppress(Exception):
                async with asyncio.timeout(DISCONNECT_TIMEOUT_S):
                    await client.disconnect()


async def discover(adapter: str | None, duration_s: float) -> list[tuple[BLEDevice, AdvertisementData]]:
    """The devices that advertise within this time. Raises LinkError."""
    try:
        async with asyncio.timeout(duration_s + CALL_TIMEOUT_S):
            return list(
                (await BleakScanner.discover(duration_s, return_adv=True, bluez=_on(adapter))).values()
            )
    except Exception as error:
        raise _explained(error, adapter, 0) from None


async def held_devices(adapter: str | None) -> list[BLEDevice]:
    """Those that are connected already. If BlueZ cannot be asked, a scan will tell why."""
    try:
        async with asyncio.timeout(CALL_TIMEOUT_S):
            return await connected_devices(adapter)
    except Exception:
        return []


def _unpaired(error: Exception, address: str) -> LinkError | None:
    if not (isinstance(error, BleakError) and NEEDS_PAIRING.search(str(error))):
        return None
    return LinkError(
        f"the unit is not paired, and asks to be; run: bluetoothctl pair {address}",
        longest_wait_s=PAIRING_WAIT_S,
    )


def _on(adapter: str | None) -> BlueZScannerArgs:
    return {"adapter": adapter} if adapter else {}


def _explained(error: Exception, adapter: str | None, refusals: int) -> LinkError:
    reason = error.reason if isinstance(error, BleakBluetoothNotAvailableError) else None
    name = error.dbus_error.rpartition(".")[2] if isinstance(error, BleakDBusError) else None
    wait_s = 5.0
    if reason is BleakBluetoothNotAvailableReason.POWERED_OFF or name == "NotReady":
        text = "the Bluetooth adapter is off; run: bluetoothctl power on (after rfkill unblock bluetooth)"
    elif reason is BleakBluetoothNotAvailableReason.DENIED_BY_SYSTEM or name == "AccessDenied":
        text = "no permission to use Bluetooth; add this user to the bluetooth group"
    elif reason:
        text = "there is no Bluetooth LE adapter; plug one in"
    elif isinstance(error, BleakError) and "adapter" in str(error) and "not found" in str(error):
        text = f"there is no Bluetooth adapter {adapter}; bluetoothctl list shows those there are"
    elif isinstance(error, TimeoutError):
        text, wait_s = (
            "connecting timed out; bring the unit nearer, or give it another adapter",
            FAILED_WAIT_S,
        )
    elif name in ("ServiceUnknown", "NameHasNoOwner", "NoReply") or isinstance(error, OSError | EOFError):
        text = (
            "no Bluetooth adapter can be reached, since BlueZ does not answer; run: systemctl start bluetooth"
        )
    elif refusals >= STUCK_AFTER:
        text = (
            "BlueZ stays busy with an earlier attempt; replug the adapter or run: systemctl restart bluetooth"
        )
        wait_s = FAILED_WAIT_S
    else:
        text = f"cannot connect: {str(error) or type(error).__name__}. If it lasts, try another adapter"
        wait_s = 10.0
    return LinkError(text, longest_wait_s=wait_s)
