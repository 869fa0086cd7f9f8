import json
import threading

import numpy as np
import pytest
import ximu3
from numpy.testing import assert_allclose

from starwatch_drivers.samples import STANDARD_GRAVITY as G
from tests.support.wire import ACCEL, GYRO, MAG, STAMP, codec_for, decode, spoken

SECOND = "40 42 0F 00 00 00 00 00"
BINARY = [
    f"CD {SECOND} 0000803F {'00' * 8} 0A",
    f"D1 {SECOND} 0000803F {'00' * 12} 0A",
    f"C9 {SECOND} {'00' * 20} 0000803F 0A",
]
TEXT = [b"M,1000000,1.0000,0.0000,0.0000\r\n", b"I,1000000,0.0000,0.0000,0.0000,0.0000,0.0000,1.0000\n"]


@pytest.mark.parametrize("messages", [BINARY, TEXT])
def test_the_manuals_examples(messages):
    codec = codec_for("ximu3")
    assert decode(codec, *messages).tolist() == [[1e6, 0, 0, G, 1, 0, 0, 0, 0, 0]]
    assert codec.bad_frames == 0


def test_stuffing_in_the_timestamp_and_the_values():
    message = "C9 DBDC DBDD DBDC 0000000000 0000C03F 000010C0 0000DBDC41 DBDCD7233C 000000BF 0000603F 0A"
    (row,) = decode(codec_for("ximu3"), message)
    assert row[STAMP] == 711_434
    assert_allclose(
        [*np.degrees(row[GYRO]), *row[ACCEL] / G], [1.5, -2.25, 8.625, 0.01, -0.5, 0.875], rtol=1e-6
    )


def test_stuffing_is_undone_in_one_pass():
    (row,) = decode(codec_for("ximu3"), f"C9 DBDD DC {'00' * 30} 0A")
    assert row[STAMP] == 0xDCDB


def test_a_magnetometer_alone_gives_samples():
    rows = decode(codec_for("ximu3"), b"M,1,1,2,3\nM,1,1,2,3\nM,2,4,5,6\n")
    assert rows[:, MAG].tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    "line", [b"I,1,2\n", b"I,-1,0,0,0,0,0,1\n", b"\xc9\xdb\x01\n", b"\xc9abc\n", b"hello\n"]
)
def test_a_damaged_message_is_counted(line):
    codec = codec_for("ximu3")
    assert (len(decode(codec, TEXT[1], line)), codec.bad_frames) == (1, 1)


def test_other_messages_are_kept_or_skipped():
    codec = codec_for("ximu3")
    codec.feed(
        b'\nT,1,20.5\n^abc\n{"apply":null}\nB,1,55.0,3.9,0\nF,1,SD card\x1b full\n{"x":{"error":"no"}}\n'
    )
    assert (codec.bad_frames, codec.details, codec.feed(TEXT[1]).battery) == (
        0,
        {"error": r"SD card\x1b full"},
        55,
    )
    assert "refused" in codec.advice


def test_configure_sets_the_divisor_once():
    codec = codec_for("ximu3", configure=True, rate_hz=100)
    commands = [json.loads(request) for request in codec.requests(0)]
    assert (commands[0], commands[-1]) == ({"inertial_message_rate_divisor": 4}, {"apply": None})
    assert codec.requests(1) == []


def test_it_agrees_with_the_vendors_library(tmp_path):
    data = b"".join(spoken("ximu3", 300)[1])
    assert b"\xdb\xdc" in data
    assert b"\xdb\xdd" in data
    (path := tmp_path / "log.ximu3").write_bytes(data)
    inertial, fields, done = [], [], threading.Event()

    def on_inertial(m):
        accel, gyro = (
            [getattr(m, f"{kind}_{axis}") for axis in "xyz"] for kind in ("accelerometer", "gyroscope")
        )
        inertial.append([m.timestamp, *accel, *gyro])
        if len(inertial) == 300:
            done.set()

    connection = ximu3.Connection(ximu3.FileConnectionConfig(str(path)))
    connection.add_inertial_callback(on_inertial)
    connection.add_magnetometer_callback(lambda m: fields.append([m.x, m.y, m.z]))
    connection.open()
    assert done.wait(30)
    battery = connection.get_battery_message().percentage
    connection.close()
    rows = decode(codec_for("ximu3"), data)
    assert_allclose(
        np.column_stack([rows[:, STAMP], rows[:, ACCEL] / G, np.degrees(rows[:, GYRO])]), inertial
    )
    assert_allclose(rows[::10, MAG], fields)
    assert codec_for("ximu3").feed(data).battery[-1] == battery
