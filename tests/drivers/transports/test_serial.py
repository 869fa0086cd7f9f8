import asyncio
import contextlib
import errno
import os
import resource
import socket
import termios
import threading
import time

import pytest
import serial

from starwatch_drivers.live.device import Backoff
from starwatch_drivers.live.shared import LiveLimits
from starwatch_drivers.transports import LinkError
from starwatch_drivers.transports.device_settings import SerialSettings
from starwatch_drivers.transports.serial import SerialLink
from tests.support.units import settings, sw12_bytes


@pytest.mark.limits(first_wait_s=1e-6)
async def test_a_missing_port_is_logged_once_however_often_it_is_tried(tmp_path, reader, caplog):
    await reader.group.configure([SerialSettings(port=str(tmp_path / "port"))])
    assert "no such port" in await reader.fault()
    await reader.until(lambda: reader.group.now() > 0.1)
    assert len(caplog.records) == 1


async def test_a_missing_port_is_tried_at_least_every_second(tmp_path):
    with pytest.raises(LinkError) as refusal:
        await SerialLink(SerialSettings(port=str(tmp_path / "none"))).open()
    backoff = Backoff(LiveLimits().first_wait_s)
    waits_s = [backoff.next_s(refusal.value.longest_wait_s) for _ in range(20)]
    assert (waits_s[:3], max(waits_s)) == ([0.05, 0.1, 0.2], 1)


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


@contextlib.contextmanager
def flooding(filler):
    """The port of a box that sends as fast as it is read, from a thread of its own."""

    def flood():
        with contextlib.suppress(OSError), box.accept()[0] as connection:
            while True:
                connection.sendall(filler * (1 << 16))

    with socket.create_server(("127.0.0.1", 0)) as box:
        threading.Thread(target=flood, daemon=True).start()
        yield f"socket://127.0.0.1:{box.getsockname()[1]}"


async def test_a_flood_on_one_port_holds_up_no_other(new_port, reader):
    # Delays are counted in the loop's own CPU time, which a busy machine does not stretch.
    with flooding(b"\x55") as port:
        await reader.group.configure(
            [SerialSettings(port=port, protocol="witmotion"), settings(unit := new_port())]
        )
        await reader.hears(unit)
        await reader.until(lambda: reader.health[0].bad_frames)
        flooded_before, delays_s = reader.health[0].bad_frames, []
        for _ in range(50):
            began = time.thread_time()
            await reader.hears(unit)
            delays_s.append(time.thread_time() - began)
        assert reader.health[0].bad_frames > flooded_before
        assert reader.health[1].sensors["1"].lost == 0
        await reader.group.configure([])
    # A tenth of a tick. The two longest are left out, since a garbage collection may fall in them.
    assert sorted(delays_s)[-3] < 0.01
