import pytest

from starwatch_drivers.transports.device_settings import BleSettings
from tests.support.programs import starwatch
from tests.support.units import settings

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
    bluez.add_unit(name="board\x1b[2J")
    result = starwatch("scan", "--seconds", 1)
    assert result.returncode == 0
    assert 'C4:00:00:00:00:00   -60 dBm  WT901BLE67            protocol = "witmotion-ble"' in result.stdout
    assert r"board\x1b[2J" in result.stdout
    assert "Serial ports:" in result.stdout
