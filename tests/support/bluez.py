"""A stand-in for BlueZ on a private D-Bus, for real, unpatched bleak to talk to.

It models the calls and signals, and says nothing about radios or the real bluetoothd.
"""

import asyncio
import subprocess
import tempfile
import threading
from pathlib import Path

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from starwatch_drivers.transports.device_settings import NORDIC_UART
from tests.support.programs import need

BUS_CONFIG = """<busconfig><listen>unix:path={}</listen><auth>EXTERNAL</auth><policy context="default">
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"""
ADAPTER, DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
CHARACTERISTIC, OBJECTS = "org.bluez.GattCharacteristic1", "org.freedesktop.DBus.ObjectManager"
SERVICE = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"


def _variants(**values):
    kinds = {bool: "b", int: "n", list: "as", bytes: "ay", str: "s"}
    return {
        key: Variant("o" if key in ("Adapter", "Device", "Service") else kinds[type(value)], value)
        for key, value in values.items()
    }


class BleUnit:
    """Its methods may be called from any thread."""

    def __init__(self, bluez, address, adapter, name, uuids, more):
        self._bluez, self.address, self.name, self.uuids = bluez, address, name, uuids
        self.adapter = f"/org/bluez/{adapter}"
        self.path = f"{self.adapter}/dev_{address.replace(':', '_')}"
        self.keys = {"driver": "ble", "address": address}
        self.is_on, self.is_connected, self.is_heard = True, False, False
        self.on_connect = "accept"
        """Or "hang", or the name of an error."""
        self.notification_bytes = 244
        self.characteristics = [*zip(uuids, ("notify", "write"), strict=False), *more]
        """Each one's UUID and flag."""
        self.is_paired = True
        self.writes, self.written_to = [], []
        self.answer = lambda request: b""

    def send(self, data, characteristic=0):
        self._bluez.soon(self._bluez.notify, self, data, characteristic)

    def path_of(self, characteristic):
        return f"{self.path}/service0001/char{2 * characteristic + 2:04x}"

    def unplug(self):
        self.is_on = self.is_heard = False
        self._bluez.soon(self._bluez.drop, self, True)

    def plug(self):
        self.is_on = True


