"""Streams in every protocol, and ways to compare what the codecs make of them."""

import tomllib

import numpy as np

from starwatch.simulation import Scenario, random_units
from starwatch.simulation.devices import SPEAKERS
from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.packets import Packet
from starwatch_drivers.codecs.settings import CodecSettings

PROTOCOLS = list(SPEAKERS)
SYNCS = [
    b"\xa5\x5a",
    b"\xa5",
    b"\x55",
    b"\x55\x61",
    b"\xfa\xff",
    b"\xfa\xff\x36\xff\x08\x00",
    b"\n",
    b"\xdb",
    b"Raw:",
    b'{"a":1}\n',
    b"1\n",
]
"""What codecs look for, and so the dearest bytes to be flooded with."""
HWT905_CYCLE = bytes.fromhex(
    "55 50 00 00 00 00 05 28 95 01 68  55 51 0C 00 93 02 6D 08 B7 07 7A  55 52 00 00 00 00 00 00 B7 07 65"
    "55 53 04 0C E1 FF 6F F2 CC 46 0B  55 54 AC F9 3B 0B 86 E7 00 00 01  55 55 ED 0F A3 0A 57 08 FB 06 B3"
    "55 56 00 00 00 00 00 00 00 00 AB  55 59 23 83 84 ED 5F 03 F1 14 2C  55 5A 00 00 00 00 00 00 00 00 AF"
)
"""From an HWT905-TTL, published in aarushmaddula/bsli-payload-project."""


def keys_for(protocol):
    """The keys of a source that reads the simulator's units."""
    return {"protocol": protocol} | tomllib.loads(SPEAKERS[protocol].settings.replace("[sources.", "["))


def codec_for(protocol, **keys):
    return make_codec(CodecSettings(**keys_for(protocol) | keys))


def spoken(protocol, count, *, seed=0, noise_counts=100):
    """So many samples of one unit, and the bytes of each."""
    batch = Scenario(random_units(1, seed), count / 200, 200, noise_counts, seed, gyro=True).samples(0, 1e9)
    return batch, SPEAKERS[protocol](200).frames(batch)


def table(frames):
    """Rows of stamp, acceleration, field and angular rate."""
    gyro = np.full_like(frames.accel, np.nan) if frames.gyro is None else frames.gyro
    return np.column_stack([frames.stamp, frames.accel, frames.mag, gyro])


def decode(codec, *chunks):
    chunks = [bytes.fromhex(chunk) if isinstance(chunk, str) else chunk for chunk in chunks]
    return np.concatenate([*(table(codec.feed(chunk)) for chunk in chunks), table(codec.flush())])


def cut(data, rng, longest):
    ends = np.cumsum(rng.integers(0, longest + 1, 2 * len(data) // longest + 1)).tolist()
    return [data[start:end] for start, end in zip([0, *ends], [*ends, None], strict=True)]


STAMP, ACCEL, MAG, GYRO = 0, slice(1, 4), slice(4, 7), slice(7, 10)


def received(codec, carrier, *packets):
    """The rows and the ids that packets give. A packet is bytes, or a channel and bytes."""
    pairs = [packet if isinstance(packet, tuple) else (0, packet) for packet in packets]
    parts = [part for channel, data in pairs for part in codec.feed_packet(Packet(data, carrier, channel))]
    ids = [part.names[unit] for part in parts if part.names for unit in part.unit]
    return np.concatenate([np.empty((0, 10)), *map(table, parts)]), ids
