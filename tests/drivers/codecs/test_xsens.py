"""The captures are from einride/xsens-go."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from starwatch.simulation.devices import SPEAKERS
from starwatch_drivers.codecs.xsens import message
from tests.support.wire import ACCEL, GYRO, MAG, STAMP, codec_for, decode

CONFIG, MEASURE, RESET = "FA FF 30 00 D1", "FA FF 10 00 F1", "FA FF 40 00 C1"
OUTPUTS = "FA FF C0 18 10 20 FF FF 10 60 FF FF 40 20 00 {0} 80 20 00 {0} C0 20 00 64 E0 20 FF FF {1}"
UP = struct.pack(">HB3f", 0x4020, 12, 0, 0, 9.8)


def data(counter, ticks, items=UP):
    return message(0x36, struct.pack(">HBHHBI", 0x1020, 2, counter, 0x1060, 4, ticks) + items)


def exchange(codec, answer):
    log = []
    for step in range(300):
        for request in codec.requests(step / 10) if codec.talks else []:
            log.append(request.hex(" ").upper())
            codec.feed(answer(request))
    return log


def test_the_manuals_example():
    (row,) = decode(
        codec_for("xsens"),
        "FA FF 36 31 10 20 02 DF C5 10 60 04 00 45 9D A0 40 20 0C BE DC 9A FA 3F 54 9F 37 41 1C BB 70"
        "80 20 0C BB AA 5C 80 3B 8C 55 01 BB 81 33 00 E0 20 04 00 00 00 81 45",
    )
    assert row[STAMP] == 4562336
    assert_allclose(row[ACCEL], (-0.430870, 0.830554, 9.795761), atol=1e-6)
    assert_allclose(row[GYRO], (-0.005199, 0.004283, -0.003943), atol=1e-6)


def test_a_capture_with_a_field_and_no_acceleration():
    (row,) = decode(
        codec_for("xsens"),
        "FA FF 36 46 10 20 02 AB 17 10 60 04 03 15 9B 86 10 70 04 00 00 14 36 10 10 0C 22 A7 75 C0 07 E3 01"
        "14 0D 2F 1C 37 E0 20 04 01 80 00 05 08 10 04 42 13 40 00 C0 20 0C 3D 85 D1 EC 3E 44 67 1A 3E 1A A0"
        "69 30 10 04 00 01 8C 10 73",
    )
    assert row[STAMP] == 51747718
    assert_allclose(row[MAG], (0.065342, 0.191800, 0.151003), atol=1e-6)
    assert np.isnan(row[ACCEL]).all()


@pytest.mark.parametrize(
    ("item", "expected"),
    [
        ("40210C 00007D65 FF8BB2CA FFEBFC2E", (0.030614, -7.268850, -1.250933)),
        ("402212 0BD2D9600000 BC86A000FFF8 C82AB000FFFE", (0.046186, -7.263571, -1.218099)),
        ("402318 3F7132F3A0000000 C01D0038A0000000 BFF3678D80000000", (0.004199, -7.250216, -1.212781)),
    ],
)
def test_the_other_number_formats(item, expected):
    assert_allclose(
        decode(codec_for("xsens"), message(0x36, bytes.fromhex(item)))[0, ACCEL], expected, atol=1e-6
    )


def test_an_extended_length_with_a_header_inside():
    frame = message(0x36, b"\x70\x10\xc8" + b"\xfa\xff" * 100 + UP + b"\x70\x20\x4f" + bytes(79))
    assert frame.hex(" ").startswith("fa ff 36 ff 01 2c")
    assert_allclose(decode(codec_for("xsens"), frame * 2)[:, ACCEL], [(0, 0, 9.8)] * 2, rtol=1e-6)


def test_frames_with_no_sample_use_up_counters_but_give_no_time():
    frames = codec_for("xsens").feed(data(65535, 500) + data(0, 1, b"") + data(1, 600) + data(4, 900))
    assert frames.stamp.tolist() == [500, 600, 900]
    assert_allclose(frames.missed, [np.nan, 0, 2])  # A new connection cannot know what came before it.


@pytest.mark.parametrize("wrap", [864_000_000, 2**32])
def test_both_wraps_of_the_fine_time(wrap):
    rows = decode(codec_for("xsens"), *(data(i, (wrap - 150 + 100 * i) % wrap) for i in range(4)))
    assert (np.diff(rows[:, STAMP]) % 2**32).tolist() == [100] * 3


def test_the_status_marks_clipping():
    (row,) = decode(codec_for("xsens"), data(0, 0, UP + struct.pack(">HBI", 0xE020, 4, 1 << 9)))
    assert np.isinf(row[ACCEL]).all()


def test_the_factory_outputs_and_errors_bring_advice():
    codec = codec_for("xsens")
    codec.feed(b"".join(data(i, i, b"\x20\x10\x10" + bytes(16)) for i in range(60)))
    assert "configure = true" in codec.advice
    codec.feed(message(0x42, b"\x29"))
    assert "lower rate_hz" in codec.advice


@pytest.mark.parametrize(("rate_hz", "ends"), [(200, ("C8", "BB")), (None, ("64", "83"))])
def test_the_set_up_exchange(rate_hz, ends):
    codec = codec_for("xsens", configure=True, rate_hz=rate_hz)
    assert exchange(codec, SPEAKERS["xsens"](200).answer) == [CONFIG, OUTPUTS.format(*ends), MEASURE]
    assert (codec.details["outputs_hz"]["4020"], codec.talks) == (rate_hz or 100, False)


def test_a_unit_that_ignores_the_request_is_reset():
    unit, heard = SPEAKERS["xsens"](200), []

    def answer(request):
        heard.append(request.hex(" ").upper())
        if heard[-1] == RESET:
            return bytes.fromhex("FA FF 3E 00 C3")
        return unit.answer(request) if RESET in heard else b""

    log = exchange(codec_for("xsens", configure=True), answer)
    assert log == [*[CONFIG] * 5, RESET, "FA FF 3F 00 C2", CONFIG, OUTPUTS.format("64", "83"), MEASURE]


def test_a_unit_that_never_answers_is_left_in_peace():
    codec = codec_for("xsens", configure=True)
    assert exchange(codec, lambda request: b"")[-1] == MEASURE
    assert not codec.talks
