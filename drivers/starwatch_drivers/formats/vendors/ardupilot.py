"""An ArduPilot log as text: a CSV file for each message, or the .log that Mission Planner converts it to.

A vehicle is one unit. Its redundant instruments share its axes, and the first of each is read.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated, time_named, triple_named
from starwatch_drivers.formats.table.columns.time_columns import TimeColumn
from starwatch_drivers.formats.table.logs import Log, cells_of
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.quantities.unit_names import Vector

_MESSAGE = re.compile(r"(.*?)[-_. ]*(IMU|MAG|ACC|GYR)[-_]?(\d?)", re.IGNORECASE)
_ANY_MESSAGE = re.compile(r"(.*?[-_. ])?[A-Z][A-Z0-9]{1,3}(?:[-_]\d)?")
_FORMAT = re.compile(r'[" ]*FMT[" ]*[,;\t]')
_ROW = re.compile(r'[" ]*(FMT|IMU|MAG)[" ]*[,;\t]')
_FIRST_LINES = 10
_NAMES: dict[Vector, str] = {"accel": "acc{}", "mag": "mag{}", "gyro": "gyr{}"}
_UNITS: dict[Vector, str] = {"accel": "m/s2", "mag": "mgauss", "gyro": "rad/s"}


class ArduPilot(TableFormat):
    def is_unrelated(self, file: InputFile) -> bool:
        """The estimator's messages have columns such as GX and MX, which hold its biases."""
        other = _ANY_MESSAGE.fullmatch(file.stem)
        if other is None or _MESSAGE.fullmatch(file.stem):
            return False
        stems = [f"{other[1] or ''}imu{instance}".lower() for instance in ("", "_0")]
        imus = [file.folder.by_stem[stem] for stem in stems if stem in file.folder.by_stem]
        return any(re.search(rb"Time[UM]S\b.*GyrX", imu.head) for imu in imus)

    def state(self, file: InputFile, header: Header) -> Stated | None:
        times = time_named(header, "timeus", "µs", 1e6) or time_named(header, "timems", "ms", 1e3)
        vectors = list(filter(None, (triple_named(header, kind, name) for kind, name in _NAMES.items())))
        is_theirs = times and vectors and header.names[times[0].column] in ("TimeUS", "TimeMS")
        if not is_theirs or not {"AccX", "MagX", "GyrX"} & set(header.names):
            return None
        # No message has both. Such a table was put together by someone, in units of their own.
        is_merged = {"accel", "mag"} <= {triple.kind for triple in vectors}
        stated = Stated(
            "ArduPilot", sign="fixed", vectors=vectors, units={} if is_merged else _UNITS, times=times
        )
        stated = replace(stated, instance_column=header.folded.get("i"))
        if message := _MESSAGE.fullmatch(file.stem):
            is_spare = message[2].upper() in ("ACC", "GYR")
            return replace(stated, unit_key=message[1], rank=10 * is_spare + int(message[3] or 0))
        return stated

    def log(self, lines: Sequence[str]) -> Log | None:
        if not any(map(_FORMAT.match, lines[:_FIRST_LINES])):
            return None
        stated = Stated(
            "ArduPilot", sign="fixed", units=_UNITS, times=[TimeColumn(0, False, stated=("µs", 1e6))]
        )
        return Log(
            stated, ["TimeUS", *(name.format(axis) for name in _NAMES.values() for axis in "xyz")], _Rows()
        )


class _Rows:
    def __init__(self) -> None:
        self._columns: dict[str, list[str]] = {}

    def __call__(self, line: str) -> Sequence[object] | None:
        if not _ROW.match(line):
            return None
        message, *cells = cells_of(line)
        if message == "FMT":  # its number, length, name and types, and then its columns
            self._columns[cells[2]] = re.split(r"[.,] *", ",".join(cells[4:]).lower())
            return None
        if message not in self._columns:
            raise ValueError("a row before its format")
        row = dict(zip(self._columns[message], cells, strict=True))
        if row.get("i", "0") != "0":
            return None
        t_us = float(row["timeus"]) if "timeus" in row else float(row.get("timems", "")) * 1e3
        return [t_us, *(row.get(name.format(axis), "") for name in _NAMES.values() for axis in "xyz")]
