"""What a codec is, and what it returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from starwatch_drivers.codecs.packets import Packet
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.samples import Floats, Indices, Mask
from starwatch_drivers.timing.clock import Clock

__all__ = ["ABSENT", "CLIPPED", "Clock", "Codec", "Frames", "Vector"]

Vector = tuple[float, ...]
ABSENT: Vector = (math.nan,) * 3
CLIPPED: Vector = (math.inf,) * 3


@dataclass(frozen=True, slots=True)
class Frames:
    """Samples as a device sent them, not yet on the gateway's clock. Vectors are as in ``Batch``."""

    clock: Clock
    stamp: Floats
    """(n,) ticks of ``clock``, or NaN."""
    accel: Floats
    mag: Floats
    gyro: Floats | None = None
    unit: Indices | None = None
    """(n,) unit numbers below 2³², where frames carry them."""
    names: Sequence[str] | None = None
    """The id of each unit number, if that is not its decimal form. An empty one is the source's own."""
    battery: Floats | None = None
    """(n,) percent, or NaN."""
    missed: Floats | None = None
    """(n,) frames lost just before each, where the codec knows better than the stamps."""

    def __len__(self) -> int:
        return len(self.stamp)

    def take(self, rows: slice | Indices | Mask) -> "Frames":
        gyro = None if self.gyro is None else self.gyro[rows]
        battery = None if self.battery is None else self.battery[rows]
        missed = None if self.missed is None else self.missed[rows]
        unit = None if self.unit is None else self.unit[rows]
        stamp, accel, mag = self.stamp[rows], self.accel[rows], self.mag[rows]
        return Frames(self.clock, stamp, accel, mag, gyro, unit, self.names, battery, missed)

    @staticmethod
    def join(parts: Sequence["Frames"]) -> "Frames":
        """The parts' readings, one after the other. The clock is the last part's, and units are left out."""
        if len(parts) == 1:
            return parts[0]

        def optional(columns: list[Floats | None], *shape: int) -> Floats | None:
            if all(column is None for column in columns):
                return None
            pairs = zip(columns, parts, strict=True)
            return np.concatenate([np.full((len(p), *shape), np.nan) if c is None else c for c, p in pairs])

        return Frames(
            parts[-1].clock,
            np.concatenate([part.stamp for part in parts]),
            np.concatenate([part.accel for part in parts]),
            np.concatenate([part.mag for part in parts]),
            optional([part.gyro for part in parts], 3),
            battery=optional([part.battery for part in parts]),
            missed=optional([part.missed for part in parts]),
        )

    @staticmethod
    def of_rows(clock: Clock, rows: Sequence[Sequence[float]] | Floats) -> "Frames":
        """From rows of eleven numbers: stamp, acceleration, field, angular rate and battery."""
        table = np.array(rows, float).reshape(-1, 11)
        return Frames(clock, table[:, 0], table[:, 1:4], table[:, 4:7], table[:, 7:10], battery=table[:, 10])


class Codec(ABC):
    """Decodes one byte stream. However that is cut into chunks, the samples are the same."""

    slice_bytes = 512
    """How much of a live stream it is fed at once. The worst such input should take about a millisecond."""
    minds_packets = False
    """Whether it matters where a notification or a datagram ends, so that they must go to ``feed_packet``."""

    def __init__(self, settings: CodecSettings) -> None:
        self.settings = settings
        self.bad_frames = 0
        self.messages = 0
        """The valid ones, with or without a sample, where a unit may be set to send none."""
        self.talks = False
        """Whether ``requests`` may still have something to send."""
        self.advice: str | None = None
        """What the user should change, when the stream shows it."""
        self.remark: str | None = None
        """What was assumed. It is logged once, and is no fault."""
        self.refusal: str | None = None
        """Why the last bad frame was bad, if there is more to say than that."""
        self.details: dict[str, Any] = {}
        """What the device said about itself."""
        self.is_reading_a_file = False
        """If so, no other source waits while it works."""
        self.now_s = math.nan
        """When the bytes of a live stream are fed, on any steady clock."""
        self.unverified_signs: set[str] = set()
        """The units whose acceleration comes in both signs, where nothing has settled which."""
        self.unmet_need: str | None = None
        """What the last message lacked, though it was well formed, in words for its sender's user."""

    @abstractmethod
    def feed(self, data: bytes) -> Frames:
        """The samples that these bytes complete. It never raises, and keeps at most one frame's bytes."""

    def slice_bytes_of(self, stream: bytearray) -> int:
        """How much to feed of a stream that begins so: more than ``slice_bytes`` if that is plainly cheap."""
        return self.slice_bytes

    def feed_packet(self, packet: Packet) -> Iterator[Frames]:
        """The samples that a packet completes, in steps of about a millisecond. It never raises."""
        for start in range(0, len(packet.data), self.slice_bytes):
            yield self.feed(packet.data[start : start + self.slice_bytes])

    @staticmethod
    def sender_in(message: bytes) -> bytes:
        """What tells apart senders that share an address or a topic. It must be quick for any input."""
        return b""

    def forget(self, names: Collection[str]) -> None:  # noqa: B027
        """Drop what is known of the units with these names, which makes room for others."""

    def flush(self) -> Frames:
        """The samples held back for bytes that will never come."""
        return self.feed(b"")

    def requests(self, now_s: float) -> list[bytes]:
        """What to write to the device now. It is asked many times a second while ``talks`` is true."""
        return []


def finite(vector: Vector) -> Vector:
    """The vector, or the mark of an unusable one if it holds a NaN or an infinity."""
    return vector if math.isfinite(sum(vector)) else CLIPPED
