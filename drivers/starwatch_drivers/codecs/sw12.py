"""This project's own 18-byte frame: sync, unit, counter, six 12-bit channels, battery, CRC."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from starwatch_drivers.codecs.base import Clock, Codec, Frames
from starwatch_drivers.codecs.framing import Damage
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.errors import InputError
from starwatch_drivers.samples import STANDARD_GRAVITY, Batch, Floats, Indices

__all__ = ["FRAME_BYTES", "RATE_HZ", "Sw12", "encode", "feed_together"]

FRAME_BYTES = 18
RATE_HZ = 200
SYNC = 0xA55A
ZERO = 2048
FULL_SCALE = 4095
ACCEL_PER_COUNT = STANDARD_GRAVITY / 1024
MAG_PER_COUNT = 1 / 20
UNKNOWN_BATTERY = 255
CLOCK = Clock(1 / RATE_HZ, 1 << 16)

Words = NDArray[np.uint16]
"""(9, n): the big-endian words of n frames."""

_LEVELS = np.arange(FULL_SCALE + 1.0) - ZERO
_LEVELS[[0, FULL_SCALE]] = np.inf
_ACCEL, _MAG = _LEVELS * ACCEL_PER_COUNT, _LEVELS * MAG_PER_COUNT
_BATTERY = np.where(np.arange(256) <= 100, np.arange(256.0), np.nan)


@cache
def _crc_table() -> NDArray[np.uint16]:
    """The CRC register after sixteen bits, for each value that it may hold before them."""
    register: NDArray[Any] = np.arange(1 << 16, dtype=np.uint16)
    for _ in range(16):
        register = (register << 1) ^ (register >> 15) * np.uint16(0x1021)
    return register


def _crc(words: Words) -> NDArray[np.uint16]:
    table = _crc_table()
    register: NDArray[np.uint16] = table.take(~words[1])
    for word in words[2:8]:
        register = table.take(register ^ word)
    return register


def _words(data: bytes | NDArray[np.uint8]) -> Words:
    return np.frombuffer(data, ">u2").reshape(-1, 9).T.astype(np.uint16, order="C")


def _frames(words: Words) -> Frames:
    _, unit, counter, a, b, c, d, e, _ = words
    accel, mag = np.empty((2, len(unit), 3))
    accel[:, 0] = _ACCEL.take(a >> 4)
    accel[:, 1] = _ACCEL.take((a & 0xF) << 8 | b >> 8)
    accel[:, 2] = _ACCEL.take((b & 0xFF) << 4 | c >> 12)
    mag[:, 0] = _MAG.take(c & 0xFFF)
    mag[:, 1] = _MAG.take(d >> 4)
    mag[:, 2] = _MAG.take((d & 0xF) << 8 | e >> 8)
    battery = _BATTERY.take(e & 0xFF)
    return Frames(CLOCK, counter.astype(float), accel, mag, unit=unit.astype(np.intp), battery=battery)


class Sw12(Codec):
    slice_bytes = 8192

    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self._held = b""
        self._damage = Damage(FRAME_BYTES)

    def feed(self, data: bytes) -> Frames:
        return feed_together([self], [data])[0]

    def flush(self) -> Frames:
        self._damage.skip(len(self._held))
        self._held, self.bad_frames = b"", self._damage.frames
        return self.feed(b"")

    def _search(self, data: bytes) -> Words:
        """The valid frames in bytes that hold something else too."""
        stream = np.frombuffer(data, np.uint8)
        room = max(len(data) - FRAME_BYTES + 1, 0)
        starts = np.flatnonzero((stream[:room] == SYNC >> 8) & (stream[1 : room + 1] == SYNC & 0xFF))
        words = _words(stream[starts[:, None] + np.arange(FRAME_BYTES)])
        valid = np.flatnonzero(_crc(words) == words[8])
        valid = valid[_apart(starts[valid])]
        gaps = np.diff(starts[valid], prepend=-FRAME_BYTES) - FRAME_BYTES
        for gap in [*gaps[:1].tolist(), *gaps[1:][gaps[1:] > 0].tolist()]:
            self._damage.skip(gap)
            self._damage.end()
        end = int(starts[valid[-1]]) + FRAME_BYTES if len(valid) else 0
        resume = data.find(SYNC >> 8, max(end, room))
        resume = len(data) if resume < 0 else resume
        self._damage.skip(resume - end)
        self._held, self.bad_frames = data[resume:], self._damage.frames
        return words[:, valid]


def _apart(starts: Indices) -> Indices:
    """Which frames to keep, so that none begins inside an earlier one."""
    if (np.diff(starts) >= FRAME_BYTES).all():
        return np.arange(len(starts))
    kept, free = [], 0
    for index, start in enumerate(starts.tolist()):
        if start >= free:
            kept.append(index)
            free = start + FRAME_BYTES
    return np.array(kept, np.intp)


def feed_together(codecs: Sequence[Sw12], chunks: Sequence[bytes]) -> tuple[Frames, list[int]]:
    """Feed each codec its chunk, for the cost of one call. Gives all frames, and how many each codec had."""
    streams = [codec._held + chunk for codec, chunk in zip(codecs, chunks, strict=True)]
    counts = [len(stream) // FRAME_BYTES for stream in streams]
    words = _words(b"".join([s[: n * FRAME_BYTES] for s, n in zip(streams, counts, strict=True)]))
    wrong = (words[0] != SYNC) | (_crc(words) != words[8])
    damaged = set(np.repeat(np.arange(len(counts)), counts)[wrong].tolist()) if wrong.any() else set()
    for index, (codec, stream, count) in enumerate(zip(codecs, streams, counts, strict=True)):
        if index not in damaged:
            codec._held = stream[count * FRAME_BYTES :]
            if count:
                codec._damage.end()
    if damaged:
        parts = np.split(words, np.cumsum(counts[:-1], dtype=np.intp), axis=1)
        for index in damaged:
            parts[index] = codecs[index]._search(streams[index])
        words, counts = np.concatenate(parts, axis=1), [part.shape[1] for part in parts]
    return _frames(words), counts


def _counts(vectors: Floats, per_count: float) -> NDArray[np.uint16]:
    """(3, n) channels. What is out of range or missing reads as clipped."""
    levels = np.nan_to_num(np.rint(vectors.T / per_count) + ZERO, nan=0.0)
    return np.asarray(levels.clip(0, FULL_SCALE), np.uint16)


def encode(batch: Batch, *, battery_percent: int = UNKNOWN_BATTERY) -> bytes:
    """One frame for each sample. The ids are unit numbers, and the counter is ``t`` at 200 Hz."""
    for name in batch.ids:
        if not (name.isascii() and name.isdecimal() and len(name) <= 5 and int(name) < 1 << 16):
            raise InputError(
                f"sensor {name!r}: sw12 names units by numbers up to 65535; rename it or use CSV"
            )
    (ax, ay, az), (mx, my, mz) = _counts(batch.accel, ACCEL_PER_COUNT), _counts(batch.mag, MAG_PER_COUNT)
    words = np.empty((9, len(batch)), np.uint16)
    words[0] = SYNC
    words[1] = np.array([int(name) for name in batch.ids], np.uint16)[batch.sensor]
    words[2] = np.rint(batch.t * RATE_HZ).astype(np.int64) & 0xFFFF
    words[3] = ax << 4 | ay >> 8
    words[4] = ay << 8 | az >> 4
    words[5] = az << 12 | mx
    words[6] = my << 4 | mz >> 8
    words[7] = mz << 8 | battery_percent
    words[8] = _crc(words)
    return words.T.astype(">u2").tobytes()
