"""Remembering, in little memory, which samples a unit has sent."""

import math

import numpy as np

from starwatch_drivers.codecs.base import Frames
from starwatch_drivers.samples import Floats

RECENT = 1024
"""Every one of so many of the newest samples is remembered, and of those with stamps near zero."""
LANDMARK_EVERY_S, LANDMARKS = 0.5, 4096
"""Of older ones, one is kept so often: one of each of a phone's batches, for over an hour."""
SIZE = 8
HASH_AT = 128
"""So many samples are hashed together, which takes hardly longer than one does."""
_MIXERS = np.random.default_rng(0).integers(1 << 63, size=7, dtype=np.uint64) * np.uint64(2) + np.uint64(1)


class Fingerprints:
    """A sample's is a hash of its stamp and its vectors, so a clock that is set back makes no repeats."""

    def __init__(self) -> None:
        self._recent, self._near_zero, self._landmarks = bytearray(), bytearray(), bytearray()
        self._landmark_s = -math.inf
        self._stamps, self._accels, self._mags = bytearray(), bytearray(), bytearray()
        """Copies of the newest samples, which are not hashed yet."""

    def add(self, frames: Frames, now: float, *, is_near_zero: bool) -> None:
        """Samples near zero are kept apart, since a repeat of any one of them would look like a reboot."""
        self._stamps += np.asarray(frames.stamp, float).tobytes()
        self._accels += np.asarray(frames.accel, float).tobytes()
        self._mags += np.asarray(frames.mag, float).tobytes()
        is_landmark = now - self._landmark_s >= LANDMARK_EVERY_S
        if is_near_zero or is_landmark or len(self._stamps) >= SIZE * HASH_AT:
            prints = self._hash_newest()
            if is_near_zero:
                _append(self._near_zero, prints[len(prints) - SIZE * len(frames) :], 2 * RECENT)
            if is_landmark:
                self._landmark_s = now
                _append(self._landmarks, prints[-SIZE:], LANDMARKS)

    def include_any(self, frames: Frames) -> bool:
        if self._stamps:
            self._hash_newest()
        prints = _of(frames.stamp, frames.accel, frames.mag)[-SIZE * RECENT :]
        return any(
            prints[at : at + SIZE] in store
            for store in (self._recent, self._near_zero, self._landmarks)
            for at in range(0, len(prints), SIZE)
        )

    def include_last(self, frames: Frames) -> bool:
        """The same of the last sample alone, which is quick."""
        return self.include_any(frames.take(slice(-1, None)))

    def _hash_newest(self) -> bytes:
        accel, mag = np.frombuffer(self._accels).reshape(-1, 3), np.frombuffer(self._mags).reshape(-1, 3)
        prints = _of(np.frombuffer(self._stamps), accel, mag)
        self._stamps, self._accels, self._mags = bytearray(), bytearray(), bytearray()
        _append(self._recent, prints, RECENT)
        return prints


def _of(stamp: Floats, accel: Floats, mag: Floats) -> bytes:
    bits = np.concatenate([stamp[:, None], accel, mag], axis=1, dtype=float).view(np.uint64)
    # Round numbers differ only in their high bits, which a product would lose.
    return bytes(((bits ^ bits >> np.uint64(32)) @ _MIXERS).tobytes())


def _append(store: bytearray, prints: bytes, most: int) -> None:
    store += prints
    del store[: -SIZE * most]
