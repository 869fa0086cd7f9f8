"""One file of a recording, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from starwatch_drivers.formats.refusals import too_many_sensors
from starwatch_drivers.formats.spool import Piece, Spool, Stored
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.quantities.unit_names import VECTORS, Vector
from starwatch_drivers.samples import Batch, Indices

UNNAMED = ""
"""Stands for the id in a file that names no sensor, until the recording gives it one."""

Progress = Callable[[Path, int], None]
"""Told each file's count of samples so far, as it is read. It may raise to stop the reading."""


@dataclass(slots=True)
class Track:
    """What a file holds of one sensor."""

    start_s: float = np.inf
    end_s: float = -np.inf
    kinds: set[Vector] = field(default_factory=set)
    units: dict[Vector, tuple[float, float]] = field(default_factory=dict)
    """Each vector's scale and zero."""


class Part(ABC):
    follows_on = False
    """Whether such files continue each other even where their times overlap, after a step of the clock."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tracks: dict[str, Track] = {}
        self.warnings: list[str] = []
        self.skipped = 0
        """Rows or frames that could not be used."""
        self.facts: dict[str, str] = {}
        """What was detected, for a person to check."""

    @abstractmethod
    def pieces(self, ids: tuple[str, ...], index: Indices) -> Iterator[Piece]:
        """The samples, under these ids. ``index`` holds the place in ``ids`` of each of ``tracks``."""

    def span_s(self) -> tuple[float, float]:
        """The times of the first and the last sample."""
        return min(t.start_s for t in self.tracks.values()), max(t.end_s for t in self.tracks.values())

    def note_cut_archive(self) -> None:
        self.warnings.append("the gzip archive is cut short, and is read up to the cut")


class BatchPart(Part):
    """A file whose reader already yields batches."""

    def __init__(self, path: Path, spool: Spool) -> None:
        super().__init__(path)
        self._spool = spool
        self._stored: list[tuple[float, Stored]] = []

    def survey(self, batch: Batch) -> None:
        """Add the batch's sensors to the tracks."""
        starts, ends = np.full(len(batch.ids), np.inf), np.full(len(batch.ids), -np.inf)
        np.minimum.at(starts, batch.sensor, batch.t)
        np.maximum.at(ends, batch.sensor, batch.t)
        for row in np.flatnonzero(starts <= ends).tolist():
            track = self.tracks.setdefault(batch.ids[row], Track())
            track.start_s, track.end_s = min(track.start_s, starts[row]), max(track.end_s, ends[row])
        if len(self.tracks) > MAX_SENSORS:
            raise too_many_sensors(self.path, "it")
        for kind, vectors in zip(VECTORS, (batch.accel, batch.mag, batch.gyro), strict=True):
            if vectors is not None:
                for row in np.flatnonzero(np.bincount(batch.sensor[~np.isnan(vectors[:, 0])])).tolist():
                    self.tracks[batch.ids[row]].kinds.add(kind)

    def store(self, batch: Batch) -> None:
        """Keep a batch that was surveyed."""
        rows = {name: row for row, name in enumerate(self.tracks)}
        track = np.array([rows.get(name, 0) for name in batch.ids])[batch.sensor]
        columns = [track, batch.t, batch.accel, batch.mag] + ([] if batch.gyro is None else [batch.gyro])
        self._stored.append((float(batch.t.min()), self._spool.put(np.column_stack(columns))))

    def pieces(self, ids: tuple[str, ...], index: Indices) -> Iterator[Piece]:
        def load(stored: Stored) -> Batch:
            rows = stored()
            gyro = rows[:, 8:] if rows.shape[1] > 8 else None
            return Batch(ids, index[rows[:, 0].astype(np.intp)], rows[:, 1], rows[:, 2:5], rows[:, 5:8], gyro)

        return (Piece(start_s, partial(load, stored)) for start_s, stored in self._stored)
