import asyncio
import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from pydantic import ValidationError

from starwatch_drivers.codecs.base import Clock, Frames
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.read_settings import ReplaySettings
from starwatch_drivers.live import owners
from starwatch_drivers.live.frame_source import FrameSource
from starwatch_drivers.samples import Batch, SourceHealth
from starwatch_drivers.transports.device_settings import BleSettings, SerialSettings, check_sources
from tests.support.units import SerialUnit, settings, sw12_bytes


@dataclass
class Faulty:
    where: str
    driver, name = "given", "faulty"

    async def run(self):
        assert self.where != "run"
        await asyncio.Event().wait()

    def drain(self, now):
        assert self.where != "drain"
        return Batch.empty()

    def health(self):
        return SourceHealth()


@pytest.fixture
def ports(tmp_path):
    units = [SerialUnit(tmp_path / name) for name in "ab"]
    yield units
    for unit in units:
        unit.unplug()


async def test_two_sources_with_one_id_are_reported_and_never_mixed(ports, reader, caplog):
    await reader.group.configure([settings(unit, name=unit.path.name) for unit in ports])
    await reader.hears(ports[0], 1)
    await reader.hears(ports[1], 2)
    ports[1].send(sw12_bytes([1, 3], range(5), level=-2))
    assert "sensor id 1 is also claimed by source a" in await reader.fault(1, having="claimed")
    await reader.until(lambda: len(reader.of("3")) == 5)
    assert (reader.of("1").accel > 0).all()
    assert [set(health.sensors) for health in reader.health] == [{"1"}, {"2", "3"}]
    assert sum("claimed" in record.getMessage() for record in caplog.records) == 1

    reader.clock.skipped_s += owners.HANDOVER_S
    await reader.hears(ports[1], 1)
    assert not any("claimed" in (health.fault or "") for health in reader.health)


@pytest.mark.parametrize("where", ["run", "drain"])
async def test_a_source_that_crashes_stops_no_other(ports, reader, where):
    await reader.group.configure([Faulty(where), Faulty("nowhere"), settings(ports[0])])
    assert "unexpected AssertionError" in await reader.fault()
    await reader.hears(ports[0])
    assert list(reader.group.health())[:2] == ["faulty", "faulty (2)"]
    assert not reader.group.finished


async def test_replays_begin_at_0_and_finish(tmp_path, reader):
    (path := tmp_path / "short.sw12").write_bytes(sw12_bytes([4], range(20)))
    await reader.group.configure([ReplaySettings(path=path)])
    await reader.until(lambda: reader.group.finished)
    assert reader.of("4").t.tolist() == (np.arange(20) / 200).tolist()


async def test_a_refused_reload_changes_nothing(tmp_path, ports, reader):
    await reader.group.configure([settings(ports[0])])
    with pytest.raises(InputError, match="missing"):
        await reader.group.configure([ReplaySettings(path=tmp_path / "missing.sw12")])
    await reader.hears(ports[0])


async def test_whatever_yields_frames_is_timed_and_its_losses_are_counted(reader):
    class Counting(FrameSource):
        driver, counters = "given", (0, 1, 1, 4)

        async def run(self):
            await asyncio.Event().wait()

        def take_frames(self):
            rows, self.counters = [(counter, *[1] * 10) for counter in self.counters], ()
            return [Frames.of_rows(Clock(0.01), rows)] if rows else []

        def health(self):
            return SourceHealth()

    await reader.group.configure([Counting(CodecSettings(mag_scale=2), name="mine", sensor="lid")])
    await reader.until(lambda: len(reader.of("lid")))
    assert np.diff(reader.of("lid").t) == pytest.approx([0.01, 0.03], rel=0.02)
    assert (reader.of("lid").mag == 2).all()
    assert (reader.health[0].sensors["lid"].lost, reader.health[0].sensors["lid"].duplicates) == (2, 1)


@pytest.mark.limits(max_queued_samples=10)
async def test_samples_that_nobody_takes_are_bounded_and_counted(ports, reader):
    await reader.group.configure([settings(ports[0], watchdog_s=600)])
    await reader.hears(ports[0], 9)
    async with asyncio.timeout(40):
        while not reader.health[0].dropped:
            reader.talk(ports[0])
            await asyncio.sleep(0.005)
    await reader.until(
        lambda: len(reader.of("1")) + reader.health[0].dropped == reader.health[0].sensors["1"].samples
    )


