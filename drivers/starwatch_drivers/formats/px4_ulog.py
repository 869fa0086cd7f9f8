"""PX4's flight logs. The vehicle is one unit, in its own axes: forward, right and down."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from starwatch_drivers.common.wording import printable
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.file_format import FileFormat, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import UNNAMED, BatchFile, RecordedFile
from starwatch_drivers.formats.refusals import NotARecordingError
from starwatch_drivers.formats.spool import BATCH_ROWS
from starwatch_drivers.quantities.plausible import ABSURD
from starwatch_drivers.quantities.unit_names import NAMES, Vector
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

_PLACES: dict[Vector, list[tuple[str, str]]] = {
    # Topic and field, the best first. sensor_accel and its kin are raw, and in each chip's own axes.
    "accel": [("sensor_combined", "accelerometer_m_s2"), ("vehicle_acceleration", "xyz")],
    "mag": [("vehicle_magnetometer", "magnetometer_ga"), ("sensor_combined", "magnetometer_ga")],
    "gyro": [("sensor_combined", "gyro_rad"), ("vehicle_angular_velocity", "xyz")],
}
_UNITS: dict[Vector, tuple[str, float]] = {
    "accel": ("m/s²", 1.0),
    "mag": ("gauss", 100.0),
    "gyro": ("rad/s", 1.0),
}
_NO_READING = 2**31 - 1  # as a relative timestamp
_WILD_S = 5.0  # a stamp this far from those around it is damaged

Topic = Mapping[str, Any]


class Px4Ulog(FileFormat):
    suffixes = (".ulg",)
    is_often_exported = True

    def recognises(self, file: InputFile, options: ReadOptions) -> bool:
        return file.head.startswith(b"ULog\x01") or file.suffix == ".ulg"

    def read(self, file: InputFile, job: ReadJob) -> RecordedFile:
        return UlogFile(file, job)


class UlogFile(BatchFile):
    def __init__(self, file: InputFile, job: ReadJob) -> None:
        super().__init__(file, job.spool)
        self.facts["format"], self.sign = "PX4 ULog", "fixed"
        with file.on_disk() as path:
            topics = self._topics(path)
        found = dict(_places(topics))
        samples = 0
        for batch in _batches(topics, found):
            self.survey(batch)
            self.store(batch)
            samples += len(batch)
            job.progress(self.path, samples)
        if "accel" not in found or not samples:
            raise NotARecordingError(
                f"{self.path}: it holds no acceleration, or was cut short before any. Log the topic "
                "sensor_combined, as PX4's default profile does.",
                is_suspect=True,
            )
        for kind, (topic, name) in found.items():
            self.facts[NAMES[kind]] = f"{topic}.{name}: {_UNITS[kind][0]}"
            self.sensors[UNNAMED].units[kind] = _UNITS[kind][1], 0.0

    def _topics(self, path: Path) -> dict[str, Topic]:
        from pyulog import ULog

        wanted = [topic for places in _PLACES.values() for topic, _ in places]
        # The library prints its complaints, and standard output may be the user's results.
        with _WatchedFile(io.FileIO(path)) as stream, contextlib.redirect_stdout(io.StringIO()):
            try:
                log = ULog(stream, wanted)
            except Exception as error:  # on damage it raises whatever its parsing meets
                reason = printable(str(error)[:200])
                raise InputError(f"{self.path}: the log is damaged ({reason}). Copy it again.") from None
        if log.file_corruption or stream.was_cut:
            self.warnings.append("it is damaged or was cut short, and is read as far as it can be")
        return {each.name: each.data for each in log.data_list if each.multi_id == 0}


class _WatchedFile(io.BufferedReader):
    """Notices a record that the file's end cuts, of which the library says nothing."""

    was_cut = False

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if data and size is not None and len(data) < size:
            self.was_cut = True
        return data


def _places(topics: Mapping[str, Topic]) -> Iterator[tuple[Vector, tuple[str, str]]]:
    for kind, places in _PLACES.items():
        for topic, name in places:
            if {"timestamp", *(f"{name}[{axis}]" for axis in range(3))} <= set(topics.get(topic, ())):
                yield kind, (topic, name)
                break


def _batches(topics: Mapping[str, Topic], found: Mapping[Vector, tuple[str, str]]) -> Iterator[Batch]:
    """Acceleration and rate share their samples if they share a topic. The field has its own times."""
    is_combined = "accel" in found and "gyro" in found and found["accel"][0] == found["gyro"][0]
    groups: list[list[Vector]] = [["accel", "gyro"], ["mag"]] if is_combined else [[kind] for kind in found]
    for kinds in groups:
        if kinds[0] not in found:
            continue
        topic = topics[found[kinds[0]][0]]
        t_s, is_kept = _times(topic, kinds[0])
        kept = np.flatnonzero(is_kept)
        for rows in (kept[at : at + BATCH_ROWS] for at in range(0, len(kept), BATCH_ROWS)):
            vectors = {kind: _vectors(topic, found[kind][1], rows) * _UNITS[kind][1] for kind in kinds}
            accel, mag = (vectors.get(kind, np.full((len(rows), 3), np.nan)) for kind in ("accel", "mag"))
            yield Batch((UNNAMED,), np.zeros(len(rows), np.intp), t_s[rows], accel, mag, vectors.get("gyro"))


def _times(topic: Topic, kind: Vector) -> tuple[Floats, Mask]:
    """Each row's time, and whether it holds a new reading."""
    t_us = topic["timestamp"].astype(float)
    is_new = np.ones(len(t_us), bool)
    # Old logs repeat the slower field in every row, with how long ago it was read.
    if kind == "mag" and (relative_us := topic.get("magnetometer_timestamp_relative")) is not None:
        t_us = t_us + np.where(relative_us == _NO_READING, 0, relative_us)
        is_new = (relative_us != _NO_READING) & (np.diff(t_us, prepend=np.nan) != 0)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(t_us, 2, mode="reflect"), 5)
    return t_us / 1e6, is_new & (np.abs(t_us - np.median(around, axis=1)) < _WILD_S * 1e6)


def _vectors(topic: Topic, name: str, rows: Indices) -> Floats:
    with np.errstate(invalid="ignore"):  # damage can make a signalling NaN
        vectors = np.column_stack([topic[f"{name}[{axis}]"][rows] for axis in range(3)]).astype(float)
    vectors[~(np.abs(vectors) < ABSURD).all(axis=1)] = np.inf
    return vectors
