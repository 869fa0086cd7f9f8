"""Feeding a codec the bytes of one stream, a slice at a time and within its source's share of the CPU."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

from starwatch_drivers.codecs.base import Codec, Frames
from starwatch_drivers.codecs.packets import Carrier, Packet
from starwatch_drivers.codecs.sw12 import Sw12, feed_together
from starwatch_drivers.live.cpu_share import CpuShare

MAX_WAITING_SLICES, MIN_WAITING_BYTES = 256, 1 << 16
"""The backlog beyond which no more is read: seconds of a real stream, and little memory."""
MIN_PACKET_BYTES = 64
"""What a packet counts as at least, since many small ones cost time and memory too."""
_ENDED = object()


@dataclass(slots=True)
class Receipt:
    """What became of a packet that was decoded by itself."""

    is_refused: bool = False
    """Whether it held a bad frame and gave no sample."""
    reason: str | None = None
    unmet_need: str | None = None
    on_refusal: Callable[[str | None], None] | None = None
    on_done: Callable[[], None] | None = None


class Decoder:
    """For one connection or sender. An exception in the codec is kept in ``failure``."""

    def __init__(self, codec: Codec, share: CpuShare) -> None:
        self.codec, self.share = codec, share
        self.failure: Exception | None = None
        self._stream = bytearray()
        self._packets: deque[tuple[Iterator[None], int, Receipt]] = deque()
        """The steps of each that are still to do, with its size."""
        self._packet_bytes = 0
        self._decoded: list[Frames] = []

    @property
    def waiting_bytes(self) -> int:
        return len(self._stream) + self._packet_bytes

    @property
    def room_bytes(self) -> int:
        return max(MAX_WAITING_SLICES * self.codec.slice_bytes, MIN_WAITING_BYTES) - self.waiting_bytes

    @property
    def is_behind(self) -> bool:
        """Whether more is waiting than should be left for a tick to decode."""
        return self.waiting_bytes > self.codec.slice_bytes_of(self._stream)

    @property
    def has_one_slice(self) -> bool:
        return not self._packets and 0 < len(self._stream) <= self.codec.slice_bytes

    def add(self, data: bytes) -> None:
        self._stream += data
        self.codec.now_s = time.monotonic()

    def add_packet(self, packet: Packet, on_refusal: Callable[[str | None], None] | None = None) -> Receipt:
        """Where its ends mean nothing it joins the stream, which is quicker, and its receipt stays blank."""
        receipt, self.codec.now_s = Receipt(on_refusal=on_refusal), time.monotonic()
        if packet.carrier is Carrier.MESSAGE or (
            self.codec.minds_packets and packet.carrier is not Carrier.STREAM
        ):
            size = max(len(packet.data), MIN_PACKET_BYTES)
            self._packets.append((self._steps(packet, receipt), size, receipt))
            self._packet_bytes += size
        else:
            self.add(packet.data)
        return receipt

    def decode(self) -> None:
        """As much as one turn allows."""
        if self.waiting_bytes:
            self.share.take_turn(self._step)

    def flush(self) -> None:
        """The stream has ended."""
        with self._keeping_failure():
            self.keep(self.codec.flush())

    def take_frames(self) -> list[Frames]:
        decoded, self._decoded = self._decoded, []
        return decoded

    def take_slice(self) -> bytes:
        data = bytes(self._stream[: self.codec.slice_bytes_of(self._stream)])
        del self._stream[: len(data)]
        return data

    def keep(self, frames: Frames) -> None:
        if len(frames):
            self._decoded.append(frames)

    def _step(self) -> bool:
        if not self._packets:
            with self._keeping_failure():
                self.keep(self.codec.feed(self.take_slice()))
        elif next(self._packets[0][0], _ENDED) is _ENDED:
            _, size, receipt = self._packets.popleft()
            self._packet_bytes -= size
            if receipt.is_refused and receipt.on_refusal:
                receipt.on_refusal(receipt.reason)
            if receipt.on_done:
                receipt.on_done()
        return bool(self.waiting_bytes)

    def _steps(self, packet: Packet, receipt: Receipt) -> Iterator[None]:
        bad_before, samples, receipt.is_refused = self.codec.bad_frames, 0, True
        with self._keeping_failure():
            for frames in self.codec.feed_packet(packet):
                self.keep(frames)
                samples += len(frames)
                yield
            receipt.is_refused = self.codec.bad_frames > bad_before and not samples
            receipt.reason, receipt.unmet_need = self.codec.refusal, self.codec.unmet_need

    @contextlib.contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a codec from another package, say
            self.failure = error
            self._stream.clear()


def decode_all(decoders: Iterable[Decoder]) -> None:
    """Give each decoder its turn.

    An sw12 stream costs almost only NumPy's time per call, so those that keep up share one call.
    ``python -m bench decoding`` shows what that saves.
    """
    together: dict[Decoder, Sw12] = {}
    for decoder in decoders:
        if type(decoder.codec) is not Sw12 or not decoder.has_one_slice:
            decoder.decode()
        elif decoder.share.has_time():
            together[decoder] = decoder.codec
    if together:
        began = time.thread_time()
        slices = [decoder.take_slice() for decoder in together]
        frames, counts = feed_together(list(together.values()), slices)
        cpu_s_per_byte = (time.thread_time() - began) / sum(map(len, slices))
        for decoder, data, rows in zip(together, slices, pairwise(accumulate([0, *counts])), strict=True):
            decoder.keep(frames.take(slice(*rows)))
            decoder.share.spend(cpu_s_per_byte * len(data))
