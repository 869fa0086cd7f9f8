"""Exports of APDM's Motion Studio."""

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.table_format import TableFormat


class Apdm(TableFormat):
    gyro_unit = "rad/s"

    def recognises(self, file: InputFile, header: Header) -> bool:
        return bool(header.above) and header.above[0].startswith("Format=")
