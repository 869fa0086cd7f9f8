import struct

import numpy as np
import pytest

from starwatch.simulation.devices import SPEAKERS
from starwatch_drivers.codecs.xsens import message
from tests.support.wire import HWT905_CYCLE, codec_for, spoken

WITHOUT_A_FIELD = {
    "witmotion": HWT905_CYCLE[11:44],
    "xsens": message(0x36, struct.pack(">HB3f", 0x4020, 12, 0, 0, 9.8)),
    "ximu3": b"I,1000,0,0,0,0,0,1\n",
}
SETS_OUTPUTS = {"witmotion": b"\xff\xaa\x02", "xsens": b"\xfa\xff\xc0", "ximu3": b'{"magnetometer'}


def play(codec, protocol, frames, start_s):
    """At 100 Hz. Gives the times at which the outputs were set."""
    answer, times_s = SPEAKERS[protocol](100).answer, []
    for now_s, frame in zip(start_s + np.arange(len(frames)) / 100, frames, strict=True):
        codec.feed(frame)
        for request in codec.requests(now_s) if codec.talks else []:
            codec.feed(answer(request))
            times_s += [now_s] * request.startswith(SETS_OUTPUTS[protocol])
    return times_s


@pytest.mark.parametrize("protocol", WITHOUT_A_FIELD)
def test_settings_are_sent_again_while_a_vector_is_missing_ever_more_rarely(protocol):
    codec, whole = codec_for(protocol, configure=True), spoken(protocol, 300)[1]
    assert len(play(codec, protocol, whole, 0)) == 1
    again_s = play(codec, protocol, [WITHOUT_A_FIELD[protocol]] * 1800, 3)
    assert again_s[0] < 6
    assert len(again_s) >= 3
    assert (np.diff(again_s, 2) > 0).all()
    assert "being sent again" in codec.advice
    assert "configure" not in codec.advice
    assert play(codec, protocol, whole, 21) == []
    assert (codec.advice, codec.talks) == (None, False)


@pytest.mark.parametrize("protocol", WITHOUT_A_FIELD)
def test_without_configure_there_is_only_advice(protocol):
    codec = codec_for(protocol)
    assert play(codec, protocol, [WITHOUT_A_FIELD[protocol]] * 300, 0) == []
    assert "set configure = true" in codec.advice


def test_an_xsens_error_ends_once_the_data_is_clean():
    codec, frames = codec_for("xsens"), spoken("xsens", 600)[1]
    codec.feed(message(0x42, b"\x29") + b"".join(frame for k, frame in enumerate(frames[:400]) if k % 50))
    assert "lower rate_hz" in codec.advice
    codec.feed(b"".join(frames[400:]))
    assert codec.advice is None
    assert "0x29" in codec.details["last_error"]
