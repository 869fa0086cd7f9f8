"""What holds on serial and on BLE."""

import asyncio
import os
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

from starwatch.simulation.devices import SPEAKERS
from starwatch_drivers.transports.device_settings import NORDIC_UART, USUAL_UUIDS
from tests.support.units import settings, sw12_bytes
from tests.support.wire import PROTOCOLS, keys_for, spoken


def warnings(caplog):
    return [
        r.getMessage() for r in caplog.records if r.levelname == "WARNING" and r.name.startswith("starwatch")
    ]


async def test_every_protocol_at_once(new_unit, reader):
    batch, sources, units = spoken("sw12", 200, noise_counts=0)[0], [], {}
    for protocol in PROTOCOLS:
        unit = new_unit(uuids=USUAL_UUIDS.get(protocol, NORDIC_UART))
        speaker = SPEAKERS[protocol](200)
        unit.answer, unit.notification_bytes = speaker.answer, 244 if protocol == "sensor-logger" else 20
        name = {"sw12": "1", "custom": "2"}.get(protocol, protocol)
        units[name] = unit, speaker
        sources.append(
            settings(unit, sensor=name, configure=protocol in ("xsens", "ximu3"), **keys_for(protocol))
        )
    await reader.group.configure(sources)
    steps = iter(range(10**6))

    def speak():
        sample, t = batch.take(slice(1)), np.array([next(steps) / 200])
        for name, (unit, speaker) in units.items():
            unit.send(
                b"".join(speaker.frames(type(batch)((name,), sample.sensor, t, sample.accel, sample.mag)))
            )

    await reader.until(lambda: all(np.isfinite(reader.of(name).mag).sum() >= 9 for name in units), speak)
    for name in units:
        found = reader.of(name)
        assert_allclose(np.nanmean(found.accel, 0), batch.accel[0], atol=0.01)
        assert_allclose(np.nanmean(found.mag, 0), batch.mag[0], atol=0.01)
        assert (np.diff(found.t) >= 0).all()
    assert b"".join(units["ximu3"][0].writes).endswith(b'{"apply":null}\n')
    assert not any(units[name][0].writes for name in ("1", "2", "witmotion", "text"))


async def test_health_counts_losses_repeats_and_damage(new_unit, reader):
    await reader.group.configure([settings(unit := new_unit(), name="rig")])
    await reader.hears(unit, 9)
    frames = sw12_bytes([1, 2], [65533, 65534, 65534, 65535, 3])
    unit.send(frames + b"\0" * 18 + sw12_bytes([1, 2], [4]))
    await reader.until(lambda: len(reader.of("2")) == 5 and reader.health[0].state == "streaming")
    health = reader.group.health()["rig"]
    assert (health.fault, health.bad_frames, health.reconnects) == (None, 1, 0)
    assert [(s.samples, s.lost, s.duplicates) for s in map(health.sensors.get, "12")] == [(5, 3, 1)] * 2


@pytest.mark.limits(first_wait_s=0.001, longest_pause_s=0.004)
async def test_100_unplugs_leave_no_descriptor_or_task(new_unit, reader):
    await reader.group.configure([settings(unit := new_unit())])
    await reader.hears(unit)

    def resources():
        return len(os.listdir("/proc/self/fd")), len(asyncio.all_tasks())  # noqa: PTH208

    before = resources()
    for _ in range(100):
        count = reader.health[0].reconnects
        unit.unplug()
        unit.plug()
        await reader.until(lambda count=count: reader.health[0].reconnects > count)
        await reader.hears(unit)
    await reader.until(lambda: all(np.less_equal(resources(), before)))


async def test_a_unit_that_comes_late_or_returns_is_read(new_unit, reader):
    (unit := new_unit()).unplug()
    await reader.group.configure([settings(unit), settings(other := new_unit())])
    await reader.hears(other, 2)
    for _ in range(2):
        unit.plug()
        await reader.hears(unit)
        await reader.until(lambda: reader.health[0].fault is None)
        unit.unplug()
        await reader.fault()
        assert reader.health[0].state == "failed"


async def test_half_a_frame_does_not_outlive_its_connection(new_unit, reader):
    await reader.group.configure([settings(unit := new_unit())])
    await reader.hears(unit)
    frame = sw12_bytes([7], [0])
    unit.send(sw12_bytes([6], [0]) + frame[:9])
    await reader.until(lambda: len(reader.of("6")))
    unit.unplug()
    unit.plug()
    await reader.until(lambda: reader.health[0].reconnects and unit.is_heard)
    unit.send(frame[9:])
    await reader.hears(unit, 8)
    assert not len(reader.of("7"))


async def test_silence_is_reconnected_but_only_after_the_grace(new_unit, reader):
    patient, unit = new_unit(), new_unit()
    await reader.group.configure([settings(one, watchdog_s=0.3, grace_s=600) for one in (patient, unit)])
    await reader.until(lambda: patient.is_heard)
    await reader.hears(unit)
    assert "no data arrives" in await reader.fault(1)
    await reader.until(lambda: reader.health[1].reconnects == 1)
    await reader.hears(unit)
    assert (reader.health[0].reconnects, reader.health[0].fault) == (0, None)


async def test_a_wrong_protocol_is_logged_once_and_stops_nobody(new_unit, reader, caplog):
    wrong, right, frames = new_unit(), new_unit(), spoken("witmotion", 1)[1]
    await reader.group.configure(
        [settings(wrong, watchdog_s=0.4, grace_s=0), settings(right, watchdog_s=600)]
    )
    await reader.until(lambda: reader.health[0].reconnects >= 2, lambda: wrong.send(frames[0]))
    await reader.fault(0, lambda: wrong.send(frames[0]), "bytes arrive but no valid frame")
    await reader.hears(right)
    assert sum("bytes arrive but no valid frame" in line for line in warnings(caplog)) == 1


async def test_a_stalled_daemon_does_not_blame_its_units(new_unit, reader):
    await reader.group.configure([settings(unit := new_unit(), watchdog_s=0.5)])
    await reader.hears(unit)
    await reader.until(lambda: reader.health[0].state == "streaming", lambda: reader.talk(unit))
    time.sleep(0.6)
    end = reader.group.now() + 0.2
    await reader.until(lambda: reader.group.now() > end, lambda: reader.talk(unit))
    assert (reader.health[0].reconnects, reader.health[0].fault) == (0, None)


async def test_a_reload_keeps_unchanged_sources_and_lets_go_of_the_rest(new_unit, reader):
    kept, changed, removed = new_unit(), new_unit(), new_unit()
    await reader.group.configure([settings(unit, watchdog_s=600) for unit in (kept, changed, removed)])
    for number, unit in enumerate((kept, changed, removed)):
        await reader.hears(unit, number)
    await reader.group.configure([settings(changed, name="new"), settings(kept, watchdog_s=600)])
    assert not removed.is_connected
    await reader.hears(changed, 2)
    await reader.hears(kept, 0)
    assert [list(health.sensors) for health in reader.health] == [["2"], ["0"]]
    assert reader.health[1].sensors["0"].samples == len(reader.of("0"))


async def test_stopping_at_any_moment_lets_go_of_the_unit(new_unit, reader):
    unit = new_unit()
    for milliseconds in range(30):
        await reader.group.configure([settings(unit)])
        await asyncio.sleep(milliseconds / 1000)
        await reader.group.configure([])
        await reader.until(lambda: not unit.is_connected)
    await reader.group.configure([settings(unit)])
    await reader.hears(unit)
