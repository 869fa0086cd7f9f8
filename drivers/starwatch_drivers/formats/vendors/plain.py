"""The plain form that starwatch itself documents."""

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.table_format import TableFormat


class PlainForm(TableFormat):
    def state(self, file: InputFile, header: Header) -> Stated | None:
        is_plain = {"t", "sensor", "ax"} <= set(header.folded)
        return Stated(radians_are_usual=True) if is_plain else None
