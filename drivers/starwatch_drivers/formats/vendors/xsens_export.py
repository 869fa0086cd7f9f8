"""Exports of Xsens MT Manager and of Movella DOT."""

import re
from dataclasses import replace

import numpy as np

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.columns.time_columns import TimeColumn
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.formats.table.time import preamble

_DEVICE_ID = re.compile(r"[_-]([0-9A-Fa-f]{8})$")
_USUAL_RATE_HZ = 100


class XsensExport(TableFormat):
    def state(self, file: InputFile, header: Header) -> Stated | None:
        has_slashes = header.preamble.lstrip('"').startswith("//")
        is_likely = has_slashes or "packetcounter" in header.folded or file.stem.upper().startswith("MT_")
        fine = header.folded.get("sampletimefine")
        if not is_likely and fine is None:
            return None
        device = _DEVICE_ID.search(file.stem)
        stated = Stated(sensor_id=device[1] if device and is_likely else None)
        times = []
        if has_slashes:  # units on one station share its packet counter, but not their clocks
            counters = (header.folded[name] for name in ("packetcounter", "counter") if name in header.folded)
            times += [TimeColumn(column, True) for column in counters]
        is_dot = fine is not None and not has_slashes and _counts_microseconds(header, fine)
        if fine is not None:
            unit = ("µs", 1e6) if is_dot else ("0.1 ms", 1e4)
            times.append(TimeColumn(fine, False, stated=unit, from_zero=True))
        stated = replace(stated, times=times)
        # Other programs also write a packet counter, or comments with slashes.
        has_their_names = not {"acc_x", "freeacc_x", "mag_x"}.isdisjoint(map(str.lower, header.names))
        if not times or not has_their_names:
            return stated
        advice = "Export Acc, the acceleration with gravity, and not FreeAcc"
        stated = replace(stated, sign="fixed")
        if is_dot:
            advice = 'Record in a mode that has Acc, such as "Rate quantities (with mag)", and export that'
            return replace(
                stated, name="Movella DOT", units={"accel": "m/s2", "gyro": "deg/s"}, gravity_advice=advice
            )
        return replace(
            stated, name="Xsens MT Manager", units={"accel": "m/s2", "gyro": "rad/s"}, gravity_advice=advice
        )


def _counts_microseconds(header: Header, column: int) -> bool:
    """As Movella DOT does, where Xsens counts tenths of a millisecond."""
    stamps = np.unique([float(cell) for cell in header.cells(column) if cell.isdecimal() and len(cell) < 20])
    step = float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0
    ticks_per_s = step * (preamble.rate_hz(header.preamble) or _USUAL_RATE_HZ)
    return ticks_per_s > 1e5 or "movella" in header.preamble.lower()  # half-way between the two, by ratio
