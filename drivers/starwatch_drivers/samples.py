"""The batch of samples that all sources produce, and the protocol that they follow."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

__all__ = ["STANDARD_GRAVITY", "Batch", "SensorHealth", "Source", "SourceHealth"]

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

STANDARD_GRAVITY = 9.80665


@dataclass(frozen=True, slots=True)
class Batch:
    """Samples of any number of sensors. Each sensor's own samples are in order of time.

    A vector that a sample lacks is three NaNs. A vector that was read but is unusable (clipped, say) holds
    an infinity, so that it is counted. The arrays may be shared and are never written to.
    """

    ids: tuple[str, ...]
    """The sensors' names. It may name sensors that have no sample here."""
    sensor: Indices
    """(n,) index into ``ids``."""
    t: Floats
    """(n,) seconds."""
    accel: Floats
    """(n, 3) m/s², +1 g upwards at rest."""
    mag: Floats
    """(n, 3) µT where the scale is known, else the device's own unit."""
    gyro: Floats | None = None
    """(n, 3) rad/s."""

    def __len__(self) -> int:
        return len(self.t)

    def take(self, rows: slice | Indices | Mask) -> "Batch":
        """The chosen rows, with the same ``ids``."""
        if not isinstance(rows, np.ndarray):
            gyro = None if self.gyro is None else self.gyro[rows]
            return Batch(self.ids, self.sensor[rows], self.t[rows], self.accel[rows], self.mag[rows], gyro)
        # NumPy's ``take`` copies rows of vectors several times as fast as an index does.
        at = rows.nonzero()[0] if rows.dtype == bool else rows
        gyro = None if self.gyro is None else self.gyro.take(at, 0)
        return Batch(
            self.ids, self.sensor[rows], self.t[at], self.accel.take(at, 0), self.mag.take(at, 0), gyro
        )

    def on_clock(self, speed: float, offset_s: float = 0.0) -> "Batch":
        """The same motion by a clock that runs so many times as fast. Its angular rates change with it."""
        gyro = None if self.gyro is None else self.gyro / speed
        return Batch(self.ids, self.sensor, self.t * speed + offset_s, self.accel, self.mag, gyro)

    @staticmethod
    def empty() -> "Batch":
        return Batch((), np.empty(0, np.intp), np.empty(0), np.empty((0, 3)), np.empty((0, 3)))

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        """The batches one after the other. Equal names are the same sensor."""
        batches = [batch for batch in batches if len(batch)]
        if len(batches) < 2:
            return batches[0] if batches else Batch.empty()
        ids = batches[0].ids
        if all(batch.ids == ids for batch in batches):
            sensors = [batch.sensor for batch in batches]
        else:
            index: dict[str, int] = {}
            sensors = [
                np.array([index.setdefault(name, len(index)) for name in batch.ids], np.intp)[batch.sensor]
                for batch in batches
            ]
            ids = tuple(index)
        gyro = None
        if any(batch.gyro is not None for batch in batches):
            gyro = np.concatenate(
                [np.full((len(b), 3), np.nan) if b.gyro is None else b.gyro for b in batches]
            )
        return Batch(
            ids,
            np.concatenate(sensors),
            np.concatenate([batch.t for batch in batches]),
            np.concatenate([batch.accel for batch in batches]),
            np.concatenate([batch.mag for batch in batches]),
            gyro,
        )


@dataclass(slots=True)
class SensorHealth:
    """What a source knows of one sensor. Counts run from the source's start."""

    rate_hz: float | None = None
    samples: int = 0
    lost: int = 0
    duplicates: int = 0
    battery_percent: float | None = None


@dataclass(slots=True)
class SourceHealth:
    """A source's condition. Counts run from its start."""

    state: Literal["connecting", "streaming", "failed", "finished"] = "connecting"
    fault: str | None = None
    """What is wrong and what to do about it, in plain words."""
    bad_frames: int = 0
    reconnects: int = 0
    dropped: int = 0
    """Samples (or, before decoding, chunks of bytes) that a full queue discarded."""
    sensors: dict[str, SensorHealth] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    """Anything else that this kind of source wants published."""


class Source(Protocol):
    """Something that yields samples. It keeps them, in a bounded queue, until it is drained."""

    name: str

    async def run(self) -> None:
        """Gather samples until cancelled, or until there are no more and all were drained."""

    def drain(self, now: float) -> Batch:
        """The samples since the last call, timed on the clock that reads ``now``. Never blocks."""

    def health(self) -> SourceHealth: ...
