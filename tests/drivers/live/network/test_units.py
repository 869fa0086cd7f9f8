"""Which unit is this? From messages to samples, with no socket."""

import itertools
import json
import math
import random

import numpy as np
import pytest

from starwatch_drivers.codecs import sw12
from starwatch_drivers.samples import Batch
from tests.support.senders import UNIX_S, message, network, reading, second_from


def frame(tilt_deg, counter):
    accel, mag = (np.array([vector], float) for vector in reading(tilt_deg).values())
    return sw12.encode(Batch(("1",), np.zeros(1, int), np.array([counter / 200]), accel, mag))


@pytest.mark.parametrize("hosts", ["aa", "ab"])
@pytest.mark.parametrize("offset", [0, 7, 3000])
async def test_two_sw12_senders_with_one_number_become_two_units(hosts, offset):
    async with network(protocol="sw12") as net:
        for tick in range(20):
            for counter in range(20 * tick, 20 * tick + 20):
                net.send(frame(0, counter + offset), hosts[0], 1)
                net.send(frame(40, counter), hosts[1], 2)
            net.wait(0.1)
            if tick == 3:
                net.samples.clear()
        assert net.tilts() == {"1": {0}, f"1@{hosts[1]}:2": {40}}
        assert len(net.samples) == 640
        assert "two senders use the id '1'" in net.health.fault.replace('"', "'")


@pytest.mark.parametrize("period_s", [0.05, 1, 30])
async def test_any_number_of_twins_are_parted(period_s):
    async with network() as net:
        for _ in range(8):
            net.samples.clear()
            for port in range(5):
                net.send(message(10 * port, name="imu"), "ab"[port % 2], port)
                net.wait(period_s / 5)
        assert sorted(map(sorted, net.tilts().values())) == [[0], [10], [20], [30], [40]]
        assert "two senders" in net.health.fault


@pytest.mark.parametrize("other", [{"tilt_deg": 40}, {"heading_deg": 40}])
@pytest.mark.parametrize(
    "stamps",
    [
        lambda t, _: [None],
        lambda t, _: second_from(UNIX_S + t),
        lambda t, second: second_from(100 + t + 500 * second),
    ],
    ids=["no stamps", "one clock", "two clocks"],
)
async def test_two_senders_behind_one_socket_are_a_fault(other, stamps):
    async with network() as net:
        for t in range(12):
            net.send(message(stamps=stamps(t, False)))
            net.wait(0.5)
            net.send(message(stamps=stamps(t + 0.5, True), **other))
            net.wait(0.5)
        assert "two senders use the id" in net.health.fault
        for t in range(12, 24):
            net.send(message(stamps=stamps(t, False)))
            net.wait(1)
        assert net.health.fault is None


@pytest.mark.parametrize("offset", [0, 7, 3000])
async def test_two_sw12_units_behind_one_socket_are_a_fault(offset):
    async with network(protocol="sw12") as net:
        for counter in range(400):
            net.send(frame(0, counter + offset) + frame(40, counter))
            if counter % 20 == 19:
                net.wait(0.1)
        assert "two senders use the id" in net.health.fault


@pytest.mark.parametrize(
    "tilt_deg",
    [
        lambda t, _: 40 * math.sin(math.pi * t),
        lambda t, _: 30 * math.sin(2 * math.pi * 7.3 * t),
        lambda _, chance: chance.gauss(0, 10),
        lambda t, _: 40 * (t // 2 % 2),
    ],
    ids=["rocking", "vibrating", "shaken", "a lid"],
)
async def test_one_unit_in_motion_is_not_taken_for_two(tilt_deg):
    async with network() as net:
        chance = random.Random(0)
        for step in range(800):
            net.send(message(tilt_deg(step / 20, chance)))
            net.wait(0.05)
            assert step % 50 or net.health.fault is None


async def test_a_vibration_in_step_with_the_samples_is_not_taken_for_two_units():
    async with network() as net:
        for step in range(100):
            net.send(json.dumps(reading(0) | {"acc": [(-1) ** step, 0, 9.8]}).encode())
            net.wait(0.01)
        assert net.health.fault is None


@pytest.mark.parametrize("name", [None, "imu"])
async def test_two_hosts_with_a_new_socket_for_each_datagram_are_two_units(name):
    async with network(sensor="imu") as net:
        chance = random.Random(0)
        for step in range(400):
            for host, tilt_deg in (("a", 0), ("b", 40)):
                # Few ports, so that some are handed out again.
                net.send(
                    message(tilt_deg, name=name), host, step if step < 20 else chance.randrange(100, 2000)
                )
                net.wait(0.1)
            if name and step == 1:
                net.samples.clear()
        assert net.tilts() == {"imu": {0}, "imu@b:0": {40}}
        assert (net.health.fault is None) == (name is None)


@pytest.mark.parametrize(
    ("host", "expected"), [("b", {"door": {0}, "door@b:2": {40}}), ("a", {"door": {0, 40}})]
)
@pytest.mark.parametrize("pause_s", [3, 600])
async def test_an_id_passes_on_only_within_one_address(host, expected, pause_s):
    async with network(sensor="door") as net:
        for tilt_deg, address in ((0, ("a", 1)), (40, (host, 2))):
            for _ in range(5):
                net.send(message(tilt_deg), *address)
                net.wait(0.1)
            net.wait(pause_s)
        assert (net.tilts(), net.health.fault, net.replaced) == (expected, None, [])


async def test_two_senders_that_begin_together_at_one_address_start_afresh_as_two():
    async with network() as net:
        for _, port in itertools.product(range(5), (1, 2)):
            net.send(message(40 * (port - 1)), "a", port)
            net.wait(0.1)
        assert (net.replaced, net.health.fault) == (["a"], None)
        del net.samples[:2]
        assert net.tilts() == {"a": {40}, "a:1": {0}}


async def test_a_named_unit_keeps_its_id_on_any_network_and_through_two_relays():
    async with network() as net:
        for second in range(90):
            hosts = (
                ["a"]
                if second < 20 or 40 <= second < 60
                else ["b"]
                if second < 40
                else ["ab", "ba"][second % 2]
            )
            for host in hosts:
                net.send(message(0, second_from(UNIX_S + second), name="phone"), host)
                net.wait(1 / len(hosts))
            assert net.health.fault is None
        assert (list(net.tilts()), len(net.samples)) == (["phone"], 900)


@pytest.mark.parametrize("one_sender", [True, False])
async def test_the_longest_silent_id_gives_way_unless_it_is_kept(one_sender):
    async with network(max_senders=4) as net:

        def hear(name):
            net.send(message(name=name), port=1 if one_sender else name)
            return [sample.id for sample in net.wait(2)] == [name]

        net.group.kept = {"a"}
        assert all(map(hear, "abcd"))
        assert not hear("e")
        assert "a new unit is refused" in net.health.fault
        net.wait(45)
        assert hear("b")
        net.wait(10)
        assert [hear(name) for name in "efg"] == [True, True, False]
        assert (net.removed, set(net.health.sensors)) == (["c", "d"], set("abef"))
        net.group.forget(["b"])
        assert hear("g")
        assert (set(net.health.sensors), net.health.fault) == (set("aefg"), None)


async def test_ids_without_end_never_fill_any_table():
    async with network(max_senders=200) as net:
        for minute in range(45):
            for number in range(200):
                net.send(message(name=f"{minute}/{number}"))
            assert len(net.wait(31)) == 200
            net.send(b" ")  # the sender stays known, with its decoder
            net.wait(31)
        assert len(net.removed) == 44 * 200
        assert len(net.health.sensors) == 200
