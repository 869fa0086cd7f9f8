import binascii
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from starwatch_drivers.codecs.sw12 import encode, feed_together
from starwatch_drivers.errors import InputError
from starwatch_drivers.samples import STANDARD_GRAVITY, Batch
from tests.support.wire import ACCEL, MAG, codec_for, cut, decode, table


def frame(unit, counter, channels, battery=255):
    body = (
        struct.pack(">HH", unit, counter)
        + bytes.fromhex("".join(f"{c:03x}" for c in channels))
        + bytes([battery])
    )
    return b"\xa5\x5a" + body + struct.pack(">H", binascii.crc_hqx(body, 0xFFFF))


def plain(data):
    """The protocol, one byte at a time."""
    rows, at = [], 0
    while at + 18 <= len(data):
        if data[at : at + 2] != b"\xa5\x5a" or binascii.crc_hqx(data[at + 2 : at + 18], 0xFFFF):
            at += 1
            continue
        digits = data[at + 6 : at + 15].hex()
        levels = [int(digits[i : i + 3], 16) for i in range(0, 18, 3)]
        counts = np.array([np.inf if level in (0, 4095) else level - 2048 for level in levels])
        rows.append(
            [int.from_bytes(data[at + 4 : at + 6]), *counts[:3] / 1024 * STANDARD_GRAVITY, *counts[3:] / 20]
        )
        at += 18
    return np.array(rows).reshape(-1, 7)


def noisy_stream(rng, count, share):
    parts = [frame(0xA55A, i, rng.choice([0, 4095, *rng.integers(0, 4096, 30)], 6)) for i in range(count)]
    return b"".join(part[: rng.integers(18)] if rng.random() < share else part for part in parts)


def test_a_frame_decodes_to_its_fields():
    frames = codec_for("sw12").feed(frame(513, 65535, [3072, 1024, 2048, 2068, 1648, 4094], 64))
    assert (frames.unit, frames.stamp, frames.battery) == (513, 65535, 64)
    assert_allclose(table(frames)[0, 1:7], [STANDARD_GRAVITY, -STANDARD_GRAVITY, 0, 1, -20, 102.3])


def test_clipped_channels_are_infinite_and_an_unknown_battery_is_missing():
    frames = codec_for("sw12").feed(frame(1, 0, [0, 5, 5, 5, 5, 4095]))
    assert np.isinf([frames.accel[0, 0], frames.mag[0, 2]]).all()
    assert np.isnan(frames.battery)


def test_many_ports_at_once_match_the_plain_decoder():
    rng = np.random.default_rng(0)
    streams = [noisy_stream(rng, 300, share) for share in (0, 0.3, 0, 0.02)]
    codecs, found = [codec_for("sw12") for _ in streams], [[] for _ in streams]
    pieces = [cut(stream, rng, 200) for stream in streams]
    for step in range(max(map(len, pieces))):
        frames, counts = feed_together(codecs, [b"".join(chunks[step : step + 1]) for chunks in pieces])
        for rows, part in zip(found, np.split(table(frames), np.cumsum(counts)[:-1]), strict=True):
            rows.append(part[:, :7])
    for rows, stream in zip(found, streams, strict=True):
        assert_allclose(np.concatenate(rows), plain(stream), rtol=1e-15)
    assert [codec.bad_frames > 0 for codec in codecs] == [False, True, False, True]


def test_described_as_custom_it_decodes_identically():
    data = noisy_stream(np.random.default_rng(1), 1000, 0.1) + frame(7, 1, [9] * 6, 55)
    own, described = codec_for("sw12"), codec_for("custom")
    expected, found = own.feed(data), described.feed(data)
    assert_array_equal(table(found), table(expected))
    assert_array_equal(found.unit, expected.unit)
    assert_array_equal(found.battery, expected.battery)
    assert described.bad_frames == own.bad_frames > 50


def test_encode_writes_the_frame():
    accel, mag = np.array([[STANDARD_GRAVITY, 0, -100]]), np.array([[1, np.inf, -20]])
    data = encode(Batch(("3", "513"), np.array([1]), np.array([327.685]), accel, mag), battery_percent=9)
    assert data == frame(513, 1, [3072, 2048, 0, 2068, 4095, 1648], 9)
    row = decode(codec_for("sw12"), data)[0]
    assert np.isinf([row[ACCEL][2], row[MAG][1]]).all()


@pytest.mark.parametrize("name", ["wrist", "65536", "-1"])
def test_encode_refuses_an_id_that_is_no_unit_number(name):
    with pytest.raises(InputError, match="up to 65535"):
        encode(Batch((name,), np.array([0]), np.zeros(1), np.ones((1, 3)), np.ones((1, 3))))