class BlueZ:
    def __init__(self):
        self.units, self.collisions = [], 0
        self._objects, self._scanning, self._connecting = {}, set(), set()

    def __enter__(self):
        # A socket's path must be short, which pytest's folders are not.
        self._folder = tempfile.TemporaryDirectory(prefix="bus")
        config = Path(self._folder.name, "bus.conf")
        config.write_text(BUS_CONFIG.format(config.with_name("bus")))
        command = [need("dbus-daemon", "dbus"), f"--config-file={config}", "--nofork", "--print-address"]
        self._daemon = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        self.address = self._daemon.stdout.readline().strip()
        assert self.address, "dbus-daemon did not start"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result(30)
        return self

    def __exit__(self, *_):
        self.soon(self._loop.stop)
        self._thread.join()
        self._bus.disconnect()
        self._loop.run_until_complete(self._bus.wait_for_disconnect())
        self._loop.close()
        self._daemon.terminate()
        self._daemon.communicate()
        self._folder.cleanup()

    def soon(self, function, *arguments):
        self._loop.call_soon_threadsafe(function, *arguments)

    def add_adapter(self, name, powered=True):
        self.soon(self._add, f"/org/bluez/{name}", ADAPTER, _variants(Powered=powered, Roles=["central"]))

    def add_unit(self, *, adapter="hci0", name="unit", uuids=NORDIC_UART, more=()):
        self.units.append(BleUnit(self, f"C4:00:00:00:00:{len(self.units):02X}", adapter, name, uuids, more))
        return self.units[-1]

    def notify(self, unit, data, characteristic=0):
        for start in range(0, len(data) * unit.is_heard, unit.notification_bytes):
            value = data[start : start + unit.notification_bytes]
            self._change(unit.path_of(characteristic), CHARACTERISTIC, Value=value)

    def drop(self, unit, forget=False):
        unit.is_connected = unit.is_heard = False
        if unit.path in self._objects:
            self._change(unit.path, DEVICE, ServicesResolved=False, Connected=False)
        for path in sorted(self._objects, reverse=True):
            if path.startswith(unit.path if forget else f"{unit.path}/"):
                removed = [path, list(self._objects.pop(path))]
                self._bus.send(Message.new_signal("/", OBJECTS, "InterfacesRemoved", "oas", removed))

    async def _start(self):
        self._bus = await MessageBus(self.address).connect()
        self._bus.add_message_handler(self._handle)
        await self._bus.request_name("org.bluez")
        self._advertise()

    def _add(self, path, interface, values):
        self._objects[path] = {interface: values}
        self._bus.send(
            Message.new_signal("/", OBJECTS, "InterfacesAdded", "oa{sa{sv}}", [path, {interface: values}])
        )

    def _change(self, path, interface, **values):
        self._objects[path][interface].update(changed := _variants(**values))
        signal = (
            "org.freedesktop.DBus.Properties",
            "PropertiesChanged",
            "sa{sv}as",
            [interface, changed, []],
        )
        self._bus.send(Message.new_signal(path, *signal))

    def _advertise(self):
        self._loop.call_later(0.01, self._advertise)
        for unit in self.units:
            if unit.is_on and not unit.is_connected and unit.adapter in self._scanning:
                if unit.path not in self._objects:
                    values = _variants(
                        Address=unit.address, Alias=unit.name, Name=unit.name, Adapter=unit.adapter
                    )
                    values |= _variants(UUIDs=[SERVICE], RSSI=-60, Connected=False, ServicesResolved=False)
                    self._add(unit.path, DEVICE, values)
                self._change(unit.path, DEVICE, RSSI=-60)

    def _handle(self, call):
        if call.message_type != MessageType.METHOD_CALL:
            return None
        if call.member == "GetManagedObjects":
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [self._objects])
        if call.path not in self._objects:
            return Message.new_error(call, "org.freedesktop.DBus.Error.UnknownObject", "no such object")
        if call.member in ("StartDiscovery", "Connect") and (self._scanning or self._connecting):
            self.collisions += 1
            return Message.new_error(call, "org.bluez.Error.InProgress", "Operation already in progress")
        unit = next((unit for unit in self.units if call.path.startswith(unit.path)), None)
        match call.member:
            case "StartDiscovery":
                self._scanning.add(call.path)
            case "StopDiscovery":
                self._scanning.discard(call.path)
            case "Connect" if unit.on_connect in ("accept", "hang"):
                self._connecting.add(unit)
                if unit.on_connect == "accept":
                    self._loop.call_later(0.002, self._connect, unit, call)
                return True
            case "Connect":
                return Message.new_error(call, f"org.bluez.Error.{unit.on_connect}", unit.on_connect)
            case "Disconnect":
                self._connecting.discard(unit)
                self.drop(unit)
            case "StartNotify" | "WriteValue" if not unit.is_paired:
                return Message.new_error(call, "org.bluez.Error.NotPermitted", "Not paired")
            case "StartNotify":
                self._loop.call_soon(setattr, unit, "is_heard", unit.is_connected)
            case "WriteValue":
                unit.written_to.append(self._objects[call.path][CHARACTERISTIC]["UUID"].value)
                unit.writes.append(bytes(call.body[0]))
                self._loop.call_soon(self.notify, unit, unit.answer(unit.writes[-1]))
        return Message.new_method_return(call)

    def _connect(self, unit, call):
        if unit not in self._connecting or unit.path not in self._objects:
            self._bus.send(Message.new_error(call, "org.bluez.Error.Failed", "cancelled"))
            return
        self._connecting.discard(unit)
        unit.is_connected, service = True, f"{unit.path}/service0001"
        self._change(unit.path, DEVICE, Connected=True)
        self._add(service, "org.bluez.GattService1", _variants(UUID=SERVICE, Device=unit.path))
        for index, (uuid, flag) in enumerate(unit.characteristics):
            self._add(
                unit.path_of(index),
                CHARACTERISTIC,
                _variants(UUID=uuid, Service=service, Flags=[flag]),
            )
        self._change(unit.path, DEVICE, ServicesResolved=True)
        self._bus.send(Message.new_method_return(call))
