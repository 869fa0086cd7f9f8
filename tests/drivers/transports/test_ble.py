import asyncio
import itertools
import subprocess
import tomllib

import numpy as np
import pytest

from starwatch.simulation import Scenario, random_units
from starwatch.simulation.devices import SPEAKERS
from starwatch_drivers.live.shared import LiveLimits, Shared
from starwatch_drivers.scan.probing import probe
from starwatch_drivers.scan.survey import ble_lines, source_block
from starwatch_drivers.transports.device_settings import MOVELLA_DOT, NORDIC_UART, BleSettings
from tests.support.programs import STARWATCH, starwatch
from tests.support.units import settings
from tests.support.wire import spoken

ABSENT = "C4:00:00:00:01:{:02X}"


@pytest.mark.limits(ble_search_s=3600)
async def test_nine_units_connect_one_at_a_time_past_any_number_of_absent_ones(bluez, reader):
    units = [bluez.add_unit() for _ in range(9)]
    absent = [BleSettings(address=ABSENT.format(number)) for number in range(20)]
    await reader.group.configure([*absent, *(settings(unit, grace_s=600) for unit in units)])
    await reader.until(lambda: all(unit.is_heard for unit in units))
    assert bluez.collisions == 0


async def test_a_unit_that_never_answers_gives_the_radio_back(bluez, reader):
    mute, unit = bluez.add_unit(), bluez.add_unit()
    mute.on_connect = "hang"
    await reader.group.configure([settings(mute, connect_timeout_s=0.2), settings(unit)])
    assert "timed out" in await reader.fault()
    await reader.hears(unit)
    assert bluez.collisions == 0


@pytest.mark.limits(ble_search_s=0.05)
async def test_a_unit_that_is_not_found_brings_the_cure_once(bluez, reader, caplog):
    await reader.group.configure([BleSettings(address=ABSENT.format(0))])
    assert f"bluetoothctl disconnect {ABSENT.format(0)}" in await reader.fault()
    assert sum("not found" in record.getMessage() for record in caplog.records) == 1


async def test_lasting_refusals_say_that_the_adapter_needs_attention(bluez, reader):
    (unit := bluez.add_unit()).on_connect = "InProgress"
    await reader.group.configure([settings(unit)])
    await reader.fault(having="replug the adapter")
    unit.on_connect = "accept"
    await reader.hears(unit)


async def test_each_unit_uses_its_own_adapter(bluez, reader):
    bluez.add_adapter("hci1")
    near, far = bluez.add_unit(), bluez.add_unit(adapter="hci1")
    missing = BleSettings(address=ABSENT.format(0), adapter="hci7")
    await reader.group.configure([missing, settings(near, adapter="hci0"), settings(far, adapter="hci1")])
    await reader.hears(near, 1)
    await reader.hears(far, 2)
    assert "no Bluetooth adapter hci7" in await reader.fault()


@pytest.mark.limits(ble_search_s=3600)
async def test_a_unit_absent_from_one_adapter_does_not_hold_up_another(bluez, reader):
    bluez.add_adapter("hci1")
    unit = bluez.add_unit(adapter="hci1")
    await reader.group.configure(
        [BleSettings(address=ABSENT.format(0), adapter="hci0"), settings(unit, adapter="hci1")]
    )
    await reader.hears(unit)


async def test_uuids_can_be_set_and_a_wrong_one_names_the_choice(bluez, reader):
    unit = bluez.add_unit(uuids=[f"0000ffe{n}-0000-1000-8000-00805f9b34fb" for n in (1, 2)])
    await reader.group.configure([settings(unit)])
    assert "0000ffe1-" in await reader.fault(having="notify_uuid")
    await reader.group.configure([settings(unit, notify_uuid="FFE1")])
    await reader.hears(unit)


async def test_settings_are_sent_again_on_each_connection_in_small_writes(bluez, reader):
    unit = bluez.add_unit()
    await reader.group.configure([settings(unit, protocol="ximu3", configure=True)])
    await reader.until(lambda: b"".join(unit.writes).count(b'{"apply":null}\n') == 1)
    unit.unplug()
    unit.plug()
    await reader.until(lambda: b"".join(unit.writes).count(b'{"apply":null}\n') == 2)
    assert max(map(len, unit.writes)) == 20


async def test_with_no_bus_the_serial_sources_carry_on(new_port, reader):
    await reader.group.configure([BleSettings(address=ABSENT.format(0)), settings(unit := new_port())])
    assert "systemctl start bluetooth" in await reader.fault()
    await reader.hears(unit)


@pytest.mark.parametrize(("has_adapter", "words"), [(False, "no Bluetooth LE adapter"), (True, "power on")])
async def test_an_adapter_that_is_missing_or_off_is_waited_for(bare_bluez, reader, has_adapter, words):
    if has_adapter:
        bare_bluez.add_adapter("hci1", powered=False)
    await reader.group.configure([settings(unit := bare_bluez.add_unit())])
    await reader.fault(having=words)
    bare_bluez.add_adapter("hci0")
    await reader.hears(unit)


