"""Asking BlueZ which devices it is connected to, for which bleak has no call."""

from bleak.backends.device import BLEDevice
from dbus_fast import BusType, Message, MessageType, unpack_variants
from dbus_fast.aio import MessageBus


async def connected_devices(adapter: str | None) -> list[BLEDevice]:
    """BlueZ keeps a link when its program is killed, and the unit then does not advertise."""
    bus = MessageBus(bus_type=BusType.SYSTEM)
    try:
        await bus.connect()
        reply = await bus.call(
            Message("org.bluez", "/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects")
        )
    finally:
        bus.disconnect()
    if reply.message_type is not MessageType.METHOD_RETURN:
        return []
    found = []
    for path, interfaces in reply.body[0].items():
        facts = unpack_variants(interfaces.get("org.bluez.Device1", {}))
        if facts.get("Connected") and adapter in (None, path.split("/")[-2]):
            found.append(
                BLEDevice(facts["Address"].upper(), facts.get("Name"), {"path": path, "props": facts})
            )
    return found
