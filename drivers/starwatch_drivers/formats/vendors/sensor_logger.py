"""Sensor Logger, on iOS and Android: a file for each sensor, and Metadata.csv.

On iOS it negates acceleration and gravity, and gives the uncalibrated accelerometer in g, unless its
setting "Standardise Units & Frames" is on. Its Accelerometer.csv never has gravity in it.
"""

import contextlib
import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.dialect import DELIMITERS, Dialect, split
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.cells.wrapping import unwrapped
from starwatch_drivers.formats.table.columns.stated import Stated, time_named, triple_named
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.quantities import unit_names
from starwatch_drivers.quantities.unit_names import Vector

_FILES: dict[str, tuple[Vector, str, int]] = {
    # The start of a file's name, the longest first: its quantity, what part of it, and its rank.
    "accelerometeruncalibrated": ("accel", "", 1),
    "accelerometer": ("accel", "linear", 0),
    "totalacceleration": ("accel", "", 0),
    "gravity": ("accel", "gravity", 0),
    "magnetometeruncalibrated": ("mag", "", 1),
    "magnetometer": ("mag", "", 0),
    "gyroscopeuncalibrated": ("gyro", "", 1),
    "gyroscope": ("gyro", "", 0),
}
_OTHER_DEVICES = ("watch", "headphone")
_FIRST_LINES = 100
_TRUE = ("true", "1", "yes", "wahr", "vrai", "verdadero", "vero", "waar")  # a spreadsheet translates it
_WRIST = "WristMotion"


class SensorLogger(TableFormat):
    def is_unrelated(self, file: InputFile) -> bool:
        is_other = file.stem.lower().startswith(_OTHER_DEVICES) and not _is_watchs_field(file)
        return is_other and "metadata" in file.folder.by_stem

    def state(self, file: InputFile, header: Header) -> Stated | None:
        if not {"time", "secondselapsed"} <= set(header.folded):
            return None
        is_negated, system = _system(file)
        stated = Stated(
            f"Sensor Logger, {system}",
            units={"mag": "uT", "gyro": "rad/s"},
            accel_is_negated=bool(is_negated),
            sign="either" if is_negated is None else "fixed",
            times=time_named(header, "time", "Unix time in ns", 1e9),
            gravity_advice="Record it again with Gravity on as well, and keep Gravity.csv beside it",
        )
        if watch := _watch(file, header, stated):
            return watch
        name = next(filter(file.stem.lower().startswith, _FILES), None)
        if name is None:
            return stated
        kind, part, rank = _FILES[name]
        unit = (
            "g" if name == "accelerometeruncalibrated" and is_negated else "m/s2" if kind == "accel" else ""
        )
        triple = triple_named(header, kind, "{}", unit=unit)
        vectors = [replace(triple, qualifiers=frozenset([part]))] if triple else []
        return replace(stated, vectors=vectors, rank=rank)


def _is_watchs_field(file: InputFile) -> bool:
    return file.stem.lower() == "watchmagnetometer" and _WRIST.lower() in file.folder.by_stem


def _watch(file: InputFile, header: Header, stated: Stated) -> Stated | None:
    """An Apple Watch is a unit of its own. It reverses the sign when it gives g, as the phone does."""
    label = _WRIST if {"metadata", "watchmagnetometer"} & file.folder.by_stem.keys() else ""
    stated = replace(stated, name="Sensor Logger, Apple Watch", sign="fixed")
    if _is_watchs_field(file) and (mag := triple_named(header, "mag", "{}")):
        return replace(stated, vectors=[replace(mag, label=label)])
    linear, gravity = (triple_named(header, "accel", name) for name in ("acceleration{}", "gravity{}"))
    rate = triple_named(header, "gyro", "rotationrate{}")
    if not (linear and gravity and rate) or "devicelocation" in header.folded:  # as headphones have
        return None
    in_g = _is_in_g([[row[column] for column in gravity.columns] for row in header.rows])
    accel = replace(linear, label=label, gravity=gravity.columns, unit="g" if in_g else "m/s2")
    return replace(stated, vectors=[accel, replace(rate, label=label)], accel_is_negated=in_g)


def _system(file: InputFile) -> tuple[bool | None, str]:
    """Whether acceleration is negated, or None if nothing tells, and the words for it."""
    metadata = _metadata(file)
    if metadata.get("platform") == "ios":
        # Versions before 1.29 have no such setting.
        is_standardised = metadata.get("standardisation") in _TRUE
        return not is_standardised, "iOS" + ", standardised" * is_standardised
    if metadata.get("platform") == "android" or "totalacceleration" in file.folder.by_stem:
        return False, "Android"
    rows = _first_rows(file.folder.by_stem.get("accelerometeruncalibrated"), "x")[:-1]
    if _is_in_g([[row.get(axis, "") for axis in "xyz"] for row in rows]):
        return True, "iOS"
    return None, "of an unknown system"


def _first_rows(file: InputFile | None, heading: str) -> list[dict[str, str]]:
    """Those of a small table with this heading among its names, in lower case."""
    if file is None:
        return []
    try:
        # The app does not end its last line, which then comes as a block of its own.
        text = "".join(block for _, block in islice(unwrapped(file.blocks()), 2))
    except InputError:
        return []
    lines = text.lower().split("\n")[:_FIRST_LINES]
    for delimiter in DELIMITERS:
        rows = [cells for line in lines if any(cells := split(line, delimiter))]
        for at, names in enumerate(rows):
            if heading in names:
                return [dict(zip(names, cells, strict=False)) for cells in rows[at + 1 :]]
    return []


def _metadata(file: InputFile) -> dict[str, str]:
    rows = _first_rows(file.folder.by_stem.get("metadata"), "platform")
    return next((row for row in rows if row.get("platform") in ("ios", "android")), {})


def _is_in_g(rows: Sequence[Sequence[str]]) -> bool:
    """Of the cells of accelerations with gravity."""
    dialect, lengths = Dialect.of(";", (cell for row in rows for cell in row)), []
    for row in rows:
        with contextlib.suppress(ValueError):
            lengths.append(math.hypot(*map(dialect.number, row)))
    lengths = list(filter(math.isfinite, lengths))
    return bool(lengths) and statistics.median(lengths) < unit_names.G / 3
