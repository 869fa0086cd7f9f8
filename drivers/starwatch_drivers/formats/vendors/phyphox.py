"""Exports of phyphox: a file or a sheet for each sensor. It has Android's signs on both systems."""

import re

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.table_format import TableFormat

_VECTOR = re.compile(
    r"(?:(?:linear )?acceleration |gravity |gyroscope |magnetic field )?x \(.+\)", re.IGNORECASE
)
_ADVICE = 'Record the experiment "Acceleration with g" instead, or tick Accelerometer in one of your own'


class Phyphox(TableFormat):
    def state(self, file: InputFile, header: Header) -> Stated | None:
        names = list(filter(None, header.names))
        # A fifth column holds the vector's length.
        if len(names) not in (4, 5) or names[0].lower() != "time (s)" or not _VECTOR.fullmatch(names[1]):
            return None
        return Stated(
            "phyphox",
            sign="fixed",
            sensor_id=file.folder.name if file.stem.lower() == "raw data" else None,
            gravity_advice=_ADVICE,
        )
