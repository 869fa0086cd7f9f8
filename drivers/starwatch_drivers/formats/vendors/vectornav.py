"""VectorNav's ASCII output saved to a file, and tables with the names of its binary output."""

import re
from collections.abc import Sequence
from functools import reduce
from operator import xor

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells import dates
from starwatch_drivers.formats.table.cells.dialect import is_number
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated, time_named
from starwatch_drivers.formats.table.logs import Log, cells_of
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.quantities.unit_names import Vector

_SENTENCE = re.compile(r"\$(VN(?:YMR|QMR|IMU|MAR))\b")
_CHECKSUM = re.compile(r"\*([0-9A-Fa-f]{2})(?![0-9A-Fa-f])")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_BEFORE_FIELD = {"VNYMR": 3, "VNQMR": 4, "VNIMU": 0, "VNMAR": 0}  # angles or a quaternion come first
_NAMES = [f"{kind} {axis}" for kind in ("Mag", "Accel", "Gyro") for axis in "XYZ"]
_UNITS: dict[Vector, str] = {"accel": "m/s2", "mag": "gauss", "gyro": "rad/s"}


class VectorNav(TableFormat):
    def state(self, file: InputFile, header: Header) -> Stated | None:
        times = time_named(header, "timestartup", "ns", 1e9)
        return Stated("VectorNav", units=_UNITS, sign="fixed", times=times) if times else None

    def log(self, lines: Sequence[str]) -> Log | None:
        found = [match for match in map(_SENTENCE.search, lines) if match]
        if not any(map(_has_readings, found)):  # a table's comment may name the sentence that it came from
            return None
        if all(map(_has_readings_beside, found)):  # then it is a table, which also keeps each sentence
            return None
        # A spreadsheet or a script may have rewritten the numbers, and then no checksum holds.
        is_checked = sum(map(_checksum_holds, found)) * 2 > len(found)
        has_time = sum(bool(_stamp(match)) for match in found) * 2 > len(found)
        kind = found[len(found) // 2][1]

        def row(line: str) -> Sequence[object] | None:
            match = _SENTENCE.search(line)
            if match is None or match[1] != kind:
                return None
            if is_checked and not _checksum_holds(match):
                raise ValueError("a wrong checksum")
            cells = cells_of(line[match.end() :].lstrip('"').partition("*")[0])
            vectors = [float(cells[1 + _BEFORE_FIELD[kind] + at]) for at in range(len(_NAMES))]
            return [_stamp(match)] * has_time + vectors

        return Log(Stated(f"VectorNav {kind}", units=_UNITS, sign="fixed"), ["time"] * has_time + _NAMES, row)


def _has_readings(sentence: re.Match[str]) -> bool:
    return len(_NUMBER.findall(sentence.string, sentence.end())) >= len(_NAMES)


def _has_readings_beside(sentence: re.Match[str]) -> bool:
    after = sentence.string[sentence.end() :].partition("*")[2]
    decimals = re.findall(r"\d[.,]\d", sentence.string[: sentence.start()] + after)
    return len(decimals) >= len(_NAMES) - 3  # two vectors; a logger's stamp has far fewer


def _checksum_holds(sentence: re.Match[str]) -> bool:
    checksum = _CHECKSUM.search(sentence.string, sentence.end())
    if checksum is None:
        return False
    return reduce(xor, sentence.string[sentence.start(1) : checksum.start()].encode()) == int(checksum[1], 16)


def _stamp(sentence: re.Match[str]) -> str:
    """The time that a logger put before the sentence, if any."""
    before = sentence.string[: sentence.start()].strip(" \t,;:\"'[]()>-").replace(",", ".")
    return before if is_number(before) or dates.is_stamp(before) else ""
