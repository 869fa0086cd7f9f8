"""Notifications and datagrams that are frames or lines by themselves."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from starwatch.config import load_config
from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.packets import Carrier
from starwatch_drivers.samples import STANDARD_GRAVITY as G
from starwatch_drivers.scan.known_devices import recognise
from starwatch_drivers.transports.device_settings import BleSettings
from tests.conftest import ROOT
from tests.support.wire import ACCEL, GYRO, MAG, STAMP, codec_for, received

SIX = {"columns": ["ax", "ay", "az", "mx", "my", "mz"]}
DOT = bytes.fromhex("15CD5B07 0000E0BF 000020C0 00001541 0000003F 000080BE 0000803F D506 8908 20F4")


def notified(codec, *packets):
    return received(codec, Carrier.NOTIFICATION, *packets)[0]


@pytest.mark.parametrize("padding", [bytes(6), b"\xaa" * 6, b""])
def test_a_movella_dots_notification(padding):
    codec = codec_for("movella-dot")
    assert [codec.requests(now_s) for now_s in (0, 1, 2)] == [[b"\x01\x01\x14"], [], [b"\x01\x01\x14"]]
    (row,) = notified(codec, DOT + padding, b"\xff" * 40)
    assert (row[STAMP], codec.bad_frames, codec.talks) == (123_456_789, 1, False)
    assert_allclose([*row[ACCEL], *np.degrees(row[GYRO])], [-1.75, -2.5, 9.3125, 0.5, -0.25, 1])
    assert_allclose(row[MAG], [0.427002, 0.533447, -0.742188], atol=1e-6)


def test_the_thingys_example_config_reads_its_frame_and_is_what_scan_prints():
    (source,) = load_config(ROOT / "config/thingy52.toml").sources
    assert BleSettings(address=source.address, sensor="thingy", **recognise("Thingy", ()).keys) == source
    frame, codec = bytes.fromhex("4EFF FBFE CE03 1000 F8FF 2000 4101 9101 D2FD"), make_codec(source)
    first, second = notified(codec, frame[:7], frame, frame + b"\0", frame)
    assert_array_equal(first, second)
    assert_allclose(first[ACCEL] / G, [0.173828, 0.254883, -0.951172], atol=1e-6)
    assert_allclose([*np.degrees(first[GYRO]), *first[MAG]], [0.5, -0.25, 1, 20.0625, 25.0625, -34.875])
    assert (codec.bad_frames, codec.advice) == (2, None)


@pytest.mark.parametrize("protocol", ["custom", "text"])
def test_a_slower_characteristic_is_absent_until_it_comes_again(protocol):
    source = load_config(ROOT / "config/ble.toml").sources[-1]
    if protocol == "text":
        source = BleSettings(
            address=source.address, notify_uuid=source.notify_uuid, protocol="text", text=SIX
        )

    def part(channel, *xyz):
        return channel, struct.pack("<3f", *xyz) if protocol == "custom" else b"%d,%d,%d\0" % xyz

    codec = make_codec(source)
    assert not len(notified(codec, part(0, 0, 0, 1), part(0, 0, 0, 1)))
    assert "characteristic 2" in codec.advice
    rows = notified(codec, part(1, 20, 0, -40), part(0, 0, 0, 2), part(0, 0, 0, 3), part(1, 21, 0, -40))
    assert_allclose(rows[:, ACCEL][:, 2] / rows[0, ACCEL][2], [1, 2, 3])
    assert_array_equal(rows[:, MAG][:, 0], [20, np.nan, 21])
    assert (codec.bad_frames, codec.advice) == (0, None)


@pytest.mark.parametrize(
    ("packets", "last_values"),
    [
        ([b"1,2,3,4,5,6", b"1,2,3,4,5,7\0\0"], [6, 7]),
        ([b"\n1,2,3,", b"4,5,6\n", b"1,2,3,4,5,7", b"8\r\n", b"1,2,3,4,5,7", b"9\r\n"], [6, 78, 79]),
        ([b"ready\r\n", b"1,2,3,4,5,6", b"1,2,3,4,5,7", b"1,2,3,4,5,8"], [6, 7, 8]),
    ],
)
def test_a_line_needs_no_end_where_it_is_a_notification_but_is_never_cut_short(packets, last_values):
    assert notified(codec_for("text", text=SIX), *packets)[:, MAG][:, 2].tolist() == last_values
