"""Exports of Xsens MT Manager and of Movella DOT."""

import re
from collections.abc import Sequence

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.roles import TimeColumn
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.formats.table.time.clock import Clock, Steps

_DEVICE_ID = re.compile(r"[_-]([0-9A-Fa-f]{8})$")
_USUAL_RATE_HZ = 100


class XsensExport(TableFormat):
    def recognises(self, file: InputFile, header: Header) -> bool:
        return _is_from_mt_manager(file, header) or any(map(_is_sample_time, header.names))

    def sensor_id(self, file: InputFile, header: Header) -> str:
        device = _DEVICE_ID.search(file.stem)
        return device[1] if device and _is_from_mt_manager(file, header) else file.stem

    def times(self, header: Header, found: Sequence[TimeColumn], rate_hz: float | None) -> list[TimeColumn]:
        """Units on one station share its packet counter, but not their clocks."""
        if not rate_hz or not _has_slashed_preamble(header):
            return list(found)
        return sorted(
            found, key=lambda time: header.names[time.column].lower() not in ("packetcounter", "counter")
        )

    def clock(self, name: str, steps: Steps, rate_hz: float | None) -> Clock | None:
        """Xsens counts tenths of a millisecond, and Movella DOT microseconds."""
        if not _is_sample_time(name):
            return None
        ticks_per_s = steps.size * (rate_hz or _USUAL_RATE_HZ)
        if ticks_per_s > 1e5:  # half-way between the two, by ratio
            return Clock(1e6, "µs", steps, from_zero=True)
        return Clock(1e4, "0.1 ms", steps, from_zero=True)


def _is_from_mt_manager(file: InputFile, header: Header) -> bool:
    has_counter = "packetcounter" in map(str.lower, header.names)
    return has_counter or file.stem.upper().startswith("MT_") or _has_slashed_preamble(header)


def _has_slashed_preamble(header: Header) -> bool:
    return header.preamble.lstrip('"').startswith("//")


def _is_sample_time(name: str) -> bool:
    return re.sub(r"\W|_", "", name).lower() == "sampletimefine"