def test_scan_lists_what_advertises(bluez):
    bluez.add_unit(name="WT901BLE67")
    bluez.add_unit(name="Movella DOT")
    bluez.add_unit(name="board\x1b[2J")
    result = starwatch("scan", "--seconds", 1)
    assert result.returncode == 0
    assert 'C4:00:00:00:00:00   -60 dBm  WT901BLE67            protocol = "witmotion-ble"' in result.stdout
    assert r"board\x1b[2J" in result.stdout
    assert "Serial ports:" in result.stdout
    blocks = tomllib.loads(result.stdout[result.stdout.index("# Found") :])["sources"]
    assert sorted(block["protocol"] for block in blocks) == ["movella-dot", "witmotion-ble"]


async def test_five_movella_dots_at_60_hz_lose_no_sample_and_come_back(bluez, reader):
    units = [bluez.add_unit(uuids=MOVELLA_DOT) for _ in range(5)]
    batch = Scenario(random_units(1), 10, 60, gyro=True).samples(0, 10)
    frames = SPEAKERS["movella-dot"](60).frames(batch)
    sources = [
        settings(u, protocol="movella-dot", sensor=str(n), watchdog_s=600) for n, u in enumerate(units)
    ]

    async def stream(first, stop):
        for end in range(first + 10, stop + 1, 10):
            for frame, unit in itertools.product(frames[end - 10 : end], units):
                unit.send(frame)
            await reader.until(lambda end=end: all(len(reader.of(str(n))) == end for n in range(5)))

    await reader.group.configure(sources)
    await reader.until(lambda: all(unit.writes[:1] == [b"\x01\x01\x14"] and unit.is_heard for unit in units))
    await stream(0, 60)
    units[2].unplug()
    units[2].writes.clear()
    units[2].plug()
    await reader.until(lambda: units[2].writes)
    await stream(60, 120)
    assert [(h.bad_frames, h.sensors[str(n)].lost) for n, h in enumerate(reader.health)] == [(0, 0)] * 5
    assert (units[2].written_to[-1], reader.health[2].reconnects) == (MOVELLA_DOT[1], 1)


async def test_parts_on_several_characteristics_and_bytes_written_on_connecting(bluez, reader):
    uuids = [f"0000ffe{n}-0000-1000-8000-00805f9b34fb" for n in range(4)]
    unit = bluez.add_unit(uuids=uuids[:2], more=[(uuids[2], "notify"), (uuids[3], "write")])
    writes = [{"data": "01"}, {"uuid": "ffe3", "data": "AB" * 32}]
    keys = {"notify_uuid": ["ffe2", "ffe0"], "write_uuid": "ffe1", "write_on_connect": writes, "sensor": "a"}
    text = {"columns": ["ax", "ay", "az", "mx", "my", "mz"]}
    await reader.group.configure([settings(unit, protocol="text", text=text, **keys)])
    await reader.until(lambda: len(unit.writes) == 2)
    assert (unit.writes, unit.written_to) == ([b"\x01", b"\xab" * 32], [uuids[1], uuids[3]])
    unit.send(b"4,5,6", 0)
    unit.send(b"1,2,3", 2)
    await reader.until(lambda: len(reader.of("a")))
    assert [*reader.of("a").accel[0], *reader.of("a").mag[0]] == [1, 2, 3, 4, 5, 6]


async def test_a_unit_that_is_not_paired_brings_the_command_that_pairs_it(bluez, reader):
    (unit := bluez.add_unit()).is_paired = False
    await reader.group.configure([settings(unit)])
    assert f"bluetoothctl pair {unit.address}" in await reader.fault()
    unit.is_paired = True
    await reader.hears(unit)


async def test_the_link_of_a_killed_process_is_taken_over(bluez, reader):
    unit = bluez.add_unit()
    with subprocess.Popen(
        [*STARWATCH, "scan", unit.address, "--seconds", "600"], stderr=subprocess.DEVNULL
    ) as killed:
        await reader.until(lambda: unit.is_heard)
        killed.kill()
    assert unit.is_connected
    assert "connected" in (await ble_lines(None, 0.05))[0]
    await reader.group.configure([settings(unit)])
    await reader.hears(unit)
    await reader.group.configure([])
    await reader.until(lambda: not unit.is_connected)


@pytest.mark.parametrize("kind", ["renamed dot", "lines with no end", "two characteristics"])
async def test_the_block_for_an_address_reads_the_unit(bluez, reader, kind):
    own = "19b10001-e8f2-537e-4f6c-d104768a1214"
    uuids = MOVELLA_DOT if kind == "renamed dot" else (own, NORDIC_UART[1])
    unit = bluez.add_unit(uuids=uuids, more=[(own.replace("0001", "0002"), "notify")])
    dot = spoken("movella-dot", 1, noise_counts=0)[1][0]

    def speak():
        unit.send({"renamed dot": dot, "lines with no end": b"0,0,9.8,20,3,-40"}.get(kind, b"0,0,9.8"))
        unit.send(b"20,3,-40" * (kind == "two characteristics"), 2)

    probing = asyncio.create_task(probe(unit.address.lower(), Shared(LiveLimits()), tell=print, listen_s=0.1))
    await reader.until(probing.done, speak)
    assert unit.writes == []
    (keys,) = tomllib.loads(source_block(*probing.result()))["sources"]
    await reader.group.configure([BleSettings(**keys)])
    await reader.until(lambda: len(reader.of(unit.address)), speak)
    assert np.isfinite(reader.samples.mag).any()
    assert np.linalg.norm(np.nanmean(reader.samples.accel, 0)) == pytest.approx(9.8, abs=0.02)
