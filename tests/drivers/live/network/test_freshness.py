"""Is this sample new? From messages to dated samples, with no socket."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from starwatch_drivers.codecs.base import Clock, Frames
from starwatch_drivers.live.network.freshness import Freshness
from tests.support.senders import UNIX_S, message, network, reading, second_from
from tests.support.units import sw12_bytes

either_clock = pytest.mark.parametrize("zero_s", [UNIX_S, 1000], ids=["Unix time", "uptime"])


def released(arrivals):
    """Of batches of one second that arrive at these times: when each went on, and the samples dropped."""
    freshness, out = Freshness(), []
    for now in np.arange(0, 12, 0.1).round(1).tolist():
        for second in [second for when, second in arrivals if when == now]:
            rows = [(second * 1000 + 10 * k, *[0] * 10) for k in range(100)]
            freshness.add(Frames.of_rows(Clock(1e-3, counts=False, is_exact=True), rows), now)
        out += [(now, frames.stamp[0] / 1000) for frames in freshness.due(now)]
    return out, freshness.dropped


@pytest.mark.parametrize(
    ("arrivals", "expected", "late"),
    [
        ([(1, 0), (2, 1), (3, 2)], [(1, 0), (2, 1), (3, 2)], 0),
        ([(1, 0), (2, 2), (3, 1), (4, 3)], [(1, 0), (3, 1), (3, 2), (4, 3)], 0),
        ([(1, 0), (3, 2), (4, 3), (6, 1)], [(1, 0), (4.3, 2), (4.3, 3)], 100),
        ([(1, 0), (2, 1), (2.5, 1), (3, 2)], [(1, 0), (2, 1), (3, 2)], 100),
        ([(1, 0), (11.5, 11)], [(1, 0), (11.5, 11)], 0),
        ([(1, second) for second in range(30)], [(1, second) for second in range(30)], 0),
    ],
    ids=["in order", "swapped", "too late", "twice", "a pause", "a backlog"],
)
def test_batches_go_on_in_order(arrivals, expected, late):
    assert released(arrivals) == (expected, late)


def stream(net, start_s, seconds, tilt_deg=0, rate_hz=10):
    """A batch a second. Gives, for each, whether it was passed on as fresh."""
    fresh = []
    for second in range(seconds):
        net.send(message(tilt_deg, second_from(start_s + second, rate_hz), name="u"))
        now = net.clock.now
        fresh.append(any(sample.t > now - 0.5 for sample in net.wait(1)))
    return fresh


@either_clock
@pytest.mark.parametrize("rate_hz", [1, 10], ids=["single samples", "batches"])
@pytest.mark.parametrize("change_s", [-3600, -45, -8, 12, 40, 86_400])
async def test_a_changed_clock_is_followed_after_ten_seconds(zero_s, rate_hz, change_s):
    async with network() as net:
        stream(net, zero_s + 4000, 50, 0, rate_hz)
        assert stream(net, zero_s + 4050 + change_s, 15, 40, rate_hz) == [False] * 10 + [True] * 5
        health = net.health
        assert (health.details["late_samples"], health.details["restarts"]) == (10 * rate_hz, 1)
        assert (health.sensors["u"].lost, health.fault) == (0, None)


async def test_a_slow_units_changed_clock_takes_three_messages():
    async with network() as net:
        counts = []
        for number in range(8):
            net.send(message(number, [UNIX_S + 30 * number - 3600 * (number >= 3)], name="u"))
            counts.append(len(net.wait(30)))
        assert counts == [1, 1, 1, 0, 0, 1, 1, 1]


@either_clock
@pytest.mark.parametrize("stray_s", [-300, -45, 6, 40, 1e6])
async def test_one_stray_batch_changes_nothing(zero_s, stray_s):
    async with network() as net:
        stream(net, zero_s, 5)
        net.send(message(40, second_from(zero_s + 5 + stray_s), name="u"))
        assert all(stream(net, zero_s + 5, 50))
        assert (net.tilts(), net.health.details["late_samples"]) == ({"u": {0}}, 10)


@either_clock
@pytest.mark.parametrize("among_live", [False, True])
async def test_six_batches_from_five_minutes_ago_are_dropped_and_counted(zero_s, among_live):
    async with network() as net:
        stream(net, zero_s, 5)
        for second in range(6):
            net.send(message(40, second_from(zero_s - 300 + second), name="u"))
            stream(net, zero_s + 5 + second, 1) if among_live else net.wait(1)
        assert all(stream(net, zero_s + 11, 5)[2:])
        assert (net.tilts(), net.health.details["late_samples"]) == ({"u": {0}}, 60)
        assert net.health.fault is None


async def test_a_backlog_that_comes_after_five_minutes_keeps_its_age():
    async with network() as net:
        stream(net, UNIX_S, 5)
        net.wait(300)
        assert not any(stream(net, UNIX_S + 5, 6, 40))
        assert all(stream(net, UNIX_S + 311, 3))
        assert len(net.samples) == 140


@pytest.mark.parametrize("zero_s", [UNIX_S, 1000, 0])
@pytest.mark.parametrize("rate_hz", [1, 10])
async def test_what_was_received_is_a_repeat_however_long_it_goes_on(zero_s, rate_hz):
    async with network() as net:
        stream(net, zero_s, 30, 40, rate_hz)
        stream(net, zero_s + 30, 300, 0, rate_hz)
        assert not any(stream(net, zero_s, 30, 40, rate_hz))
        assert "came before" in net.health.fault
        assert all(stream(net, zero_s + 360, 3, 0, rate_hz))


@pytest.mark.parametrize(
    ("uptime_s", "silent_s", "first_s"), [(600, 0, 0), (600, 9, 8), (2, 0, 0), (40, 1, 3)]
)
async def test_a_board_that_reboots_is_followed_at_once(uptime_s, silent_s, first_s):
    async with network() as net:
        stream(net, uptime_s - 2, 2)
        net.wait(silent_s)
        assert all(stream(net, first_s, 5, 40))
        assert (net.health.details["late_samples"], net.health.details["restarts"]) == (0, 1)


async def test_old_batches_that_only_looked_like_a_reboot_are_dropped_once_the_clock_goes_on():
    async with network() as net:
        stream(net, 300, 5)
        for second in range(6):
            net.send(message(40, second_from(second), name="u"))
            net.wait(0.5)
            stream(net, 305 + 1.5 * second, 1)
        assert sum(sample.tilt_deg == 40 for sample in net.samples) == 10


async def test_a_board_that_sleeps_and_boots_for_each_report_is_always_heard():
    async with network() as net:
        for number, uptime_s in enumerate([1.5, 1.48, 1.48, 1.52, 1.3, 2.9, 1.5]):
            net.send(message(number, [uptime_s], name="u"))
            assert [sample.t for sample in net.wait(60)] == [pytest.approx(60 * number, abs=0.5)]


async def test_counted_frames_go_through_wraps_and_outages_and_old_ones_are_dropped():
    async with network(protocol="sw12") as net:

        def send(first, count=20, level=1.0):
            net.send(sw12_bytes([1], range(first, first + count), level))
            return len(net.wait(0.1))

        assert {send(first) for first in range(64_000, 68_000, 20)} == {20}
        assert [send(64_000 + 20 * k, level=-1.0) for k in range(5)] == [0] * 5
        assert send(68_100) == 20
        net.wait(200)
        assert send(108_120) == 20
        assert send(0, level=2.0) == 20


@pytest.mark.parametrize("protocol", ["sw12", "json"])
async def test_a_recording_that_is_played_again_by_a_new_sender_is_soon_heard(protocol):
    async with network(protocol=protocol) as net:
        for port in (1, 2, 3):
            counts = []
            for first in range(0, 2000, 20):
                stamps = [number / 200 for number in range(first, first + 20)]
                data = (
                    message(0, stamps, name="1")
                    if protocol == "json"
                    else sw12_bytes([1], range(first, first + 20))
                )
                net.send(data, port=port)
                counts.append(len(net.wait(0.1)))
            assert counts[2:] == [20] * 98


@pytest.mark.parametrize("period_s", [0.7, 1.285, 2.57, 3.4])
@pytest.mark.parametrize("phase_s", [0, 0.8])
async def test_whole_second_stamps_lose_nothing(period_s, phase_s):
    async with network() as net:
        for number in range(47):
            stamp = int(UNIX_S + phase_s + number * period_s)
            net.send(json.dumps(reading(0) | {"id": "u", "timestamp": stamp}).encode())
            net.wait(period_s)
        sensor = net.health.sensors["u"]
        assert (sensor.samples, sensor.lost, sensor.duplicates) == (47, 0, 0)


@given(
    st.sampled_from(
        [Clock(), Clock(0.005, 256), Clock(1e-3, 1 << 32, False), Clock(1e-6, None, False, None, True)]
    ),
    st.lists(
        st.tuples(
            st.sampled_from([0, 0.1, 4, 1e4]),
            st.lists(st.floats() | st.integers(0, 300), min_size=1, max_size=5),
        ),
        max_size=12,
    ),
)
def test_whatever_the_stamps_each_sample_is_passed_on_or_counted(clock, messages):
    freshness, now, passed = Freshness(), 0.0, 0
    for wait_s, stamps in messages:
        freshness.add(Frames.of_rows(clock, [(stamp, *[1] * 10) for stamp in stamps]), now := now + wait_s)
        passed += sum(map(len, freshness.due(now)))
    passed += sum(map(len, freshness.due(now + 2)))
    assert passed + freshness.dropped == sum(len(stamps) for _, stamps in messages)
