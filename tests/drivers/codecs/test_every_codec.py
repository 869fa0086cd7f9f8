"""What holds for every codec."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from starwatch_drivers.codecs import BUILT_IN
from starwatch_drivers.limits import MAX_DEVICE_FRAME_BYTES
from tests.support.wire import ACCEL, MAG, PROTOCOLS, SYNCS, codec_for, cut, decode, keys_for, spoken

every_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


def damaged(frames, rng, share):
    """The frames with some flipped, cut or padded, and which are whole."""
    whole, parts = rng.random(len(frames)) >= share, []
    for frame, is_whole in zip(frames, whole, strict=True):
        at, part = rng.integers(1, len(frame) - 1), bytearray(frame)
        if not is_whole:
            flipped = bytes([frame[at] ^ rng.integers(1, 256)])
            part[at : at + 1] = (flipped, b"", flipped + rng.bytes(3))[rng.integers(3)]
        parts.append(bytes(part))
    return b"".join(parts), whole


def test_the_simulator_speaks_every_protocol():
    assert set(PROTOCOLS) == set(BUILT_IN)


@every_protocol
def test_it_reads_what_was_sent(protocol):
    batch, frames = spoken(protocol, 200)
    codec = codec_for(protocol)
    rows = decode(codec, b"".join(frames))
    assert_allclose(rows[:, ACCEL], batch.accel, atol=0.005)
    has_field = ~np.isnan(rows[:, MAG]).any(1)
    assert has_field.sum() == {"witmotion-ble": 0, "ximu3": 20, "xsens": 100}.get(protocol, 200)
    assert_allclose(
        rows[has_field, MAG] * keys_for(protocol).get("mag_scale", 1), batch.mag[has_field], atol=0.01
    )
    assert (codec.bad_frames, codec.advice) == (0, None)


@every_protocol
@pytest.mark.parametrize("longest", [1, 7, 20, 300])
def test_any_split_gives_the_same_samples_and_counts(protocol, longest):
    rng = np.random.default_rng(longest)
    data = damaged(spoken(protocol, 40 if longest == 1 else 250, seed=longest)[1], rng, 0.2)[0][5:]
    whole, split = codec_for(protocol), codec_for(protocol)
    assert_array_equal(decode(split, *cut(data, rng, longest)), decode(whole, data))
    assert split.bad_frames == whole.bad_frames > 0


@pytest.mark.parametrize("protocol", ["sw12", "custom", "witmotion", "xsens"])
def test_corruption_loses_only_the_damaged_frames(protocol):
    frames = spoken(protocol, 4000, noise_counts=200)[1]
    clean = decode(codec_for(protocol), b"".join(frames))
    data, whole = damaged(frames, np.random.default_rng(1), 0.3)
    rows = decode(codec_for(protocol), data)
    found = {row.tobytes() for row in rows}
    assert all(row.tobytes() in found for row in clean[whole])
    # An 8-bit sum cannot do better than to pass one damaged frame in 256.
    invented = np.isfinite(rows[:, ACCEL]).all(1) & ~np.isin(rows[:, ACCEL], clean[:, ACCEL]).all(1)
    assert invented.sum() <= (0 if protocol in ("sw12", "custom") else 2 * (~whole).sum() / 256)


@every_protocol
def test_a_start_in_the_middle_of_a_frame_is_no_damage(protocol):
    codec = codec_for(protocol)
    assert len(decode(codec, b"".join(spoken(protocol, 20)[1])[3:])) >= 19
    assert codec.bad_frames == 0


@every_protocol
def test_no_input_makes_it_raise(protocol):
    frames, good = spoken(protocol, 3)[1], b"".join(spoken(protocol, 12)[1])
    fragment = st.tuples(st.sampled_from(frames), st.slices(70)).map(lambda pair: pair[0][pair[1]])
    pieces = st.one_of(st.binary(max_size=40), st.sampled_from(SYNCS + frames), fragment)

    @given(st.lists(pieces, max_size=20))
    def recovers_from(junk):
        codec = codec_for(protocol)
        decode(codec, *junk, bytes(MAX_DEVICE_FRAME_BYTES), b"\n")
        assert len(decode(codec, good)) >= 9

    recovers_from()


def held_bytes(thing, depth=2):
    if isinstance(thing, bytes | bytearray | list):
        return len(thing)
    return (
        sum(held_bytes(part, depth - 1) for part in getattr(thing, "__dict__", {}).values()) if depth else 0
    )


@every_protocol
def test_its_buffer_stays_small(protocol):
    for filler in [*SYNCS, b"x", np.random.default_rng(0).bytes(3001)]:
        codec = codec_for(protocol)
        for _ in range(5):
            codec.feed(filler * (3001 // len(filler)))
        assert held_bytes(codec) < MAX_DEVICE_FRAME_BYTES + 100


@every_protocol
def test_work_is_linear_in_a_flood_of_sync_bytes(protocol):
    def calls(data):
        count = 0

        def tally(*_):
            nonlocal count
            count += 1

        codec = codec_for(protocol)
        sys.setprofile(tally)
        try:
            codec.feed(data)
        finally:
            sys.setprofile(None)
        return count

    for sync in SYNCS:
        short, long = (calls(sync * (size // len(sync))) for size in (4200, 8400))
        assert long <= 3 * short


@every_protocol
def test_nothing_that_changes_a_unit_is_sent_unless_asked(protocol):
    codec, sent = codec_for(protocol), []
    for step, frame in enumerate(spoken(protocol, 100)[1]):
        codec.feed(frame)
        sent += codec.requests(step / 10)
    assert all(request.startswith(b"\xff\xaa\x27") for request in sent)
    assert bool(sent) == (protocol == "witmotion-ble")
