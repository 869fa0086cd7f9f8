"""One file of a recording, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, Protocol

import numpy as np

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.refusals import too_many_sensors
from starwatch_drivers.formats.run_log import RunLog
from starwatch_drivers.formats.spool import Chunk, Spool, Stored
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.quantities.accel_sign import Sign
from starwatch_drivers.quantities.unit_names import VECTORS, Vector
from starwatch_drivers.samples import Batch, Indices

UNNAMED = ""
"""Stands for the id in a file that names no sensor, until the recording gives it one."""

AccelRole = Literal["total", "doubtful", "linear", "gravity"]
"""A file's acceleration: all of it, called so but with no sign of gravity, or one of its two parts."""


@dataclass(slots=True)
class SensorSpan:
    """What a file holds of one sensor."""

    start_s: float = np.inf
    end_s: float = -np.inf
    kinds: set[Vector] = field(default_factory=set)
    """The vectors of which there is a reading."""
    units: dict[Vector, tuple[float, float]] = field(default_factory=dict)
    """The scale and zero of each vector that has columns."""
    in_microtesla: bool | None = None
    """Whether the field's unit is stated, so that it is read as µT. None where the format does not tell."""
    sign: Sign | None = None
    """Where the file's own ``sign`` is not the same for all its sensors."""


@dataclass(frozen=True, slots=True)
class GyroClaim:
    """A file's word on some angular rates. The recording tests it, since that may take other files."""

    title: str
    """The columns or the topic."""
    sensors: Sequence[str]
    """As the file names them."""
    stated: tuple[str, float] | None
    """The unit's name and size. Without one, the file gives its values as they are."""
    radians_are_usual: bool = False
    """Whether the format has rad/s, though people also put other units under its names."""


class Counter(Protocol):
    """Times that are a count from no known start, so that only other files can say where they begin."""

    modulus: float | None
    """Where the count wraps, if it was seen to."""

    @property
    def ticks_per_s(self) -> float: ...

    def lowest_stamp(self) -> float: ...

    def delay(self, ticks: float) -> None:
        """Add to every stamp."""


class RecordedFile(ABC):
    """A file that was read. Everything that a recording may ask of it is declared here."""

    may_hold_one_quantity = False
    """Whether other files may hold the same sensor's other vectors."""

    def __init__(self, file: InputFile) -> None:
        self.input, self.path = file, file.path
        self.sensors: dict[str, SensorSpan] = {}
        self.default_id = file.stem
        """The id of an ``UNNAMED`` sensor, unless its folder or its sibling files give a better one."""
        self.ids_are_labels = False
        """Whether the ids are taken from the columns' names, where one such as IMU1 may name no sensor."""
        self.timed = True
        """False if the times are made up, from the order of the rows."""
        self.counter: Counter | None = None
        self.unit_key: str | None = None
        """What the files of one unit have in common, where the format says."""
        self.rank = 0
        """Among one unit's files of the same quantity, such as calibrated and raw, the lowest wins."""
        self.accel_role: AccelRole = "total"
        self.accel_unit_is_stated = True
        self.accel_was_negated = False
        self.sign: Sign | None = None
        self.gyro_claims: list[GyroClaim] = []
        self.run_log: RunLog | None = None
        """The files of a live run continue each other even where their times overlap."""
        self.warnings: list[str] = []
        self.skipped = 0
        """Rows or frames that could not be used."""
        self.facts: dict[str, str] = {}
        """What was detected, for a person to check."""

    @abstractmethod
    def chunks(self, ids: tuple[str, ...], index: Indices) -> Iterator[Chunk]:
        """The samples, under these ids. ``index`` holds the place in ``ids`` of each of ``sensors``."""

    def lacking(self, kind: Vector) -> str | None:
        """What to say if this file should have had a quantity, and its user can mend that."""
        return None

    def span_s(self) -> tuple[float, float]:
        """The times of the first and the last sample."""
        return min(t.start_s for t in self.sensors.values()), max(t.end_s for t in self.sensors.values())

    def note_cut_archive(self) -> None:
        self.warnings.append("the gzip archive is cut short, and is read up to the cut")


class BatchFile(RecordedFile):
    """A file whose reader already yields batches."""

    def __init__(self, file: InputFile, spool: Spool) -> None:
        super().__init__(file)
        self._spool = spool
        self._stored: list[tuple[float, float, list[Stored]]] = []

    def survey(self, batch: Batch) -> None:
        """Add the batch's sensors to the spans."""
        starts, ends = np.full(len(batch.ids), np.inf), np.full(len(batch.ids), -np.inf)
        np.minimum.at(starts, batch.sensor, batch.t)
        np.maximum.at(ends, batch.sensor, batch.t)
        for row in np.flatnonzero(starts <= ends).tolist():
            span = self.sensors.setdefault(batch.ids[row], SensorSpan())
            span.start_s, span.end_s = min(span.start_s, starts[row]), max(span.end_s, ends[row])
        if len(self.sensors) > MAX_SENSORS:
            raise too_many_sensors(self.path, "it")
        for kind, vectors in zip(VECTORS, (batch.accel, batch.mag, batch.gyro), strict=True):
            if vectors is not None:
                for row in np.flatnonzero(np.bincount(batch.sensor[~np.isnan(vectors[:, 0])])).tolist():
                    self.sensors[batch.ids[row]].kinds.add(kind)

    def store(self, batch: Batch) -> None:
        """Keep a batch that was surveyed."""
        rows = {name: row for row, name in enumerate(self.sensors)}
        span = np.array([rows.get(name, 0) for name in batch.ids])[batch.sensor]
        columns = [span, batch.t, batch.accel, batch.mag, batch.gyro]
        stored = [self._spool.put(column) for column in columns if column is not None]
        self._stored.append((float(batch.t.min()), float(batch.t.max()), stored))

    def chunks(self, ids: tuple[str, ...], index: Indices) -> Iterator[Chunk]:
        def load(stored: list[Stored]) -> Batch:
            span, *columns = (read() for read in stored)
            return Batch(ids, index[span.astype(np.intp)], *columns)

        return (Chunk(start_s, end_s, partial(load, stored)) for start_s, end_s, stored in self._stored)
