"""Exports of x-io's x-IMU3, and of the first x-IMU."""

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.table_format import TableFormat


class XIo(TableFormat):
    def state(self, file: InputFile, header: Header) -> Stated | None:
        first, *others = header.names
        if first == "Timestamp (us)" and others[0].startswith(("Gyroscope X (", "X Axis (")):
            return Stated("x-IMU3", sign="fixed")
        if first.lower() == "packet number" and "accelerometerx" in header.folded:
            # The number counts every kind of packet, so it does not tell time. The rows are evenly spaced.
            return Stated("x-IMU", not_time=[0])
        return None
