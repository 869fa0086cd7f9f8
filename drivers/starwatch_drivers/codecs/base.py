"""What a codec is, and what it returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from starwatch_drivers.samples import Floats, Indices
from starwatch_drivers.timing.clock import Clock

if TYPE_CHECKING:
    from starwatch_drivers.codecs.settings import CodecSettings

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
    """The id of each unit number, if that is not its decimal form."""
    battery: Floats | None = None
    """(n,) percent, or NaN."""
    missed: Floats | None = None
    """(n,) frames lost just before each, where the codec knows better than the stamps."""

    def __len__(self) -> int:
        return len(self.stamp)

    @staticmethod
    def of_rows(clock: Clock, rows: Sequence[Sequence[float]]) -> "Frames":
        """From rows of eleven numbers: stamp, acceleration, field, angular rate and battery."""
        table = np.array(rows, float).reshape(-1, 11)
        return Frames(clock, table[:, 0], table[:, 1:4], table[:, 4:7], table[:, 7:10], battery=table[:, 10])


class Codec(ABC):
    """Decodes one byte stream. However that is cut into chunks, the samples are the same."""

    def __init__(self, settings: "CodecSettings") -> None:
        self.settings = settings
        self.bad_frames = 0
        self.talks = False
        """Whether ``requests`` may still have something to send."""
        self.advice: str | None = None
        """What the user should change, when the stream shows it."""
        self.details: dict[str, Any] = {}
        """What the device said about itself."""

    @abstractmethod
    def feed(self, data: bytes) -> Frames:
        """The samples that these bytes complete. It never raises, and keeps at most one frame's bytes."""

    def flush(self) -> Frames:
        """The samples held back for bytes that will never come."""
        return self.feed(b"")

    def requests(self, now_s: float) -> list[bytes]:
        """What to write to the device now. It is asked many times a second while ``talks`` is true."""
        return []


def finite(vector: Vector) -> Vector:
    """The vector, or the mark of an unusable one if it holds a NaN or an infinity."""
    return vector if math.isfinite(sum(vector)) else CLIPPED
