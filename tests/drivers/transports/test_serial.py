import asyncio
import contextlib
import errno
import os
import resource
import socket
import termios

import pytest
import serial

from starwatch_drivers.live import device
from starwatch_drivers.transports import LinkError
from starwatch_drivers.transports.device_settings import SerialSettings
from starwatch_drivers.transports.serial import SerialLink
from tests.support.units import settings, sw12_bytes


async def test_a_missing_port_is_logged_once_and_tried_at_least_every_second(
    tmp_path, reader, caplog, monkeypatch
):
    waits, sleep = [], asyncio.sleep

    async def noted(duration_s):
        if asyncio.current_task().get_name().startswith("source"):
            waits.append(duration_s)
            duration_s = 0
        await sleep(duration_s)

    monkeypatch.setattr(device.asyncio, "sleep", noted)
    await reader.group.configure([SerialSettings(port=str(tmp_path / "none"))])
    await reader.until(lambda: len(waits) > 20)
    assert "no such port" in reader.health[0].fault
    assert len(caplog.records) == 1
    assert (waits[:3], max(waits)) == ([0.05, 0.1, 0.2], 1)


async def test_no_permission_names_the_group(new_port, monkeypatch):
    unit = new_port()
    unit.path.chmod(0)
    if os.geteuid() == 0:  # nothing is forbidden to root

        def refuse(*_):
            raise PermissionError(errno.EACCES, "Permission denied")

        monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(LinkError, match="dialout"):
        await SerialLink(settings(unit)).open()


@pytest.mark.parametrize("name", ["file", ""])
async def test_what_is_not_a_port_is_named_so(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(LinkError, match="not a serial port"):
        await SerialLink(SerialSettings(port=str(tmp_path / name))).open()


async def test_a_busy_port_is_waited_for_and_then_held(new_port, reader):
    unit = new_port()
    with serial.Serial(str(unit.path), exclusive=True):
        await reader.group.configure([settings(unit, baud=460800)])
        assert "ModemManager" in await reader.fault()
    await reader.hears(unit)
    assert termios.tcgetattr(unit.fileno())[5] == termios.B460800
    with pytest.raises(serial.SerialException, match="exclusively"):
        serial.Serial(str(unit.path), exclusive=True)


async def test_a_stable_name_is_followed_to_another_device(new_port, reader):
    first, second = new_port(), new_port()
    await reader.group.configure([settings(first)])
    await reader.hears(first)
    first.unplug()
    first.path.symlink_to(second.path.readlink())
    await reader.hears(second, 2)


async def test_idle_and_hung_up_are_told_apart(new_port):
    await (link := SerialLink(settings(unit := new_port()))).open()
    assert link.read(100) == b""
    unit.unplug()
    with pytest.raises(LinkError, match="unplugged"):
        link.read(100)
    with pytest.raises(LinkError, match="unplugged"):
        await link.write(b"x")
    await link.close()


async def test_opening_asks_for_low_latency_and_sets_the_lines(new_port, monkeypatch):
    asked, real = [], serial.Serial.set_low_latency_mode

    def noted(port, value):
        asked.append((value, port.dtr, port.rts))
        real(port, value)

    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", noted)
    await (link := SerialLink(settings(new_port(), dtr=False))).open()
    await link.close()
    assert asked == [(True, False, True)]


async def test_descriptors_above_1024(new_port, reader):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
    unit = new_port()
    fillers = [os.open(os.devnull, os.O_RDONLY) for _ in range(1030)]
    try:
        await reader.group.configure([settings(unit, protocol="witmotion-ble", sensor="a")])
        await reader.until(
            lambda: unit.writes and len(reader.samples), lambda: unit.send(b"\x55\x61" + bytes(18))
        )
    finally:
        for fd in fillers:
            os.close(fd)
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


async def test_a_burst_far_beyond_the_terminals_buffer_is_read_between_ticks(new_port, reader):
    await reader.group.configure([settings(unit := new_port())])
    await reader.hears(unit, 99)
    unit.send(sw12_bytes(range(16), range(200)))
    async with asyncio.timeout(40):
        while sum(s.samples for name, s in reader.health[0].sensors.items() if name != "99") < 3200:
            unit.send(b"")
            await asyncio.sleep(0.005)
    await reader.until(lambda: len(reader.of("15")) == 200)


async def test_a_socket_url_connects_and_reconnects(reader):
    async def greet(_reader, writer):
        numbers.append(len(numbers))
        writer.write(sw12_bytes([numbers[-1]], range(5)))
        writer.close()

    numbers = []
    with socket.socket() as box:
        box.bind(("127.0.0.1", 0))
        await reader.group.configure([SerialSettings(port=f"socket://127.0.0.1:{box.getsockname()[1]}")])
        assert "connection refused" in await reader.fault()
        async with await asyncio.start_server(greet, sock=box):
            await reader.until(lambda: len(reader.of("1")))
            await reader.group.configure([])
    assert (len(reader.of("0")), len(reader.of("1"))) == (5, 5)


async def test_a_flood_on_one_port_holds_up_no_other(new_port, reader):
    async def flood(_reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while True:
                writer.write(b"\x55" * (1 << 20))
                await writer.drain()

    async with await asyncio.start_server(flood, "127.0.0.1", 0) as box:
        flooded = SerialSettings(
            port=f"socket://127.0.0.1:{box.sockets[0].getsockname()[1]}", protocol="witmotion"
        )
        await reader.group.configure([flooded, settings(unit := new_port())])
        await reader.until(lambda: reader.health[0].bad_frames)
        before = reader.health[0].bad_frames
        await asyncio.sleep(0.05)
        reader.group.drain(reader.group.now())
        assert (reader.health[0].bad_frames - before) * 11 <= 3 * device.MAX_HELD_BYTES
        await reader.hears(unit)
        await reader.group.configure([])
