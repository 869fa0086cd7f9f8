"""Exports of APDM's Motion Studio, in both its layouts."""

from collections.abc import Sequence
from dataclasses import replace

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.dialect import is_number
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.quantities.unit_names import Vector

_UNITS: dict[Vector, str] = {"accel": "m/s2", "mag": "uT", "gyro": "rad/s"}


class Apdm(TableFormat):
    def state(self, file: InputFile, header: Header) -> Stated | None:
        if header.above and header.above[0].startswith("Format="):
            return Stated(
                "APDM", replace(header, above=_names_over_groups(header.above)), units=_UNITS, sign="fixed"
            )
        if any(name.endswith("/Angular Velocity/X") for name in header.names):
            return Stated("APDM", sign="fixed")
        return None


def _names_over_groups(cells: Sequence[str]) -> list[str]:
    """A unit's serial number stands over its first column, and its name, if it has one, further on."""
    above, start = [""] * len(cells), 0
    for column, cell in enumerate(cells[1:], 1):
        if is_number(cell):
            above[column], start = cell, column
        elif cell and start:
            above[start], start = cell, 0
    return above
