"""What the daemon's MCAP files hold. Every message is JSON, so that any MCAP tool can show it."""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import orjson

from starwatch_drivers.quantities.unit_names import VECTORS
from starwatch_drivers.samples import Batch

VERSION = 1
METADATA = "starwatch"
"""The name of the record that holds the format's version, the run and the file's number in the run."""

SAMPLES = "/starwatch/samples"
TICKS = "/starwatch/ticks"
SETUP = "/starwatch/setup"
INFO = "/starwatch/info"
ATTITUDES = "/starwatch/attitudes"
TRANSFORMS = "/tf"

MAGIC = b"\x89MCAP0\r\n"
RECORD_HEAD = struct.Struct("<BQ")
"""A record's opcode and length."""


def encode_samples(batch: Batch, unix_offset_s: float) -> bytes:
    """Columns of exact numbers. JSON has no infinity, so the rows of unusable vectors are listed apart."""
    message: dict[str, Any] = {"unix_offset_s": float(unix_offset_s), "ids": batch.ids}
    message |= {"sensor": np.ascontiguousarray(batch.sensor), "t": np.ascontiguousarray(batch.t)}
    for kind, vectors in zip(VECTORS, (batch.accel, batch.mag, batch.gyro), strict=True):
        if vectors is not None:
            message[kind] = np.ascontiguousarray(vectors, np.float64).ravel()
            if len(rows := np.flatnonzero(np.isinf(vectors).any(axis=1))):
                message[f"unusable_{kind}"] = rows
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


def decode_samples(payload: bytes) -> tuple[Batch, float]:
    """The batch, on the live clock, and what makes its times Unix time. Raises ValueError."""
    try:
        message = orjson.loads(payload)
        ids, sensor = tuple(map(str, message["ids"])), np.array(message["sensor"], np.intp).ravel()
        t, offset_s = np.array(message["t"], np.float64).reshape(len(sensor)), float(message["unix_offset_s"])
        vectors = {}
        for kind in filter(message.__contains__, VECTORS):
            vectors[kind] = np.array(message[kind], np.float64).reshape(len(t), 3)
            vectors[kind][message.get(f"unusable_{kind}", [])] = np.inf
        batch = Batch(ids, sensor, t, vectors["accel"], vectors["mag"], vectors.get("gyro"))
    except (KeyError, TypeError, IndexError, OverflowError) as error:
        raise ValueError(f"malformed samples ({error!r})") from error
    if not len(t) or sensor.min() < 0 or sensor.max() >= len(ids) or not np.isfinite(t).all():
        raise ValueError("malformed samples")
    return batch, offset_s


def whole_records(file: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """The opcode, and the content's offset and length, of each record up to a cut or to rubbish."""
    size, at = file.seek(0, 2), len(MAGIC)
    while at + RECORD_HEAD.size <= size:
        file.seek(at)
        opcode, length = RECORD_HEAD.unpack(file.read(RECORD_HEAD.size))
        at += RECORD_HEAD.size
        if opcode == 0 or at + length > size:
            return
        yield opcode, at, length
        at += length
