import re
import struct
import tomllib
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.checksums import CHECKSUMS
from starwatch_drivers.codecs.settings import ChecksumKind, CodecSettings
from starwatch_drivers.transports.device_settings import SerialSettings
from tests.conftest import ROOT
from tests.support.wire import keys_for

# The values for "123456789" that CRC catalogues give, and sums worked out by hand.
CHECK_VALUES = {
    "sum8": 0xDD,
    "sum8-negated": 0x23,
    "sum8-inverted": 0x22,
    "xor8": 0x31,
    "sum16": 0x01DD,
    "fletcher8": 0x15DD,
    "crc8": 0xF4,
    "crc8-maxim": 0xA1,
    "crc16-ccitt-false": 0x29B1,
    "crc16-xmodem": 0x31C3,
    "crc16-kermit": 0x2189,
    "crc16-x25": 0x906E,
    "crc16-modbus": 0x4B37,
    "crc16-arc": 0xBB3D,
    "crc32": 0xCBF43926,
}
BYTE_AXES = {name: {"bit": 8 * place, "width": 8} for place, name in enumerate(["ax", "ay", "az"], 1)}


def custom(**frame):
    return make_codec(
        CodecSettings(protocol="custom", custom={"sync": "7E", "length": 16} | BYTE_AXES | frame)
    )


@pytest.mark.parametrize("kind", get_args(ChecksumKind))
@pytest.mark.parametrize("order", ["big", "little"])
def test_each_checksum(kind, order):
    assert set(CHECKSUMS) == set(CHECK_VALUES)
    size = {"crc32": 4, "fletcher8": 2}.get(kind, 2 if "16" in kind else 1)
    frame = b"\x7e123456789" + CHECK_VALUES[kind].to_bytes(size, order)
    codec = custom(length=len(frame), checksum={"kind": kind, "start": 1, "order": order})
    assert len(codec.feed(frame + frame.replace(b"5", b"6", 1) + frame)) == 2


@given(
    st.integers(32, 70),
    st.integers(1, 52),
    st.sampled_from(["big", "little"]),
    st.booleans(),
    st.binary(min_size=15, max_size=15),
)
def test_any_bit_field_matches_integer_arithmetic(bit, width, order, signed, body):
    frame = b"\x7e" + body
    raw = int.from_bytes(frame, order) >> (128 - bit - width if order == "big" else bit) & (1 << width) - 1
    raw -= (raw >> (width - 1) << width) if signed else 0
    codec = custom(
        battery={"bit": bit, "width": width, "order": order, "signed": signed, "zero": 3, "scale": -0.5}
    )
    assert codec.feed(frame * 3).battery[0] == (raw - 3) * -0.5


def test_floats_and_a_timestamp():
    floats = {
        name: {"bit": 32 * place, "width": 32, "floating": True}
        for place, name in enumerate(["mx", "my", "mz"], 1)
    }
    codec = custom(length=18, order="little", t={"bit": 128, "width": 16, "scale": 1e-3}, **floats)
    frames = codec.feed(b"".join(struct.pack("<4B3fH", 0x7E, 1, 2, 3, -1.5, y, 8, 700) for y in (2, np.nan)))
    assert frames.mag.tolist() == [[-1.5, 2, 8], [-1.5, np.inf, 8]]
    assert (frames.stamp[0], frames.clock.tick_s, frames.clock.wrap) == (700, 1e-3, 65536)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        ({"sync": "7G"}, "hexadecimal"),
        ({"length": 3}, "az ends beyond"),
        ({"length": 5000}, "4096"),
        ({"ax": {"bit": 1, "width": 8}}, "ax overlaps sync"),
        ({"mx": {"bit": 40, "width": 8}}, "my is missing"),
        ({"id": {"bit": 40, "width": 40}}, "at most 32 bits"),
        ({"t": {"bit": 40, "width": 12, "floating": True}}, "16, 32 or 64"),
        ({"checksum": {"kind": "sum8", "end": 16}}, "not itself"),
        ({"checksum": {"kind": "sum8", "at": 16}}, "checksum ends beyond"),
    ],
)
def test_a_frame_that_cannot_be_is_refused(frame, words):
    with pytest.raises(ValidationError, match=words):
        custom(**frame)


def test_a_codec_from_another_package(tmp_path, monkeypatch):
    (tmp_path / "acme_codec.py").write_text(
        "from starwatch_drivers.codecs.base import ABSENT, Clock, Codec, Frames\n"
        "class Acme(Codec):\n"
        "    def feed(self, data):\n"
        "        gain = self.settings.options['gain']\n"
        "        return Frames.of_rows(Clock(), [(b, 0, 0, b * gain, *ABSENT, *ABSENT, 50) for b in data])\n"
    )
    (folder := tmp_path / "acme_codec-1.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-codec\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text("[starwatch.codecs]\nacme = acme_codec:Acme\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert make_codec(CodecSettings(protocol="acme", options={"gain": 2})).feed(b"\x04").accel.tolist() == [
        [0, 0, 8]
    ]
    with pytest.raises(ValidationError, match="movella-dot, acme"):
        CodecSettings(protocol="acne")


def test_the_manuals_worked_example():
    manual = (ROOT / "docs/protocols.md").read_text().partition("### `custom`")[2]
    frame, config = re.findall(r"```\w+\n(.*?)```", manual, re.DOTALL)[:2]
    codec = make_codec(SerialSettings(**tomllib.loads(config)["sources"][0]))
    frames = codec.feed(bytes.fromhex(frame.splitlines()[0]))
    assert frames.unit == 7
    assert np.c_[frames.accel, frames.mag].round(1).tolist() == [[0, -4.9, 9.8, 22.5, 0, -45]]


def test_the_example_config_is_the_simulators_description_of_sw12():
    (source,) = tomllib.loads((ROOT / "config/custom.toml").read_text())["sources"]
    assert dict(SerialSettings(**source).custom) == dict(CodecSettings(**keys_for("custom")).custom)


def test_only_a_stream_with_few_sync_bytes_is_fed_in_long_slices():
    codec = custom(length=32, checksum={"kind": "crc8"})
    frames, syncs = bytearray(b"\x7e" + bytes(31)) * 1000, bytearray(b"\x7e") * 32_000
    assert codec.slice_bytes_of(frames) > 10 * codec.slice_bytes
    assert codec.slice_bytes_of(syncs) == codec.slice_bytes_of(frames[:3200] + syncs) == codec.slice_bytes
