"""What phone apps and bridges send."""

import asyncio
import json
import socket

import aiohttp
import numpy as np
import pytest

from starwatch_drivers.transports.network_settings import PostSettings, UdpSettings
from tests.support.boards import G, error_deg
from tests.support.live_cases import TILTED, messages_of
from tests.support.senders import network


async def port_of(reader, source):
    await reader.group.configure([source])
    await reader.until(lambda: reader.health[0].details["port"])
    return reader.health[0].details["port"]


async def replies_to(reader, messages):
    port, replies = await port_of(reader, PostSettings(port=0, protocol="sensor-logger")), []
    async with aiohttp.ClientSession() as session:
        for message in messages:
            async with session.post(f"http://127.0.0.1:{port}/", json=message) as reply:
                replies.append((reply.status, await reply.text()))
    return replies


def with_only(message, *names, session="s"):
    return message | {"sessionId": session, "payload": [e for e in message["payload"] if e["name"] in names]}


@pytest.mark.parametrize(
    ("name", "unit", "unverified"),
    [("iphone_default", "phone", ["phone"]), ("watch_only", "phone/watch", None)],
)
async def test_an_iphone_with_its_defaults_and_a_watch_are_upright(name, unit, unverified, reader):
    assert await replies_to(reader, messages_of(name)) == [(200, "ok\n")] * 4
    await reader.until(lambda: len(reader.of(unit)) == 40)
    batch, health = reader.samples, reader.health[0]
    assert (batch.ids, health.fault, health.details.get("sign_unverified")) == ((unit,), None, unverified)
    assert error_deg(batch, TILTED) < 1
    assert np.linalg.norm(batch.accel.mean(0)) == pytest.approx(G, rel=0.01)
    assert 0 < np.abs(batch.gyro).max() < 0.02


@pytest.mark.parametrize("names", [("accelerometer", "magnetometer"), ("location",)])
async def test_a_recording_with_no_gravity_is_told_so_in_the_app_and_the_cure_works(names, reader):
    messages = messages_of("iphone_default")
    for entry in (entry for message in messages for entry in message["payload"]):
        entry["name"] = "location" if entry["name"] == "gyroscope" else entry["name"]
    trial = {"deviceId": "phone", "sessionId": "", "payload": [{"name": "test", "time": 1, "values": []}]}
    lacking = [with_only(message, *names) for message in messages[:2]]
    cured = [with_only(message, *names, "accelerometer", "gravity", session="t") for message in messages[2:]]
    replies = await replies_to(reader, [trial, *lacking, *cured])
    assert [status for status, _ in replies] == [200, 499, 499, 200, 200]
    assert "switch on both Accelerometer and Gravity" in replies[1][1]
    await reader.until(lambda: len(reader.of("phone")) == 20)


async def test_sensagrams_datagrams_are_one_unit(reader):
    port = await port_of(reader, UdpSettings(port=0, protocol="json"))
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for message in messages_of("typed_values"):
            sender.sendto(json.dumps(message).encode(), ("127.0.0.1", port))
            await asyncio.sleep(0)
        await reader.until(lambda: len(reader.samples) == 20)
    assert (reader.samples.ids, reader.health[0].fault) == (("127.0.0.1",), None)
    assert error_deg(reader.samples, TILTED) < 1


async def test_a_bridges_stamps_in_whole_seconds_lose_nothing():
    async with network() as net:
        for message in messages_of("whole_second_stamps"):
            net.send(json.dumps(message).encode())
            net.wait(1.285)
        (sensor,) = net.health.sensors.values()
    assert (sensor.samples, sensor.lost, sensor.duplicates) == (47, 0, 0)
    assert {sample.tilt_deg for sample in net.samples} == {20}


async def test_other_devices_are_no_fault_between_a_slow_units_reports():
    async with network(keys={"ax": "x_axis", "ay": "y_axis", "az": "z_axis"}) as net:
        net.send(json.dumps(messages_of("axis_keys")[0]).encode())
        net.wait(20)
        net.send(b'{"state": "ON"}')
        net.wait(0.2)
        assert (net.health.fault, net.health.details["refused"]) == (None, {"malformed": 1})
