import numpy as np
import pytest
from numpy.testing import assert_array_equal

from starwatch_drivers.codecs.base import Codec, Frames
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.live.cpu_share import CpuShare
from starwatch_drivers.live.decoder import Decoder, decode_all
from starwatch_drivers.live.shared import LiveLimits
from tests.support.wire import PROTOCOLS, codec_for, decode, spoken, table

LIMITS = LiveLimits()


class Slow(Codec):
    """Each slice costs 0.7 ms on its own clock."""

    wall_s = cpu_s = 0.0

    def feed(self, data):
        self.wall_s += 0.0007
        self.cpu_s += 0.0007
        return Frames.of_rows(None, [])


@pytest.mark.parametrize("between_calls_s", [1e-5, 0.005, 0.1])
def test_however_often_it_is_asked_a_flood_gets_its_share_in_short_turns(between_calls_s):
    codec = Slow(CodecSettings())
    decoder, turns_s = Decoder(codec, CpuShare(LIMITS, lambda: codec.wall_s, lambda: codec.cpu_s)), []
    while codec.wall_s < 0.3:
        decoder.add(bytes(decoder.room_bytes))
        before_s = codec.cpu_s
        decode_all([decoder])
        turns_s.append(codec.cpu_s - before_s)
        codec.wall_s += between_calls_s
    assert LIMITS.decode_turn_s <= max(turns_s) < LIMITS.decode_turn_s + 0.0007
    assert codec.cpu_s < LIMITS.decode_share * codec.wall_s + LIMITS.decode_turn_s + 0.0007


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_backlog_is_decoded_in_full_over_several_turns(protocol):
    data = b"".join(spoken(protocol, 1000)[1])
    decoder = Decoder(codec_for(protocol), CpuShare(LiveLimits(decode_turn_s=1e-9, decode_share=1)))
    decoder.add(data)
    decode_all([decoder])
    assert 0 < decoder.waiting_bytes < len(data)
    while decoder.waiting_bytes:
        decode_all([decoder])
    decoder.flush()
    assert_array_equal(
        np.concatenate(list(map(table, decoder.take_frames()))), decode(codec_for(protocol), data)
    )
