"""Units that are moved by hand and have gyroscopes, as a batch, a CSV file and frames on a wire."""

import binascii
from itertools import product
from pathlib import Path

import numpy as np

from starwatch import Batch
from tests.support.motion import Hand, Imu, recorded

RATE_HZ = 200
SYNC = 0xA55A
PER_COUNT = {"a": 0.005, "m": 0.01, "g": 0.001}
"""Of the acceleration, the field and the rate, in m/s², µT and rad/s."""
WORDS = 13
"""Of 16 bits each: sync, id, counter, nine readings and the checksum."""


def moving_units(count: int, duration_s: int) -> Batch:
    """Each rests for three seconds, and then turns and moves about all axes. Samples are in order of time."""
    return recorded([Imu(Hand(seed=seed), RATE_HZ) for seed in range(count)], duration_s)


def write_csv(batch: Batch, path: Path) -> None:
    numbers = np.array(batch.ids, float)[batch.sensor]
    vectors = [batch.accel, batch.mag] + ([] if batch.gyro is None else [batch.gyro])
    header = ["t", "sensor", *(kind + axis for kind in "amg"[: len(vectors)] for axis in "xyz")]
    formats = ["%.6f", "%d", *["%.5f"] * (len(header) - 2)]
    np.savetxt(
        path,
        np.column_stack([batch.t, numbers, *vectors]),
        formats,
        ",",
        header=",".join(header),
        comments="",
    )


def custom_protocol() -> str:
    """The settings of a source that reads ``custom_frames``. ``sw12`` has no room for a rate."""
    readings = [
        f"{kind}{axis} = {{ bit = {16 * word}, width = 16, signed = true, scale = {PER_COUNT[kind]} }}"
        for word, (kind, axis) in enumerate(product("amg", "xyz"), start=3)
    ]
    lines = [
        "protocol = 'custom'",
        f"rate_hz = {RATE_HZ}",
        "[sources.custom]",
        f"sync = '{SYNC:X}'",
        f"length = {2 * WORDS}",
        "checksum = { kind = 'crc16-ccitt-false' }",
        "id = { bit = 16, width = 16 }",
        "counter = { bit = 32, width = 16 }",
    ]
    return "\n".join([*lines, *readings, ""])


def custom_frames(batch: Batch, first_id: int) -> np.ndarray:
    """(samples, bytes)"""
    counts = np.hstack([batch.accel, batch.mag, batch.gyro]) / np.repeat(list(PER_COUNT.values()), 3)
    words = np.empty((len(batch), WORDS), ">u2")
    words[:, 0], words[:, 1], words[:, 2] = SYNC, first_id + batch.sensor, (batch.t * RATE_HZ).astype(int)
    words[:, 3:-1] = counts.round().astype(np.int16).view(np.uint16)
    words[:, -1] = [binascii.crc_hqx(frame, 0xFFFF) for frame in words[:, :-1]]
    return words.view(np.uint8)
