"""Feeding a codec the bytes of one stream, a slice at a time and within its source's share of the CPU."""

import time
from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise

from starwatch_drivers.codecs.base import Codec, Frames
from starwatch_drivers.codecs.sw12 import Sw12, feed_together
from starwatch_drivers.live.cpu_share import CpuShare

MAX_WAITING_SLICES, MIN_WAITING_BYTES = 256, 1 << 16
"""The backlog beyond which no more is read: seconds of a real stream, and little memory."""


class Decoder:
    """For one connection. An exception in the codec is kept in ``failure``, and ends the decoding."""

    def __init__(self, codec: Codec, share: CpuShare) -> None:
        self.codec, self.share = codec, share
        self.failure: Exception | None = None
        self._waiting = bytearray()
        self._decoded: list[Frames] = []

    @property
    def waiting_bytes(self) -> int:
        return len(self._waiting)

    @property
    def room_bytes(self) -> int:
        return max(MAX_WAITING_SLICES * self.codec.slice_bytes, MIN_WAITING_BYTES) - self.waiting_bytes

    @property
    def is_behind(self) -> bool:
        """Whether more is waiting than should be left for a tick to decode."""
        return self.waiting_bytes > self.codec.slice_bytes

    def add(self, data: bytes) -> None:
        self._waiting += data

    def decode(self) -> None:
        """As much as one turn allows."""
        if self.waiting_bytes:
            self.share.take_turn(self._step)

    def flush(self) -> None:
        """The stream has ended."""
        self._call(self.codec.flush)

    def take_frames(self) -> list[Frames]:
        decoded, self._decoded = self._decoded, []
        return decoded

    def take_slice(self) -> bytes:
        data = bytes(self._waiting[: self.codec.slice_bytes])
        del self._waiting[: len(data)]
        return data

    def keep(self, frames: Frames) -> None:
        if len(frames):
            self._decoded.append(frames)

    def _step(self) -> bool:
        self._call(lambda: self.codec.feed(self.take_slice()))
        return bool(self.waiting_bytes)

    def _call(self, decode: Callable[[], Frames]) -> None:
        try:
            self.keep(decode())
        except Exception as error:  # a codec from another package, say
            self.failure = error
            self._waiting.clear()


def decode_all(decoders: Iterable[Decoder]) -> None:
    """Give each decoder its turn.

    An sw12 stream costs almost only NumPy's time per call, so those that keep up share one call.
    ``python -m bench decoding`` shows what that saves.
    """
    together: dict[Decoder, Sw12] = {}
    for decoder in decoders:
        if type(decoder.codec) is not Sw12 or decoder.is_behind:
            decoder.decode()
        elif decoder.waiting_bytes and decoder.share.has_time():
            together[decoder] = decoder.codec
    if together:
        began = time.thread_time()
        slices = [decoder.take_slice() for decoder in together]
        frames, counts = feed_together(list(together.values()), slices)
        cpu_s_per_byte = (time.thread_time() - began) / sum(map(len, slices))
        for decoder, data, rows in zip(together, slices, pairwise(accumulate([0, *counts])), strict=True):
            decoder.keep(frames.take(slice(*rows)))
            decoder.share.spend(cpu_s_per_byte * len(data))
