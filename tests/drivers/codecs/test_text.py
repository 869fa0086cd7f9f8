import numpy as np
import pytest
from numpy.testing import assert_allclose

from starwatch_drivers.samples import STANDARD_GRAVITY as G
from tests.support.wire import ACCEL, GYRO, MAG, codec_for, decode

RAW = b"Raw:-58,-815,8362,76,-121,-95,-375,-159,-24\r\n"
UNI = b"Uni:-0.07,-0.98,10.00,0.0832,-0.1327,-0.1046,-37.50,-15.93,-2.50\r\n"
SIX = ["ax", "ay", "az", "mx", "my", "mz"]


def test_motioncals_raw_line():
    (row,) = decode(codec_for("text"), RAW)
    assert_allclose(row[ACCEL] / G, (-0.0071, -0.0995, 1.0208), atol=1e-4)
    assert_allclose([*np.degrees(row[GYRO]), *row[MAG]], (4.75, -7.5625, -5.9375, -37.5, -15.9, -2.4))


def test_motioncals_uni_line():
    (row,) = decode(codec_for("text"), UNI)
    assert row[1:].tolist() == [-0.07, -0.98, 10, -37.5, -15.93, -2.5, 0.0832, -0.1327, -0.1046]


def test_a_board_with_only_a_magnetometer():
    assert_allclose(
        decode(codec_for("text"), b"Raw:0,0,0,0,0,0,-18,33,-217\n")[0, 1:7], (0, 0, 0, -1.8, 3.3, -21.7)
    )


@pytest.mark.parametrize(("keys", "mz"), [({}, -2.4), ({"text": {"prefix": "Uni:"}}, -2.5)])
def test_both_forms_together_do_not_double_the_rate(keys, mz):
    codec = codec_for("text", **keys)
    extras = b"Cal1:1,2,3,4,5,6,7,8,9,10\r\nCal2:1,2,3,4,5,6,7,8,9\r\n"
    rows = decode(codec, b"Sensor Lab 1.2.3\r\n" + (RAW + UNI + extras) * 10)
    assert_allclose(rows[:, MAG][:, 2], [mz] * 10)
    assert (codec.bad_frames, codec.advice) == (0, None)


def test_lines_cut_to_one_notification_are_counted():
    codec = codec_for("text")
    assert (len(decode(codec, RAW, RAW[:20] + b"\n", RAW[:20] + RAW, RAW)), codec.bad_frames) == (2, 2)


@pytest.mark.parametrize(
    "line",
    [
        b"1,2,3,4,5,6\n",
        b"1;2;3;4;5;6;\r",
        b" 1  2 3\t4\t5 6e0\r\n",
        b"1, 2, +3, 4., 5, 6,\n",
        b"ax:1,ay:2,az:3 mx=4 my=5 mz: 6\n",
    ],
)
def test_columns_in_the_ways_that_sketches_print_them(line):
    assert decode(codec_for("text", text={"columns": SIX}), line)[:, 1:7].tolist() == [[1, 2, 3, 4, 5, 6]]


def test_ids_time_scales_and_a_field_that_is_sometimes_absent():
    form = {
        "columns": ["sensor", "t", "_", *SIX, "battery"],
        "prefix": "$",
        "accel_scale": 2,
        "time_scale": 1e-3,
    }
    frames = codec_for("text", text=form).feed(
        "$épaule,5,x,1,2,3,4,5,6,80\n# 1\n$hip,7,y,1,2,3,,,,\n".encode()
    )
    assert [frames.names[unit] for unit in frames.unit] == ["épaule", "hip"]
    assert (frames.stamp.tolist(), frames.clock.tick_s, frames.battery[0]) == ([5, 7], 1e-3, 80)
    assert frames.accel.tolist() == [[2, 4, 6]] * 2
    assert np.isnan(frames.mag[1]).all()


@pytest.mark.parametrize("value", [b"nan", b"inf", b"1e999"])
def test_a_value_that_is_not_finite_spoils_its_vector(value):
    (row,) = decode(codec_for("text", text={"columns": SIX}), b"1,2,3,4,5," + value + b"\n")
    assert np.isinf(row[MAG]).all()
    assert row[ACCEL].tolist() == [1, 2, 3]


def test_plain_numbers_with_no_column_map_bring_advice():
    codec = codec_for("text")
    assert len(decode(codec, b"1,2,3,4,5,6,7\n" * 3)) == 0
    assert "7 values" in codec.advice


def test_lines_for_each_vector_make_one_sample_and_a_lost_line_costs_only_its_vector():
    codec = codec_for("text", text={"lines": ["A: {ax} {ay} {az} g", "M [{mx},{my},{mz}] T={_}"]})
    accel, mag = b"A:  1  -2.5\t3 g\r\n", b"M [ 4, - 5,6e0] T=20\r\n"
    rows = decode(
        codec, b"boot\n", accel, mag, b"\r\n", accel, mag[:9] + b"\n", accel, mag.replace(b"4", b"ovf")
    )
    assert rows[:, ACCEL].tolist() == [[1, -2.5, 3]] * 3
    assert_allclose(rows[:, MAG], [[4, -5, 6], [np.nan] * 3, [np.inf] * 3])
    assert (codec.bad_frames, codec.advice) == (1, None)


def test_lines_that_look_alike_are_read_only_in_their_turn():
    codec = codec_for("text", text={"lines": ["Accel", "{ax} {ay} {az}", "Mag", "{mx} {my} {mz}"]})
    rows = decode(
        codec, b"4 5 6\nAccel\n1 2 3\nMag\n4 5 6\nAc#el\n1 2 3\nMag\n4 5 6\nAccel\n1 2 3\nMag\n4 5 6\n"
    )
    assert_allclose(rows[:, 1:7], [[1, 2, 3, 4, 5, 6], [np.nan] * 3 + [4, 5, 6], [1, 2, 3, 4, 5, 6]])
