"""The captures are from the public repositories that docs/devices.md credits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from starwatch.simulation.devices import SPEAKERS
from starwatch_drivers.samples import STANDARD_GRAVITY as G
from tests.support.wire import ACCEL, GYRO, HWT905_CYCLE, MAG, STAMP, codec_for, decode

MOTION = "55 61 C5 FD BA 06 BC 03 00 00 03 00 FD FF 5E 2B 70 0B 8C 51"
FIELD_REPLY = "55 71 3A 00 A4 F5 BB 14 BD D7 2A 2C C5 0B B4 52 83 0B 00 00"
QUATERNION_REPLY = "55 71 51 00 96 42 B5 15 79 3E 07 57 00 00 00 00 00 00 00 00"
LEVEL = "55 51 F9 FF 07 00 FE 07 09 0A BD  55 52 00 00 00 00 00 00 01 00 A8  55 53 28 00 1E 00 66 1A 08 47 BD"


def sent(codec, duration_s, answer=lambda request: b""):
    log = []
    for step in range(round(duration_s * 100)):
        for request in codec.requests(100 + step / 100) if codec.talks else []:
            log.append((step / 100, request.hex(" ").upper()))
            codec.feed(answer(request))
    return log


def test_the_hwt905_cycle_is_one_sample():
    codec = codec_for("witmotion")
    (row,) = decode(codec, HWT905_CYCLE)
    assert row[STAMP] == 5 * 60_000 + 40_405
    assert_allclose(row[ACCEL] / G, [0.00586, 0.32178, 1.05322], atol=1e-5)
    assert (row[MAG].tolist(), row[GYRO].tolist(), codec.bad_frames) == ([-1620, 2875, -6266], [0, 0, 0], 0)


def test_a_level_module_with_no_time_packet():
    (row,) = decode(codec_for("witmotion"), LEVEL + "55 54 EC 0F F3 12 72 EA 00 00 05")
    assert_allclose(row[ACCEL] / G, [-0.00342, 0.00342, 0.99902], atol=1e-5)
    assert row[MAG].tolist() == [4076, 4851, -5518]
    assert np.isnan(row[STAMP])


@pytest.mark.parametrize("field", ["", "55 54 00 00 00 00 00 00 00 00 A9"])
def test_a_unit_with_no_field_gives_tilt_and_advice(field):
    codec = codec_for("witmotion")
    rows = decode(codec, (LEVEL + field) * 30)
    assert len(rows) == 30
    assert np.isnan(rows[:, MAG]).all()
    assert "configure = true" in codec.advice


def test_a_register_reply_does_not_split_a_sample():
    reply = bytes([0x55, 0x5F, *bytes(8), 0xB4])
    (row,) = decode(codec_for("witmotion"), HWT905_CYCLE[:22] + reply + HWT905_CYCLE[22:])
    assert np.isfinite(row).all()


def test_configure_unlocks_before_each_write_and_saves_nothing():
    codec = codec_for("witmotion", configure=True, rate_hz=200)
    times, commands = zip(*sent(codec, 2), strict=True)
    assert commands == ("FF AA 69 88 B5", "FF AA 02 17 00", "FF AA 69 88 B5", "FF AA 03 0B 00")
    assert np.diff(times).min() >= 0.0999
    assert not codec.talks


@pytest.mark.parametrize(
    ("frame", "accel_g", "gyro_deg_s"),
    [
        (MOTION, (-0.2788, 0.8408, 0.4668), (0, 0.183, -0.183)),
        ("556166052904 31FE54F550F6AAFCB35506E01F9E", (0.6748, 0.52, -0.2261), (-166.748, -151.367, -52.124)),
        ("55611AFC1609 B402B3FDDC02000B452C650A3E54", (-0.4873, 1.1357, 0.3379), (-35.95, 44.678, 171.875)),
    ],
)
def test_ble_motion_frames(frame, accel_g, gyro_deg_s):
    (row,) = decode(codec_for("witmotion-ble"), frame)
    assert_allclose(row[ACCEL] / G, accel_g, atol=1e-4)
    assert_allclose(np.degrees(row[GYRO]), gyro_deg_s, atol=1e-3)


def test_a_field_reply_goes_with_the_next_motion_frame_only():
    rows = decode(codec_for("witmotion-ble"), MOTION + FIELD_REPLY + QUATERNION_REPLY + MOTION + MOTION)
    assert rows[1, MAG].tolist() == [-2652, 5307, -10307]
    assert np.isnan(rows[[0, 2], MAG]).all()


def test_a_notification_of_four_frames():
    rows = decode(
        codec_for("witmotion-ble"),
        "5561C0046401F605C3FF31FE0FFB3E00EAFF0000 5561630588014606550123FE73FA3E00EAFF0000"
        "5561DE063902C806E8FF6CFF90FB3E00EAFF0000 55612708CF02D80756FED200C9FD3E00EAFF0000",
    )
    expected = [
        (0.5938, 0.1738, 0.7451),
        (0.6733, 0.1914, 0.7842),
        (0.8584, 0.2778, 0.8477),
        (1.019, 0.3511, 0.9805),
    ]
    assert_allclose(rows[:, ACCEL] / G, expected, atol=1e-4)


def test_a_frame_with_a_timestamp():
    codec = codec_for("witmotion-ble", frame_bytes=28)
    (row,) = decode(
        codec, "55 61 D8 FD 39 05 DE 05 BB 01 FF 00 FB FF AB 0F B1 ED 80 8A 1A 06 16 0E 29 01 19 03"
    )
    assert_allclose(row[ACCEL] / G, (-0.2695, 0.6528, 0.7334), atol=1e-4)
    assert_allclose(np.degrees(row[GYRO]), (27.039, 15.564, -0.305), atol=1e-3)
    assert row[STAMP] == ((14 * 60 + 41) * 60 + 1) * 1000 + 793


def test_a_false_header_or_a_cut_frame_gives_no_sample():
    rows = decode(codec_for("witmotion-ble"), "00 55 61 01 02" + MOTION * 2 + MOTION[:26] + MOTION * 2)
    assert_allclose(rows[:, ACCEL] / G, [(-0.2788, 0.8408, 0.4668)] * 4, atol=1e-4)


def test_the_field_is_polled_at_the_set_rate_and_the_battery_read():
    codec = codec_for("witmotion-ble", configure=True, mag_poll_hz=5)
    commands = [command for _, command in sent(codec, 4.2, SPEAKERS["witmotion-ble"](200).answer)]
    assert commands[:2] == ["FF AA 69 88 B5", "FF AA 03 0B 00"]
    assert 19 <= commands.count("FF AA 27 3A 00") <= 21
    assert codec.details == {"battery_v": 3.91, "suggested_mag_scale": 0.013}
    assert codec.feed(bytes.fromhex(MOTION)).battery == 70


def test_only_one_read_is_outstanding_and_silence_is_reported():
    codec = codec_for("witmotion-ble")
    assert np.diff([when for when, _ in sent(codec, 6)]).min() >= 0.499
    assert "does not answer" in codec.advice


@pytest.mark.parametrize(("sent_bytes", "frame_bytes"), [(28, 20), (20, 28)])
@pytest.mark.parametrize("chunk_bytes", [20, 28, 244])
def test_the_other_length_of_frame_is_named(sent_bytes, frame_bytes, chunk_bytes):
    codec = codec_for("witmotion-ble", frame_bytes=frame_bytes)
    data = bytes.fromhex(MOTION).ljust(sent_bytes, b"\0") * 40 + bytes.fromhex(FIELD_REPLY) * 3
    for start in range(0, len(data), chunk_bytes):
        codec.feed(data[start : start + chunk_bytes])
    assert f"set frame_bytes = {sent_bytes}" in codec.advice