async def test_sensors_beyond_the_limit_are_reported_and_the_rest_go_on(ports, reader):
    await reader.group.configure([settings(ports[0], watchdog_s=600)])
    await reader.hears(ports[0], 0)
    for first in (1, 2101):
        ports[0].send(sw12_bytes(range(first, first + 2100), [0]))
        await reader.until(lambda first=first: len(reader.of(str(first + 1990))), lambda: ports[0].send(b""))
    await reader.fault(0, lambda: ports[0].send(b""), "limit of 4,096")
    await reader.hears(ports[0], 0)
    assert len(reader.samples.ids) == 4096


async def test_ids_in_lines_of_text_survive_a_reconnection(ports, reader):
    unit, form = ports[0], {"columns": ["sensor", "ax", "ay", "az"]}
    await reader.group.configure([settings(unit, protocol="text", text=form)])
    await reader.until(lambda: len(reader.of("hip")), lambda: unit.send(b"knee,1,1,1\nhip,2,2,2\n"))
    unit.unplug()
    unit.plug()
    await reader.until(lambda: len(reader.of("toe")), lambda: unit.send(b"hip,2,2,2\ntoe,3,3,3\n"))
    assert [set(reader.of(name).accel.flat) for name in ("knee", "hip", "toe")] == [{1}, {2}, {3}]


def test_a_port_is_the_same_under_another_name(tmp_path):
    (tmp_path / "alias").symlink_to(tmp_path / "port")
    first, second = (
        SerialSettings.model_validate({"port": n}, context={"folder": tmp_path}) for n in ("port", "alias")
    )
    check_sources([first, BleSettings(address="c4-00-00-00-00-0a")])
    with pytest.raises(ValueError, match="sources 1 and 2 both have the port"):
        check_sources([first, second])
    with pytest.raises(ValueError, match="both have the address"):
        check_sources([BleSettings(address="c4-00-00-00-00-0a"), BleSettings(address="C4:00:00:00:00:0A")])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"port": "socket://box"}, "socket://host:port"),
        ({"port": "rfc2217://box:1"}, "socket://host:port"),
        ({"protocol": "custom"}, "sources.custom"),
        ({"frame_bytes": 28}, "only for protocol"),
        ({"configure": True}, "no commands"),
        ({"protocol": "witmotion", "configure": True, "rate_hz": 150}, "one of 0.2"),
        ({"protocol": "ximu3", "configure": True, "rate_hz": 150}, "400 divided"),
        ({"protocol": "text", "text": {"columns": ["ax", "ay", "z"]}}, "no column"),
        ({"protocol": "text", "text": {"accel_scale": 2}}, "needs columns"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        SerialSettings(**{"port": "port"} | keys)


async def test_samples_that_a_stall_of_the_daemon_lost_are_counted_and_are_no_restart(ports, reader):
    await reader.group.configure([settings(unit := ports[0], watchdog_s=600)])
    await reader.hears(unit, 9)

    async def send(counters):
        count = len(reader.of("1")) + len(counters)
        unit.send(sw12_bytes([1], counters))
        await reader.until(lambda: len(reader.of("1")) == count)

    await send(range(100))
    reader.clock.skipped_s += 30
    await send(range(100, 300))
    await send(range(6100, 6120))
    assert (reader.health[0].sensors["1"].lost, reader.health[0].details.get("restarts")) == (5800, None)


@pytest.mark.parametrize(
    ("level", "replaced"), [(-1, ["1"]), (1, [])], ids=["another unit", "another receiver"]
)
async def test_an_id_that_passes_to_a_source_with_other_readings_starts_afresh(
    ports, level, replaced, reader
):
    told, counters = [], itertools.count(1000)
    reader.group.on_replaced = told.extend
    await reader.group.configure([settings(unit, watchdog_s=600) for unit in ports])
    await reader.hears(ports[0])

    def second():
        ports[1].send(sw12_bytes([1], [next(counters)], level))

    await reader.fault(1, lambda: (reader.talk(ports[0]), second()), "claimed")
    for _ in range(20):
        second()
        await reader.hears(ports[0])
    await reader.hears(ports[0], 2)
    reader.clock.skipped_s += owners.HANDOVER_S + 0.1
    count = len(reader.of("1"))
    await reader.until(lambda: len(reader.of("1")) > count, second)
    assert told == replaced
